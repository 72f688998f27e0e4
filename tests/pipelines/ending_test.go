package pipelines

// The application's EOS, where some elements still wait for a pad of moqsrc.

import (
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"gstlocmaf/tests/launch"
	"gstlocmaf/tests/nettest"
)

const studioSource = " moqsrc name=s mode=listener uri=moqt://127.0.0.1:0#live--catalog "

// endsCleanly sends EOS, and requires the pipeline's own with no complaint.
func endsCleanly(t *testing.T, p *launch.Process) {
	t.Helper()
	p.Send("eos")
	launch.Contains(t, p.Succeeds(), "Got EOS")
	noWarnings(t, p)
}

func TestEOSBeforeAnyFeedEndsThePipeline(t *testing.T) {
	const picture, sound = " s.video_0 ! locmafdepay ! h264parse ! ", " s.audio_0 ! locmafdepay ! aacparse ! "
	for name, rest := range map[string]string{
		"no sink":          "",
		"player":           "! locmafdepay ! avdec_h264 ! videoconvert ! fakevideosink",
		"recorder":         "! locmafdepay ! video/x-h264 ! h264parse ! mp4mux ! filesink location=OUT",
		"named branches":   picture + "avdec_h264 ! fakesink" + sound + "avdec_aac ! fakesink",
		"qtdemux":          "! qtdemux ! avdec_h264 ! fakesink",
		"decodebin":        "! decodebin ! videoconvert ! fakesink",
		"decodebin3":       "! decodebin3 ! fakesink",
		"muxer":            "mp4mux name=m ! filesink location=OUT" + picture + "m." + sound + "m.",
		"padless muxer":    "! matroskamux ! filesink location=OUT",
		"splitmuxsink":     "splitmuxsink name=m location=OUT%d" + picture + "m.video" + sound + "m.audio_0",
		"hlssink2":         "hlssink2 name=m location=OUT%d playlist-location=OUT" + picture + "m.video",
		"restream":         "! moqsink mode=listener uri=moqt://127.0.0.1:0",
		"repackaging":      "! locmafpay ! moqsink mode=listener uri=moqt://127.0.0.1:0",
		"appsink":          "! appsink",
		"bins":             "! queue ! fakesink ( " + video(0) + "! fakesink async=false queue ! fakevideosink )",
		"two sources":      "! mp4mux ! filesink location=OUT moqsrc mode=listener uri=moqt://127.0.0.1:0 ! splitmuxsink location=OUT%d",
		"restream by name": "! locmafpay ! m. moqsink name=m mode=listener uri=moqt://127.0.0.1:0" + audio(0) + opus + "! m.",
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			p := launch.Drive(t, studioSource+strings.ReplaceAll(rest, "OUT", f.path("out")))
			p.Listening()
			endsCleanly(t, p)
		})
	}
}

// A pipeline gives EOS first to the source that was added last. That must be moqsrc, since the slate's
// source cannot take it while the compositor waits for the camera.
func TestEOSEndsASlateBeforeAnyFeed(t *testing.T) {
	for _, mixer := range []string{"compositor", "input-selector"} {
		t.Run(mixer, func(t *testing.T) {
			t.Parallel()
			p := launch.Drive(t, video(0)+"! tee name=t ! fakesink name=slate async=false t. ! queue ! c."+
				studioSource+"! avdec_h264 ! "+mixer+" name=c ! fakesink")
			p.AwaitMore("slate", 3)
			endsCleanly(t, p)
		})
	}
}

func TestEOSEndsACallerThatHasNoAnswer(t *testing.T) {
	for _, pipeline := range []string{
		"moqsrc uri=URI ! locmafdepay ! qtdemux ! fakesink", "uridecodebin uri=URI ! fakesink", "uridecodebin3 uri=URI ! fakesink",
		"playbin uri=URI video-sink=fakesink", "playbin3 uri=URI video-sink=fakesink",
	} {
		t.Run(strings.Fields(pipeline)[0], func(t *testing.T) {
			t.Parallel()
			endsCleanly(t, launch.Drive(t, strings.Replace(pipeline, "URI", "moqt://"+nettest.FreeAddress(t), 1)))
		})
	}
}

func TestCtrlCEndsARecorderThatHasNoFeed(t *testing.T) {
	f := parallel(t)
	p := launch.Launch(t, "-e"+studioSource+"! locmafdepay ! video/x-h264 ! h264parse ! mp4mux"+f.sink("out"))
	p.Await("^New clock")
	p.Signal(syscall.SIGINT)
	launch.Contains(t, p.Succeeds(), "Got EOS")
}

func TestEOSWhilePausedWaitsForPlayingAndANewRunEndsToo(t *testing.T) {
	t.Parallel()
	p := launch.Drive(t, studioSource+"! decodebin ! fakevideosink")
	for _, command := range []string{"pause", "eos", "stop", "play", "pause", "eos", "play"} {
		p.Send(command)
	}
	p.Await("^playing")
	p.Await("^playing")
	p.Await("^Got EOS")
}

