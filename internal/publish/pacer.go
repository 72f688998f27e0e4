package publish

import (
	"sync"
	"time"
)

// Pacer says when objects are due, so that all tracks leave on one timeline.
// The zero value is ready for use, from any goroutine.
type Pacer struct {
	mu       sync.Mutex
	inputs   map[int]upstream
	anchored bool
	delay    time.Duration
}

type upstream struct {
	live    bool
	latency time.Duration
}

// Join notes, or updates, what an input's upstream says of itself.
func (p *Pacer) Join(input int, live bool, latency time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.inputs == nil {
		p.inputs = map[int]upstream{}
	}
	p.inputs[input] = upstream{live, latency}
}

// Leave forgets an input.
func (p *Pacer) Leave(input int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.inputs, input)
}

// Reset follows a flush, after which running time starts again.
func (p *Pacer) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.anchored = false
}

// Due returns the running time at which to send an object.
//
// Live inputs wait for the one with the most latency, which itself never waits.
// Other inputs run in real time from their first object, however late that came.
func (p *Pacer) Due(input int, running, now time.Duration) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	own := p.inputs[input]
	if !own.live {
		if !p.anchored {
			p.anchored, p.delay = true, max(0, now-running)
		}
		return running + p.delay
	}
	due := running
	for _, other := range p.inputs {
		if other.live && other.latency > own.latency {
			due = max(due, running+other.latency)
		}
	}
	return due
}
