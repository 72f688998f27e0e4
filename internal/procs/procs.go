// Package procs gives the shared library's Go runtime only as many processors as its work needs.
//
// Each time a goroutine becomes ready, Go wakes a thread for an idle processor, which then
// looks for work among all the others. A stream's goroutines hand each frame on in turn, so
// those threads find nothing to do, and cost more than the stream does.
//
// Only plugin calls it. In a Go program that links the elements in, the runtime is that program's.
package procs

import (
	"math"
	"runtime"
	"runtime/metrics"
	"time"
)

const (
	interval = 500 * time.Millisecond
	// The processors double while so many goroutines, on average, wait for one. They halve after
	// calmIntervals with fewer than calmQueue.
	busyQueue     = 0.25
	calmQueue     = 0.1
	calmIntervals = 20
	// sampling is how many of a goroutine's waits there are for each that the runtime records.
	sampling = 8
)

// Manage starts with one processor, and never takes more than the runtime had, which GOMAXPROCS or
// the machine decides. It returns only if it has nothing to manage, and then gives them all back.
func Manage() {
	g := governor{most: runtime.GOMAXPROCS(1), procs: 1}
	defer runtime.GOMAXPROCS(g.most)
	sample := []metrics.Sample{{Name: "/sched/latencies:seconds"}}
	var before float64
	for last := time.Now(); g.most > 1; {
		time.Sleep(interval)
		metrics.Read(sample)
		if sample[0].Value.Kind() != metrics.KindFloat64Histogram {
			return // this runtime does not tell
		}
		waited, now := sampling*total(sample[0].Value.Float64Histogram()), time.Now()
		runtime.GOMAXPROCS(g.update((waited - before) / now.Sub(last).Seconds()))
		before, last = waited, now
	}
}

// total adds up a histogram, by the lower bounds of its buckets.
func total(h *metrics.Float64Histogram) (sum float64) {
	for i, count := range h.Counts {
		sum += float64(count) * math.Max(h.Buckets[i], 0)
	}
	return sum
}

type governor struct {
	procs, most int
	calm        int // intervals in a row
}

// update takes the mean number of goroutines that waited in an interval, and returns the processors.
func (g *governor) update(queue float64) int {
	g.calm++
	if queue >= calmQueue {
		g.calm = 0
	}
	if queue > busyQueue {
		g.procs = min(2*g.procs, g.most)
	}
	if g.calm >= calmIntervals {
		g.procs = max(g.procs/2, 1)
		g.calm = 0
	}
	return g.procs
}
