package moqsink

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/publish"
)

// pad is a request pad, and the publish.Input of its stream.
type pad struct {
	*gstx.Pad
	sink  *sink
	index int
	used  atomic.Bool // it has had an event

	// Guarded by sink.mu.
	stream   *stream // nil while stopped
	released bool
}

// stream is a pad's state in one run.
type stream struct {
	*run
	source      *publish.Source
	measured    atomic.Bool // upstream has been asked whether it is live
	live        bool
	unsteerable atomic.Bool // the application has been told

	// Guarded by sink.mu. ctx ends at a flush.
	ctx     context.Context
	cancel  context.CancelFunc
	ended   bool // it has had EOS
	started bool // and stream-start, since the element last posted that
}

// join is called with sink.mu held.
func (p *pad) join(r *run) {
	p.stream = &stream{run: r, source: r.broadcast.NewSource(p, p.index)}
	p.stream.ctx, p.stream.cancel = context.WithCancel(r.ctx)
}

func (p *pad) current() (*stream, context.Context) {
	p.sink.mu.Lock()
	defer p.sink.mu.Unlock()
	if p.stream == nil {
		return nil, nil
	}
	return p.stream, p.stream.ctx
}

func (p *pad) chain(b *media.Buffer) error {
	st, ctx := p.current()
	if st == nil {
		return gstx.Flow(gst.FlowFlushing)
	}
	return st.source.Write(ctx, b)
}

func (p *pad) event(e gstx.Event) bool {
	p.used.Store(true)
	st, ctx := p.current()
	if st == nil {
		return false
	}
	s := p.sink
	switch e.Type() {
	case gst.EventTypeCaps:
		caps := e.Caps()
		if caps.IsMP4() && !s.Handled(p.CheckMuxer()) {
			return false
		}
		return s.Handled(st.source.SetCaps(ctx, caps))
	case gst.EventTypeTag:
		st.source.SetTags(e.Tags())
		e.PostTags()
	case gst.EventTypeSegment:
		st.source.SetSegment(e.Segment())
	case gst.EventTypeGap:
		return s.Handled(st.source.Gap())
	case gst.EventTypeFlushStart:
		s.mu.Lock()
		defer s.mu.Unlock()
		st.cancel()
	case gst.EventTypeFlushStop:
		st.source.Flush()
		st.pacer.Reset()
		p.reopen(st)
	case gst.EventTypeStreamStart:
		p.reopen(st)
		if allStarted := s.noteStreamStart(st); allStarted {
			e.PostStreamStart()
		}
	case gst.EventTypeEOS:
		err := st.source.End(ctx)
		if !s.Handled(err) {
			return false
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		st.ended = true
		s.endIfDone(e.Seqnum())
	}
	return true
}

// reopen lets a stream go on after a flush or EOS.
func (p *pad) reopen(st *stream) {
	p.sink.mu.Lock()
	defer p.sink.mu.Unlock()
	if st.ctx.Err() != nil {
		st.ctx, st.cancel = context.WithCancel(st.run.ctx)
	}
	st.ended = false
	if st.interrupt != nil {
		st.interrupt()
		st.interrupt = nil
	}
}

// measure asks upstream about itself, when that may have changed.
func (p *pad) measure() *stream {
	st, _ := p.current()
	measured := st.measured.Swap(true)
	if !measured {
		st.live, _ = p.PeerLatency()
	}
	return st
}

// Settings implements publish.Input.
func (p *pad) Settings() (publish.TrackSettings, error) { return readSettings(&p.Object) }

// Lossless implements publish.Input. Nothing may hold back a live source.
func (p *pad) Lossless() bool {
	o := &p.sink.Object
	return !p.measure().live && (waitForSubscriber.Get(o) || !syncToClock.Get(o))
}

// Pace implements publish.Input.
func (p *pad) Pace(ctx context.Context, running time.Duration) error {
	s := p.sink
	if _, err := s.AwaitPlaying(ctx); err != nil {
		return err
	}
	if running == media.None || !syncToClock.Get(&s.Object) {
		return nil
	}
	st := p.measure()
	if st.live {
		return nil
	}
	return s.WaitUntil(ctx, st.pacer.Due(running, s.RunningTime()))
}
