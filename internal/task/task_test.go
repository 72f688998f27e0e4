package task

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
)

// waiting calls g.Wait. What it returns reports whether that still waits, once all else is blocked.
func waiting(g *Group) func() bool {
	returned := make(chan struct{}, 1)
	go func() {
		g.Wait()
		returned <- struct{}{}
	}()
	return func() bool {
		synctest.Wait()
		return len(returned) == 0
	}
}

func TestWaitCoversGoroutinesThatStartWhileItWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Group
		endParent, endChild := make(chan struct{}), make(chan struct{})
		g.Go("parent", func() {
			<-endParent
			g.Go("child", func() { <-endChild })
		})
		stillWaits := waiting(&g)
		if !stillWaits() {
			t.Error("Wait returned before the parent")
		}
		close(endParent)
		if !stillWaits() {
			t.Error("Wait returned before the child")
		}
		close(endChild)
		if stillWaits() || len(g.Panicked()) != 0 {
			t.Error("Wait should have returned, with no panic")
		}
	})
}

func TestEachPanicIsReportedWithItsKindAndStack(t *testing.T) {
	var failures []error
	g := Group{Fail: func(err error) { failures = append(failures, err) }}
	for range 2 { // nobody reads Panicked, which must not hold up the second
		g.Go("sender", func() { panic("boom") })
		g.Wait()
	}
	if len(failures) != 2 || len(g.Panicked()) != 1 {
		t.Fatalf("got the failures %v, and %d values in Panicked", failures, len(g.Panicked()))
	}
	p, ok := errors.AsType[*Panic](failures[0])
	if !ok || !strings.HasPrefix(p.Error(), "internal error in sender: boom;") || !strings.Contains(string(p.Stack), t.Name()) {
		t.Errorf("got %#v", failures[0])
	}
}

func TestAfterFuncIsWaitedForUntilItRunsOrIsStopped(t *testing.T) {
	for name, stopFirst := range map[string]bool{"it runs": false, "it is stopped": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var g Group
				ctx, cancel := context.WithCancel(t.Context())
				ran := false
				stop := g.AfterFunc(ctx, func() { ran = true })
				stillWaits := waiting(&g)
				if !stillWaits() {
					t.Error("Wait returned too soon")
				}
				if stopFirst && !stop() {
					t.Error("it could not be stopped")
				}
				cancel()
				if stillWaits() || ran == stopFirst {
					t.Errorf("Wait still waits: %v; it ran: %v", stillWaits(), ran)
				}
				if stop() || waiting(&g)() {
					t.Error("a late stop should have no effect")
				}
			})
		})
	}
}

func TestAPanicInOnStartTakesThePlaceOfTheGoroutine(t *testing.T) {
	OnStart.Store(new(func(kind string) { panic(kind) }))
	defer OnStart.Store(nil)
	var kinds []any
	g := Group{Fail: func(err error) { kinds = append(kinds, err.(*Panic).Value) }} //nolint:errorlint // it is never wrapped
	g.Go("reader", func() { t.Error("the goroutine ran") })
	g.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	g.AfterFunc(ctx, func() { t.Error("the function ran") })
	g.Wait()
	if !slices.Equal(kinds, []any{"reader", "cancellation"}) {
		t.Errorf("got panics in %v", kinds)
	}
}
