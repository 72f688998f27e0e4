package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/tests/nettest"
)

// story is all that happens to one broadcast and its viewer. Times count from when the feed begins.
type story struct {
	seed    uint64
	parts   []part
	origin  time.Duration // the feed's first running time
	drift   float64       // of its clock
	path    nettest.Conditions
	latency time.Duration
	join    time.Duration
	records bool // the viewer is a recorder, and no player
	// mends says that the publisher mends timestamps, which the released ones and other implementations do not.
	mends bool
	// listens says that the viewer is a listener that keeps listening, and that the publisher calls.
	listens bool
	events  []event
	length  time.Duration
}

// part is a track.
type part struct {
	video     bool
	packaging string
	step      time.Duration
	gop       int // frames
	bFrames   bool
	lag       time.Duration // from capture to the encoder's output
	start     time.Duration
}

// event is something that goes wrong.
type event struct {
	kind      mishap
	at, lasts time.Duration
	part      int           // or everyPart
	by        time.Duration // how far timestamps move, how far on a restart begins, or how much longer a route is

	// A restart may change more.
	clean    bool          // the first publisher ends its broadcast
	reorders bool          // the tracks change places, and so their names
	reheads  bool          // they have other headers
	late     time.Duration // the event's part begins so much later than the others
}

const everyPart = -1

const asLOC, asCMAF, asLOCMAF = msf.PackagingLOC, msf.PackagingCMAF, msf.PackagingLOCMAF

// route is a path with room to spare.
func route(rtt, jitter time.Duration, loss float64) nettest.Conditions {
	path := link(20*mbit, rtt, loss)
	path.Jitter = jitter
	return path
}

type mishap string

const (
	stray   mishap = "one timestamp strays"
	jump    mishap = "the timestamps jump"
	idle    mishap = "no frames come"
	end     mishap = "the track ends"
	outage  mishap = "the path is down"
	restart mishap = "the publisher restarts"
	pause   mishap = "the viewer pauses"
	slow    mishap = "the viewer is slow"
	reroute mishap = "the route is longer"
	rehead  mishap = "the header changes"
)

func (e event) touches(part int) bool { return e.part == everyPart || e.part == part }

// dice draws from a seed.
type dice struct{ *rand.Rand }

func (d dice) between(least, most time.Duration) time.Duration {
	return (least + time.Duration(d.Int64N(int64(most-least)))).Truncate(ms)
}

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// draw returns the story of a seed.
func draw(seed uint64) story {
	d := dice{rand.New(rand.NewPCG(seed, 11))}
	s := story{
		seed: seed, origin: pick(d, 0, time.Hour), drift: pick(d, 0, 0, 1e-4, -1e-4, 9e-4, -9e-4),
		path:    link(20*mbit, pick(d, 2*ms, 20*ms, 40*ms, 80*ms, 160*ms), pick(d, 0, 0, 0.002, 0.01)),
		latency: pick(d, 200*ms, 200*ms, 500*ms), join: d.between(0, 4*second), records: d.oneIn(4),
	}
	s.path.Jitter = pick(d, 0, 5*ms, 20*ms)
	s.mends = d.oneIn(2)
	if s.path.Loss > 0 {
		s.latency = max(s.latency, 12*(s.path.Delay+s.path.Jitter), 400*ms) // as the manual advises, and a little more
	}
	firstIsVideo := !d.oneIn(5)
	for i := range pick(d, 1, 2, 2, 3) {
		s.parts = append(s.parts, d.part(i == 0 && firstIsVideo || i == 2 && d.oneIn(2)))
	}
	if len(s.parts) > 1 && d.oneIn(4) {
		s.parts[d.IntN(len(s.parts))].start = d.between(100*ms, 3*second)
	}
	if d.oneIn(10) {
		s.join = d.between(4*second, time.Minute)
	}
	switch {
	case d.oneIn(8):
		s.listens, s.join = true, 0
	case d.oneIn(12):
		// The viewer joins after a change of header.
		e := event{kind: rehead, at: d.between(3500*ms, 6*second), part: d.IntN(len(s.parts))}
		s.events = append(s.events, e)
		s.join = e.at + s.parts[e.part].groupTime() + d.between(2*second, 4*second)
	case len(s.parts) > 1 && d.oneIn(6):
		// The viewer joins while one track is idle.
		s.join = max(s.join, 4*second) + d.between(0, 10*second)
		at := d.between(3500*ms, s.join)
		s.events = append(s.events, event{kind: idle, at: at, lasts: s.join - at + d.between(500*ms, 5*second), part: d.IntN(len(s.parts))})
		s.length = at + s.events[0].lasts
	}
	s.length = max(s.length, s.join) + 5*second
	for range pick(d, 0, 1, 1, 1, 2) {
		e := d.event(&s)
		s.events = append(s.events, e)
		s.length = e.at + e.lasts + e.late + 7*second
		if e.kind == rehead {
			s.length += s.parts[e.part].groupTime()
		}
		if e.kind == outage || e.kind == restart {
			s.length += e.lasts // QUIC and the caller both back off
		}
	}
	return s
}

