package discont

import (
	"slices"
	"time"
)

// Frame is what is known of a frame, or of a chunk of them.
type Frame struct {
	Time     time.Duration // its DTS, or else its PTS
	Duration time.Duration // if it is known
	// Reorder is, for a PTS, how many later frames may be shown before it.
	Reorder int
	Arrival time.Duration // on any clock that all tracks share

	// Only a receiver has these.
	Cached    bool // it was made before it was asked for
	Held      bool // it would have come sooner, had there been room
	AfterLoss bool
	Rejoined  bool // it is the first of a later subscription, and so perhaps of another publisher
	Restarted bool // and that is known
}

// Verdict is what a frame's timestamp has turned out to be.
type Verdict int

// The verdicts.
const (
	// Even goes on from the frames before, perhaps after a pause.
	Even Verdict = iota
	// Stray has been moved alone. The first frame of a jump is one too.
	Stray
	// Jump has put the track on another anchor.
	Jump
	// Doubtful leaves a hole, and its arrival cannot tell a pause from a stray. It is left where it is.
	Doubtful
	// Overtaken is Even, and shows that the Doubtful frame before it was a stray.
	Overtaken
)

// Track is one stream of a Feed.
type Track struct {
	feed   *Feed
	name   string
	anchor *anchor
	first  *anchor // that it had
	history
	meter meter

	reached  time.Duration  // the latest shifted time
	hole     time.Duration  // before the last frame, unless that has jumped
	jumps    int            // the feed's, when it last made one
	stray    *Frame         // the last frame, if it was one
	doubted  *Frame         // or was Doubtful
	fresh    bool           // a frame that was not cached has come
	paced    bool           // the last frame waited for its time, and so was not part of a burst
	rejoined time.Duration  // the arrival at which it last did
	owed     *time.Duration // the Transit before a jump, until that is known to be kept
}

// Shift takes each frame in decode order, and returns what to add to its timestamps.
func (t *Track) Shift(f Frame) (time.Duration, Verdict) {
	before, stray, doubted, verdict := t.anchor, t.stray, t.doubted, Even
	t.stray, t.paced = nil, false
	if doubted != nil && !f.Rejoined && f.Time < (doubted.Time+t.next())/2 {
		verdict, t.doubted = Overtaken, nil
	}
	t.Believe()
	switch {
	case t.frames == 0:
		t.begin(f)
		before = t.anchor
	case f.Rejoined:
		t.rejoin(f)
	case stray != nil && t.agrees(f, *stray):
		t.jump(f, *stray)
	case t.wasOvertaken(f):
		t.resumeAt(f.Time)
	case t.breaks(f) && t.repeatsLastJump(f, f.Time-t.expected(f)):
		t.jump(f, f)
	case t.breaks(f):
		t.feed.debugf("%s: the frame at %v is a stray, after one at %v", t.name, f.Time, t.newest)
		t.stray = new(f)
		return t.reach(f, t.expected(f)) - f.Time, Stray
	case verdict == Overtaken: // any hole is the stray's
	case t.feed.Pace != Claimed && !t.isTimed() && !f.AfterLoss && t.step > 0 && t.leavesHole(f):
		t.doubted = new(f)
		return t.anchor.shift, Doubtful
	}
	t.hole = 0
	if t.frames > 0 && t.anchor == before {
		t.hole = f.Time - t.next()
	}
	shift := t.accept(f)
	if t.anchor != before {
		return shift, Jump
	}
	return shift, verdict
}

// Believe settles that a Doubtful frame is no stray, as it must be once it has been recorded.
func (t *Track) Believe() {
	if t.doubted != nil {
		t.accept(*t.doubted)
		t.doubted = nil
	}
}

// accept takes a frame whose time is believed, and returns its shift.
func (t *Track) accept(f Frame) time.Duration {
	t.measure(f)
	t.note(f)
	return t.reach(f, f.Time) - f.Time
}

