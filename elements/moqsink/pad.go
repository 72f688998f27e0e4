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

// Settings implements publish.Input.
func (p *pad) Settings() (publish.TrackSettings, error) { return readSettings(&p.Object) }

// IsLive implements publish.Input. It asks upstream only when the answer may have changed.
func (p *pad) IsLive() bool {
	st, _ := p.current()
	if measured := st.measured.Swap(true); !measured {
		st.live = p.Pad.IsLive()
	}
	return st.live
}

// Syncs implements publish.Input.
func (p *pad) Syncs() bool { return syncToClock.Get(&p.sink.Object) }

// AwaitPlaying implements publish.Input.
func (p *pad) AwaitPlaying(ctx context.Context) error {
	_, err := p.sink.AwaitPlaying(ctx)
	return err
}

// WaitUntil implements publish.Input.
func (p *pad) WaitUntil(ctx context.Context, running time.Duration) error {
	return p.sink.WaitUntil(ctx, running)
}
