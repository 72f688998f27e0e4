// Package bitrate decides what video encoders should produce, so that the path carries
// all of it in time. It is given the time, and holds no lock.
//
// A Governor watches one subscriber. While media waits to be sent, what is delivered
// is all that the path can take; if the wait grows, the Governor goes below that by
// enough to clear it. A stream that fits cannot show what more would, so the Governor
// then climbs: slowly near the rate at which the path was last full, and quickly past it.
package bitrate

import (
	"math"
	"time"
)

// Interval is how often a Governor expects a Sample.
const Interval = 100 * time.Millisecond

const (
	// How long the waiting media would take to send. Below idleWait it is only the
	// newest frame. A wait over growingWait is congestion if it grows, and one over
	// longWait in any case; a key frame makes one that shrinks.
	idleWait    = 30 * time.Millisecond
	calmWait    = 100 * time.Millisecond
	growingWait = 150 * time.Millisecond
	longWait    = 500 * time.Millisecond
	// clearTime is the time in which a backlog is to be sent.
	clearTime = 1500 * time.Millisecond
	// memory is the most that a rate is measured over, unless the round trip is longer.
	memory = 400 * time.Millisecond

	// headroom is the share of the path's rate that is used after congestion.
	headroom = 0.85
	// The rise in a second, up to surely times the path's last rate and beyond it.
	slowRise, fastRise = 0.06, 0.35
	surely             = 1.1
)

// Sample is the state of one subscriber. Rates are in bits per second.
type Sample struct {
	Now       time.Time
	RTT       time.Duration
	Delivered uint64 // bytes that it has acknowledged, ever
	Backlog   int64  // bytes that wait to be sent to it
	Reserved  int64  // the rate of its tracks that are not steered, such as audio
	// The bounds of what its steered tracks may have together.
	Least, Most int64
}

// Governor finds the rate that one subscriber's steered tracks may have together.
type Governor struct {
	allowed  float64
	capacity float64 // of the path when it was last full, or 0
	clearing bool    // the backlog of that congestion is not yet gone
	began    time.Time
	last     Sample
	busy     []Sample // the latest, all with media waiting
}

// NewGovernor starts at a rate.
func NewGovernor(now time.Time, rate int64) *Governor {
	return &Governor{allowed: float64(rate), began: now, last: Sample{Now: now}}
}

// Update takes the next sample and returns the rate.
func (g *Governor) Update(s Sample) int64 {
	elapsed := min(s.Now.Sub(g.last.Now), 2*Interval)
	g.last = s
	rate, measured := g.measure(s)
	switch {
	case s.Now.Sub(g.began) < 2*Interval+6*s.RTT:
		// A joiner is sent the current group at once, while its window is still opening.
	case measured && g.congested(s, rate):
		g.capacity, g.clearing = rate, true
		clearing := 8 * float64(s.Backlog) / clearTime.Seconds()
		g.allowed = min(g.allowed, max(headroom*rate-clearing, rate/4)-float64(s.Reserved))
	case s.wait(g.allowed+float64(s.Reserved)) > calmWait:
		if measured && g.clearing {
			g.capacity = rate
		}
	case g.clearing:
		g.clearing = false
		g.allowed = max(g.allowed, headroom*g.capacity-float64(s.Reserved))
	case g.allowed+float64(s.Reserved) < surely*g.capacity:
		g.allowed *= math.Exp(slowRise * elapsed.Seconds())
	default:
		g.allowed *= math.Exp(fastRise * elapsed.Seconds())
	}
	g.allowed = max(min(g.allowed, float64(s.Most)), float64(s.Least))
	return int64(g.allowed)
}

// wait returns how long the backlog takes to send at a rate.
func (s Sample) wait(rate float64) time.Duration {
	return time.Duration(8 * float64(s.Backlog) / max(rate, 1000) * float64(time.Second))
}

// measure returns the path's rate, if it has been kept busy for a round trip.
func (g *Governor) measure(s Sample) (rate float64, ok bool) {
	if s.wait(g.allowed+float64(s.Reserved)) < idleWait {
		g.busy = g.busy[:0]
		return 0, false
	}
	g.busy = append(g.busy, s)
	for len(g.busy) > 2 && s.Now.Sub(g.busy[1].Now) >= max(memory, s.RTT) {
		g.busy = g.busy[1:]
	}
	first := g.busy[0]
	span := s.Now.Sub(first.Now)
	if span < max(s.RTT, Interval/2) {
		return 0, false
	}
	return 8 * float64(s.Delivered-min(s.Delivered, first.Delivered)) / span.Seconds(), true
}

func (g *Governor) congested(s Sample, rate float64) bool {
	growing := true
	for i := 1; i < len(g.busy); i++ {
		// One step up is a key frame. Too much of everything shows in every step.
		growing = growing && g.busy[i].Backlog >= g.busy[i-1].Backlog*9/10
	}
	growing = growing && s.Backlog > g.busy[0].Backlog
	return s.wait(rate) > longWait || s.wait(rate) > growingWait && growing
}
