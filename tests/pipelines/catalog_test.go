package pipelines

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestPadsFollowTheCatalog(t *testing.T) {
	for format, mux := range map[string]string{"msf-00": "", "msf-01": aacmux + "! locmafpay", "msf-02": aacmux, "warp": aacmux} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, listener+"catalog-format="+format+audio(0)+aac+mux+" ! sink.")
			address, hash := publisher.Listening()
			objects := spyOn(t, address, hash).record("catalog")
			subscriber := launch.Drive(t, callerAt(address, hash, "auto")+patient)
			subscriber.AwaitMore("audio_0", 5)
			publisher.Send("add camera sink" + video(0) + pFrames + cmafmux)
			subscriber.AwaitMore("video_0", 5)
			publisher.Send("remove camera")
			subscriber.Await("^event video_0 eos")
			subscriber.Await("^pad-removed video_0")
			subscriber.AwaitMore("audio_0", 5)
			if out := subscriber.Output(); strings.Count(out, "WARNING") != 1 || !strings.Contains(out, "WARNING: pad video_0 has ended") {
				t.Fatal("want one warning, which names the pad")
			}
			changes := objects(3)[1:]
			if format == "msf-01" || format == "msf-02" {
				changes = changes[1:] // a delta cannot extend initDataList
			}
			for _, o := range changes {
				if o.Object == 0 || format != "warp" && !bytes.Contains(o.Payload, []byte(`"deltaUpdate"`)) {
					t.Fatalf("%v is no delta: %s", o.Location, o.Payload)
				}
			}
		})
	}
}

func TestNewHeaderReachesTheDecoder(t *testing.T) {
	for _, c := range []struct{ pay, depay string }{
		{"! locmafpay", "! locmafdepay"}, {"! locmafpay", "! locmafdepay ! qtdemux"}, {"", "! qtdemux"},
	} {
		t.Run(c.depay, func(t *testing.T) {
			f := parallel(t)
			clip := func(size string) []byte {
				return mt.FFmpeg(t, "-f lavfi -i testsrc2=r=30:d=1:s="+size+" -pix_fmt yuv420p -c:v libx264 -bf 0 -g 15 "+everyFrame)
			}
			publisher := launch.Launch(t, f.source("in", append(clip("160x96"), clip("192x128")...))+c.pay+" !"+listener+"wait-for-subscriber=true")
			subscriber := launch.Drive(t, caller(publisher, "src")+patient+c.depay+" ! avdec_h264 ! fakesink name=v")
			launch.Contains(t, subscriber.Succeeds(), "width=(int)160", "width=(int)192", "video0.2")
			if n := len(subscriber.Buffers("v")); n != 60 {
				t.Fatalf("decoded %d frames", n)
			}
		})
	}
}

func TestCatalogsOfOtherPrograms(t *testing.T) {
	init := initData(mt.Init{})
	good := `{"name":"a","packaging":"cmaf","isLive":true,"mimetype":"audio/mp4","x-unknown":[1],` + init + `}`
	future := `{"name":"b","packaging":"locmaf","locmafVersion":"0.9","isLive":true,"role":"audio",` + init + `}`
	with := func(tracks ...string) string { return catalogWith(strings.Join(tracks, ",")) }
	for name, c := range map[string]struct {
		catalogs []string
		plays    bool
		words    []string
	}{
		"untidy":          {[]string{"\ufeff" + `{"version":"1","tracks":[` + good + `]}`}, true, nil},
		"empty at first":  {[]string{with(), `{"deltaUpdate":true,"addTracks":[` + good + `]}`}, true, []string{"WARNING", "no tracks yet"}},
		"one is unusable": {[]string{with(future, good)}, true, []string{"WARNING", `track "b" cannot be played`, "0.9"}},
		"one is unanswered": {
			[]string{with(good, strings.Replace(good, `"a"`, `"mute"`, 1))}, true, []string{"WARNING", `track "mute"`, "no answer"},
		},
		"none is usable":  {[]string{with(future)}, false, []string{"0.9"}},
		"unknown version": {[]string{`{"version":99,"tracks":[]}`}, false, []string{"version", "99"}},
		"delta alone":     {[]string{`{"deltaUpdate":true,"addTracks":[` + good + `]}`}, false, []string{"delta"}},
		"not JSON":        {[]string{"<html>"}, false, []string{"catalog", "JSON"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tracks := script{"catalog": catalogs(c.catalogs...), "a": {{{Payload: mt.Frame(0, 1024, true, "x")}}}}
			p := launch.Drive(t, tracks.serve(t, "auto"))
			if !c.plays {
				p.Fails(c.words...)
				return
			}
			launch.Contains(t, p.Succeeds(), c.words...)
			if len(p.Buffers("audio_0")) != 2 {
				t.Fatal("the header and the chunk did not come")
			}
		})
	}
}

func TestClonedTrackGetsAPad(t *testing.T) {
	t.Parallel()
	frames := [][]wire.Object{{locObject(0, 0, 7)}}
	p := launch.Drive(t, script{
		"catalog": catalogs(opusCatalog, `{"deltaUpdate":true,"cloneTracks":[{"parentName":"audio0","name":"copy"}]}`),
		"audio0":  frames, "copy": frames,
	}.serve(t, "auto")+" appsrc ! fakesink async=false") // which holds EOS back
	p.Await("^event audio_1 eos")
	launch.Contains(t, p.Output(), "caps audio_1 audio/x-opus")
	if texts(p.Buffers("audio_1")) != "[7]" {
		t.Fatal("the clone did not play")
	}
}

