package subscribe

// The frames that wait for a pad. They go on the timeline as they arrive, even while the pad
// is blocked or paused, so the timeline always knows where the live edge is. Callers hold
// the output's mu.

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/track"
)

// slowTime is how long past its latency a frame may wait for a player, before that player
// counts as too slow.
const slowTime = 2 * time.Second

// collect queues the frames that the tracks have.
func (o *output) collect() {
	for _, s := range o.stages {
		for next := o.earliest(s); next != nil; next = o.earliest(s) {
			o.enqueue(s, next.Take())
		}
		if !s.isCollected() {
			return
		}
	}
	if o.line != nil {
		o.r.clock.mu.Lock()
		defer o.r.clock.mu.Unlock()
		o.line.End()
	}
}

func (s *stage) isCollected() bool {
	return !slices.ContainsFunc(s.tracks, func(t *track.Subscriber) bool { return !t.Done() || t.Head() != nil })
}

// earliest returns the track whose frame is next in decode order: by time, and then from the
// base layer up (LOC, 4.4). A layer with no frame yet is waited for, for half the latency.
func (o *output) earliest(s *stage) (first *track.Subscriber) {
	complete := true
	for _, t := range s.tracks {
		switch {
		case t.Head() == nil:
			complete = complete && t.Done()
		case first == nil || t.Head().Time < first.Head().Time:
			first = t
		}
	}
	if first != nil && !complete && o.r.clock.wall() < first.Head().Arrival+o.r.config.Latency/2 {
		return nil
	}
	return first
}

func (o *output) enqueue(s *stage, f *track.Frame) {
	o.r.objects.Add(1)
	s.queue = append(s.queue, f)
	if o.line == nil || f.PTS == media.None {
		return
	}
	c := &o.r.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	c.startRange(f.From)
	o.line.Observe(&f.Frame)
	if s.isEntry(f) {
		o.skipOverdue(s)
	}
}

// isEntry reports whether decoding can begin at a frame.
func (s *stage) isEntry(f *track.Frame) bool {
	return f.StartsGroup && f.Flags&media.Delta == 0 && f.PTS != media.None && f.Subscriber == s.tracks[0]
}

// skipOverdue drops the groups that a player could only hide: those that came during a pause,
// and those that it is too slow for. The caller holds the clock's mu too.
func (o *output) skipOverdue(s *stage) {
	c := &o.r.clock
	wall, latency := c.wall(), c.pipelineLatency
	// After a pause, what came during it has yet to be hidden.
	paused := !c.playing || s.queue[0].Arrival < c.switched && wall < c.switched+slowTime
	if !paused && wall < s.queue[0].Arrival+latency+slowTime {
		return
	}
	entry, groups := 0, uint64(0)
	for i, f := range s.queue {
		if i > 0 && s.isEntry(f) && o.line.IsOverdue(&f.Frame, wall, latency) {
			entry = i
			groups++
		}
	}
	if entry == 0 {
		return
	}
	s.skip(entry)
	if name := s.top().Track.Name; paused {
		o.r.config.Events.Debugf("%q: %d groups are skipped for a pause", name, groups)
	} else {
		o.r.noteLoss(name, groups, "because downstream is too slow; make it faster, or set start=group to let the delay grow instead")
	}
}

// skip drops the frames before an entry.
func (s *stage) skip(entry int) {
	first := s.queue[entry]
	for _, f := range slices.Backward(s.queue[:entry]) {
		if f.Subscriber == first.Subscriber {
			first.Caps = cmp.Or(first.Caps, f.Caps)
		}
		f.Release()
	}
	first.Flags |= media.Discont
	s.queue = slices.Delete(s.queue, 0, entry)
}

// discard drops the frames that wait.
func (s *stage) discard() {
	for len(s.queue) > 0 {
		s.take()
	}
}

func (s *stage) take() *track.Frame {
	f := s.queue[0]
	s.queue[0] = nil
	s.queue = s.queue[1:]
	f.Release()
	return f
}

// current returns the stage that plays now, and whether it is spent and has no successor.
func (o *output) current() (s *stage, spent bool, err error) {
	for {
		s = o.stages[0]
		if len(s.queue) > 0 || !s.isCollected() {
			return s, false, nil
		}
		err = nil
		for _, t := range s.tracks {
			err = cmp.Or(err, t.Err())
		}
		if _, bad := errors.AsType[track.BadMedia](err); bad || len(o.stages) == 1 {
			return s, true, err
		}
		o.stages = slices.Delete(o.stages, 0, 1)
	}
}
