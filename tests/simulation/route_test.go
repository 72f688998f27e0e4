package simulation

import (
	"fmt"
	"testing"
	"time"
)

func TestSenderKeepsItsRateAcrossAChangeOfRoute(t *testing.T) {
	for _, bitrate := range []int64{250_000, 2 * mbit, 8 * mbit} {
		for _, c := range []struct{ short, long, at time.Duration }{
			{ms, 51 * ms, 10 * ms}, {ms, 350 * ms, 710 * ms}, {ms, 501 * ms, 10 * ms},
			{20 * ms, 170 * ms, 850 * ms}, {80 * ms, 130 * ms, 500 * ms}, {80 * ms, 676 * ms, 300 * ms},
		} {
			t.Run(fmt.Sprint(bitrate, " ", c.short, " to ", c.long), func(t *testing.T) {
				short, long := link(20*mbit, 2*c.short, 0), link(20*mbit, 2*c.long, 0)
				simulate(t, short, func(w world) {
					src := w.source(accepting, latency(4*second), fromGroup)
					camera := w.sink().video(bitrate).live()
					w.pass(4*second + c.at)
					w.Set(long)
					w.pass(6*second - c.at)
					w.Set(short)
					w.pass(4 * second)

					worst := func(from, to time.Duration) time.Duration {
						return percentile(src.delays("video_0", camera, from, to), 100)
					}
					usual, step := worst(3*second, 4*second), c.long-c.short
					// The bound of docs/congestion.md, with less allowed for recognising the route.
					// Here the window is the first one, or holds two key frames.
					keyFrame := 5 * second / 29
					window := max(8*38_400*second/time.Duration(bitrate), 2*keyFrame)
					most := 50*ms + max(0, 2*c.long+200*ms-(window-keyFrame))
					late := worst(4*second, 8*second) - usual - step
					w.Logf("a frame is %v later than the route makes it", late)
					if late > most {
						w.Errorf("want at most %v", most)
					}
					if late := worst(8*second, 11*second) - usual - step; late > 50*ms {
						w.Errorf("once it has caught up, a frame is %v late", late)
					}
					if late := worst(11*second, 13*second) - usual; late > 50*ms {
						w.Errorf("back on the short route, a frame is %v late", late)
					}
					src.unbroken()
				})
			})
		}
	}
}