func TestNamesAndVariables(t *testing.T) {
	t.Parallel()
	const label = `<b>"é"\&`
	publisher := launch.Launch(t, "moqsink name=sink mode=listener uri=moqt://127.0.0.1:0#a.2db-c--catalog sink_0::track-name=main/é"+
		` sink_0::label="<b>\"é\"\\&" catalog-fields="{\"com.example-viewer\":\"%id%\"}" sink_0::catalog-fields="{\"com.example-tier\":2}"`+
		audio(0)+opus+"! sink.sink_0"+audio(0)+opus+"! sink.sink_1")
	address, hash := publisher.Listening()
	source := fmt.Sprintf("moqsrc name=auto cert-hash=%s uri=moqt://%s#a.2db-c--", hash, address)
	subscriber := launch.Drive(t, source+"main.2f.c3.a9&id=bob")
	subscriber.AwaitMore("audio_0", 1)
	var catalog struct {
		Viewer string `json:"com.example-viewer"`
		Tracks []struct {
			Label string
			Tier  int `json:"com.example-tier"`
		}
	}
	mt.Must(t, json.Unmarshal([]byte(subscriber.Get("auto", "catalog")), &catalog))
	if catalog.Viewer != "bob" || catalog.Tracks[0].Label != label || catalog.Tracks[0].Tier != 2 {
		t.Fatalf("got %+v", catalog)
	}
	if strings.Contains(subscriber.Output(), "audio_1") {
		t.Fatal("the URL names one track, and two play")
	}
	launch.Drive(t, source+"catalog&id=a%22b").Fails(`"id" may hold only`)
}

func TestSubtitlesAndWhatTheHeaderSaysOfThem(t *testing.T) {
	f := parallel(t)
	kind := mt.Box("udta", mt.Box("kind", 0, "urn:mpeg:dash:role:2011\x00caption\x00"))
	cue := mt.Frame(0, 48000, true, string(mt.Box("vttc", mt.Box("payl", "Olá"))))
	vtt := mt.Pack(mt.Init{Handler: "text", Trak: kind, Mdia: mt.Box("elng", 0, "pt-BR\x00")}.Bytes(), cue)
	imsc := mt.Pack(mt.Init{Handler: "subt"}.Bytes(), mt.Frame(0, 48000, true, "<tt/>"))
	publisher := launch.Launch(t, listener+"wait-for-subscriber=true sink_1::lang=de sink_1::label=Deutsch"+
		f.source("vtt", vtt)+"! locmafpay ! sink.sink_0"+f.source("imsc", imsc)+"! sink.sink_1")
	subscriber := launch.Drive(t, caller(publisher, "src")+"src.data_0 ! locmafdepay"+f.sink("vttOut")+"src.data_1"+f.sink("imscOut"))
	launch.Contains(t, catalogOf(subscriber), `"role":"caption","label":"Test"`, `"lang":"pt-BR"`, `"codec":"wvtt"`,
		`"role":"subtitle","label":"Deutsch"`, `"lang":"de"`, `"codec":"stpp`)
	subscriber.Succeeds()
	f.same("vttOut", "vtt", 1)
	f.same("imscOut", "imsc", 1)
}

func TestCatalogNamesTheProtection(t *testing.T) {
	f := parallel(t)
	clip := mt.Encrypt(t, mt.FFmpeg(t, ffmpegAAC+everyFrame), "cbcs")
	publisher := launch.Launch(t, f.source("in", clip)+"! locmafpay !"+listener+"wait-for-subscriber=true sync=false license-url=https://example.com/key")
	subscriber := launch.Drive(t, caller(publisher, "src")+"! locmafdepay"+f.sink("out"))
	launch.Contains(t, catalogOf(subscriber), `"contentProtections":[`, `"scheme":"cbcs"`, `"defaultKID":["`,
		`"url":"https://example.com/key"`, `"contentProtectionRefIDs":["0-0"]`)
	subscriber.Succeeds()
	f.same("out", "in", 100)
}

func TestPadPropertiesHoldWhenADemuxerLinksLater(t *testing.T) {
	f := parallel(t)
	clip := mt.FFmpeg(t, "-f lavfi -i sine=d=30 -c:a aac -movflags empty_moov+frag_every_frame")
	publisher := launch.Launch(t, listener+"sink_0::track-name=commentary sink_0::key=000102030405060708090a0b0c0d0e0f"+
		f.source("in.mp4", clip)+"! qtdemux ! sink.sink_0")
	launch.Contains(t, catalogOf(launch.Drive(t, caller(publisher, "auto"))), `"commentary"`, "encryptionScheme")
}

func TestJoinerAfterAChangeOfHeaderGetsOnlyTheCurrentTrack(t *testing.T) {
	t.Parallel()
	size := func(width int) string {
		return fmt.Sprintf("video/x-raw,format=I420,width=%d,height=96,framerate=30/1", width)
	}
	publisher := launch.Drive(t, "videotestsrc is-live=true ! capsfilter name=size caps="+size(160)+pFrames+"! locmafpay !"+listener)
	source := caller(publisher, "src")
	const player = "! locmafdepay ! avdec_h264 ! fakesink name=v sync=true"
	first := launch.Drive(t, source+player)
	first.AwaitMore("v", 1)
	for _, width := range []int{320, 480} {
		publisher.Send("set size caps " + size(width))
		first.Await(fmt.Sprintf(`^caps v .*width=\(int\)%d`, width))
	}
	joiner := launch.Drive(t, source+player)
	if catalog := catalogOf(joiner); !strings.Contains(catalog, `"width":480`) {
		t.Errorf("its first catalog is %s", catalog)
	}
	joiner.Await(`^caps v .*width=\(int\)480`)
	joiner.AwaitMore("v", 10)
	noWarnings(t, joiner)
}
