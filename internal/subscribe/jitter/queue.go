package jitter

// Frames go on the timeline as they arrive, even while their pad is blocked or paused, so the timeline
// always knows where the live edge is.

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/jitter/playout"
	"gstlocmaf/internal/subscribe/rendition"
)

// slowTime is how long past its latency a frame may wait for a player, before that player counts as too slow.
const slowTime = 2 * time.Second

// Queue has the frames that wait for one pad, from one rendition after another.
type Queue struct {
	b          *Buffer
	name, kind string
	health     health
	line       *playout.Track // nil for records
	use        downstream.Use

	renditions [][]*Track // with a Track for each layer; the first is being collected
	trial      *Track
	frames     []*Frame // in decode order
	held       bool     // it outlasts its tracks, for the next publisher's
	over       bool     // Next has said so
	failed     bool     // and that was for an error
	begun      bool     // a queue of data has had its first gap
	wake       chan struct{}
	timer      *time.Timer
}

// NewQueue adds one for a pad that begins with a rendition, and plays so many ranges of it, or 0 if it is live.
func (b *Buffer) NewQueue(name, kind string, r rendition.Rendition, use downstream.Use, ranges int) *Queue {
	b.mu.Lock()
	defer b.mu.Unlock()
	q := &Queue{b: b, name: name, kind: kind, health: health{began: b.wall()}, use: use, wake: make(chan struct{}, 1), timer: time.NewTimer(0)}
	if i := slices.IndexFunc(b.queues, func(old *Queue) bool { return old.name == name }); i >= 0 {
		q.health, b.queues[i] = b.queues[i].health, q // after a seek
		q.health.began = b.wall()
	} else {
		b.queues = append(b.queues, q)
	}
	if !r.Top().Traits().Records {
		q.line = b.timeline.Add(name, kind)
	}
	if q.isMedia() && ranges > 0 {
		b.timeline.PlayRange(playout.Range{SkipsHoles: ranges > 1})
	}
	q.append(r, 0)
	return q
}

func (q *Queue) isMedia() bool { return q.kind != media.KindData }

func (q *Queue) playsMedia() bool { return q.isMedia() && !q.over }

// SetUse says what the pad has been linked to.
func (q *Queue) SetUse(use downstream.Use) {
	q.b.mu.Lock()
	defer q.b.mu.Unlock()
	q.b.config.Debugf("%s leads to %+v", q.name, use)
	q.use = use
	q.b.chooseMode()
}

// Hold says whether the queue is to wait for another rendition when its last has ended.
func (q *Queue) Hold(held bool) {
	q.b.do(func() { q.held = held })
	q.signal()
}

// Append queues a rendition after the last, and returns its tracks. It returns nil if the queue is over.
// rejoins says that it comes on another session, as a new publisher's does.
func (q *Queue) Append(r rendition.Rendition, rejoins bool) []*Track {
	q.b.mu.Lock()
	defer q.b.mu.Unlock()
	tracks := q.append(r, 0)
	for _, t := range tracks {
		t.restarts, t.discont = rejoins && t.Track == r[0], rejoins
	}
	return tracks
}

func (q *Queue) append(r rendition.Rendition, from uint64) (tracks []*Track) {
	if q.over {
		return nil
	}
	q.endTrial()
	for _, layer := range r {
		tracks = append(tracks, q.newTrack(r, layer, from))
	}
	q.renditions = append(q.renditions, tracks)
	q.collect()
	q.b.chooseMode()
	return tracks
}

func (q *Queue) last() []*Track { return q.renditions[len(q.renditions)-1] }

func top(layers []*Track) *Track { return layers[len(layers)-1] }

// Tracks returns those that have more to bring, and the last rendition's.
func (q *Queue) Tracks() (tracks []*Track) {
	q.b.do(func() { tracks = slices.Concat(q.renditions...) })
	return tracks
}

// Discard ends the queue at once, and drops its frames.
func (q *Queue) Discard() {
	for _, t := range q.Tracks() {
		t.Abandon()
	}
	q.b.do(func() { q.drop(len(q.frames)) })
}

// Close takes the queue off the timeline, and leaves only its stats. It reports whether every one of
// audio or video has now failed.
func (q *Queue) Close(failed bool) (allFailed bool) {
	q.Discard()
	b := q.b
	b.mu.Lock()
	defer b.mu.Unlock()
	q.endTrial()
	q.over, q.failed = true, failed
	b.tracks = slices.DeleteFunc(b.tracks, func(t *Track) bool { return t.queue == q })
	if q.line != nil {
		q.line.Remove()
	}
	return !slices.ContainsFunc(b.queues, func(other *Queue) bool { return other.isMedia() && !other.failed })
}

