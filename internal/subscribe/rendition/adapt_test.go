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
	perInterval := func(bitrate float64) int { return int(bitrate / 8 * Interval.Seconds()) }
	var a Adapter
	trial := func(s Sample) (next int) {
		for try := true; try; {
			next, try = a.Choose(testLadder, 1, s)
		}
		return next
	}
	narrow := Sample{Bytes: perInterval(500e3), TrialBytes: perInterval(1500e3)}
	for i, failure := range []Sample{{Lag: time.Second}, narrow, {Lost: true}, {}} {
		if next, waited := await(&a, 1, Sample{}); next != 1 || waited != minQuiet<<i {
			t.Fatalf("after %d failures, it chooses %d after %v", i, next, waited)
		}
		if next := trial(failure); next != 1 {
			t.Fatalf("after %+v, it chooses %d", failure, next)
		}
		for range 5 {
			if next, _ := a.Choose(testLadder, 1, Sample{Lag: time.Second}); next != 1 {
				t.Fatal("it steps down for the queue that the trial has left")
			}
		}
	}
	for name, success := range map[string]Sample{
		"the path carries both":               {TrialBytes: 1, Tried: trialTime},
		"it could carry the higher by itself": {Bytes: perInterval(900e3), TrialBytes: perInterval(1700e3)},
	} {
		a = Adapter{patience: maxQuiet}
		await(&a, 1, Sample{})
		next := trial(success)
		if _, waited := await(&a, 2, Sample{}); next != 2 || waited != minQuiet {
			t.Errorf("where %s, it chooses %d, and the next trial comes after %v", name, next, waited)
		}
	}
}
