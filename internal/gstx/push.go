package gstx

// The buffers of a source pad.

/*
#include "shim.h"

#cgo nocallback gstx_keep
#cgo noescape gstx_keep
#cgo noescape gstx_discard
*/
import "C"

import (
	"unsafe"

	"gstlocmaf/internal/media"
)

// maxList bounds the buffers that wait for the end of their input.
const maxList = 256

// pusher is a source pad's state, which belongs to the streaming thread.
type pusher struct {
	kept    *C.GstxKept                       // what it has set aside for its next Push
	pending struct{ offset, size, total int } // and the range that C has yet to be told of

	// The first buffer that an input gives leaves at once. The others may go as a list.
	pushes     int
	takesLists bool // the peer does
	heads      []byte
	list       []C.GstxOutput
	refusal    error // of a list that had to go before an event
}

// Keep implements media.Output. Ranges that adjoin cost one call into C, and
// the last before a Push costs none.
func (p *Pad) Keep(offset, size, total int) {
	r := &p.pending
	if r.size > 0 && r.offset+r.size != offset {
		p.keepPending()
	}
	if r.size == 0 {
		r.offset = offset
	}
	r.size += size
	r.total = total
	p.Input.output = p
}

func (p *Pad) keepPending() {
	if r := &p.pending; r.size > 0 {
		C.gstx_keep(p.kept, p.Input.current, C.gsize(r.offset), C.gsize(r.size), C.gsize(r.total))
		r.size = 0
	}
}

// Discard implements media.Output.
func (p *Pad) Discard() {
	p.pending.size = 0
	C.gstx_discard(p.kept)
}

// Push implements media.Output.
func (p *Pad) Push(head []byte, m media.Meta) error {
	output := outputOf(head, m)
	output.offset, output.size = C.gsize(p.pending.offset), C.gsize(p.pending.size)
	p.pending.size = 0
	if p.Input.output == p {
		p.pushes++
	}
	if p.pushes == 2 {
		p.takesLists = C.gstx_takes_lists(p.native()) != 0
	}
	if p.pushes < 2 || !p.takesLists || p.kept.size > 0 || len(p.list) == maxList {
		return p.push(p.kept, head, &output)
	}
	p.heads, p.list = append(p.heads, head...), append(p.list, output)
	return nil
}

// PushAlone implements media.Output.
func (p *Pad) PushAlone(data []byte, m media.Meta) error {
	output := outputOf(data, m)
	return p.push(nil, data, &output)
}

func outputOf(head []byte, m media.Meta) C.GstxOutput {
	return C.GstxOutput{head_size: C.gsize(len(head)), meta: C.GstxMeta{
		pts: C.gint64(m.PTS), dts: C.gint64(m.DTS), duration: C.gint64(m.Duration),
		flags: C.guint8(m.Flags), level: C.guint8(m.Level), trim_start: C.guint16(m.TrimStart), trim_end: C.guint16(m.TrimEnd),
	}}
}

func (p *Pad) push(kept *C.GstxKept, head []byte, output *C.GstxOutput) error {
	if err := p.finishList(); err != nil {
		return err
	}
	var input C.uintptr_t
	if kept != nil {
		input = p.Input.current
	}
	return errorOf(C.gstx_push(C.uintptr_t(uintptr(p.pointer)), kept, input, (*C.guint8)(unsafe.SliceData(head)), *output))
}

// pushList goes before any event.
func (p *Pad) pushList() {
	if len(p.list) > 0 {
		heads := (*C.guint8)(unsafe.SliceData(p.heads))
		p.refusal = errorOf(C.gstx_push_list(p.native(), p.Input.current, heads, &p.list[0], C.guint(len(p.list))))
		p.heads, p.list = p.heads[:0], p.list[:0]
	}
}

func (p *Pad) finishList() (err error) {
	p.pushList()
	err, p.refusal = p.refusal, nil
	return err
}

// endInput lets go of the input buffer, even after a panic.
func (p *Pad) endInput() {
	p.keepPending()
	p.pushes, p.heads, p.list = 0, p.heads[:0], p.list[:0]
}

func errorOf(flow C.GstFlowReturn) error {
	if flow != C.GST_FLOW_OK {
		return Flow(flow)
	}
	return nil
}
