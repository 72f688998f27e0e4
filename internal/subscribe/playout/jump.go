package playout

// Timestamps that jump. A frame whose time breaks with the last frame's is doubted until the
// next comes. If that one goes back to the old times, the frame was a stray, and moves alone.
// If it goes on from the new time, the track gets a new shift.

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

const (
	// slack is how uneven the times of frames may be without any doubt.
	slack = 50 * time.Millisecond
	// correction is the largest lasting jump of one track that is believed. Such a jump is a
	// source that corrects its drift, and a larger one is a fault of its clock.
	correction = 150 * time.Millisecond
	// sameJump is how closely two tracks' jumps agree if they have one cause.
	sameJump = time.Second
	// longestLag is the most by which a usual encoder delays one track behind another.
	longestLag = 2 * time.Second
	// unrelated is a distance between tracks that no encoder's delay explains.
	unrelated = time.Minute
	// longestRun is the most frames by which a frame can be ahead of those before it.
	longestRun = 17
	// youngStep stands in for a track's usual step until that can be relied on.
	youngStep = 100 * time.Millisecond
)

// disorder returns how far B-frames may put a frame from its neighbours.
func (k *Track) disorder(f *Frame) time.Duration {
	switch {
	case f.Reorder == 0:
		return 0
	case k.steps < longestRun:
		return longestRun * max(k.step, youngStep)
	}
	return longestRun * k.step
}

// spare is how many more frames than it says a stream may reorder, a stray among them.
const spare = 3

func (k *Track) noteHighest(f *Frame) {
	if f.Reorder == 0 {
		return
	}
	i, _ := slices.BinarySearch(k.highest, f.Start())
	k.highest = slices.Insert(k.highest, i, f.Start())
	k.highest = slices.Delete(k.highest, 0, max(0, len(k.highest)-f.Reorder-spare))
}

// isBehind reports whether a frame is further back than reordering explains.
func (k *Track) isBehind(f *Frame) bool {
	if f.Reorder > 0 && len(k.highest) >= f.Reorder+spare && f.Start() < k.highest[0] {
		return true
	}
	return f.Start() < k.newest-k.disorder(f)
}

func (k *Track) breaksWithPast(f *Frame) bool {
	disorder := k.disorder(f)
	if k.isBehind(f) {
		return true
	}
	length := k.length(k.latest)
	if f.Start() <= k.newest+length+max(length, slack)+disorder {
		return false
	}
	// After a pause in the media, a frame comes when it should.
	early := f.Arrival-f.lineTime() < k.meter.transit-slack
	return early || !k.timeline.isLive() || f.Origin != Fresh
}

// expected returns the media time that a doubted frame would have had without the break.
func (k *Track) expected(f *Frame) time.Duration {
	next := k.newest + max(k.length(k.latest), time.Millisecond)
	if !k.timeline.isLive() {
		return next
	}
	// Where frames are missing, or none came for a while, only its arrival can tell.
	if k.isAfterSilence(f) {
		return max(next, f.Arrival-max(k.meter.transit, k.meter.previous)-k.stretch.shift)
	}
	return next
}

func (k *Track) isAfterSilence(f *Frame) bool {
	return f.Rejoined || f.Flags&media.Discont != 0 || f.Arrival-k.latest.Arrival > k.length(k.latest)+correction
}

// resolveDoubt decides on the doubted frame by the next.
func (k *Track) resolveDoubt(next *Frame) {
	f := k.doubt
	k.doubt = nil
	placed := !f.doubted
	f.doubted = false
	expected, disorder := k.expected(f), k.disorder(f)
	forward := f.Start() > k.newest
	goesBack := !k.isBehind(next) && (!forward || next.Start() < f.Start()-disorder)
	// The last frame may have been a stray, by too little to be doubted.
	overtaken := !forward && f.Start() > k.older && k.newest-f.Start() < correction
	if goesBack || overtaken {
		if !placed {
			k.mendStray(f, min(expected, max(k.newest, (k.newest+next.Start())/2)))
		}
		return
	}
	// What is placed already keeps its place, but the frames after it are judged by its own time.
	believed := f
	if placed {
		believed = new(*f)
		believed.mend = 0
	}
	if !forward || k.isTooEarly(f) {
		start := f.Start()
		if next.Start() < start && next.Start() >= start-disorder {
			start = next.Start() // a B-frame, which is the first to be shown
		}
		k.jump(believed, start-expected)
	}
	believed.stretch = k.stretch
	k.accept(believed)
}

