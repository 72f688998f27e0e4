package jitter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/subscribe/jitter/playout"
	"gstlocmaf/internal/subscribe/rendition"
)

// Item is what goes out next: a frame, or else a gap. With no Rendition, it is nothing.
type Item struct {
	Rendition rendition.Rendition
	Frame     *Frame
	playout.Placement
}

// Next returns an item if one is due. If not, it waits a while and returns an empty one. After the
// last it returns io.EOF, or why the track has failed. One goroutine calls it.
func (q *Queue) Next(ctx context.Context) (Item, error) {
	it, err := q.next()
	if it.Rendition != nil || err != nil {
		return it, cmp.Or(context.Cause(ctx), err)
	}
	var due <-chan time.Time
	if it.Wait > 0 {
		q.timer.Reset(it.Wait)
		due = q.timer.C
	}
	select {
	case <-q.wake:
	case <-due:
	case <-ctx.Done():
	}
	return it, context.Cause(ctx)
}

func (q *Queue) next() (it Item, err error) {
	b := q.b
	b.mu.Lock()
	defer b.mu.Unlock()
	select {
	case <-q.wake: // what it tells of is about to be seen
	default:
	}
	if b.state == paused {
		return it, nil
	}
	q.collect()
	current := top(q.renditions[0])
	if !q.isMedia() && !q.begun {
		q.begun = true // a sink would otherwise wait for a buffer that may never come
		return Item{Rendition: current.rendition, Placement: playout.Placement{Meta: media.Meta{PTS: b.now().Running, Duration: media.None}}}, nil
	}
	if len(q.frames) > 0 {
		return q.place(q.frames[0]), nil
	}
	if spent, err := isSpent(q.renditions[0]); spent && !q.awaitsAnother(err) {
		q.over = true
		return it, cmp.Or(err, io.EOF)
	}
	if q.line != nil && (b.config.SendGaps || !q.isMedia()) {
		if gap, due := q.line.Idle(b.now()); due {
			return Item{Rendition: current.rendition, Placement: gap}, nil
		}
	}
	it.Wait = discont.Jitter
	return it, nil
}

// awaitsAnother reports whether a rendition's end, or its failure, is not that of the queue.
func (q *Queue) awaitsAnother(err error) bool {
	_, bad := errors.AsType[BadMedia](err)
	awaits := q.held && !bad && !moqt.Unauthorized(err)
	if awaits && err != nil {
		q.b.warnings.Warn(err.Error(), fmt.Errorf("%w; pad %s waits for the next publisher", err, q.name))
	}
	return awaits
}

// place takes the first frame out of the queue, unless it has to wait.
func (q *Queue) place(f *Frame) (it Item) {
	b := q.b
	switch {
	case q.line == nil:
		it.Placement = b.timeline.PlaceRecords(&f.Frame, b.now())
	case f.PTS == media.None:
		it.Meta = f.Meta
	default:
		it.Placement = q.line.Place(&f.Frame, b.now())
	}
	if it.Wait > 0 {
		return it
	}
	if f.track.Track != f.track.rendition.Top() {
		f.Caps = media.Caps{} // those of the top layer count
	}
	b.hasHid = b.hasHid || it.Hidden && q.kind == media.KindVideo && b.timeline.HidesCached()
	it.Rendition, it.Frame = f.track.rendition, f
	q.drop(1)
	return it
}
