package rendition

import (
	"testing"
	"time"

	"gstlocmaf/codec/msf"
)

var testLadder = func() (l Ladder) {
	for _, bitrate := range []int64{100e3, 500e3, 2000e3, 4000e3} {
		l = append(l, Rendition{{Track: msf.Track{Bitrate: bitrate}}})
	}
	return l
}()

// await gives an Adapter one sample until it switches or begins a trial.
func await(a *Adapter, current int, s Sample) (next int, waited time.Duration) {
	next, try := current, false
	for ; next == current && !try && waited < time.Hour; waited += Interval {
		next, try = a.Choose(testLadder, current, s)
	}
	return next, waited
}

func TestAStepDownLeavesRoomToCatchUp(t *testing.T) {
	for latency, want := range map[time.Duration]int{5 * time.Second: 1, time.Second: 0} {
		congested := Sample{Bytes: int(800e3 / 8 * Interval.Seconds()), Lag: 700 * time.Millisecond, Latency: latency}
		if next, waited := await(&Adapter{}, 3, congested); next != want || waited != 3*Interval {
			t.Errorf("with a latency of %v, it steps to %d after %v", latency, next, waited)
		}
	}
}

func TestALagThatShrinksIsNoReasonToStepDown(t *testing.T) {
	var a Adapter
	for lag := time.Second; lag > 0; lag -= Interval / 4 {
		if next, _ := a.Choose(testLadder, 1, Sample{Lag: lag}); next != 1 {
			t.Fatalf("it steps down at a lag of %v", lag)
		}
	}
}

func TestAStepUpNeedsATrialAndTheyGrowRarerWhileTheyFail(t *testing.T) {
	var a Adapter
	for i, failure := range []Sample{{Lag: time.Second}, {Behind: time.Second}, {Lost: true}} {
		if next, waited := await(&a, 1, Sample{}); next != 1 || waited != minQuiet<<i {
			t.Fatalf("after %d failures, it chooses %d after %v", i, next, waited)
		}
		if next, try := a.Choose(testLadder, 1, failure); next != 1 || try {
			t.Fatalf("after %+v, it chooses %d, and the trial goes on: %v", failure, next, try)
		}
		for range 5 {
			if next, _ := a.Choose(testLadder, 1, Sample{Lag: time.Second}); next != 1 {
				t.Fatal("it steps down for the queue that the trial has left")
			}
		}
	}
	await(&a, 1, Sample{})
	if next, try := a.Choose(testLadder, 1, Sample{Tried: trialTime}); next != 2 || try {
		t.Fatalf("after a good trial, it chooses %d", next)
	}
	if _, waited := await(&a, 2, Sample{}); waited != minQuiet {
		t.Errorf("the next trial comes after %v", waited)
	}
}