func (k *Track) mendStray(f *Frame, to time.Duration) {
	k.timeline.debugf("%s: the frame at %v is a stray, and is shown as if at %v", k.name, f.Start(), to)
	f.mend = to - f.Start()
}

// giveUpDoubt decides on a frame whose successor has not come in time.
func (k *Track) giveUpDoubt(f *Frame) {
	f.doubted = false
	followsOutage := f.Rejoined && !k.isTooEarly(f)
	if f.Start() < k.newest || k.timeline.isLive() && k.fresh && !followsOutage {
		k.mendStray(f, k.expected(f))
	}
}

// isTooEarly reports whether a frame after a hole comes sooner than catching up can explain.
func (k *Track) isTooEarly(f *Frame) bool {
	const afterLoss = 10 * time.Second // the floor may itself be from a congested path
	if !k.timeline.isLive() || !k.fresh {
		return false
	}
	margin := correction
	if f.Flags&media.Discont != 0 && !f.Rejoined {
		margin = afterLoss
	}
	return f.Arrival-f.Start()-k.stretch.shift < k.meter.floor-margin
}

// jump gives the track the shift that undoes a lasting jump, or that of another track.
func (k *Track) jump(f *Frame, by time.Duration) {
	t := k.timeline
	t.debugf("%s: the timestamps jump by %v at %v", k.name, by, k.newest)
	k.highest = nil
	if !k.fresh && !k.shown && t.config.Range == nil {
		// It happened before the join, so the other tracks are likely past it too.
		k.moveBacklog(by)
		k.meter.move(-by)
		k.newest = f.Start()
		return
	}
	own := k.stretch.shift - by
	shift := k.chooseShift(f, own)
	// After a restart, the group of one track can reach further back than another's.
	overlap := k.newest + k.stretch.shift - (f.Start() + shift)
	if overlap > min(correction, k.disorder(f)) && !t.keepsUp() {
		t.moveShift(shift, overlap+k.step)
		shift += overlap + k.step
	}
	if shift != k.stretch.shift {
		t.shift = shift
	}
	change := shift - k.stretch.shift
	if overlap > correction && t.keepsUp() {
		k.stretch.shift -= overlap + k.step // or its frames that still wait would hold up the new ones
	}
	k.beginStretch(shift)
	k.stretch.began = f.Arrival
	k.stretch.change = change
	k.newest = f.Start()
	// Its samples so far are of another line.
	if (shift - own).Abs() > correction {
		k.meter.floor = f.Arrival - f.Start() - shift
		k.meter.past = nil
	}
}

// chooseShift prefers another track's shift to the track's own, since two tracks with one
// shift are exactly as much in sync as their timestamps say.
func (k *Track) chooseShift(f *Frame, own time.Duration) time.Duration {
	best, distance := own, unrelated
	for _, other := range k.timeline.leaders {
		if other == k || other.stretch == nil {
			continue
		}
		shift, tolerance := other.stretch.shift, correction
		justJumped := other.stretch.began > k.stretch.began && f.Arrival-other.stretch.began < longestLag+sameJump
		guessed := k.stretch.byArrival || other.stretch.byArrival
		switch {
		case shift == k.stretch.shift:
		case f.Rejoined && other.stretch.began > k.latest.Arrival, !k.timeline.isLive():
			tolerance = unrelated
		case guessed && (shift-own).Abs() <= longestLag:
			tolerance = longestLag // the join came between the jumps of the two
		case justJumped:
			shift = k.stretch.shift + other.stretch.change // they may have been apart before
			tolerance = sameJump + k.disorder(f)
		case !f.Rejoined && k.isAfterSilence(f):
			tolerance = sameJump + k.disorder(f)
		}
		d := (shift - own).Abs()
		fits := d <= tolerance || k.rejoins(f, other)
		if fits && (best == own || d < distance) {
			best = shift
			distance = d
		}
	}
	return best
}

