package pipelines

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

const opus = " ! audio/x-raw,rate=48000 ! opusenc "

func TestLOCDecodesToTheSource(t *testing.T) {
	const x265 = "! x265enc speed-preset=ultrafast key-int-max=15 option-string=log-level=none:pools=none:open-gop=0 ! h265parse"
	for name, c := range map[string]struct{ source, decoder, codec, mapping, draft string }{
		"H.264 avc":     {video(1.5) + bFrames + "! video/x-h264,stream-format=avc", "avdec_h264", "avc1.64", "group", "18"},
		"H.264 avc3":    {video(1.5) + pFrames + "! h264parse config-interval=-1 ! video/x-h264,stream-format=avc3", "h264parse ! avdec_h264", "avc3.", "object", "16"},
		"H.264 Annex B": {video(1.5) + bFrames + "! video/x-h264,stream-format=byte-stream", "avdec_h264", "avc3.64", "datagram", "18"},
		"H.265 hvc1":    {video(1) + x265 + " ! video/x-h265,stream-format=hvc1", "avdec_h265", "hvc1.1.", "group", "16"},
		"H.265 Annex B": {video(1) + x265 + " ! video/x-h265,stream-format=byte-stream", "avdec_h265", "hev1.1.", "group", "18"},
		"AV1":           {video(0.5) + "! av1enc cpu-used=8 keyframe-max-dist=8 lag-in-frames=0 ! av1parse ! video/x-av1,alignment=tu", "av1dec", "av01.0.", "group", "18"},
		"VP9":           {video(1) + "! vp9enc deadline=1 keyframe-max-dist=10", "vp9dec", "vp09.00.", "object", "18"},
		"Opus":          {audio(1) + opus, "opusdec", "opus", "datagram", "16"},
		"AAC":           {audio(1) + aac, "avdec_aac", "mp4a.40.2", "group", "18"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, listener+"wait-for-subscriber=true sink_0::stream-mapping="+c.mapping+notLive(c.source)+
				" ! tee name=t t. ! queue max-size-time=0 ! "+c.decoder+" ! fakesink name=raw async=false t. ! queue max-size-time=0 ! sink.sink_0")
			subscriber := launch.Drive(t, caller(publisher, "src")+patient+"drafts="+c.draft+" ! "+c.decoder+" ! fakesink name=raw")
			launch.Contains(t, catalogOf(subscriber), `"packaging":"loc"`, `"codec":"`+c.codec)
			subscriber.Succeeds()
			publisher.Succeeds()
			noWarnings(t, subscriber)
			got, want := digests(subscriber.Buffers("raw")), digests(publisher.Buffers("raw"))
			if len(got) != len(want) || len(want) < 15 {
				t.Fatalf("decoded %d frames, and the source %d", len(got), len(want))
			}
			if name == "Opus" {
				// opusenc marks its priming and padding for trimming, and LOC has no such mark.
				got, want = got[1:len(got)-1], want[1:len(want)-1]
			}
			if !slices.Equal(got, want) {
				t.Fatalf("decoded\n%v\nand the source\n%v", got, want)
			}
		})
	}
}

func propertiesOf(t *testing.T, o wire.Object) (p loc.Properties) {
	t.Helper()
	mt.Must(t, p.Parse(o.Properties, varint.VI64))
	return p
}

func TestLOCProperties(t *testing.T) {
	t.Parallel()
	first := launch.Launch(t, listener+video(0)+pFrames+"! video/x-h264,stream-format=avc ! sink.sink_0"+
		audio(0)+" volume=0.1 ! level audio-level-meta=true post-messages=false"+opus+"! sink.sink_1")
	// The second hop shows that moqsrc hands on what it was given.
	second := launch.Launch(t, listener+caller(first, "src")+"src.video_0 ! sink.sink_0 src.audio_0 ! sink.sink_1")
	address, hash := second.Listening()
	s := spyOn(t, address, hash)
	pictures, sounds := s.record("video0"), s.record("audio1")
	for _, o := range pictures(40) {
		p := propertiesOf(t, o)
		if key := o.Object == 0; p.Timestamp == nil || p.Timescale != 1e6 || key != (p.Marking&loc.Independent != 0) || key != (p.VideoConfig != nil) {
			t.Fatalf("object %v has %+v", o.Location, p)
		}
	}
	// A sine at a tenth of full scale is at -23 dBov.
	if level := propertiesOf(t, sounds(10)[9]).AudioLevel; level == nil || *level&0x7f < 22 || *level&0x7f > 24 {
		t.Fatalf("the audio level is %v", level)
	}
}

const (
	secret      = "000102030405060708090a0b0c0d0e0f"
	opusCatalog = `{"version":1,"tracks":[{"name":"audio0","packaging":"loc","isLive":true,"codec":"opus","samplerate":48000,"channelConfig":"1"}]}`
)