// drawNearRestart returns a story whose publisher starts again with times close to its old ones, as
// one does that had not run for long. Some tracks may then be just ahead, and others just behind.
func drawNearRestart(seed uint64) story {
	s, d := draw(seed), dice{rand.New(rand.NewPCG(seed, 12))}
	e := event{kind: restart, at: s.join + 8*second, lasts: d.between(200*ms, 5*second), part: everyPart}
	e.by = e.at + d.between(-3*second, e.lasts)
	s.origin, s.listens = 0, false
	s.events = []event{e}
	s.length = e.at + 2*e.lasts + 10*second
	return s
}

// drawJoinAtAJump returns a story whose timestamps jump or stray just before the join. That may be
// within the cached groups, or a slow encoder may have yet to show it.
func drawJoinAtAJump(seed uint64) story {
	const leastJump = 4 * second // the manual has this limit
	s, d := draw(seed), dice{rand.New(rand.NewPCG(seed, 13))}
	s.join = d.between(6*second, 12*second)
	e := event{kind: pick(d, jump, jump, stray), at: s.join - d.between(0, 2*second), part: everyPart}
	e.by = max(leastJump, pick(d, d.between(second, 20*second), 30*time.Minute))
	if d.oneIn(2) {
		e.by = -e.by
	}
	if e.kind == stray {
		e.part = d.IntN(len(s.parts))
	}
	s.origin, s.listens = 2*time.Hour, false
	s.events = []event{e}
	s.length = s.join + 14*second
	return s
}

// slack returns by how much the route can grow while every frame stays in time. The rest of the latency is for jitter,
// for what the offset has yet to slew by, and for the wait of a sender whose window runs out, which docs/congestion.md bounds.
func (s *story) slack() time.Duration {
	const window, keyFrame = 38400, 5000 // bytes
	var rate float64
	for _, p := range s.parts {
		rate += float64(len((&camera{part: p}).payload(false))+150) / p.step.Seconds() // with a chunk's and a packet's headers
	}
	lasts := time.Duration((window - keyFrame) / rate * float64(second))
	most := s.latency - s.path.Jitter - 130*ms
	return max(20*ms, min(most, (most+lasts-350*ms-2*s.path.Delay)/3))
}

func (p part) groupTime() time.Duration { return time.Duration(p.gop) * p.step }

func (d dice) part(video bool) part {
	p := part{
		video: video, packaging: pick(d, asLOC, asCMAF, asLOCMAF),
		step: pick(d, 20*ms, 40*ms, 64*ms), gop: 1, lag: d.between(0, 40*ms),
	}
	if video {
		p.step = pick(d, 33*ms, 40*ms, 40*ms, 100*ms)
		p.bFrames = p.step < 100*ms && d.oneIn(3)
		p.gop = 1 + int(pick(d, 500*ms, second, 2*second, 2*second, 8*second, time.Minute)/p.step)/3*3
		p.lag = pick(d, p.lag, d.between(0, 150*ms), d.between(0, second))
	}
	return p
}

