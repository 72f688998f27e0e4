package media

import (
	"testing"
	"time"
)

func TestDecodeTimes(t *testing.T) {
	for name, c := range map[string]struct {
		depth     int
		pts, want []time.Duration // in ms
	}{
		"no reordering": {0, []time.Duration{0, 40, 80}, []time.Duration{0, 40, 80}},
		"B-frames":      {1, []time.Duration{1000, 1080, 1040, 1160, 1120}, []time.Duration{960, 1000, 1040, 1080, 1120}},
		"a pyramid":     {2, []time.Duration{1000, 1160, 1080, 1040, 1120}, []time.Duration{920, 960, 1000, 1040, 1080}},
		"before zero":   {2, []time.Duration{0, 160, 80, 40, 120}, []time.Duration{-80, -40, 0, 40, 80}},
	} {
		var clock DecodeClock
		for i, pts := range c.pts {
			got := clock.Next(pts*ms, pts*ms, c.depth, 40*ms)
			if got != c.want[i]*ms {
				t.Errorf("%s: frame %d has the DTS %v, want %v", name, i, got, c.want[i]*ms)
			}
		}
	}
}

func TestDecodeClockLearnsOfDeeperReordering(t *testing.T) {
	const step = 40 * time.Millisecond
	var clock DecodeClock
	var last time.Duration
	for group := range time.Duration(4) {
		for _, place := range []time.Duration{8, 4, 2, 1, 3, 6, 5, 7} {
			pts := time.Second + (8*group+place)*step
			dts := clock.Next(pts, pts, 1, step)
			if dts <= last || group >= 2 && dts > pts {
				t.Errorf("the frame at %v has the DTS %v, after %v", pts, dts, last)
			}
			last = dts
		}
	}
}