// Lasting returns the part of the last shift that was not for that frame alone.
func (t *Track) Lasting() time.Duration { return t.anchor.shift }

// Reached returns the latest shifted time.
func (t *Track) Reached() time.Duration { return t.reached }

// Confirm says that the last jump has been measured rightly, whatever the transit goes on to show.
func (t *Track) Confirm() { t.owed = nil }

// Step returns the usual time between frames, or 0.
func (t *Track) Step() time.Duration { return t.step }

// Missing returns how many frames would have fitted in before the last.
func (t *Track) Missing() uint64 {
	if t.stray != nil || t.step <= 0 {
		return 0
	}
	return uint64(max(0, t.hole+t.step/2) / t.step)
}

// Paced reports whether the last frame had waited for its time. Of a burst, only the first has.
func (t *Track) Paced() bool { return t.paced }

// reach shifts a time. Decode times never go back, so after a correction they are crowded until it is made up.
func (t *Track) reach(f Frame, at time.Duration) time.Duration {
	at += t.anchor.shift
	if at < t.reached && f.Reorder == 0 {
		at = t.reached + time.Millisecond
	}
	t.reached = max(t.reached, at)
	return at
}

func (t *Track) begin(f Frame) {
	t.resumeAt(f.Time)
	t.meter = meter{transit: f.Arrival - f.Time, last: f.Arrival - f.Time}
	t.anchor = t.feed.latest
	if a := t.nearbyAnchor(t.meter.transit); a != nil && !f.Cached {
		t.anchor = a
	}
	t.first = t.anchor
	t.reached = f.Time + t.anchor.shift
}

func (t *Track) measure(f Frame) {
	m, transit := &t.meter, f.Arrival-f.Time
	unpaced := t.feed.Pace == Unpaced
	t.paced = t.frames > 0 && transit >= m.last-t.step/4 && !f.Held && (!f.Cached || unpaced)
	m.last = transit
	if !t.fresh || unpaced {
		m.transit = min(m.transit, transit)
	}
	t.fresh = t.fresh || !f.Cached
	if t.paced {
		m.sample(transit, f.Arrival, f.AfterLoss)
	}
	if least, spread, ok := m.recent(2); t.owed != nil && ok && spread < Correction {
		t.keepTransit(f, least)
	}
}

// isTimed reports whether arrivals can be held against timestamps.
func (t *Track) isTimed() bool {
	return t.feed.Pace == RealTime && t.fresh || t.feed.Pace == Claimed && t.meter.proven
}

// earliness returns how much sooner a frame has come than its timestamp allows.
func (t *Track) earliness(f Frame) time.Duration {
	return min(t.meter.transit, t.meter.last) - (f.Arrival - f.Time)
}

// breaks reports whether a frame goes back in time, or leaves a hole that no pause explains.
func (t *Track) breaks(f Frame) bool {
	if t.isBehind(f) {
		return f.Time < t.next()-Correction || t.feed.Records && f.Time <= t.older
	}
	margin := Jitter
	switch {
	case f.AfterLoss || t.length() == 0: // the frames before it may have been late
		margin = LongestLag
	case t.silence(f) > Correction:
		margin = Correction
	}
	return t.isTimed() && t.leavesHole(f) && t.earliness(f) > margin
}

// wasOvertaken reports whether the last frame was a stray after all. One that is only a little ahead, or
// that the path has delayed, looks in time.
func (t *Track) wasOvertaken(f Frame) bool {
	back := t.next() - f.Time
	mayBeUnnoticed := back <= Correction || t.isTimed() && back < LongestLag
	return t.isBehind(f) && mayBeUnnoticed && (f.Time-t.older-2*t.length()).Abs() < min(back/2, Jitter)
}

// agrees reports whether a frame goes on from a stray, and not from the frames before that.
func (t *Track) agrees(f, stray Frame) bool {
	if f.Reorder > 0 {
		return t.breaks(f)
	}
	return (f.Time - stray.Time - t.length()).Abs() < (f.Time - t.next() - t.length()).Abs()
}

