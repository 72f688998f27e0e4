package pipelines

import (
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestLateRecordingsBeginWithAKeyFrameAndDecodeCleanly(t *testing.T) {
	for name, muxer := range packagings {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			publisher := launch.Drive(t, listener+video(0)+"! tee name=t t. ! fakesink name=v async=false t."+bFrames+"key-int-max=90"+muxer+
				" ! sink.sink_0"+audio(0)+aac+muxer+" ! sink.sink_1")
			source := caller(publisher, "src")
			depay := strings.Repeat(" ! locmafdepay", min(1, len(muxer)))
			into := func(video, audio string) string {
				return " src.video_0" + depay + " ! h264parse ! " + video + " src.audio_0" + depay + " ! aacparse ! " + audio
			}
			recorders := map[string]string{
				"a.mp4":    "mp4mux name=m" + f.sink("a.mp4") + into("m.", "m."),
				"a.mkv":    "matroskamux name=m" + f.sink("a.mkv") + into("m.", "m."),
				"a.ts":     "mpegtsmux name=m" + f.sink("a.ts") + into("m.", "m."),
				"s0.mp4":   "splitmuxsink name=m location=" + f.path("s%d.mp4") + into("m.video", "m.audio_0"),
				"hls.m3u8": "hlssink2 name=m playlist-location=" + f.path("hls.m3u8") + " location=" + f.path("h%d.ts") + into("m.video", "m.audio"),
			}
			if muxer != "" {
				recorders["seen.ts"] = "src.video_0 ! locmafdepay ! qtdemux ! tee name=t ! queue ! h264parse ! mpegtsmux" + f.sink("seen.ts") +
					"t. ! queue ! avdec_h264 ! fakesink sync=true"
				recorders["cmaf.mp4"] = "src.video_0 ! locmafdepay" + f.sink("cmaf.mp4")
			}
			publisher.AwaitBuffer("v", func(b launch.Buffer) bool { return b.Running > 4*time.Second })
			running := map[string]*launch.Process{}
			for file, recorder := range recorders {
				running[file] = launch.Drive(t, source+recorder)
			}
			for _, p := range running {
				catalogOf(p)
			}
			publisher.AwaitMore("v", 60)
			publisher.Send("eos")
			for file, p := range running {
				p.Succeeds()
				noWarnings(t, p)
				f.decodesCleanly(file, 60)
			}
		})
	}
}

// decodesCleanly requires a key frame first, and then pictures at even steps with no word from ffmpeg.
func (f files) decodesCleanly(name string, atLeast int) {
	f.Helper()
	if out, err := exec.Command("ffmpeg", "-v", "warning", "-i", f.path(name), "-f", "null", "-").CombinedOutput(); err != nil || len(out) > 0 {
		f.Errorf("%s: ffmpeg ends with %v, and says: %s", name, err, out)
	}
	show := func(entries string) []string {
		out, err := exec.Command("ffprobe", "-v", "error", "-select_streams", "v", "-show_entries", entries, "-of", "default=nw=1:nk=1", f.path(name)).Output()
		mt.Must(f, err)
		return strings.Fields(string(out))
	}
	packets, pictures := show("packet=flags"), show("frame=pts_time")
	if len(pictures) < atLeast || len(pictures) != len(packets) || packets[0][0] != 'K' {
		f.Fatalf("%s has %d pictures from the packets %v", name, len(pictures), packets)
	}
	var times []time.Duration
	for _, text := range pictures {
		seconds, err := strconv.ParseFloat(text, 64)
		mt.Must(f, err)
		times = append(times, time.Duration(seconds*float64(time.Second)))
	}
	for i := range times[1:] {
		if step := times[i+1] - times[i]; (step - frame).Abs() > frame/4 {
			f.Fatalf("%s: picture %d comes %v after the one before, in %v", name, i+1, step, times)
		}
	}
}

func TestARecordingHasEachFrameAtItsTime(t *testing.T) {
	for name, way := range map[string][2]string{
		"negative offsets": {" ! h264parse" + cmafmux + "! locmafpay", " ! locmafdepay ! video/x-h264 ! h264parse"},
		"LOC, no parser":   {},
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			source := f.source("in", mt.FFmpeg(t, "-f lavfi -i testsrc2=s=160x96:r=30:d=3 -c:v libx264 -preset veryfast -g 30 -sc_threshold 0"))
			publisher := launch.Launch(t, source+"! qtdemux"+way[0]+" !"+listener+"wait-for-subscriber=true sync=false")
			launch.Launch(t, caller(publisher, "src")+way[1]+" ! mp4mux"+f.sink("out")).Succeeds()
			got, want := f.times("out"), f.times("in")
			onTime := func(a, b time.Duration) bool { return (a - got[0] - b + want[0]).Abs() < frame/10 }
			if !slices.EqualFunc(got, want, onTime) || !slices.Equal(f.decoded("out"), f.decoded("in")) {
				t.Errorf("%d pictures are at %v, want %d at %v", len(f.decoded("out")), got, len(want), want)
			}
		})
	}
}
