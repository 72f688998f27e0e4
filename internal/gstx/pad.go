package gstx

/*
#include "shim.h"

#cgo nocallback gstx_keep
#cgo noescape gstx_keep
#cgo noescape gstx_discard
*/
import "C"

import (
	"context"
	"errors"
	"fmt"
	"runtime/cgo"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/task"
)

// Flow is a flow return other than OK.
type Flow gst.FlowReturn

func (f Flow) Error() string { return C.GoString(C.gst_flow_get_name(C.GstFlowReturn(f))) }

// Is lets plain Go know of EOS.
func (f Flow) Is(target error) bool {
	return target == media.ErrEOS && gst.FlowReturn(f) == gst.FlowEOS
}

// Pad is a GstPad. A source pad is a media.Output.
type Pad struct {
	Object
	// Chain takes a sink pad's buffers. An error other than a Flow, or a
	// context's cancellation, is posted.
	Chain func(*media.Buffer) error
	// Event takes the events. If it is nil, they are forwarded.
	Event func(Event) bool
	// Query may answer a query. If it does not, the default handler does.
	Query func(Query) bool
	// Input is the sink pad whose buffers Keep refers to.
	Input *Pad
	// Seqnum is given to the segments, flushes and EOS that the pad makes.
	Seqnum atomic.Uint32

	puller  *puller // of a sink pad that may pull
	element *Element
	handle  cgo.Handle

	// These belong to the streaming thread.
	current C.uintptr_t                       // the address of a sink pad's GstxInput, during Chain
	buffer  media.Buffer                      // the same, as Chain sees it
	output  *Pad                              // the pad that has a range of current still to keep
	kept    *C.GstxKept                       // what a source pad has set aside for its next Push
	pending struct{ offset, size, total int } // and the range that C has yet to be told of
}

var _ media.Output = (*Pad)(nil)

func wrapPad(native *C.GstPad) *Pad {
	p := &Pad{kept: new(C.GstxKept)}
	p.handle = p.attach(unsafe.Pointer(native), p)
	return p
}

// NewPad makes a pad from a template. Add follows, once its functions are set.
func (e *Element) NewPad(template, name string) *Pad {
	cTemplate, cName := C.CString(template), C.CString(name)
	defer free(cTemplate, cName)
	native := C.gstx_pad_new(e.native(), cTemplate, cName)
	var p *Pad
	if handle := C.gstx_handle_of(C.gpointer(native)); handle != 0 {
		p = padOf(handle) // a pad with properties is wrapped as it is constructed
	} else {
		p = wrapPad(native)
	}
	p.element = e
	C.gstx_pad_set_functions(native, C.uintptr_t(p.handle))
	return p
}

func (p *Pad) native() *C.GstPad { return (*C.GstPad)(p.pointer) }

func padOf(handle C.uintptr_t) *Pad { return cgo.Handle(handle).Value().(*Pad) }

func (p *Pad) guard(kind string) { p.element.report(task.Recovered(kind, recover())) }

// Add gives the pad to its element.
func (p *Pad) Add() bool { return C.gst_element_add_pad(p.element.native(), p.native()) != 0 }

// SetActive starts the pad, or stops it and waits for its streaming thread.
func (p *Pad) SetActive(active bool) { C.gst_pad_set_active(p.native(), boolean(active)) }

// Remove takes the pad from its element, which may free it.
func (p *Pad) Remove() {
	p.SetActive(false)
	if C.gst_object_has_as_parent((*C.GstObject)(p.pointer), (*C.GstObject)(p.element.pointer)) == 0 {
		// The element stopped before the pad could be added.
		C.gst_object_unref(C.gst_object_ref_sink(C.gpointer(p.pointer)))
		return
	}
	C.gst_element_remove_pad(p.element.native(), p.native())
}

// Hold keeps the pad from being freed, until release is called.
func (p *Pad) Hold() (release func()) {
	C.gst_object_ref(C.gpointer(p.pointer))
	return func() { C.gst_object_unref(C.gpointer(p.pointer)) }
}

// IsLinked reports whether the pad has a peer.
func (p *Pad) IsLinked() bool { return C.gst_pad_is_linked(p.native()) != 0 }

// PeerLatency asks upstream whether it is live, and for its minimum latency. With no answer, it is not.
func (p *Pad) PeerLatency() (live bool, latency time.Duration) {
	var cLive C.gboolean
	var cLatency C.GstClockTime
	C.gstx_peer_latency(p.native(), &cLive, &cLatency)
	return cLive != 0, max(0, time.Duration(cLatency))
}

//export gstxChain
func gstxChain(handle C.uintptr_t, input *C.GstxInput) (flow C.GstFlowReturn) {
	p := padOf(handle)
	flow = C.GST_FLOW_ERROR // the result of a panic
	defer p.guard("the streaming thread")
	b, m := &p.buffer, &input.meta
	b.Meta = media.Meta{
		PTS: clockTime(m.pts), DTS: clockTime(m.dts), Duration: clockTime(m.duration),
		Flags:    media.Flags(m.flags),
		SideData: media.SideData{Level: uint8(m.level), TrimStart: uint16(m.trim_start), TrimEnd: uint16(m.trim_end)},
	}
	b.Memories = b.Memories[:0]
	b.Size = 0
	for i := range input.count {
		info := &input.maps[i]
		b.Memories = append(b.Memories, unsafe.Slice((*byte)(info.data), info.size))
		b.Size += int(info.size)
	}
	p.current = C.uintptr_t(uintptr(unsafe.Pointer(input)))
	defer p.endChain()
	return p.element.flowOf(p.Chain(b))
}