func (d dice) event(s *story) event {
	e := event{kind: pick(d, stray, stray, jump, jump, idle, end, outage, restart, restart, pause, slow, reroute, reroute, rehead), part: d.IntN(len(s.parts))}
	e.at = s.length + d.between(0, second)
	hasEnded := slices.ContainsFunc(s.events, func(e event) bool { return e.kind == end })
	if hasEnded || e.kind == end && len(s.parts) == 1 || e.kind == pause && s.records {
		e.kind = jump
	}
	// A longer path with loss would need more latency.
	if e.kind == reroute && s.path.Loss > 0 {
		e.kind = rehead
	}
	switch e.kind {
	case reroute:
		e.lasts, e.part = d.between(5*second, 10*second), everyPart
		e.by = pick(d, d.between(10*ms, s.slack()), d.between(10*ms, s.slack()), s.latency+d.between(150*ms, 400*ms))
	case restart:
		e.lasts = d.between(200*ms, 5*second)
		e.clean, e.reorders, e.reheads = s.listens && !d.oneIn(3), d.oneIn(2), d.oneIn(3)
		if len(s.parts) > 1 && d.oneIn(3) {
			e.late = d.between(second, 8*second)
		}
	case stray, jump:
		e.by = pick(d, d.between(400*ms, 2*second), d.between(2*second, 20*second), 30*time.Minute)
		if e.kind == stray && d.oneIn(3) {
			e.by = d.between(5*ms, 400*ms)
		}
		if d.oneIn(2) {
			e.by = -e.by
			s.origin = 2 * time.Hour
		}
		if e.kind == jump && d.oneIn(2) {
			e.part = everyPart
		}
		// With no DTS, a short jump ahead looks like a run of B-frames. The manual has this limit.
		if e.kind == jump && e.by > 0 && slices.ContainsFunc(s.parts, func(p part) bool { return p.bFrames && p.packaging == asLOC }) {
			e.by = max(e.by, second)
		}
	case idle:
		e.lasts = d.between(300*ms, 6*second)
		e.part = pick(d, e.part, e.part, everyPart)
	case outage, pause, slow:
		e.lasts = d.between(200*ms, 5*second)
		e.part = everyPart
	}
	return e
}

func (s story) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Seed %d. The feed's clock starts at %v and drifts by %v.\n", s.seed, s.origin, s.drift)
	for i, p := range s.parts {
		what := "audio"
		if p.video {
			what = fmt.Sprintf("video in groups of %d (B-frames: %v)", p.gop, p.bFrames)
		}
		fmt.Fprintf(&b, "Track %d is %s %s from %v, with a frame each %v that takes %v to encode.\n", i, p.packaging, what, p.start, p.step, p.lag)
	}
	fmt.Fprintf(&b, "The path has a round trip of %v, %v of jitter and %v%% loss.\n", 2*s.path.Delay, s.path.Jitter, 100*s.path.Loss)
	viewer := "player"
	if s.records {
		viewer = "recorder"
	}
	fmt.Fprintf(&b, "At %v a %s joins, with a latency of %v. It listens: %v. The publisher mends: %v.\n", s.join, viewer, s.latency, s.listens, s.mends)
	for _, e := range s.events {
		fmt.Fprintf(&b, "At %v %s", e.at, e.kind)
		if e.part != everyPart {
			fmt.Fprintf(&b, " on track %d", e.part)
		}
		if e.by != 0 {
			fmt.Fprintf(&b, " by %v", e.by)
		}
		if e.lasts != 0 {
			fmt.Fprintf(&b, " for %v", e.lasts)
		}
		if e.kind == restart {
			fmt.Fprintf(&b, " (clean: %v, other order: %v, other headers: %v, that track late by %v)", e.clean, e.reorders, e.reheads, e.late)
		}
		b.WriteString(".\n")
	}
	fmt.Fprintf(&b, "It ends at %v.", s.length)
	return b.String()
}
