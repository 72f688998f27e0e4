package gstx

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/media"
)

// branch is one of a Conversion's several source pads. As in a demuxer, the stream goes on
// while any of them takes it.
type branch struct {
	*Pad
	conversion *Conversion
	name       string
	refuses    bool // its last push returned not-linked or EOS
	warned     bool // that it is not linked
	added      bool // to the element
}

// Branch returns "src" for 0, and else a new sometimes pad "src_%u".
func (c *Conversion) Branch(index int) media.Output {
	b := &branch{Pad: c.src, conversion: c, name: "src", added: true}
	if index > 0 {
		b.name = fmt.Sprint("src_", index)
		b.Pad = c.element.NewPad("src_%u", b.name)
		b.Input = c.sink
		b.added = false
		b.SetActive(true)
		b.startDerivedStream(c.sink, b.name)
	}
	c.branches = append(c.branches, b)
	return b
}

// SetCaps adds the pad with its first caps, by which it is linked.
func (b *branch) SetCaps(caps media.Caps) error {
	err := b.Pad.SetCaps(caps)
	if b.added {
		return err
	}
	b.added = true
	b.Add()
	moreToAdd := slices.ContainsFunc(b.conversion.branches, func(other *branch) bool { return !other.added })
	if !moreToAdd {
		b.element.NoMorePads()
	}
	return err
}

func (b *branch) Push(head []byte, m media.Meta) error { return b.combine(b.Pad.Push(head, m)) }

func (b *branch) PushAlone(data []byte, m media.Meta) error {
	return b.combine(b.Pad.PushAlone(data, m))
}

// combine hides a refusal while another branch takes its data, as GstFlowCombiner does.
func (b *branch) combine(err error) error {
	flow, _ := errors.AsType[Flow](err)
	unlinked := gst.FlowReturn(flow) == gst.FlowNotLinked
	b.refuses = unlinked || gst.FlowReturn(flow) == gst.FlowEOS
	if !b.refuses || b.conversion.allRefuse() {
		return err
	}
	if unlinked && !b.warned {
		b.warned = true
		b.element.Warn(fmt.Errorf("the MP4 has %d tracks, and the one on %s is left out; link that pad too", len(b.conversion.branches), b.name))
	}
	return nil
}

func (c *Conversion) allRefuse() bool {
	return !slices.ContainsFunc(c.branches, func(b *branch) bool { return !b.refuses })
}

func (c *Conversion) removeBranches() {
	for _, b := range c.branches {
		if b.Pad == c.src {
			continue
		}
		if !b.added {
			b.Add() // which is how it is freed
		}
		b.Remove()
	}
	c.branches = nil
}