// expected returns the time that a frame would have had without the break. A short silence may be
// the path's, so only a long one is taken for a pause.
func (t *Track) expected(f Frame) time.Duration {
	if t.isTimed() && (t.silence(f) > LongestLag || f.Rejoined || f.AfterLoss) {
		return max(t.next(), f.Arrival-t.meter.transit)
	}
	return t.next()
}

// repeatsLastJump reports whether another track has just jumped as far.
func (t *Track) repeatsLastJump(f Frame, by time.Duration) bool {
	feed := t.feed
	return t.jumps != feed.jumps && f.Arrival-feed.jumped < LongestLag && (by-feed.lastJump).Abs() <= Correction+t.disorder(f)
}

// jump undoes a lasting jump that began with a stray. f follows that, or is that.
func (t *Track) jump(f, stray Frame) {
	first := stray.Time
	if (f.Time-first).Abs() > t.length()+LongestLag || f.Time < first {
		first = f.Time // another stray, or a B-frame that is shown first
	}
	expected := t.expected(stray)
	by, tolerance := first-expected, Correction+t.disorder(f)
	if by.Abs() <= Correction {
		if by < 0 && t.feed.Records {
			t.feed.moveAhead(-by)
		}
		t.resumeAt(first)
		return
	}
	if t.repeatsLastJump(f, by) {
		by = t.feed.lastJump // the two may be on different anchors
	} else {
		t.feed.jumps++
	}
	t.jumps = t.feed.jumps
	t.feed.lastJump, t.feed.jumped = by, f.Arrival
	t.feed.debugf("%s: the timestamps jump by %v at %v", t.name, by, t.newest)
	candidates := t.feed.anchors
	if expected != t.next() || t.feed.Pace == Unpaced {
		// The jump's size is uncertain, so any that another track has made since is taken for the same.
		candidates, tolerance = candidates[slices.Index(candidates, t.anchor)+1:], LongestLag
	}
	candidates = slices.DeleteFunc(slices.Clone(candidates), func(a *anchor) bool { return a == t.anchor })
	wasApart := t.fresh && (t.nearbyAnchor(t.meter.transit) != t.anchor || t.isGuessed())
	transit, timed, due := t.Transit(), t.isTimed(), t.next()+t.anchor.shift
	t.resumeAt(first)
	t.meter = meter{transit: t.meter.transit - by, last: t.meter.last - by, proven: t.meter.proven}
	t.owed = nil
	// A viewer who joins between the jumps of two tracks sees the second one bring them together.
	a := t.nearbyAnchor(t.meter.transit)
	if a == nil || !wasApart {
		a = t.feed.anchorNear(t.anchor.shift-by, tolerance, candidates)
		if timed {
			t.owed = &transit
		}
	}
	f.Time = first
	t.take(a, f, due)
}

// keepTransit corrects the last jump for a pause that came with it, once the transit shows that.
func (t *Track) keepTransit(f Frame, measured time.Duration) {
	shift := measured - *t.owed
	t.owed = nil
	if (shift - t.anchor.shift).Abs() > Correction {
		t.feed.debugf("%s: the jump was misjudged by %v", t.name, shift-t.anchor.shift)
		t.meter.transit = measured
		t.take(t.feed.anchorNear(shift, Correction, t.feed.anchors), f, t.reached+t.length())
	}
}

// take goes on with a frame on another anchor. If that would put it well before the shifted time at which
// it is due, all tracks move ahead.
func (t *Track) take(a *anchor, f Frame, due time.Duration) {
	t.anchor, t.feed.latest = a, a
	tolerance := Correction
	if t.feed.Records && f.Reorder == 0 {
		tolerance = t.length() / 2
	}
	if overlap := due - (f.Time + a.shift); overlap > tolerance {
		t.feed.moveAhead(overlap)
	}
}
