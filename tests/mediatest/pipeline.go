package mediatest

import (
	"context"
	"time"
)

// started stands in for the base time of a Pipeline that has none. Simulated time begins then.
var started = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// Pipeline is what a fake pad of moqsink says of the pipeline around it. The zero value is
// playing, with a live source and sync=true.
type Pipeline struct {
	NotLive, NoSync bool
	// Base is when its running time was zero.
	Base time.Time
}

// Lossless is a Pipeline that sends a file as fast as it is taken.
var Lossless = Pipeline{NotLive: true, NoSync: true}

// IsLive implements publish.Input.
func (p Pipeline) IsLive() bool { return !p.NotLive }

// Syncs implements publish.Input.
func (p Pipeline) Syncs() bool { return !p.NoSync }

// RunningTime implements publish.Input.
func (p Pipeline) RunningTime() time.Duration {
	if p.Base.IsZero() {
		return time.Since(started)
	}
	return time.Since(p.Base)
}

// AwaitPlaying implements publish.Input.
func (Pipeline) AwaitPlaying(ctx context.Context) error { return context.Cause(ctx) }

// WaitUntil implements publish.Input.
func (p Pipeline) WaitUntil(ctx context.Context, running time.Duration) error {
	select {
	case <-time.After(running - p.RunningTime()):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
