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
	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/track"
)

// slowTime is how long past its latency a frame may wait for a player, before that player
// counts as too slow.
const slowTime = 2 * time.Second

// renditionQueue has the frames of one rendition that wait for a pad.
type renditionQueue struct {
	rendition rendition.Rendition
	tracks    []*track.Subscriber // one for each layer
	frames    []*track.Frame      // of all layers, in decode order
}

func (q *renditionQueue) top() *track.Subscriber { return q.tracks[len(q.tracks)-1] }

// collect queues the frames that the tracks have.
func (o *output) collect() {
	for _, q := range o.queues {
		for next := o.earliest(q); next != nil; next = o.earliest(q) {
			o.enqueue(q, next.Take())
		}
		if !q.isCollected() {
			return
		}
	}
	if o.line != nil {
		o.r.clock.mu.Lock()
		defer o.r.clock.mu.Unlock()
		o.line.Ended = true
	}
}

func (q *renditionQueue) isCollected() bool {
	return !slices.ContainsFunc(q.tracks, func(t *track.Subscriber) bool { return !t.Done() || t.Head() != nil })
}

// earliest returns the track whose frame is next in decode order: by time, and then from the
// base layer up (LOC, 4.4). A layer with no frame yet is waited for, for half the latency.
func (o *output) earliest(q *renditionQueue) (first *track.Subscriber) {
	complete := true
	for _, t := range q.tracks {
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

func (o *output) enqueue(q *renditionQueue, f *track.Frame) {
	o.r.objects.Add(1)
	q.frames = append(q.frames, f)
	if o.line == nil || f.PTS == media.None {
		return
	}
	c := &o.r.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	c.latest = max(c.latest, f.Time)
	o.line.Ended = false
	o.line.Observe(&f.Frame)
	if q.isEntry(f) {
		o.skipOverdue(q)
	}
}

// isEntry reports whether decoding can begin at a frame.
func (q *renditionQueue) isEntry(f *track.Frame) bool {
	return f.StartsGroup && f.Flags&media.Delta == 0 && f.PTS != media.None && f.Subscriber == q.tracks[0]
}

// skipOverdue drops the groups that a player could only hide: those that came during a pause,
// and those that it is too slow for. The caller holds the clock's mu too.
func (o *output) skipOverdue(q *renditionQueue) {
	c := &o.r.clock
	wall, latency := c.wall(), c.pipelineLatency
	oldest := q.frames[0].Arrival
	// After a pause, what came during it has yet to be hidden.
	justResumed := oldest < c.switched && wall < c.switched+slowTime
	forPause := c.state != playing || justResumed
	if !forPause && wall < oldest+latency+slowTime {
		return
	}
	entry, groups := 0, uint64(0)
	for i, f := range q.frames {
		if i > 0 && q.isEntry(f) && o.line.IsOverdue(&f.Frame, wall, latency) {
			entry = i
			groups++
		}
	}
	if entry == 0 {
		return
	}
	q.skip(entry)
	if name := q.top().Track.Name; forPause {
		o.r.config.Events.Debugf("%q: %d groups are skipped for a pause", name, groups)
	} else {
		o.r.noteLoss(name, groups, "because downstream is too slow; make it faster, or set start=group to let the delay grow instead")
	}
}

// skip drops the frames before an entry.
func (q *renditionQueue) skip(entry int) {
	first := q.frames[entry]
	for _, f := range slices.Backward(q.frames[:entry]) {
		if f.Subscriber == first.Subscriber && first.Caps.Type == "" {
			first.Caps = f.Caps
		}
		f.Release()
	}
	first.Flags |= media.Discont
	q.frames = slices.Delete(q.frames, 0, entry)
}

// discard drops the frames that wait.
func (q *renditionQueue) discard() {
	for len(q.frames) > 0 {
		q.take()
	}
}

func (q *renditionQueue) take() *track.Frame {
	f := q.frames[0]
	q.frames[0] = nil
	q.frames = q.frames[1:]
	f.Release()
	return f
}

// current returns the queue that plays now, and whether it is spent and has no successor.
func (o *output) current() (q *renditionQueue, spent bool, err error) {
	for {
		q = o.queues[0]
		if len(q.frames) > 0 || !q.isCollected() {
			return q, false, nil
		}
		err = nil
		for _, t := range q.tracks {
			err = cmp.Or(err, t.Err())
		}
		if _, bad := errors.AsType[track.BadMedia](err); bad || len(o.queues) == 1 {
			return q, true, err
		}
		o.queues = slices.Delete(o.queues, 0, 1)
	}
}
