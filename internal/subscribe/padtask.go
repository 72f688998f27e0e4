package subscribe

import (
	"cmp"
	"context"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/playout"
	"gstlocmaf/internal/subscribe/track"
)

const (
	// idleInterval is how often a pad with no frames is considered for a GAP event.
	idleInterval = 50 * time.Millisecond
	// surveyInterval is how often downstream is looked at, since it may change.
	surveyInterval = 500 * time.Millisecond
	// successorTime is how long a pad whose track has ended waits for a catalog that names another.
	successorTime = time.Second
)

// padTask pushes an output's frames on its pad, from one goroutine, until a seek or the end.
type padTask struct {
	*output
	line      *playout.Track
	playing   *renditionQueue
	editor    media.Editor // in front of the pad
	segmented bool         // the pad has had a segment
	pushed    bool         // and a frame
	surveyed  time.Time
	spent     time.Time // when the last queue was found to be
}

// item is what goes out next: a frame, or else a gap. With no queue, it is nothing.
type item struct {
	queue *renditionQueue
	frame *track.Frame
	playout.Placement
	gap playout.Placement
}

func (p *padTask) play(ctx context.Context) error {
	defer p.leave()
	if !p.mu.Await(ctx, 0, p.r.clock.flows) {
		return nil
	}
	if p.kind == media.KindData {
		// A sink would otherwise wait for a buffer that may never come.
		p.ensureSegment()
		p.pad.Gap(p.runningTime(), media.None)
	}
	for {
		p.survey()
		it, over, err := p.next(ctx)
		if over {
			return err
		}
		if it.queue == nil {
			continue
		}
		if err := p.push(&it); err != nil {
			return err
		}
	}
}

func (p *padTask) leave() {
	if p.line != nil {
		p.r.clock.mu.Lock()
		defer p.r.clock.mu.Unlock()
		p.line.Remove()
	}
}

func (p *padTask) runningTime() time.Duration {
	p.r.clock.mu.Lock()
	defer p.r.clock.mu.Unlock()
	return p.r.clock.now().Running
}

// survey is done before every try at the first frame, as that is when pads get linked.
func (p *padTask) survey() {
	if p.pushed && time.Since(p.surveyed) < surveyInterval {
		return
	}
	p.surveyed = time.Now()
	if err := p.r.clock.survey(); err != nil {
		p.r.config.Events.Warn(err)
	}
}

// next returns an item if one is due. If not, it waits a while and returns an empty one.
func (p *padTask) next(ctx context.Context) (it item, over bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if ctx.Err() != nil {
		return it, true, nil
	}
	p.collect()
	q, spent, err := p.current()
	if !p.r.clock.flows() {
		return it, p.mu.Wait(ctx, time.Time{}) != nil, nil
	}
	if spent && p.spent.IsZero() {
		p.spent = time.Now()
	}
	wait := idleInterval
	switch {
	case spent && p.isOver(q, err):
		p.padState = ending
		return it, true, err
	case len(q.frames) > 0:
		p.spent = time.Time{}
		it.Placement = p.place(q)
		if it.Wait == 0 {
			it.queue = q
			it.frame = q.take()
			return it, false, nil
		}
		wait = it.Wait
	case p.line != nil:
		var due bool
		it.gap, due = p.idle()
		if due {
			it.queue = q
			it.Segment = it.gap.Segment
			return it, false, nil
		}
	}
	return item{}, p.mu.Wait(ctx, time.Now().Add(wait)) != nil, nil
}

// isOver reports whether the pad has no successor to wait for, once its last queue is spent.
func (p *padTask) isOver(last *renditionQueue, err error) bool {
	return p.state != open || err != nil || last.top().Settled() || time.Since(p.spent) >= successorTime
}

// place puts a queue's first frame on the timeline.
func (p *padTask) place(q *renditionQueue) playout.Placement {
	c, f := &p.r.clock, q.frames[0]
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	switch {
	case p.line == nil:
		return c.timeline.PlaceRecords(&f.Frame, now)
	case f.PTS == media.None:
		return playout.Placement{Meta: f.Meta}
	}
	placement := p.line.Place(&f.Frame, now)
	if placement.Hidden && p.kind == media.KindVideo && c.timeline.HidesCached() {
		c.hidden = true
	}
	return placement
}

func (p *padTask) idle() (playout.Placement, bool) {
	c := &p.r.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	return p.line.Idle(c.now())
}

func (p *padTask) setSegment(s media.Segment) {
	if s.Timed {
		p.editor.SetSegment(s)
		p.segmented = true
	}
}

func (p *padTask) ensureSegment() {
	if !p.segmented {
		p.setSegment(media.NewSegment(0, 0))
	}
}

func (p *padTask) push(it *item) error {
	caps, header := p.leadOf(it)
	if caps.Type != "" && !caps.Equal(p.caps) {
		if err := p.pad.SetCaps(caps); err != nil {
			return err
		}
		p.caps = caps
	}
	discont := media.Discont.If(!p.pushed)
	// The edit of other frames is in their header, for locmafdepay or a demuxer to apply.
	isEdited := it.frame != nil && it.frame.Format != nil
	segment := func() {
		if it.Segment.Timed {
			p.editor.Reset()
		}
		if isEdited {
			p.editor.SetLead(it.frame.Edit.Lead)
		}
		p.setSegment(it.Segment)
		p.ensureSegment()
	}
	err := media.Lead(p.segmented, segment, func() error {
		if header == nil {
			return nil
		}
		return p.pad.PushAlone(header, media.Untimed(media.Header|discont))
	})
	if err != nil {
		return err
	}
	if it.frame == nil {
		if it.gap.Meta.Duration > 0 {
			p.editor.Gap(it.gap.Meta.PTS, it.gap.Meta.Duration)
		}
		return nil
	}
	p.pushed = true
	it.Meta.Flags |= discont
	if isEdited {
		p.orient(it.frame.Format.Orientation)
		it.Meta = p.editor.Precede(it.Meta, it.frame.Edit.Moved(it.Meta.PTS-it.frame.PTS))
	}
	return p.editor.Filter(p.pad.PushAlone(it.frame.Data, it.Meta))
}

func (p *padTask) orient(orientation string) {
	if pad, can := p.pad.(Orienter); can && orientation != p.orientation {
		p.orientation = orientation
		pad.SetOrientation(cmp.Or(orientation, media.Upright))
	}
}

// leadOf returns the caps and the CMAF header that go first, if any do. A demuxer needs them
// to pass a gap on, too.
func (p *padTask) leadOf(it *item) (caps media.Caps, header []byte) {
	if it.frame != nil && it.frame.Subscriber == it.queue.top() {
		caps = it.frame.Caps // those of the top layer count
	}
	if it.queue == p.playing {
		return caps, nil
	}
	p.playing = it.queue
	if caps.Type == "" {
		caps = it.queue.rendition.Caps()
	}
	if top := it.queue.rendition.Top(); top.Traits().Chunks {
		header = top.InitData
	}
	return caps, header
}
