package moqsrc

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe"
)

// pad is a sometimes pad, and a subscribe.Pad.
type pad struct {
	*gstx.Pad
	source    *source
	id        string // of its stream
	announced uint64 // the version of the collection that it has sent
	summary   string // its name and media type
	sparse    bool
	tagged    bool        // it has sent its tags
	pushing   atomic.Bool // it may be blocked downstream
	stopping  atomic.Bool // no further push may begin
	// offered is all the caps that it could have, while pad-added gives the application its chance to link.
	offered atomic.Pointer[[]media.Caps]

	mu      sync.RWMutex // keeps the GstPad alive while another thread uses it
	removed bool
}

// AddPad implements subscribe.Host.
func (s *source) AddPad(name, id string, offered []media.Caps, sparse bool) (subscribe.Pad, error) {
	kind, _, _ := strings.Cut(name, "_")
	caps := offered[0]
	p := &pad{source: s, id: s.streams.fullID(id), summary: name + " has " + contentsOf(offered), sparse: sparse, Pad: s.NewPad(kind+"_%u", name)}
	p.Event = p.event
	p.Query = p.query
	s.mu.Lock()
	s.pads[p] = true
	s.mu.Unlock()
	p.SetActive(true)
	p.StartStream(s.streams.collection, p.id, s.streams.group, sparse)
	err := p.SetCaps(caps)
	isElementary := caps.Type != media.TypeLOCMAF && caps.Type != media.TypeMP4
	// decodebin3 takes no stream that no collection has named. After a demuxer, parsebin makes one.
	if isElementary && !s.streams.inPlayer {
		p.PushOwnCollection()
	}
	p.announce()
	if len(offered) > 1 {
		p.offered.Store(&offered)
		defer p.offered.Store(nil)
	}
	s.RunHandlers(&p.Object, func() { p.Add() })
	return p, err
}

// announce sends the collection to a player, if it has changed.
func (p *pad) announce() {
	streams := &p.source.streams
	version := streams.version.Load()
	if !streams.inPlayer || version == p.announced {
		return
	}
	p.announced = version
	collection, _ := streams.current(p.id)
	defer collection.Release()
	p.PushCollection(collection)
}

func contentsOf(offered []media.Caps) string {
	var all []string
	for _, caps := range offered {
		if content := contentOf(caps); !slices.Contains(all, content) {
			all = append(all, content)
		}
	}
	return strings.Join(all, " or ")
}

// contentOf returns the media type of caps, and for LOCMAF that of its frames.
func contentOf(caps media.Caps) string {
	if frames := caps.Text(media.FieldFrameType); frames != "" {
		return caps.Type + " of " + frames
	}
	return caps.Type
}

// SetSegment implements subscribe.Pad. Tags follow the first.
func (p *pad) SetSegment(segment media.Segment) {
	p.Pad.SetSegment(segment)
	if !p.tagged {
		p.tagged = true
		collection, id := p.source.streams.current(p.id)
		defer collection.Release()
		p.PushTags(collection, id)
	}
}

// Gap implements subscribe.Pad. A sink waits for a gap as it does for a buffer.
func (p *pad) Gap(start, duration time.Duration) {
	p.unlessStopping(func() {
		p.announce()
		p.Pad.Gap(start, duration)
	})
}

// EOS implements subscribe.Pad.
func (p *pad) EOS() { p.unlessStopping(p.Pad.EOS) }

// unlessStopping runs a push that may block. Either unblock sees it, or it sees unblock.
func (p *pad) unlessStopping(push func()) {
	p.pushing.Store(true)
	defer p.pushing.Store(false)
	if !p.stopping.Load() {
		push()
	}
}

// Remove implements subscribe.Pad. If the element is stopping, Stop may be the one to do it.
func (p *pad) Remove() { p.source.RunHandlers(&p.source.Object, p.remove) }

func (p *pad) remove() {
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
	p.stopping.Store(true)
	p.mu.RLock()
	defer p.mu.RUnlock()
	// A flush can be over before the push has reached the peer.
	for !p.removed && p.pushing.Load() {
		p.FlushPeer()
		time.Sleep(5 * time.Millisecond)
	}
}

// PushAlone implements subscribe.Pad. As in a demuxer, a pad may be unlinked so
// long as another is not.
func (p *pad) PushAlone(data []byte, m media.Meta) error {
	var err error
	p.unlessStopping(func() {
		p.announce()
		err = p.Pad.PushAlone(data, m)
	})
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
		return s.errUnlinked()
	case gst.FlowNotNegotiated:
		return fmt.Errorf("%w: %s, which the elements after it do not take (not-negotiated); link it to decodebin",
			subscribe.ErrStopped, p.summary)
	}
	return fmt.Errorf("%w: downstream returned %w", subscribe.ErrStopped, err)
}

// errUnlinked is for when no pad's data goes anywhere. The caller holds mu.
func (s *source) errUnlinked() error {
	const most = 8
	var all, linked []string
	for p := range s.pads {
		all = append(all, p.summary)
		if p.IsLinked() {
			linked = append(linked, p.summary)
		}
	}
	list := func(pads []string) string {
		slices.Sort(pads)
		return strings.Join(pads[:min(len(pads), most)], ", ")
	}
	if linked != nil {
		return fmt.Errorf("%w: %s, but an element further on is not linked; check that what follows it takes that kind of media",
			subscribe.ErrStopped, list(linked))
	}
	return fmt.Errorf("%w: no pad is linked (%s); link one to an element that takes its caps: decodebin takes any, "+
		"locmafdepay takes LOCMAF, and qtdemux takes CMAF", subscribe.ErrStopped, list(all))
}

func (p *pad) event(e gstx.Event) bool {
	switch e.Type() {
	case gst.EventTypeSeek, gst.EventTypeSelectStreams:
		return p.source.SendEvent(e)
	case gst.EventTypeLatency:
		if r := p.source.running(); r != nil {
			r.SetPipelineLatency(e.Latency())
		}
		return true
	case gst.EventTypeReconfigure, gst.EventTypeQOS:
		return true
	}
	return false
}

func (p *pad) query(q gstx.Query) bool {
	s := p.source
	s.mu.Lock()
	r, latency := s.receiver, s.latency
	s.mu.Unlock()
	switch offered := p.offered.Load(); {
	case q.Type() == gst.QueryCaps && offered != nil:
		return q.AnswerCaps(*offered)
	case q.Type() == gst.QueryLatency:
		return q.AnswerLatency(latency)
	case r == nil:
	case q.Type() == gst.QueryDuration:
		return q.AnswerDuration(r.Duration)
	case q.Type() == gst.QuerySeeking:
		return q.AnswerSeeking(r.Seekable)
	}
	return false
}
