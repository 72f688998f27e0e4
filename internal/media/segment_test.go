package media

import (
	"testing"
	"time"
)

// GStreamer's rule is running time = (timestamp - start) / rate + base.
func TestRunningTimeIsGStreamers(t *testing.T) {
	for _, c := range []struct {
		rate     float64
		at, want time.Duration
	}{{1, 14 * sec, 5 * sec}, {2, 14 * sec, 3 * sec}, {0.5, 14 * sec, 9 * sec}, {1, 7 * sec, -2 * sec}} {
		if got := (Segment{Rate: c.rate, Start: 10 * sec, Base: sec}).Running(c.at); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAnEarlierSegmentKeepsRunningTimeAndNeverStartsBeforeZero(t *testing.T) {
	in := Segment{Timed: true, Rate: 1, Start: 10, Stop: 20, Base: 1, Time: 100}
	for shift, want := range map[time.Duration]Segment{
		4:  {Timed: true, Rate: 1, Start: 6, Stop: 16, Base: 1, Time: 100},
		-4: {Timed: true, Rate: 1, Start: 14, Stop: 24, Base: 1, Time: 100},
		13: {Timed: true, Rate: 1, Start: 0, Stop: 7, Base: 4, Time: 103},
		25: {Timed: true, Rate: 1, Start: 0, Stop: 0, Base: 16, Time: 115},
	} {
		if got := in.Earlier(shift); got != want {
			t.Errorf("by %d: got %+v", shift, got)
		}
	}
}

// at returns the times of a chunk or buffer of one second.
