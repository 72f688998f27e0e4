package gstx

// The whole pipeline, described for an element that has to end it.

/*
#include "shim.h"
*/
import "C"

import (
	"slices"
	"sync/atomic"
)

// Node is an element of a pipeline, as it was at one look.
type Node struct {
	// Impl is nil for somebody else's element.
	Impl  Impl
	Class string
	// Plain is true for a bin whose elements the application links.
	Bin, Plain bool
	// Sink says that its bin waits for its EOS message. So it is true of a bin that has a sink.
	Sink bool
	// TakesInput says that it has sink pads, or can have some.
	TakesInput bool
	// AwaitsPads says that it adds source pads as media comes, and has none yet.
	AwaitsPads bool
	// Drained says that it has source pads, and that each has had EOS.
	Drained  bool
	Inputs   []Input
	Children []Node

	native *C.GstElement
}

// Input is a sink pad of a Node.
type Input struct {
	// Fed says that links lead to it from a source, or from a pad that one has fed and left.
	Fed bool
	// Ended says that it has had EOS.
	Linked, Ended bool

	native *C.GstPad
}

// LookAtPipeline describes the pipeline that the element is in. The description is valid during
// look, which runs as a handler does, since what it posts may make the application stop the element.
func (e *Element) LookAtPipeline(look func(pipeline Node) (done bool)) (done bool) {
	var result atomic.Bool
	e.RunHandlers(&e.Object, func() {
		var w walk
		defer w.release()
		result.Store(look(w.node(w.top(e.native()))))
	})
	return result.Load()
}

// PostEOS posts that message in the element's name.
func (n Node) PostEOS(seqnum uint32) { postEOS(n.native, seqnum) }

// Park keeps the element in READY, where it waits for no data, until a run is over.
func (n Node) Park(run *Run) {
	if C.gst_element_set_locked_state(n.native, boolean(true)) == 0 {
		return // the application has locked it
	}
	C.gst_element_set_state(n.native, C.GST_STATE_READY)
	// Its bin would still wait for it to preroll.
	C.gst_element_post_message(n.native, C.gst_message_new_async_done(&n.native.object, C.GST_CLOCK_TIME_NONE))
	C.gst_object_ref(C.gpointer(n.native))
	run.Tasks.AfterFunc(run.Context, func() {
		C.gst_element_set_locked_state(n.native, boolean(false))
		C.gst_element_sync_state_with_parent(n.native)
		C.gst_object_unref(C.gpointer(n.native))
	})
}

// SendEOS does not wait, since the pad's element may hold the event for as long as it likes.
func (in Input) SendEOS(seqnum uint32) {
	C.gstx_send_eos_async(in.native, C.guint32(seqnum), boolean(false))
}

// SendEmptyStream is SendEOS after a stream's first events, with any caps that the pad takes.
func (in Input) SendEmptyStream(seqnum uint32) {
	C.gstx_send_eos_async(in.native, C.guint32(seqnum), boolean(true))
}

func (w *walk) node(e *C.GstElement) Node {
	facts := C.gstx_facts_of(e)
	outputs := collect[C.GstPad](w, C.gst_element_iterate_src_pads(e))
	n := Node{
		Class: C.GoString(facts.klass), Bin: facts.bin != 0, Plain: isPlainBin(facts), Sink: facts.flagged_sink != 0,
		TakesInput: facts.takes_input != 0, AwaitsPads: facts.adds_pads != 0 && outputs == nil, Drained: outputs != nil,
		native: e,
	}
	if handle := C.gstx_handle_of(C.gpointer(e)); handle != 0 {
		n.Impl = elementOf(handle).impl
	}
	for _, pad := range outputs {
		n.Drained = n.Drained && C.gstx_pad_is_eos(pad) != 0
	}
	for _, pad := range collect[C.GstPad](w, C.gst_element_iterate_sink_pads(e)) {
		w.links = 0
		n.Inputs = append(n.Inputs, Input{
			Fed: w.isFed(pad), Linked: C.gst_pad_is_linked(pad) != 0, Ended: C.gstx_pad_is_eos(pad) != 0, native: pad,
		})
	}
	if n.Bin {
		for _, child := range w.children(e) {
			n.Children = append(n.Children, w.node(child))
		}
	}
	return n
}

func (w *walk) isFed(sink *C.GstPad) bool {
	src := hold(w, C.gst_pad_get_peer(sink))
	if src == nil {
		return C.gst_pad_has_current_caps(sink) != 0
	}
	w.links++
	if w.links >= maxLinks {
		return true
	}
	if inputs := collect[C.GstPad](w, C.gst_pad_iterate_internal_links(src)); inputs != nil {
		return slices.ContainsFunc(inputs, w.isFed)
	}
	// The links begin here: at a source, or at a muxer that has been asked for no pad.
	e := hold(w, C.gst_pad_get_parent_element(src))
	return e == nil || C.gstx_facts_of(e).takes_requests == 0 ||
		collect[C.GstPad](w, C.gst_element_iterate_sink_pads(e)) != nil
}
