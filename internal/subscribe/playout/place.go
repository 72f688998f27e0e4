package playout

// Where a frame gets its running time: Place decides whether it waits, is hidden or is shown.

import (
	"time"

	"gstlocmaf/internal/media"
)

const (
	// poll is the wait for something that another track will bring about.
	poll = 5 * time.Millisecond
	// ahead is how long before its running time a frame leaves. Until then, a change of the
	// offset still reaches it.
	ahead = 300 * time.Millisecond
	// preroll is how far before a frame its segment starts, for the leading frames of an open GOP.
	preroll = time.Second
	// beyond is how far after a hidden frame its segment starts.
	beyond = 2 * time.Minute
	// A slew waits for the next group, unless it has added up to promptly.
	promptly = 10 * time.Millisecond
	// maxHole is Range.MaxHole where there is no range.
	maxHole = time.Minute
	// rounding is how far a frame may reach past its successor's timestamp, as LOC has those in µs.
	rounding = time.Microsecond
)

// Placement says how a frame leaves.
type Placement struct {
	// Wait, if it is not 0, says to ask again after so long, or after an arrival. Nothing else is set.
	Wait time.Duration
	// Segment, if it is Timed, must go first.
	Segment media.Segment
	Meta    media.Meta
	Hidden  bool
}

// output is what has left a track.
type output struct {
	segment media.Segment
	hiding  bool // segment starts after the frames, and maps nothing
	// What segment is made of.
	offset, shift time.Duration

	shown   bool           // some frame has been
	floor   time.Duration  // what has an earlier running time is hidden
	end     time.Duration  // the running time that its frames have reached
	covered time.Duration  // and its GAP events
	reached *time.Duration // the line time from which it is to be shown, in a range
	stopped *stop
	placed  *Frame // the last
	decode  decoding
}

// stop is a track's wait at a hole in the media.
type stop struct{ lineTime, since time.Duration }

// Place takes each frame, in the order of Observe, until it is not told to wait.
func (k *Track) Place(f *Frame, now Now) Placement {
	t := k.timeline
	if f.doubted {
		if wait := f.Arrival + t.patience() - now.Wall; wait > 0 && !k.ended {
			return Placement{Wait: wait}
		}
		k.giveUpDoubt(f)
	}
	if r := t.config.Range; r != nil && k.reached == nil {
		if f.PTS+k.length(f) <= r.From+rounding && k.kind != Sparse {
			return k.hide(f, r.From+rounding, now)
		}
		k.reached = new(k.entryInto(r, f))
	}
	if t.state == joining {
		t.start(now)
	}
	if t.state == joining {
		return k.placeEarly(f, now)
	}
	t.follow(now)
	if k.isPassedOver(f, now) {
		return k.hide(f, f.PTS+beyond, now)
	}
	if wait := k.holdBack(f, now); wait > 0 {
		return Placement{Wait: wait}
	}
	return k.show(f, now)
}

// entryInto returns the line time from which a track is shown, given its first frame in a range.
func (k *Track) entryInto(r *Range, f *Frame) time.Duration {
	if k.hiding {
		return r.From + f.stretch.shift
	}
	return max(r.From, f.Start()) + f.stretch.shift + f.mend
}

// placeEarly lets the decoder work through a cached group while the offset is being found.
func (k *Track) placeEarly(f *Frame, now Now) Placement {
	if k.timeline.hidesCached() && k.kind == Video && f.Origin == Cached {
		return k.hide(f, f.PTS+beyond, now)
	}
	return Placement{Wait: poll}
}

// isPassedOver reports whether a frame is from before the live edge, at a join.
func (k *Track) isPassedOver(f *Frame, now Now) bool {
	t := k.timeline
	// A fresh frame that comes in a burst behind hidden ones is still part of the catching up.
	atEdge := f.Origin == Fresh && (!k.hiding || f.paced)
	if !t.hidesCached() || k.kind == Sparse || atEdge {
		return false
	}
	late := now.Running - f.lineTime() - t.offset
	if k.shown && !k.hiding {
		late -= now.Wall - f.Arrival // it has waited for a sink that waits for the clock
	}
	switch {
	case f.Origin == Cached && !k.shown:
		return late > min(t.patience(), slack)
	case late <= t.config.Latency:
		return false
	case f.Origin == Edge && k.kind == Video && f == k.latest:
		f.mend += late // the picture stands still, and this is it
		return false
	}
	return true
}

// holdBack returns how long a frame should wait.
func (k *Track) holdBack(f *Frame, now Now) time.Duration {
	t := k.timeline
	if t.keepsUp() {
		return min(f.lineTime()+t.offset-ahead-now.Running, ahead/3)
	}
	if t.isLive() || !k.shown || k.kind == Sparse {
		return 0
	}
	if decided := t.crossHole(k, f, now); !decided {
		return poll
	}
	return 0
}

