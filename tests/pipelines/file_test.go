package pipelines

import (
	"testing"
	"time"

	"gstlocmaf/tests/launch"
)

func TestLocmafFileHasADurationAndSeeks(t *testing.T) {
	for name, feed := range map[string]string{
		"from frames":  notLive(video(8)) + bFrames,
		"from a muxer": notLive(video(8)) + pFrames + "! mp4mux fragment-duration=1",
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			launch.Launch(t, feed+fileForm+f.sink("clip.locmaf")).Succeeds()
			launch.Contains(t, launch.Command(t, nil, "gst-discoverer-1.0", f.path("clip.locmaf")).Succeeds(), "Duration: 0:00:08.0", "Seekable: yes")
			whole := launch.Drive(t, "filesrc location="+f.path("clip.locmaf")+" ! locmafdepay ! avdec_h264 ! fakesink name=v")
			whole.Succeeds()
			for _, through := range []string{"locmafdepay ! avdec_h264", "decodebin"} {
				p := launch.Drive(t, "filesrc location="+f.path("clip.locmaf")+" ! "+through+" ! fakesink name=v sync=true")
				p.AwaitMore("v", 3)
				for _, to := range []time.Duration{5510 * time.Millisecond, 1210 * time.Millisecond, 7510 * time.Millisecond} {
					if got, want := seek(p, to), whole.Buffers("v")[to/frame]; got.MD5 != want.MD5 || got.Running != 0 {
						t.Fatalf("through %s, a seek to %v shows %+v, want %+v", through, to, got, want)
					}
				}
				p.Succeeds()
			}
		})
	}
}
