package moqsrc

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe"
)

// pad is a sometimes pad, and a subscribe.Pad.
type pad struct {
	*gstx.Pad
	source  *source
	pushing atomic.Bool

	mu      sync.RWMutex // keeps the GstPad alive while another thread uses it
	removed bool
}

// AddPad implements subscribe.Host.
func (s *source) AddPad(name, id, caps string, sparse bool) (subscribe.Pad, error) {
	kind, _, _ := strings.Cut(name, "_")
	p := &pad{source: s, Pad: s.NewPad(kind+"_%u", name)}
	p.Event, p.Query = p.event, p.query
	s.mu.Lock()
	group := s.group
	s.pads[p] = true
	s.mu.Unlock()
	p.SetActive(true)
	p.StartStream(id, group, sparse)
	err := p.SetCaps(caps)
	p.Add()
	return p, err
}

// Remove implements subscribe.Pad.
func (p *pad) Remove() {
	p.source.mu.Lock()
	delete(p.source.pads, p)
	p.source.mu.Unlock()
	p.mu.Lock()
	again := p.removed
	p.removed = true
	p.mu.Unlock()
	if !again {
		p.Pad.Remove()
	}
}

func (p *pad) flush(start bool, seqnum uint32) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if !p.removed {
		p.Seqnum.Store(seqnum)
		p.Flush(start)
	}
}

// unblock frees a push that waits downstream, and leaves downstream usable.
func (p *pad) unblock() {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if !p.removed && p.pushing.Load() {
		p.FlushPeer()
	}
}

// PushAlone implements subscribe.Pad. As in a demuxer, a pad may be unlinked so
// long as another is not.
func (p *pad) PushAlone(data []byte, m media.Meta) error {
	p.pushing.Store(true)
	err := p.Pad.PushAlone(data, m)
	p.pushing.Store(false)
	flow, _ := errors.AsType[gstx.Flow](err)
	s := p.source
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, present := s.pads[p]; present {
		s.pads[p] = gst.FlowReturn(flow) != gst.FlowNotLinked
	}
	switch gst.FlowReturn(flow) {
	case gst.FlowOK, gst.FlowFlushing:
		return nil
	case gst.FlowEOS:
		return subscribe.ErrUnwanted
	case gst.FlowNotLinked:
		if slices.Contains(slices.Collect(maps.Values(s.pads)), true) {
			return nil
		}
		return fmt.Errorf("%w: no pad is linked; link one whose caps the next element takes, such as with decodebin",
			subscribe.ErrStopped)
	}
	return fmt.Errorf("%w: downstream returned %w", subscribe.ErrStopped, err)
}

func (p *pad) event(e gstx.Event) bool {
	if e.Type() == gst.EventTypeSeek {
		return p.source.SendEvent(e)
	}
	return e.Type() == gst.EventTypeLatency || e.Type() == gst.EventTypeReconfigure || e.Type() == gst.EventTypeQOS
}

func (p *pad) query(q gstx.Query) bool {
	s := p.source
	s.mu.Lock()
	r, latency := s.receiver, s.latency
	s.mu.Unlock()
	switch {
	case q.Type() == gst.QueryLatency:
		return q.AnswerLatency(latency)
	case r == nil:
	case q.Type() == gst.QueryDuration:
		return q.AnswerDuration(r.Duration())
	case q.Type() == gst.QuerySeeking:
		return q.AnswerSeeking(r.Duration())
	}
	return false
}
