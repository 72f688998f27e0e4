package congestion_test

import (
	"fmt"
	"testing"
	"time"

	"gstlocmaf/tests/nettest"
)

// routeDelay is the most by which a frame may be later than a longer route makes it. It is the bound of
// docs/congestion.md, with less allowed for recognising the route.
func routeDelay(rtt time.Duration, window, bitrate int) time.Duration {
	lasts := time.Duration(8*window)*second/time.Duration(bitrate) - keyFrameTime(bitrate, float64(bitrate))
	return 50*ms + max(0, rtt+200*ms-lasts)
}

func TestVideoKeepsItsRateAcrossAChangeOfRoute(t *testing.T) {
	for _, bitrate := range []int{250_000, 2 * mbit, 8 * mbit} {
		for _, rtt := range []time.Duration{2 * ms, 40 * ms, 160 * ms} {
			for _, step := range []time.Duration{50 * ms, 150 * ms, 500 * ms} {
				t.Run(fmt.Sprint(bitrate, " ", rtt, " ", step), func(t *testing.T) {
					for at := time.Duration(0); at < second; at += 81 * ms { // within a group
						changeRoute(t, bitrate, rtt, step, at)
					}
				})
			}
		}
	}
}

func changeRoute(t *testing.T, bitrate int, rtt, step, at time.Duration) {
	short, long := link(20*mbit, rtt, 0), link(20*mbit, rtt+2*step, 0)
	w := newWorld(short, 1)
	f := live(w).video(bitrate)
	worst := func(d time.Duration) time.Duration {
		f.delays = nil
		w.run(d)
		return f.delay(100)
	}
	w.run(2*second + at)
	usual := worst(second)
	for range 2 {
		most := routeDelay(rtt+2*step, f.Window(), bitrate)
		w.set(long)
		if late := worst(4*second) - usual - step; late > most {
			t.Errorf("at %v: a frame is %v later than the route makes it, want at most %v", at, late, most)
		}
		w.set(short)
		w.run(step + rtt + 100*ms)
		if late := worst(3*second) - usual; late > 50*ms {
			t.Errorf("at %v: back on the short route, a frame is %v late", at, late)
		}
	}
	if f.dropped > 0 {
		t.Errorf("at %v: the link has dropped %d packets", at, f.dropped)
	}
}

func TestFullLinkIsNeitherStarvedNorFloodedByAChangeOfRoute(t *testing.T) {
	for _, rtt := range []time.Duration{10 * ms, 160 * ms} {
		for _, step := range []time.Duration{100 * ms, 500 * ms} {
			t.Run(fmt.Sprint(rtt, " ", step), func(t *testing.T) {
				short, long := link(20*mbit, rtt, 0), link(20*mbit, rtt+2*step, 0)
				w := newWorld(short, 1)
				f := live(w).bulk()
				w.run(10 * second)
				for _, c := range []nettest.Conditions{long, short} {
					f.forget()
					w.set(c)
					w.run(2*long.Delay + 200*ms)
					carried, lost := share(w.run(3*second).Carried, c, 3*second), lossShare([]*flow{f})
					if carried < 0.8 || lost > 0.01 {
						t.Errorf("at %v, %.2f of the link is used and %.3f is lost", 2*c.Delay, carried, lost)
					}
				}
			})
		}
	}
}

func TestOtherDelaysAreNotTakenForARoute(t *testing.T) {
	path := with(link(20*mbit, 40*ms, 0), func(c *nettest.Conditions) { c.Queue = 300 * ms })
	for cause, begin := range map[string]func(w *world){
		"a stall": func(w *world) {
			const stall = 400 * ms
			for passed := time.Duration(0); passed <= stall; passed += ms {
				w.at(w.now+passed, func() { w.up.Delay = path.Delay + stall - passed })
			}
		},
		"a link that narrows":      func(w *world) { w.up.Rate = 100_000 },
		"a narrow link, soon full": func(w *world) { w.up.Rate, w.up.Queue = 300_000, 100*ms },
		"a rival":                  func(w *world) { w.flow(newReno(0.7)).bulk() },
	} {
		t.Run(cause, func(t *testing.T) {
			for at := time.Duration(0); at < second; at += 81 * ms {
				w := newWorld(path, 1)
				f := live(w).video(2 * mbit)
				w.run(3*second + at)
				highest := f.Window()
				begin(w)
				// Only a longer route takes the window to a new height by more than an ACK covers.
				for range 3000 {
					acked := f.acked
					w.run(ms)
					if leap := f.Window() - highest; leap > 2*(f.acked-acked) {
						t.Fatalf("at %v: the window leaps by %d", at, leap)
					}
					highest = max(highest, f.Window())
				}
			}
		})
	}
}
