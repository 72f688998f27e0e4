package subscribe

import (
	"slices"
	"testing"
	"time"
)

func TestAdapterStepsToWhatFitsAndProbesLessAfterAFailure(t *testing.T) {
	bitrates, a := []int64{100e3, 500e3, 2000e3, 4000e3}, adapter{latency: time.Second}
	congested := sample{bytes: int(800e3 / 8 * adaptInterval.Seconds()), lag: time.Second}
	var waits []time.Duration
	leave := func(from int, s sample) int {
		next, waited := from, time.Duration(0)
		for ; next == from && waited < time.Hour; waited += adaptInterval {
			next = a.choose(bitrates, from, s)
		}
		waits = append(waits, waited)
		return next
	}
	path := []int{leave(3, congested), leave(1, sample{}), leave(2, congested), leave(1, sample{})}
	if !slices.Equal(path, []int{1, 2, 1, 2}) || waits[1] != minQuiet || waits[3] != 2*minQuiet {
		t.Fatalf("it chose %v after %v", path, waits)
	}
}