// crossHole skips a long silence of all tracks. It is false while it cannot yet tell whether
// the other tracks have one too.
func (t *Timeline) crossHole(k *Track, f *Frame, now Now) bool {
	longest := maxHole
	if r := t.config.Range; r != nil && r.MaxHole > 0 {
		longest = r.MaxHole
	}
	if f.lineTime()+t.offset-k.end <= longest {
		k.stopped = nil
		return true
	}
	if k.stopped == nil {
		k.stopped = &stop{lineTime: f.lineTime(), since: now.Wall}
	}
	next, end := f.lineTime(), k.end
	for _, other := range t.leaders {
		end = max(end, other.end)
		switch {
		case other.stopped != nil:
			next = min(next, other.stopped.lineTime)
		case !other.ended || !other.isDrained():
			return f.lineTime()+t.offset-other.end <= longest || now.Wall-k.stopped.since > startPatience
		}
	}
	if hole := next + t.offset - end; hole > longest {
		t.debugf("the offset steps by %v, over a hole in the media", -hole)
		t.offset -= hole
	}
	k.stopped = nil
	return true
}

func (k *Track) isDrained() bool { return k.latest == k.placed }

// hide sends a frame in a segment that starts after it.
func (k *Track) hide(f *Frame, start time.Duration, now Now) Placement {
	p := Placement{Meta: k.stamp(f, 0), Hidden: true}
	if !k.hiding || f.PTS+k.length(f) > k.segment.Start {
		k.segment = media.NewSegment(start, max(now.Running, k.end))
		k.hiding = true
		p.Segment = k.segment
	}
	return p
}

// show sends a frame in a segment that gives it its running time.
func (k *Track) show(f *Frame, now Now) Placement {
	t := k.timeline
	shift := f.stretch.shift + f.mend
	running := f.PTS + shift + t.offset
	mustBeWhole := k.kind == Video && !t.hidesCached() && t.config.Range == nil
	switch {
	case k.hiding && t.hidesCached():
		k.floor = max(k.end, running)
	case k.shown && t.offset < k.offset-stepAt/2: // a step, and no slew
		k.floor = k.end
	case !k.shown && running < 0 && mustBeWhole:
		t.debugf("%s: the offset steps by %v, so as not to lose its first key frame", k.name, -running)
		t.offset -= running
		running = 0
	}
	// A decoder that reorders frames would put some in the wrong segment, so frames are
	// restamped until one comes that it cannot hold back another for.
	boundary := f.Flags&media.Delta == 0
	renew := !k.segment.Timed || k.hiding
	segmentShift := k.shift
	switch {
	case f.Sealed:
		segmentShift = shift
	case renew, f.mend == 0 && (boundary || k.kind == Audio):
		segmentShift = f.stretch.shift
	}
	moved := (t.offset - k.offset).Abs()
	p := Placement{Meta: k.stamp(f, shift-segmentShift)}
	offsetDue := moved >= promptly || moved > 0 && boundary
	if renew || segmentShift != k.shift || offsetDue {
		p.Segment = k.beginSegment(min(p.Meta.PTS, p.Meta.Start())-preroll, segmentShift)
	}
	p.Hidden = running+k.length(f) <= k.floor && k.floor > 0
	k.shown = true
	k.end = max(k.end, running+k.length(f))
	if k.kind == Sparse {
		k.covered = max(k.covered, min(k.end, now.Running))
	}
	return p
}

// beginSegment returns one that starts no sooner than a timestamp, or than the floor.
func (k *Track) beginSegment(start, shift time.Duration) media.Segment {
	t := k.timeline
	mapping := shift + t.offset
	start = max(0, start, k.floor-mapping, -mapping)
	if r := t.config.Range; r != nil && shift == 0 {
		start = max(start, r.From)
	}
	k.segment = media.NewSegment(start, start+mapping)
	k.hiding = false
	k.offset = t.offset
	k.shift = shift
	return k.segment
}

// stamp returns a frame's timestamps, moved and with a DTS.
func (k *Track) stamp(f *Frame, by time.Duration) media.Meta {
	m := f.Meta
	m.PTS = max(0, m.PTS+by)
	if m.DTS == media.None {
		m.DTS = k.deriveDTS(f, m.PTS)
		m.PTS = max(m.PTS, m.DTS) // for a stray that is too far back to be decoded in time
	} else {
		m.DTS = max(0, m.DTS+by)
	}
	if m.Duration == media.None && k.kind != Sparse && k.step > 0 {
		m.Duration = k.step // or a muxer would end before the last frame
	}
	k.placed = f
	return m
}
