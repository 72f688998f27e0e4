package procs

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"
)

func TestProcessorsFollowTheQueue(t *testing.T) {
	g := governor{procs: 1, most: 6}
	var got []int
	hold := func(queue float64, intervals int) {
		for range intervals {
			g.update(queue)
		}
		got = append(got, g.procs)
	}
	hold(0.02, 100) // one stream
	hold(3, 1)
	hold(3, 10)
	hold(0.15, 100)
	hold(0, calmIntervals-1)
	hold(0, 1)
	hold(0, 100)
	if want := []int{1, 2, 6, 6, 6, 3, 1}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRuntimeStartsWithOneAndGetsMoreForWorkThatWaits(t *testing.T) {
	runtime.GOMAXPROCS(2)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	go Manage()
	for runtime.GOMAXPROCS(0) != 1 {
		if ctx.Err() != nil {
			t.Fatal("it does not start with one")
		}
		runtime.Gosched()
	}
	var workers sync.WaitGroup
	for range 4 {
		workers.Go(func() {
			for ctx.Err() == nil && runtime.GOMAXPROCS(0) == 1 {
				runtime.Gosched()
			}
		})
	}
	workers.Wait()
	if ctx.Err() != nil {
		t.Error("four busy goroutines keep one processor")
	}
}