func (p *Pad) endChain() {
	if p.output != nil {
		p.output.keepPending()
	}
	p.current = 0
	p.output = nil
	clear(p.buffer.Memories)
}

func clockTime(t C.gint64) time.Duration { return max(media.None, time.Duration(t)) }

func (e *Element) flowOf(err error) C.GstFlowReturn {
	if err == nil {
		return C.GST_FLOW_OK
	}
	if flow, ok := errors.AsType[Flow](err); ok {
		return C.GstFlowReturn(flow)
	}
	if errors.Is(err, context.Canceled) {
		return C.GST_FLOW_FLUSHING
	}
	e.Fail(StreamError, err)
	return C.GST_FLOW_ERROR
}

// Handled posts an error as a chain function's would be, and reports whether
// there was none. media.ErrTruncated is posted as a warning.
func (e *Element) Handled(err error) bool {
	if errors.Is(err, media.ErrTruncated) {
		e.Warn(media.ErrTruncated)
		return true
	}
	return e.flowOf(err) == C.GST_FLOW_OK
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
	r := p.pending
	p.pending.size = 0
	return p.push(p.kept, p.Input.current, r.offset, r.size, head, m)
}

// PushAlone implements media.Output.
func (p *Pad) PushAlone(data []byte, m media.Meta) error { return p.push(nil, 0, 0, 0, data, m) }

func (p *Pad) push(kept *C.GstxKept, input C.uintptr_t, offset, size int, head []byte, m media.Meta) error {
	flow := C.gstx_push(C.uintptr_t(uintptr(p.pointer)), kept, input, C.gsize(offset), C.gsize(size),
		(*C.guint8)(unsafe.SliceData(head)), C.gsize(len(head)), C.GstxMeta{
			pts: C.gint64(m.PTS), dts: C.gint64(m.DTS), duration: C.gint64(m.Duration),
			flags: C.guint8(m.Flags), level: C.guint8(m.Level), trim_start: C.guint16(m.TrimStart), trim_end: C.guint16(m.TrimEnd),
		})
	if flow != C.GST_FLOW_OK {
		return Flow(flow)
	}
	return nil
}

// Accepts implements media.Output.
func (p *Pad) Accepts(caps media.Caps) bool {
	text := C.CString(caps.String())
	defer free(text)
	return C.gstx_accepts(p.native(), text) != 0
}

// SetCaps implements media.Output.
func (p *Pad) SetCaps(caps media.Caps) error {
	text := C.CString(caps.String())
	defer free(text)
	if C.gstx_set_caps(p.native(), text) == 0 {
		return fmt.Errorf("the stream's description makes invalid caps: %.200s", caps)
	}
	return nil
}

// SetSegment implements media.Output.
func (p *Pad) SetSegment(s media.Segment) {
	C.gstx_push_segment(p.native(), C.gdouble(s.Rate), C.gint64(s.Start), C.gint64(s.Stop),
		C.gint64(max(0, s.Base)), C.gint64(s.Time), C.guint32(p.Seqnum.Load()))
}

// SetOrientation implements media.Output.
func (p *Pad) SetOrientation(tag string) {
	text := C.CString(tag)
	defer free(text)
	C.gstx_push_orientation(p.native(), text)
}

// Gap implements media.Output.
func (p *Pad) Gap(start, duration time.Duration) {
	C.gst_pad_push_event(p.native(), C.gst_event_new_gap(C.GstClockTime(start), C.GstClockTime(duration)))
}

func (p *Pad) pushNumbered(event *C.GstEvent) {
	if seqnum := p.Seqnum.Load(); seqnum != 0 {
		C.gst_event_set_seqnum(event, C.guint32(seqnum))
	}
	C.gst_pad_push_event(p.native(), event)
}

// EOS ends the stream.
func (p *Pad) EOS() { p.pushNumbered(C.gst_event_new_eos()) }

// Flush starts or stops a flush. Running time goes on through it.
func (p *Pad) Flush(start bool) {
	if start {
		p.pushNumbered(C.gst_event_new_flush_start())
	} else {
		p.pushNumbered(C.gst_event_new_flush_stop(boolean(false)))
	}
}

// FlushPeer flushes downstream of a pad that is itself no longer active.
func (p *Pad) FlushPeer() {
	if peer := C.gst_pad_get_peer(p.native()); peer != nil {
		C.gst_pad_send_event(peer, C.gst_event_new_flush_start())
		C.gst_pad_send_event(peer, C.gst_event_new_flush_stop(boolean(false)))
		C.gst_object_unref(C.gpointer(peer))
	}
}
