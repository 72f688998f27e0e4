package publish

// When an object is due. Live input sets its own pace, and is never held. Other input goes in
// real time, or with sync=false, as fast as its subscribers take it.

import (
	"sync"
	"time"

	"gstlocmaf/internal/media"
)

// isLossless reports whether the stream should wait for slow subscribers.
func (s *Source) isLossless() bool {
	return !s.input.IsLive() && (s.b.config.WaitForSubscriber || !s.input.Syncs())
}

// pace waits until an object is due. Its running time may be media.None.
func (s *Source) pace(running time.Duration) error {
	if err := s.input.AwaitPlaying(s.ctx); err != nil {
		return err
	}
	if running == media.None || s.input.IsLive() || !s.input.Syncs() {
		return nil
	}
	return s.input.WaitUntil(s.ctx, s.b.pacer.due(running, s.input.RunningTime()))
}

// pacer lets a broadcast's inputs run from the first object of any, however late that came.
type pacer struct {
	mu       sync.Mutex
	anchored bool
	delay    time.Duration
}

// reset follows a flush, after which running time starts again.
func (p *pacer) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.anchored = false
}

// due returns the running time at which to send an object.
func (p *pacer) due(running, now time.Duration) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.anchored {
		p.anchored = true
		p.delay = max(0, now-running)
	}
	return running + p.delay
}
