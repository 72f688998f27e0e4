package gstx

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/media"
)

// Converter is the work of an element with one sink pad and one source pad.
type Converter interface {
	SetCaps(media.Caps) error
	SetInput(media.Segment)
	Write(*media.Buffer) error
	Gap(start, duration time.Duration) error
	Flush()
	End() error
}

// Conversion is the Impl of such an element.
type Conversion struct {
	element   *Element
	sink, src *Pad
	start     func(media.Output) (Converter, error)
	converter Converter // nil while stopped
	failed    bool      // until a flush
	branches  []*branch
	waits     atomic.Pointer[waits]
}

// waits lets any thread end what the streaming thread waits for.
type waits struct {
	context.Context
	cancel context.CancelFunc
}

// NewConversion adds the pads "sink" and "src". start makes the Converter for
// each run.
func NewConversion(e *Element, start func(media.Output) (Converter, error)) *Conversion {
	sink := e.NewPad("sink", "sink")
	c := &Conversion{element: e, sink: sink, src: e.NewPad("src", "src"), start: start}
	sink.Chain = c.chain
	sink.Event = c.event
	c.src.Input = sink
	c.allowWaits()
	sink.Add()
	c.src.Add()
	return c
}

// LimitInput makes the sink pad take only the caps that limit returns, unless those are empty.
func (c *Conversion) LimitInput(limit func(media.Output) []media.Caps) {
	c.sink.Query = func(q Query) bool {
		if q.Type() != gst.QueryCaps {
			return false
		}
		caps := limit(c.src)
		return caps != nil && q.AnswerCaps(caps)
	}
}

// Upstream returns the sink pad.
func (c *Conversion) Upstream() media.Upstream { return c.sink }

// Context ends at the next flush, or when the element stops.
func (c *Conversion) Context() context.Context { return c.waits.Load() }

func (c *Conversion) allowWaits() {
	ctx, cancel := context.WithCancel(context.Background())
	c.waits.Store(&waits{ctx, cancel})
}

// Unlock implements Unlocker.
func (c *Conversion) Unlock() { c.waits.Load().cancel() }

// flush follows the end of one.
func (c *Conversion) flush() {
	c.converter.Flush()
	c.failed = false
	c.allowWaits()
}

// Start implements Impl.
func (c *Conversion) Start() (err error) {
	c.allowWaits()
	c.converter, err = c.start(c.src)
	c.failed = false
	return err
}

// Stop implements Impl.
func (c *Conversion) Stop() {
	c.src.Discard()
	c.removeBranches()
	if p := c.sink.puller; p != nil {
		p.reader.Store(nil)
	}
	c.converter = nil
}

func (c *Conversion) chain(b *media.Buffer) error {
	if c.failed || c.converter == nil {
		return Flow(gst.FlowError)
	}
	err := c.converter.Write(b)
	if _, isFlow := err.(Flow); err != nil && !isFlow { //nolint:errorlint // a Flow is never wrapped
		c.failed = true // it has lost its place in the stream
	}
	return err
}

func (c *Conversion) setCaps(caps media.Caps) error {
	if caps.IsMP4() {
		if err := c.sink.CheckMuxer(); err != nil {
			return err
		}
	}
	return c.converter.SetCaps(caps)
}

func (c *Conversion) event(e Event) bool {
	if e.Type() == gst.EventTypeFlushStart {
		c.Unlock()
		return e.Forward()
	}
	if c.converter == nil {
		return e.Forward()
	}
	switch e.Type() {
	case gst.EventTypeStreamStart:
		return c.src.forwardStreamStart(e)
	case gst.EventTypeCaps:
		return c.element.Handled(c.setCaps(e.Caps()))
	case gst.EventTypeTag:
		if tagged, ok := c.converter.(interface{ SetTags(media.Tags) }); ok {
			tagged.SetTags(e.Tags())
		}
	case gst.EventTypeSegment:
		c.src.Seqnum.Store(e.Seqnum())
		c.converter.SetInput(e.Segment())
		return true
	case gst.EventTypeGap:
		return c.element.Handled(c.converter.Gap(e.Gap()))
	case gst.EventTypeFlushStop:
		c.flush()
	case gst.EventTypeEOS:
		if !c.failed {
			c.element.Handled(c.converter.End())
		}
	}
	return e.Forward()
}
