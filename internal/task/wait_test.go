package task

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestLimitOfZeroNeverExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		expired := make(chan time.Duration, 2)
		for _, limit := range []time.Duration{0, time.Second} {
			defer Limit(limit, func() { expired <- limit }).Stop()
		}
		time.Sleep(365 * 24 * time.Hour)
		if len(expired) != 1 || <-expired != time.Second {
			t.Error("only the limit of a second should have expired")
		}
	})
}

func TestAwaitEndsWithItsConditionItsTimeoutOrItsContext(t *testing.T) {
	const s, never = time.Second, time.Hour
	for name, c := range map[string]struct {
		trueAt, timeout, cancelAt time.Duration
		want                      bool
		took                      time.Duration
	}{
		"the condition":          {3 * s, 5 * s, never, true, 3 * s},
		"a timeout of 0 is none": {59 * time.Minute, 0, never, true, 59 * time.Minute},
		"the timeout":            {never, 5 * s, never, false, 5 * s},
		"a negative timeout":     {never, -s, never, false, 0},
		"the context":            {never, 5 * s, 2 * s, false, 2 * s},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var cond Cond
				done := false
				ctx, cancel := context.WithTimeout(t.Context(), c.cancelAt)
				defer cancel()
				// Another change neither ends the wait nor starts its timeout again.
				defer time.AfterFunc(s, func() { cond.Do(func() {}) }).Stop()
				defer time.AfterFunc(c.trueAt, func() { cond.Do(func() { done = true }) }).Stop()
				start := time.Now()
				got := cond.Await(ctx, c.timeout, func() bool { return done })
				if got != c.want || time.Since(start) != c.took {
					t.Errorf("got %v after %v, want %v after %v", got, time.Since(start), c.want, c.took)
				}
			})
		})
	}
}

func TestAChangeWakesEveryWaiter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cond Cond
		done := false
		woken := make(chan bool, 3)
		for range 3 {
			go func() { woken <- cond.Await(t.Context(), 0, func() bool { return done }) }()
		}
		synctest.Wait()
		cond.Do(func() { done = true })
		synctest.Wait()
		if len(woken) != 3 {
			t.Errorf("%d of 3 woke", len(woken))
		}
	})
}

func TestACancelledWaitReturnsTheCauseAndHoldsTheLock(t *testing.T) {
	flushing := errors.New("flushing")
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(flushing)
	var cond Cond
	cond.Lock()
	err := cond.Wait(ctx, time.Time{})
	wasFree := cond.TryLock()
	if !errors.Is(err, flushing) || wasFree {
		t.Errorf("got %v; the lock was free: %v", err, wasFree)
	}
}

func TestSleepIsCutShortByItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		start := time.Now()
		first := Sleep(ctx, 2*time.Second)
		second := Sleep(ctx, 2*time.Second)
		if !first || second || time.Since(start) != 3*time.Second {
			t.Errorf("got %v and %v after %v", first, second, time.Since(start))
		}
	})
}

func TestEitherEndsWithTheCauseOfTheFirstToEnd(t *testing.T) {
	ofA, ofB := errors.New("a"), errors.New("b")
	for first, want := range map[string]error{"a": ofA, "b": ofB, "itself": context.Canceled} {
		synctest.Test(t, func(t *testing.T) {
			a, cancelA := context.WithCancelCause(t.Context())
			b, cancelB := context.WithCancelCause(t.Context())
			ctx, cancel := Either(a, b)
			defer cancel()
			map[string]func(){"a": func() { cancelA(ofA) }, "b": func() { cancelB(ofB) }, "itself": cancel}[first]()
			synctest.Wait()
			if got := context.Cause(ctx); !errors.Is(got, want) {
				t.Errorf("%s ended: got %v", first, got)
			}
		})
	}
}