func TestSecureObjects(t *testing.T) {
	for _, c := range []string{loc.AES128GCM, loc.AES256GCM + " sink_0::private-properties=true", loc.AES128CTRHMAC} {
		t.Run(c, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, listener+"sink_0::key="+secret+" sink_0::key-id=7 sink_0::cipher-suite="+c+
				audio(0)+" wave=white-noise"+opus+"! tee name=t t. ! queue ! fakesink name=sent async=false t. ! queue ! sink.sink_0")
			address, hash := publisher.Listening()
			subscriber := launch.Drive(t, callerAt(address, hash, "src")+patient+"key="+secret+" ! fakesink name=got")
			catalog := catalogOf(subscriber)
			launch.Contains(t, catalog, `"encryptionScheme":"moq-secure-objects"`, `"keyId":"7"`, strings.Fields(c)[0])
			subscriber.AwaitMore("got", 30)
			objects := spyOn(t, address, hash).record("audio0")(5)
			got := digests(subscriber.Buffers("got"))
			for !slices.Contains(digests(publisher.Buffers("sent")), got[len(got)-1]) {
				if publisher.AwaitMore("sent", 1).PTS > launch.Patience {
					t.Fatal("a frame was played that was never sent")
				}
			}
			sent := strings.Join(digests(publisher.Buffers("sent")), " ")
			if !strings.Contains(sent, strings.Join(got, " ")) || strings.Contains(catalog, "trackBaseKey") {
				t.Fatal("the frames differ, or the key is in the catalog")
			}
			public := propertiesOf(t, objects[0]).Timestamp != nil
			if strings.Contains(sent, fmt.Sprintf("%x", md5.Sum(objects[0].Payload))) || public == strings.Contains(c, "private") {
				t.Fatal("the wire shows what it should hide")
			}

			refused := func(source string, frames int, words ...string) {
				p := launch.Drive(t, source+" ! fakesink name=got")
				p.Fails(words...)
				if len(p.Buffers("got")) > frames {
					t.Fatalf("%s gives output", source)
				}
			}
			refused(callerAt(address, hash, "src"), 0, "it is encrypted", "set key")
			refused(callerAt(address, hash, "src")+"key=ff"+secret, 0, "check key")
			altered, replayed := objects[0], objects[0]
			altered.Payload = slices.Concat([]byte{^altered.Payload[0]}, altered.Payload[1:])
			replayed.Object++
			for frames, objects := range [][]wire.Object{{altered}, {objects[0], replayed}} {
				refused(script{"catalog": catalogs(catalog), "audio0": {objects}}.serve(t, "src")+"key="+secret, frames, "check key")
			}
		})
	}
}

func TestKeyIsPublishedOnRequest(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, listener+"sink_0::key="+secret+" sink_0::publish-key=true"+audio(0)+opus+"! sink.sink_0")
	subscriber := launch.Drive(t, caller(publisher, "src")+"! opusdec ! fakesink name=a")
	launch.Contains(t, catalogOf(subscriber), `"trackBaseKey":"AAECAwQFBgcICQoLDA0ODw=="`)
	subscriber.AwaitMore("a", 5)
}

// locObject is a frame whose payload shows in the driver's output.
func locObject(subgroup, id, ms uint64) wire.Object {
	p := loc.Properties{Timestamp: new(ms * 1000), Timescale: 1e6}
	return wire.Object{
		Location: wire.Location{Group: 5, Object: id}, Subgroup: subgroup,
		Properties: p.Append(nil, varint.VI64), Payload: fmt.Appendf(nil, "[%d]", ms),
	}
}

func texts(buffers []launch.Buffer) string {
	var all bytes.Buffer
	for _, b := range buffers {
		all.WriteString(b.Text)
	}
	return all.String()
}

func TestLayersComeOutInDecodeOrder(t *testing.T) {
	const track = `{"packaging":"loc","isLive":true,"codec":"vp09.00.10.08","name":`
	for name, tracks := range map[string]script{
		"subgroups": {
			"catalog": catalogs(`{"version":1,"tracks":[` + track + `"v"}]}`),
			"v":       {{locObject(1, 1, 10), locObject(1, 3, 30)}, {locObject(0, 0, 0), locObject(0, 2, 20)}},
		},
		"depends": {
			"catalog": catalogs(`{"version":1,"tracks":[` + track + `"top","depends":["base"]},` + track + `"base"}]}`),
			"top":     {{locObject(0, 0, 10), locObject(0, 1, 30)}},
			"base":    {{locObject(0, 0, 0), locObject(0, 1, 20)}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := launch.Drive(t, tracks.serve(t, "auto")+patient)
			p.Succeeds()
			buffers := p.Buffers("video_0")
			if got := texts(buffers); got != "[0][10][20][30]" || strings.Count(p.Output(), "pad-added") != 1 {
				t.Fatalf("got %s", got)
			}
			continuous(t, buffers, 10*time.Millisecond)
		})
	}
}