// Remove follows Close, when the pad is gone.
func (q *Queue) Remove() {
	q.b.do(func() { q.b.queues = slices.DeleteFunc(q.b.queues, func(other *Queue) bool { return other == q }) })
}

func (q *Queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// collect queues the frames that the tracks have.
func (q *Queue) collect() {
	for {
		layers := q.renditions[0]
		for t := q.earliest(layers); t != nil; t = q.earliest(layers) {
			q.enqueue(t.frames[0])
			t.frames[0] = nil
			t.frames = t.frames[1:]
		}
		spent, err := isSpent(layers)
		if _, bad := errors.AsType[BadMedia](err); !spent || bad || len(q.renditions) == 1 {
			if q.line != nil {
				q.line.Ended = spent
			}
			return
		}
		q.renditions = slices.Delete(q.renditions, 0, 1)
	}
}

// isSpent reports whether a rendition has given all its frames, and with what error.
func isSpent(layers []*Track) (spent bool, err error) {
	for _, t := range layers {
		if !t.done || len(t.frames) > 0 {
			return false, nil
		}
		err = cmp.Or(err, t.err)
	}
	return true, err
}

// earliest returns the track whose frame is next in decode order: by time, and then from the
// base layer up (LOC, 4.4). A layer with no frame yet is waited for, for half the latency.
func (q *Queue) earliest(layers []*Track) (first *Track) {
	complete := true
	for _, t := range layers {
		switch {
		case len(t.frames) == 0:
			complete = complete && t.done
		case first == nil || t.frames[0].Time < first.frames[0].Time:
			first = t
		}
	}
	if first != nil && !complete && q.b.wall() < first.frames[0].Arrival+q.b.config.Latency/2 {
		return nil
	}
	return first
}

func (q *Queue) enqueue(f *Frame) {
	wall := q.b.wall()
	q.b.stats.Objects++
	q.health.noteFrame(wall, len(f.Data))
	q.frames = append(q.frames, f)
	if len(q.frames) == 1 || !q.b.timeline.IsStarted() {
		q.signal()
	}
	if q.line == nil || f.PTS == media.None {
		return
	}
	q.line.Observe(&f.Frame)
	if f.Flags&media.Discont != 0 {
		q.health.lost += q.line.Missing()
	}
	if margin, known := q.line.Margin(&f.Frame, wall); known && q.b.state == playing {
		q.health.noteMargin(wall, margin)
	}
	f.track.leastTransit = min(f.track.leastTransit, q.line.TransitOf(&f.Frame))
	// A group that delivers faster than it plays is not late, whatever overtakes it.
	if q.lag(f.track, f.Arrival)+q.line.Step() <= q.b.config.Latency/2 {
		f.track.order.Progress(time.Now())
	}
	if q.isMedia() {
		q.b.stats.Newest = max(q.b.stats.Newest, f.Time)
	}
	if f.isEntry() {
		q.skipOverdue()
	}
}

// lag returns how long a track's next frame has been overdue. Its encoder may be slower than the last rendition's.
func (q *Queue) lag(t *Track, wall time.Duration) time.Duration {
	return q.line.Lag(wall) - max(0, t.leastTransit-q.line.Transit())
}

// isEntry reports whether decoding can begin at a frame.
func (f *Frame) isEntry() bool {
	return f.StartsGroup && f.Flags&media.Delta == 0 && f.PTS != media.None && f.track.Track == f.track.rendition[0]
}

// skipOverdue drops the groups that a player could only hide: those that came during a pause,
// and those that it is too slow for.
func (q *Queue) skipOverdue() {
	b := q.b
	wall, latency, oldest := b.wall(), max(b.pipelineLatency, b.config.Latency), q.frames[0].Arrival
	// After a pause, what came during it has yet to be hidden.
	forPause := b.state != playing || oldest < b.switched && wall < b.switched+slowTime
	if !forPause && wall < oldest+latency+slowTime {
		return
	}
	entry, groups := 0, uint64(0)
	for i, f := range q.frames {
		if i > 0 && f.isEntry() && q.line.IsOverdue(&f.Frame, wall, latency) {
			entry = i
			groups++
		}
	}
	if entry == 0 {
		return
	}
	first := q.frames[entry]
	for _, f := range slices.Backward(q.frames[:entry]) {
		if f.track == first.track && first.Caps.Type == "" {
			first.Caps = f.Caps
		}
	}
	first.Flags |= media.Discont
	q.drop(entry)
	if !forPause {
		q.health.lost += uint64(entry)
		first.track.noteLoss(groups, "because downstream is too slow; make it faster, or set start=group to let the delay grow instead")
	}
}

// drop takes the first frames out of the queue.
func (q *Queue) drop(count int) {
	for _, f := range q.frames[:count] {
		f.release()
	}
	clear(q.frames[:count])
	q.frames = q.frames[count:]
}
