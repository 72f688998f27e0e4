// Package bitrate decides what video encoders should produce, so that the path carries
// all of it in time. publish calls it, from one goroutine, and moqsink calls Steer. It is
// given the time, and holds no lock.
//
// A Governor watches one subscriber. While media waits to be sent, what is delivered
// is all that the path can take; if that is less than is asked of it, the Governor goes
// below it by enough to clear the backlog. A stream that fits cannot show what more would, so the Governor
// then climbs: slowly near the rate at which the path was last full, and quickly past it.
package bitrate

import (
	"math"
	"time"
)

// Interval is how often a Governor expects a Sample.
const Interval = 100 * time.Millisecond

const (
	// How long the waiting media would take to send. Below idleWait it is only the newest
	// frame, and up to longWait it may be a key frame.
	idleWait = 30 * time.Millisecond
	calmWait = 100 * time.Millisecond
	longWait = 500 * time.Millisecond
	// clearTime is the time in which a backlog is to be sent.
	clearTime = 1500 * time.Millisecond
	// outage is how long, beyond a round trip, a path that is merely slow can be silent.
	outage = 400 * time.Millisecond
	// memory is the most that a rate is measured over.
	memory = 400 * time.Millisecond

	// headroom is the share of the path's rate that is used after congestion.
	headroom = 0.85
	// The rise in a second, up to surely times the path's last rate and beyond it.
	slowRise, fastRise = 0.08, 0.5
	surely             = 1.1
)

// Sample is the state of one subscriber. Rates are in bits per second.
type Sample struct {
	Now       time.Time
	RTT       time.Duration
	Delivered uint64 // bytes that it has acknowledged, ever
	Lost      uint64 // bytes that were lost on the way to it, ever
	Backlog   int64  // bytes that wait to be sent to it
	Reserved  int64  // the rate of its tracks that are not steered, such as audio
	// The bounds of what its steered tracks may have together.
	Least, Most int64
}

// Governor finds the rate that one subscriber's steered tracks may have together.
type Governor struct {
	allowed  float64
	capacity float64   // of the path when it was last full, or 0
	clearing bool      // the backlog of that congestion is not yet gone
	began    time.Time // or began again, after an outage
	heard    time.Time // when something was last delivered
	last     Sample
	busy     []Sample // the latest, all with media waiting
}

// NewGovernor starts at a rate.
func NewGovernor(now time.Time, rate int64) *Governor {
	return &Governor{allowed: float64(rate), began: now, heard: now, last: Sample{Now: now}}
}

// Update takes the next sample and returns the rate.
func (g *Governor) Update(s Sample) int64 {
	last := g.last
	elapsed := min(s.Now.Sub(last.Now), 2*Interval)
	g.last = s
	g.note(s)
	rate, measured := g.measure(s)
	if s.Delivered != last.Delivered {
		g.heard = s.Now
	}
	if measured && !g.clearing && headroom*rate > g.capacity {
		g.capacity = 0 // the path has become wider
	}
	switch {
	case s.Delivered == last.Delivered && s.Backlog > 0:
		g.noteSilence(s)
	case s.Now.Sub(g.began) < 2*Interval+6*s.RTT:
		// A joiner is sent the current group at once, while its window is still opening.
		// After an outage it is much the same.
	case measured && g.congested(s, rate):
		g.backOff(s, rate)
	case overflowed(last, s):
		g.backOff(s, rateBetween(last, s))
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

// noteSilence is for a sample in which nothing was delivered. An outage says nothing of the
// path's width, so the rate stays.
func (g *Governor) noteSilence(s Sample) {
	if s.Now.Sub(g.heard) > outage+s.RTT {
		g.began = s.Now
		g.busy = g.busy[:0]
	}
}

// note keeps the samples in which media has been waiting without a break.
func (g *Governor) note(s Sample) {
	if s.wait(g.allowed+float64(s.Reserved)) < idleWait {
		g.busy = g.busy[:0]
		return
	}
	g.busy = append(g.busy, s)
	for len(g.busy) > 2 && s.Now.Sub(g.busy[1].Now) >= memory+s.RTT {
		g.busy = g.busy[1:]
	}
}

func rateBetween(from, to Sample) float64 {
	return 8 * float64(to.Delivered-min(to.Delivered, from.Delivered)) / to.Now.Sub(from.Now).Seconds()
}

// measure returns the path's rate, if it has been kept busy. For the first round trip of
// that, what is acknowledged is still what was sent before.
func (g *Governor) measure(s Sample) (rate float64, ok bool) {
	for _, from := range g.busy {
		if from.Now.Sub(g.busy[0].Now) >= s.RTT && s.Now.After(from.Now) {
			return rateBetween(from, s), true
		}
	}
	return 0, false
}

// congested reports whether a path that is kept busy carries less than it is asked to. A
// long wait shows that too, where an encoder makes more than it is asked for.
func (g *Governor) congested(s Sample, rate float64) bool {
	return s.wait(rate) > longWait || s.wait(rate) > calmWait && rate < g.allowed+float64(s.Reserved)
}

// overflowed reports whether more was lost since a sample than chance would explain. When
// a link narrows, that shows before any backlog does.
func overflowed(from, to Sample) bool {
	const least = 20_000 // bytes
	lost := int64(to.Lost - from.Lost)
	return lost > least && 2*lost > int64(to.Delivered-from.Delivered)
}

// backOff goes below the path's rate, by enough to clear a backlog.
func (g *Governor) backOff(s Sample, rate float64) {
	g.capacity = rate
	g.clearing = true
	clearing := 8 * float64(s.Backlog) / clearTime.Seconds()
	g.allowed = min(g.allowed, max(headroom*rate-clearing, rate/4)-float64(s.Reserved))
}
