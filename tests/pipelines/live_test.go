package pipelines

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestLiveStreamArrivesWhole(t *testing.T) {
	for name, c := range map[string]struct{ pay, sink, scheme, drafts, want string }{
		"0.2 on draft 18":             {"! locmafpay", "", "moqt", "18,16", "draft=(int)18"},
		"0.2 recoded for draft 16":    {"! locmafpay", "", "moqt+q", "16", "draft=(int)16"},
		"0.2 recoded for draft 18":    {"! locmafpay varint=quic", "", "https", "18", "transport=(string)webtransport"},
		"0.3 on WebTransport":         {"! locmafpay locmaf-version=0.3", "", "moqt+wt", "16", "initDataList"},
		"0.2 on draft 11":             {"! locmafpay", "drafts=18,11", "moqt", "11", "draft=(int)11"},
		"CMAF":                        {"", "", "moqt", "18", "cmaf"},
		"CMAF by objects or datagram": {"", "sink_0::stream-mapping=object sink_1::stream-mapping=datagram", "moqt", "16", "cmaf"},
		"WARP":                        {"", "catalog-format=warp", "moqt", "18", "cmaf"},
		"WARP by fragments":           {"", "catalog-format=warp cmaf-objects=fragment", "moqt", "18", "cmaf"},
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			publisher := launch.Launch(t, listener+"wait-for-subscriber=true "+c.sink+
				video(3)+bFrames+cmafmux+f.tap("videoIn")+c.pay+" ! sink.sink_0"+
				audio(3)+aac+aacmux+f.tap("audioIn")+c.pay+" ! sink.sink_1")
			depay := strings.Repeat("! locmafdepay", min(1, len(c.pay)))
			subscriber := launch.Drive(t, strings.Replace(caller(publisher, "src"), "moqt:", c.scheme+":", 1)+patient+"drafts="+c.drafts+
				" src.video_0 "+depay+f.tap("videoOut")+"! qtdemux ! avdec_h264 ! fakesink name=v"+
				" src.audio_0 "+depay+f.tap("audioOut")+"! qtdemux ! avdec_aac ! fakesink name=a")
			launch.Contains(t, subscriber.Succeeds(), c.want)
			publisher.Succeeds()
			noWarnings(t, subscriber)
			f.same("videoOut", "videoIn", 90)
			f.same("audioOut", "audioIn", 135)
			if v, a := len(subscriber.Buffers("v")), len(subscriber.Buffers("a")); v != 90 || a < len(f.track("audioIn").Samples())-1 {
				t.Fatalf("decoded %d video and %d audio frames", v, a)
			}
			for i, chunk := range f.track("audioOut").Chunks {
				if name == "WARP" && (len(chunk.Boxes) == 0 || string(chunk.Boxes[0][4:8]) != "styp") {
					t.Fatalf("object %d does not begin with styp", i)
				}
			}
		})
	}
}

// shown returns the buffers that a sink would render.
func shown(buffers []launch.Buffer) []launch.Buffer {
	return slices.DeleteFunc(buffers, func(b launch.Buffer) bool { return b.Running < 0 })
}

func TestLateJoinerPlaysInSync(t *testing.T) {
	f := parallel(t)
	// Audio groups are twice as long, so the two tracks join at different times.
	publisher := launch.Drive(t, listener+video(0)+bFrames+cmafmux+"! tee name=t t. ! queue ! identity ! fakesink name=sent async=false t. ! queue ! locmafpay ! sink."+
		audio(0)+aac+"! cmafmux chunk-duration=1 fragment-duration=4096000000"+f.tap("audioIn")+"! sink.")
	src := caller(publisher, "src")
	joined := publisher.AwaitBuffer("sent", func(b launch.Buffer) bool { return b.Arrival > 10500*time.Millisecond }).Arrival
	subscriber := launch.Drive(t, src+"latency=1000 src.video_0 ! locmafdepay ! avdec_h264 ! fakesink name=v sync=true"+
		" src.audio_0 ! qtdemux ! avdec_aac ! fakesink name=a sync=true")
	launch.Contains(t, catalogOf(subscriber), `"packaging":"locmaf","locmafVersion":"0.2"`, `"packaging":"cmaf"`, `"role":"video"`,
		`"codec":"avc1.64`, `"codec":"mp4a.40.2"`, `"width":160,"height":96`, `"framerate":30`, `"samplerate":48000,"channelConfig":"1"`,
		`"timescale":48000`, `"initData":"`, `"locmafVarint":"vi64"`)
	subscriber.AwaitMore("v", 90)
	subscriber.Send("eos")
	subscriber.Succeeds()
	noWarnings(t, subscriber)

	v, a := shown(subscriber.Buffers("v")), shown(subscriber.Buffers("a"))
	continuous(t, v, frame)
	continuous(t, a, 1024*time.Second/48000)
	if v[0].PTS < joined-time.Second || (v[0].PTS-a[0].PTS).Abs() > time.Second {
		t.Errorf("joined at %v, but video starts at %v and audio at %v", joined, v[0].PTS, a[0].PTS)
	}
	for _, b := range []launch.Buffer{v[0], v[len(v)-1], a[len(a)-1]} {
		if skew := (b.Running - b.PTS) - (a[0].Running - a[0].PTS); skew.Abs() > frame/2 {
			t.Errorf("the frame at %v is out of sync by %v", b.PTS, skew)
		}
	}
}