// rejoins reports whether a jump undoes one from before the join, by bringing two tracks
// together that were oddly far apart, or that have only just begun.
func (k *Track) rejoins(f *Frame, other *Track) bool {
	wereApart := (k.meter.transit - other.meter.transit).Abs() > longestLag
	young := len(k.meter.past) < periods
	apart := (f.Arrival - f.Start() - other.stretch.shift - other.meter.transit).Abs()
	if wereApart && young {
		return other.fresh && apart < longestLag // a slow encoder jumps late, and stays behind
	}
	return other.fresh && apart < correction && (wereApart || young)
}

// moveShift corrects one for all the tracks that have it, and for those that are to get it.
func (t *Timeline) moveShift(shift, by time.Duration) {
	if t.shift == shift {
		t.shift += by
	}
	for _, k := range t.tracks {
		if k.stretch != nil && k.stretch.shift == shift {
			k.stretch.shift += by
			k.meter.move(-by)
		}
	}
}

// relate is for a track's first fresh frame. If its times have nothing to do with the other
// tracks', it is played by its arrival.
func (k *Track) relate() {
	others := slices.DeleteFunc(k.timeline.flowing(), func(other *Track) bool { return other == k })
	if len(others) == 0 {
		return
	}
	apart := k.meter.transit - others[0].meter.transit
	if apart.Abs() <= unrelated {
		return
	}
	k.timeline.debugf("%s: its timestamps are %v from those of %s, so it is played as it arrives", k.name, -apart, others[0].name)
	// It may share its clock with a track that was related before, and then keeps in sync with that.
	shift := k.stretch.shift + apart
	if i := slices.IndexFunc(others, func(other *Track) bool { return (other.stretch.shift - shift).Abs() <= longestLag }); i >= 0 {
		shift = others[i].stretch.shift
	}
	k.meter.move(k.stretch.shift - shift)
	k.stretch.shift = shift
	k.stretch.byArrival = true
}

// realign keeps tracks in sync whose shifts differ, by the leads that they had before. A shift
// that was guessed during an outage is so put right.
func (t *Timeline) realign(trusted []*Track) {
	reference := trusted[0]
	if !slices.ContainsFunc(trusted, func(k *Track) bool { return k.stretch.shift != reference.stretch.shift }) {
		for _, k := range trusted {
			k.lead = t.transit - k.meter.transit
		}
		return
	}
	if i := slices.IndexFunc(trusted, func(k *Track) bool { return k.stretch.shift != t.shift }); i >= 0 {
		reference = trusted[i] // it has not made the newest jump
	}
	for _, k := range trusted {
		k.alignWith(reference)
	}
}

func (k *Track) alignWith(reference *Track) {
	own, spread, ok := k.meter.recent(periods)
	other, otherSpread, otherOK := reference.meter.recent(periods)
	if k.stretch.shift == reference.stretch.shift || !ok || !otherOK || max(spread, otherSpread) >= rising {
		return
	}
	by := own + k.lead - (other + reference.lead)
	if by.Abs() <= correction {
		return
	}
	if rest := reference.stretch.shift - k.stretch.shift; (rest - by).Abs() <= sameJump {
		by = rest
	}
	k.timeline.debugf("%s: it moves by %v, back into sync with %s", k.name, by, reference.name)
	k.stretch.shift += by
	k.meter.move(-by)
	k.meter.transit = own - by
	// A recorder's time must not go back, so there the other tracks move ahead instead.
	if t := k.timeline; by < 0 && !t.keepsUp() {
		t.offset -= by
	}
}

// followLeaders gives a sparse frame the newest shift, as its own times are too few to judge by.
func (k *Track) followLeaders(f *Frame) {
	t := k.timeline
	shift := t.shift
	apart := f.Arrival - f.Start() - shift - t.transit
	arrivalTells := t.isLive() && t.state == playing && f.Origin == Fresh
	if arrivalTells && apart.Abs() > unrelated {
		shift += apart
	}
	f.stretch = &stretch{shift: shift}
	k.latest = f
}
