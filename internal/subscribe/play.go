package subscribe

import (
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

// player pushes an output's frames on its pad, from one goroutine, until a seek or the end.
type player struct {
	*output
	line      *playout.Track
	playing   *stage
	segmented bool
	pushed    bool
	surveyed  time.Time
	spent     time.Time // when the last stage was found to be
}

// turn is what goes out next: a frame, or else a gap. With no stage, it is nothing.
type turn struct {
	stage *stage
	frame *track.Frame
	playout.Placement
	gap playout.Gap
}

func (p *player) play(ctx context.Context) error {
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
		t, over, err := p.next(ctx)
		if over {
			return err
		}
		if t.stage == nil {
			continue
		}
		if err := p.push(&t); err != nil {
			return err
		}
	}
}

func (p *player) leave() {
	if p.line != nil {
		p.r.clock.mu.Lock()
		defer p.r.clock.mu.Unlock()
		p.line.Remove()
	}
}

func (p *player) runningTime() time.Duration {
	p.r.clock.mu.Lock()
	defer p.r.clock.mu.Unlock()
	return p.r.clock.now().Running
}

// survey is done before every try at the first frame, as that is when pads get linked.
func (p *player) survey() {
	if p.pushed && time.Since(p.surveyed) < surveyInterval {
		return
	}
	p.surveyed = time.Now()
	if err := p.r.clock.survey(); err != nil {
		p.r.config.Events.Warn(err)
	}
}

// next returns a turn if one is due. If not, it waits a while and returns an empty one.
func (p *player) next(ctx context.Context) (t turn, over bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if ctx.Err() != nil {
		return t, true, nil
	}
	p.collect()
	s, spent, err := p.current()
	wait := idleInterval
	switch {
	case !p.r.clock.flows():
		return t, p.mu.Wait(ctx, time.Time{}) != nil, nil
	case spent && p.isOver(s, err):
		p.over = true
		return t, true, err
	case len(s.queue) > 0:
		p.spent = time.Time{}
		t.Placement = p.place(s)
		if t.Wait == 0 {
			t.stage = s
			t.frame = s.take()
			return t, false, nil
		}
		wait = t.Wait
	case p.line != nil:
		var due bool
		t.gap, due = p.idle()
		if due {
			t.stage = s
			t.Segment = t.gap.Segment
			return t, false, nil
		}
	}
	return turn{}, p.mu.Wait(ctx, time.Now().Add(wait)) != nil, nil
}

func (p *player) isOver(last *stage, err error) bool {
	if p.spent.IsZero() {
		p.spent = time.Now()
	}
	return p.closing || err != nil || last.top().Settled() || time.Since(p.spent) >= successorTime
}

// place puts a stage's first frame on the timeline.
func (p *player) place(s *stage) playout.Placement {
	c, f := &p.r.clock, s.queue[0]
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	switch {
	case p.line == nil:
		return placeRecords(f, c.timeline, now)
	case f.PTS == media.None:
		return playout.Placement{Meta: f.Meta}
	}
	placement := p.line.Place(&f.Frame, now)
	c.hidden = c.hidden || placement.Hidden && p.kind == media.KindVideo && c.timeline.Config().Range == nil
	return placement
}

// placeRecords stamps those of a timeline with running time. None is in the past.
func placeRecords(f *track.Frame, timeline *playout.Timeline, now playout.Now) playout.Placement {
	m := f.Meta
	m.PTS = max(0, now.Running-(now.Wall-f.Arrival))
	if due, known := timeline.RunningTime(f.PTS); known && f.PTS != media.None && due < m.PTS+time.Minute {
		m.PTS = max(m.PTS, due)
	}
	return playout.Placement{Meta: m}
}

func (p *player) idle() (playout.Gap, bool) {
	c := &p.r.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	return p.line.Idle(c.now())
}

func (p *player) setSegment(s media.Segment) {
	if s.Timed {
		p.pad.SetSegment(s)
		p.segmented = true
	}
}

func (p *player) ensureSegment() {
	if !p.segmented {
		p.setSegment(media.NewSegment(0, 0))
	}
}

func (p *player) push(t *turn) error {
	caps, header := p.leadOf(t)
	if caps != "" && caps != p.caps {
		if err := p.pad.SetCaps(caps); err != nil {
			return err
		}
		p.caps = caps
	}
	discont := media.Discont.If(!p.pushed)
	segment := func() {
		p.setSegment(t.Segment)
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
	if t.frame == nil {
		if t.gap.Duration > 0 {
			p.pad.Gap(t.gap.Start, t.gap.Duration)
		}
		return nil
	}
	p.pushed = true
	t.Meta.Flags |= discont
	return p.pad.PushAlone(t.frame.Data, t.Meta)
}

// leadOf returns the caps and the CMAF header that go first, if any do. A demuxer needs them
// to pass a gap on, too.
func (p *player) leadOf(t *turn) (caps string, header []byte) {
	if t.frame != nil && t.frame.Subscriber == t.stage.top() {
		caps = t.frame.Caps // those of the top layer count
	}
	if t.stage == p.playing {
		return caps, nil
	}
	p.playing = t.stage
	if caps == "" {
		caps = t.stage.rendition.Caps()
	}
	if top := t.stage.rendition.Top(); top.IsCMAF() {
		header = top.InitData
	}
	return caps, header
}
