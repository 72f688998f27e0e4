package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"cmp"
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

// Is lets plain Go know of EOS, and of a failure.
func (f Flow) Is(target error) bool {
	switch gst.FlowReturn(f) {
	case gst.FlowEOS:
		return target == media.ErrEOS
	case gst.FlowFlushing:
		return false
	}
	return target == media.ErrRefused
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
	handle  cgo.Handle
	unlinks atomic.Int32 // the count that Relinked last saw

	// These belong to the streaming thread.
	current C.uintptr_t  // the address of a sink pad's GstxInput, during Chain
	buffer  media.Buffer // the same, as Chain sees it
	output  *Pad         // the pad that uses ranges of current
	pusher
}

var _ media.Output = (*Pad)(nil)

func wrapPad(native *C.GstPad) *Pad {
	p := &Pad{pusher: pusher{kept: new(C.GstxKept)}}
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
func gstxChain(handle C.uintptr_t, first *C.GstxInput, count C.guint) (flow C.GstFlowReturn) {
	p := padOf(handle)
	flow = C.GST_FLOW_ERROR // the result of a panic
	defer p.guard("the streaming thread")
	inputs := unsafe.Slice(first, count)
	for i := range inputs {
		if err := p.chain(&inputs[i]); err != nil {
			return p.element.flowOf(err)
		}
	}
	return C.GST_FLOW_OK
}

func (p *Pad) chain(input *C.GstxInput) error {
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
	err := p.Chain(b)
	if p.output != nil {
		err = cmp.Or(err, p.output.finishList())
	}
	return err
}

func (p *Pad) endChain() {
	if p.output != nil {
		p.output.endInput()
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

// Accepts implements media.Output.
func (p *Pad) Accepts(caps media.Caps) bool {
	text := C.CString(caps.String())
	defer free(text)
	return C.gstx_accepts(p.native(), text) != 0
}

// SetCaps implements media.Output.
func (p *Pad) SetCaps(caps media.Caps) error {
	p.pushList()
	text := C.CString(caps.String())
	defer free(text)
	if C.gstx_set_caps(p.native(), text) == 0 {
		return fmt.Errorf("the stream's description makes invalid caps: %.200s", caps)
	}
	return nil
}

// SetSegment implements media.Output.
func (p *Pad) SetSegment(s media.Segment) {
	p.pushList()
	C.gstx_push_segment(p.native(), C.gdouble(s.Rate), C.gint64(s.Start), C.gint64(s.Stop),
		C.gint64(max(0, s.Base)), C.gint64(s.Time), C.guint32(p.Seqnum.Load()))
}

// SetOrientation implements media.Output.
func (p *Pad) SetOrientation(tag string) {
	p.pushList()
	text := C.CString(tag)
	defer free(text)
	C.gstx_push_orientation(p.native(), text)
}

// Gap implements media.Output.
func (p *Pad) Gap(start, duration time.Duration) {
	p.pushList()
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
