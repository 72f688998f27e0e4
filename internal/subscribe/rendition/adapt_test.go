package rendition

import (
	"slices"
	"testing"
	"time"

	"gstlocmaf/codec/msf"
)

func TestAdapterStepsToWhatFitsAndProbesLessAfterAFailure(t *testing.T) {
	var a Adapter
	var ladder Ladder
	for _, bitrate := range []int64{100e3, 500e3, 2000e3, 4000e3} {
		ladder = append(ladder, Rendition{{Track: msf.Track{Bitrate: bitrate}}})
	}
	congested := Sample{Bytes: int(800e3 / 8 * Interval.Seconds()), Lag: time.Second}
	var waits []time.Duration
	leave := func(from int, s Sample) int {
		next, waited := from, time.Duration(0)
		for ; next == from && waited < time.Hour; waited += Interval {
			next = a.Choose(ladder, from, s)
		}
		waits = append(waits, waited)
		return next
	}
	path := []int{leave(3, congested), leave(1, Sample{}), leave(2, congested), leave(1, Sample{})}
	if !slices.Equal(path, []int{1, 2, 1, 2}) || waits[1] != minQuiet || waits[3] != 2*minQuiet {
		t.Fatalf("it chose %v after %v", path, waits)
	}
}
