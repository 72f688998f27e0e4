package playout

// Where a frame gets its running time: Place decides whether it waits, is hidden or is shown.

import (
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

const (
	// poll is the wait for something that another track will bring about.
	poll = 5 * time.Millisecond
	// ahead is how long before its running time a frame leaves. Until then, a step still reaches it.
	ahead = 300 * time.Millisecond
	// leastMove is the change of offset that is worth a new segment within a group of pictures.
	leastMove = 10 * time.Millisecond
)

// Placement says how a frame or a gap leaves.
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
	entry   *time.Duration // the shifted time from which it is to be shown, in a range
	next    *Frame         // that waits at a hole in the media
	placed  *Frame         // the last
	decode  media.DecodeClock
}

// Place takes each frame, in the order of Observe, until it is not told to wait.
func (k *Track) Place(f *Frame, now Now) Placement {
	t := k.timeline
	// The next frame tells a stray from a pause, and from a jump, which needs a new segment.
	patience := t.patience()
	if !t.config.Clocked {
		patience = discont.LongestLag // no sink is kept waiting
	}
	if f.isOdd && f == k.latest && !k.Ended && now.Wall < f.Arrival+patience {
		return Placement{Wait: poll}
	}
	if r := t.within; r != nil && k.entry == nil {
		// LOC's timestamps are in microseconds, so a frame may reach that far past its successor's.
		if from := r.From + time.Microsecond; f.PTS+k.length(f) <= from && !k.isSparse() {
			return k.hide(f, from, now)
		}
		k.entry = new(k.shifted(f) + max(0, r.From-f.Start()))
	}
	started := t.start(now)
	if started {
		t.follow(now)
	}
	switch {
	case k.isPassedOver(f, now):
		return k.hide(f, f.PTS+2*discont.Unrelated, now)
	case !started:
		return Placement{Wait: poll}
	case t.keepsUp():
		if wait := k.shifted(f) + t.offset - ahead - now.Running; wait > 0 {
			return Placement{Wait: min(wait, discont.Jitter)}
		}
	case !t.isLive() && k.shown && !k.isSparse() && !k.crossHole(f, now):
		return Placement{Wait: poll}
	}
	return k.show(f, now)
}

// isPassedOver reports whether a frame is from before the live edge, at a join.
func (k *Track) isPassedOver(f *Frame, now Now) bool {
	t := k.timeline
	// A fresh frame that comes in a burst behind hidden ones is still part of the catching up.
	atEdge := f.Origin == Fresh && (!k.hiding || f.paced)
	if !t.HidesCached() || k.isSparse() || atEdge {
		return false
	}
	late := now.Running - k.shifted(f) - t.offset
	if k.shown && !k.hiding {
		late -= now.Wall - f.Arrival // it has waited for a sink that waits for the clock
	}
	switch {
	case !t.started: // the decoder can work through the cached group meanwhile
		return f.Origin == Cached && k.kind == media.KindVideo
	case f.Origin == Cached && !k.shown:
		return late > min(t.patience(), discont.Jitter)
	case late > t.config.Latency && f.Origin == Edge && k.kind == media.KindVideo && f == k.latest:
		f.stray += late // the picture stands still, and this is it
		return false
	}
	return late > t.config.Latency
}

// crossHole skips a long silence of all tracks. It is false while it cannot yet tell whether
// the other tracks have one too.
func (k *Track) crossHole(f *Frame, now Now) bool {
	t, longest := k.timeline, discont.Unrelated
	if t.within != nil && t.within.SkipsHoles {
		longest = 2 * discont.Period
	}
	k.next = f
	next, end, known := k.shifted(f), k.end, true
	for _, other := range t.tracks {
		switch {
		case other.isSparse():
			continue
		case other.next != nil:
			next = min(next, other.shifted(other.next))
		case !other.Ended || other.latest != other.placed:
			known = false
		}
		end = max(end, other.end)
	}
	hole := next + t.offset - end
	if hole > longest && !known {
		return now.Wall-f.Arrival > discont.LongestLag
	}
	if hole > longest {
		t.debugf("the offset steps by %v, over a hole in the media", -hole)
		t.offset -= hole
	}
	return true
}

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
	shift := k.shifted(f) - f.Start()
	running := f.PTS + shift + t.offset
	switch {
	case k.hiding && t.HidesCached():
		k.floor = max(k.end, running)
	case k.shown && t.offset < k.offset-leastStep/2: // a step, and no slew
		k.floor = k.end
	case !k.shown && running < 0 && k.kind == media.KindVideo && !t.HidesCached() && t.within == nil:
		t.debugf("%s: the offset steps by %v, so as not to lose its first key frame", k.name, -running)
		t.offset -= running
		running = 0
	}
	// A decoder that reorders frames would put some in the wrong segment, so frames are
	// restamped until one comes that it cannot hold back another for.
	boundary := f.Flags&media.Delta == 0 || k.kind == media.KindAudio
	renew := !k.shown || k.hiding
	segmentShift := k.shift
	switch {
	case f.Sealed:
		segmentShift = shift
	case renew, boundary && f.stray == 0:
		segmentShift = shift - f.stray
	}
	p := Placement{Meta: k.stamp(f, shift-segmentShift)}
	if moved := (t.offset - k.offset).Abs(); renew || segmentShift != k.shift || moved >= leastMove || moved > 0 && boundary {
		// The leading frames of an open GOP are shown before this one.
		p.Segment = k.beginSegment(min(p.Meta.PTS, p.Meta.Start())-discont.LongestLag, segmentShift)
	}
	p.Hidden = running+k.length(f) <= k.floor && k.floor > 0
	k.shown = true
	k.end = max(k.end, running+k.length(f))
	if t.keepsUp() && !k.isSparse() {
		k.end = min(k.end, now.Running+ahead+discont.Period+2*k.Step()) // whatever an odd frame says of its end
	}
	return p
}

// beginSegment returns one that starts no sooner than a timestamp, or than the floor.
func (k *Track) beginSegment(start, shift time.Duration) media.Segment {
	t := k.timeline
	mapping := shift + t.offset
	start = max(0, start, k.floor-mapping, -mapping)
	if t.within != nil && shift == 0 {
		start = max(start, t.within.From)
	}
	k.segment = media.NewSegment(start, start+mapping)
	k.hiding, k.offset, k.shift = false, t.offset, shift
	return k.segment
}

// stamp returns a frame's timestamps, moved and with a DTS.
func (k *Track) stamp(f *Frame, by time.Duration) media.Meta {
	m := f.Meta
	m.PTS = max(0, m.PTS+by)
	if m.DTS == media.None {
		m.DTS = k.decode.Next(k.shifted(f)-k.moved, m.PTS, f.Reorder, k.Step())
		m.PTS = max(m.PTS, m.DTS) // for a stray that is too far back to be decoded in time
	} else {
		m.DTS = max(0, m.DTS+by)
	}
	if m.Duration == media.None && !k.isSparse() && k.Step() > 0 {
		m.Duration = k.Step() // or a muxer would end before the last frame
	}
	k.placed, k.next = f, nil
	return m
}
