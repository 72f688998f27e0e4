package congestion

import (
	"testing"
	"time"
)

// In each case a sender that does not fill its window has 100 packets of an era acknowledged
// in 400 ms, which is 300 kB/s. That is 60 kB in the path's round trip of 200 ms.
func TestAQueueThatSpillsCutsTheWindowInOneEra(t *testing.T) {
	const rtt, window = 200 * time.Millisecond, 280_000
	for name, c := range map[string]struct {
		queue       time.Duration // of all but the first packet
		lost        int
		least, most int
	}{
		"a link that narrows":     {100 * time.Millisecond, 40, 50_000, 60_000},
		"a key frame's queue":     {100 * time.Millisecond, 2, window, window},
		"heavy loss and no queue": {0, 40, 0.7 * window, 0.7 * window},
	} {
		t.Run(name, func(t *testing.T) {
			start := time.Now()
			controller := New()
			controller.setWindow(window)
			controller.base.sample(start, rtt, 0)
			controller.enter(cruising)
			controller.eras = 5
			e := newEra(start)
			e.acked = 100
			e.lost = c.lost
			e.add(start, safePacketSize, rtt, false)
			for range 99 {
				e.add(start.Add(2*rtt), safePacketSize, rtt+c.queue, false)
			}
			controller.endEra(&e)
			if got := controller.Window(); got < c.least-1 || got > c.most {
				t.Errorf("the window is %d, want %d to %d", got, c.least, c.most)
			}
		})
	}
}