func TestARecordingIsFinishedBesideABranchThatIsStarved(t *testing.T) {
	const (
		picture = " src.video_0 ! locmafdepay ! h264parse ! tee name=t ! queue ! fakesink name=v async=false t. ! queue ! "
		sound   = " src.audio_0 ! locmafdepay ! aacparse ! "
		mp4     = " mp4mux name=m ! filesink location=OUT "
	)
	for name, rest := range map[string]string{
		"another sink":     picture + mp4 + sound + "avdec_aac ! fakesink",
		"a bin":            picture + mp4 + sound + "avdec_aac ! fakeaudiosink",
		"decodebin":        picture + mp4 + " src.audio_0 ! decodebin ! fakesink",
		"another moqsrc":   picture + mp4 + studioSource + "! locmafdepay ! h264parse ! mp4mux ! filesink location=OUT2",
		"its splitmuxsink": picture + mp4 + studioSource + "! locmafdepay ! h264parse ! splitmuxsink location=OUT%d",
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			publisher := launch.Launch(t, video(0)+pFrames+"! locmafpay !"+listener)
			p := launch.Drive(t, caller(publisher, "src")+strings.ReplaceAll(rest, "OUT", f.path("out")))
			p.AwaitMore("v", 15)
			p.Send("eos")
			launch.Contains(t, p.Succeeds(), "Got EOS")
			f.decodesCleanly("out", len(p.Buffers("v")))
		})
	}
}

func TestAMuxerWithAStarvedInputFinishesItsFile(t *testing.T) {
	const picture, sound = " src.video_0 ! locmafdepay ! h264parse ! ", " src.audio_0 ! locmafdepay ! aacparse ! "
	for name, c := range map[string]struct{ muxer, video, audio string }{
		"mp4mux":       {"mp4mux name=m ! filesink location=OUT", "m.", "m."},
		"matroskamux":  {"matroskamux name=m ! filesink location=OUT", "m.", "m."},
		"mpegtsmux":    {"mpegtsmux name=m ! filesink location=OUT", "m.", "m."},
		"flvmux":       {"flvmux name=m ! filesink location=OUT", "m.video", "m.audio"},
		"splitmuxsink": {"splitmuxsink name=m location=OUT", "m.video", "m.audio_0"},
		"hlssink2":     {"hlssink2 name=m location=OUT playlist-location=OUT.m3u8", "m.video", "m.audio"},
	} {
		const tap = "tee name=t ! queue ! fakesink name=seen async=false t. ! queue ! "
		for kind, feed := range map[string][2]string{
			"v": {video(0) + pFrames, picture + tap + c.video + sound + c.audio},
			"a": {audio(0) + aac, picture + c.video + sound + tap + c.audio},
		} {
			if kind == "a" && strings.Contains(name, "sink") {
				continue // these cut their files by the video, and write nothing without it
			}
			t.Run(name+" "+kind, func(t *testing.T) {
				f := parallel(t)
				publisher := launch.Launch(t, feed[0]+"! locmafpay !"+listener)
				p := launch.Drive(t, caller(publisher, "src")+strings.ReplaceAll(c.muxer, "OUT", f.path("out"))+feed[1])
				p.AwaitMore("seen", 15)
				p.Send("eos")
				launch.Contains(t, p.Succeeds(), "Got EOS")
				out, err := exec.Command("ffprobe", "-v", "error", "-select_streams", kind, "-show_entries", "frame=pts",
					"-of", "default=nw=1:nk=1", f.path("out")).Output()
				if got, want := len(strings.Fields(string(out))), len(p.Buffers("seen")); err != nil || got != want {
					t.Errorf("ffprobe decodes %d of %d frames, and ends with %v", got, want, err)
				}
			})
		}
	}
}

func TestEOSToOneSourceLeavesTheBranchOfAnother(t *testing.T) {
	t.Parallel()
	p := launch.Drive(t, "moqsrc name=other timeout=0 uri=moqt://"+nettest.FreeAddress(t)+" ! avdec_aac ! fakesink name=a async=false"+
		studioSource+"! avdec_h264 ! fakesink name=v"+audio(0)+" ! fakesink name=clock async=false")
	address, hash := p.Listening()
	p.Send("eos other")
	p.AwaitMore("clock", 25)
	publisher := launch.Drive(t, video(0)+pFrames+"! moqsink uri=moqt://"+address+" cert-hash="+hash)
	p.AwaitMore("v", 10)
	if strings.Contains(p.Output(), "event v eos") {
		t.Fatal("the branch that still waited got EOS")
	}
	publisher.Send("eos")
	p.Await("^event a eos")
}

func TestARecordingWhosePadWasRemovedIsFinished(t *testing.T) {
	f := parallel(t)
	publisher := launch.Launch(t, listener+video(0)+pFrames+"! sink.sink_0"+audio(0)+aac+"! sink.sink_1")
	p := launch.Drive(t, caller(publisher, "src")+"src.audio_0 ! fakesink name=a async=false src.video_0 ! h264parse ! "+
		"tee name=t ! queue ! fakesink name=v async=false t. ! queue ! splitmuxsink location="+f.path("out"))
	p.AwaitMore("v", 15)
	p.Send("set src tracks audio")
	p.Await("^selected 1")
	endsCleanly(t, p)
	f.decodesCleanly("out", len(p.Buffers("v")))
}