func TestFileIsSentWhole(t *testing.T) {
	for _, c := range []string{"sync=false cache-duration=0", "sync=true"} {
		t.Run(c, func(t *testing.T) {
			f := parallel(t)
			// The first is several times what either end may hold.
			seconds, size := 30, 20000
			if c == "sync=true" {
				seconds, size = 2, 10
			}
			data := mt.Init{Handler: "vide", Timescale: 30}.Bytes()
			for i := range 30 * seconds {
				data = append(data, mt.Frame(uint64(1<<33+i), 1, i%15 == 0, strings.Repeat(string(rune('a'+i%26)), size))...)
			}
			publisher := launch.Launch(t, f.source("in", data)+"! locmafpay !"+listener+"wait-for-subscriber=true "+c)
			subscriber := launch.Drive(t, caller(publisher, "src")+patient+"max-buffer-size=100000 ! locmafdepay"+f.tap("out")+"! fakesink name=v")
			subscriber.Succeeds()
			publisher.Succeeds()
			f.same("out", "in", 60)
			got := subscriber.Buffers("v")
			if took := got[len(got)-1].Arrival; c == "sync=true" && took < 59*frame {
				t.Fatalf("two seconds were sent in %v, ahead of the clock", took)
			}
		})
	}
}

func TestEncoderCallsAListeningSource(t *testing.T) {
	for _, c := range []string{"drafts=18 offer=namespace", "drafts=16 offer=namespace", "drafts=18 offer=tracks", "drafts=16 offer=tracks"} {
		t.Run(c, func(t *testing.T) {
			f := parallel(t)
			subscriber := launch.Launch(t, "moqsrc mode=listener uri=moqt://127.0.0.1:0#a-b.2ec--catalog auth-token=s3cret"+patient+"! locmafdepay"+f.sink("out"))
			address, hash := subscriber.Listening()
			sink := fmt.Sprintf("! locmafpay ! moqsink cert-hash=%s wait-for-subscriber=true %s uri=moqt://%s#", hash, c, address)
			launch.Launch(t, audio(0)+aac+aacmux+sink+"a-b.2ec--catalog auth-token=wrong").Fails("denied access", "token is missing or wrong")
			launch.Launch(t, audio(0)+aac+aacmux+sink+"other--catalog auth-token=s3cret").Fails(`only the namespace \"a/b.c\"`)
			// c4m is the token in base64.
			launch.Launch(t, audio(1)+aac+aacmux+f.tap("in")+sink+"a-b.2ec--catalog&c4m=czNjcmV0").Succeeds()
			subscriber.Succeeds()
			f.same("out", "in", 40)
		})
	}
}

func TestPlaybinPlaysAnMSFURL(t *testing.T) {
	f := parallel(t)
	f.certificate()
	publisher := launch.Launch(t, listener+f.identity()+video(0)+bFrames+cmafmux+"! locmafpay ! sink."+audio(0)+aac+aacmux+"! locmafpay ! sink.")
	address, _ := publisher.Listening()
	uri, roots := "moqt://"+address+"#live--catalog", "SSL_CERT_FILE="+f.path("cert.pem")
	for _, playbin := range []string{"playbin", "playbin3"} {
		player := launch.Drive(t, playbin+" uri="+uri+" video-sink=fakesink audio-sink=fakesink", roots)
		player.AwaitMore("fakesink0", 20)
		player.AwaitMore("fakesink1", 20)
		launch.Contains(t, player.Output(), " video/x-raw", " audio/x-raw")
		player.Kill()
	}
	player := launch.Command(t, []string{roots}, "gst-play-1.0", "--no-interactive", "-v", "--videosink=fakesink silent=false", "--audiosink=fakesink", uri)
	for range 20 {
		player.Await(`chain   \*\*\*`)
	}
}

// The B-frames of an open GOP are shown before its key frame, here even before zero.
func TestLeadingBFrames(t *testing.T) {
	f := parallel(t)
	data := mt.Init{Handler: "vide", Timescale: 30}.Bytes()
	for i, offset := range []int32{1, -2, -2, 1, -2, -2} {
		sample := mt.Sample{Duration: 1, Offset: offset, Flags: 0x01010000, Data: []byte{byte(i)}}
		if offset > 0 {
			sample.Flags = 0x02000000
		}
		data = append(data, mt.Moof([]mt.Sample{sample}, uint64(i))...)
	}
	publisher := launch.Launch(t, f.source("in", data)+"! locmafpay !"+listener+"wait-for-subscriber=true")
	subscriber := launch.Drive(t, caller(publisher, "src")+patient+"! locmafdepay"+f.sink("out"))
	subscriber.Succeeds()
	publisher.Succeeds()
	noWarnings(t, publisher, subscriber)
	f.same("out", "in", 6)
}
