package publish

import (
	"sync"
	"time"
)

// Pacer says when the objects of inputs that are not live are due. They run in real time from
// the first object of any, however late that came. Live input sets its own pace, and is never
// held. The zero value is ready for use, from any goroutine.
type Pacer struct {
	mu       sync.Mutex
	anchored bool
	delay    time.Duration
}

// Reset follows a flush, after which running time starts again.
func (p *Pacer) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.anchored = false
}

// Due returns the running time at which to send an object.
func (p *Pacer) Due(running, now time.Duration) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.anchored {
		p.anchored = true
		p.delay = max(0, now-running)
	}
	return running + p.delay
}
