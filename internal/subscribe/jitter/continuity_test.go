package jitter

import (
	"testing"
	"time"
)

func TestKeyFrameDoesNotFollowAGroupThatLacksItsLastBFrames(t *testing.T) {
	const step = 40 * time.Millisecond
	group := []time.Duration{0, 4, 2, 1, 3, 8, 6, 5, 7, 12, 10, 9, 11} // in decode order
	for lost := range 5 {
		var c cadence
		var f Frame
		for n := range 3*len(group) - lost {
			place := n % len(group)
			f.StartsGroup = place == 0
			f.PTS = (time.Duration(n-place) + group[place]) * step
			f.Time = max(f.Time, f.PTS)
			c.note(&f)
		}
		if got := c.continuesAt(time.Duration(3*len(group))*step, step); got != (lost == 0) {
			t.Errorf("with %d frames lost, the next group follows: %v", lost, got)
		}
	}
}
