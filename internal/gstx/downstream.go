package gstx

// What follows a source pad, described for package downstream.

/*
#include "shim.h"
*/
import "C"

import (
	"slices"
	"strings"

	"gstlocmaf/internal/downstream"
)

// Branch describes what follows a source pad.
func (p *Pad) Branch() downstream.Branch {
	var w walk
	defer w.release()
	b := w.branch(p.native())
	if !b.Complete() {
		for _, e := range w.contents(w.top(p.element.native())) {
			w.addCandidate(&b, e)
		}
	}
	return b
}

// Relinked is true once after a source pad, or any pad after it, was linked or unlinked. It may be
// true for other reasons too.
func (p *Pad) Relinked() bool {
	links := C.gstx_check_links(p.native())
	unlinked := p.unlinks.Swap(int32(links.unlinks)) != int32(links.unlinks)
	return links.reconfigure != 0 || unlinked
}

// FeedsMuxer implements media.MuxerFeed.
func (p *Pad) FeedsMuxer() bool {
	var w walk
	defer w.release()
	return w.branch(p.native()).Muxes()
}

// HasDecoder reports whether decodebin would find one for a media type.
func HasDecoder(mediaType string) bool {
	text := C.CString(mediaType)
	defer free(text)
	return C.gstx_has_decoder(text) != 0
}

// HasDecryptor reports whether one is installed that a demuxer could choose.
func HasDecryptor() bool { return C.gstx_has_decryptor() != 0 }

func (w *walk) branch(src *C.GstPad) downstream.Branch {
	b := downstream.Branch{Blocked: C.gst_pad_is_blocked(src) != 0}
	if next := w.after(src); next != nil {
		b.Peer = &next[0]
	}
	return b
}

// after describes the elements that source pads are linked to.
func (w *walk) after(pads ...*C.GstPad) (next []downstream.Element) {
	for _, src := range pads {
		w.links++
		C.gstx_watch_link(src)
		if peer := hold(w, C.gst_pad_get_peer(src)); peer != nil && w.links < maxLinks {
			next = append(next, w.from(peer)...)
		}
	}
	return next
}

// from describes a sink pad's element. Internal links lead into bins, and out of them through
// pads that belong to no element.
func (w *walk) from(sink *C.GstPad) []downstream.Element {
	next := w.after(collect[C.GstPad](w, C.gst_pad_iterate_internal_links(sink))...)
	if e := hold(w, C.gst_pad_get_parent_element(sink)); e != nil {
		return []downstream.Element{w.describe(e, next)}
	}
	return next
}

func (w *walk) describe(e *C.GstElement, next []downstream.Element) downstream.Element {
	facts := C.gstx_facts_of(e)
	return downstream.Element{
		Factory: C.GoString(facts.factory), Class: C.GoString(facts.klass),
		Bin: facts.bin != 0, Sink: facts.sink != 0, Sync: facts.sync != 0, InDecodebin: w.inDecodebin(e), Next: next,
	}
}

// inDecodebin goes by the outermost such bin, since that is the one which the application sets up.
func (w *walk) inDecodebin(e *C.GstElement) (decodes bool) {
	for ; e != nil; e = w.parent(e) {
		facts := C.gstx_facts_of(e)
		class := C.GoString(facts.klass)
		if facts.bin != 0 && (strings.Contains(class, "Decoder") || strings.Contains(class, "Player")) {
			decodes = C.gstx_may_stop_decoding(e) == 0
		}
	}
	return decodes
}

// contents returns e, and its elements if it is a plain bin.
func (w *walk) contents(e *C.GstElement) []*C.GstElement {
	all := []*C.GstElement{e}
	if isPlainBin(C.gstx_facts_of(e)) {
		for _, child := range w.children(e) {
			all = append(all, w.contents(child)...)
		}
	}
	return all
}

// addCandidate adds e to the branch's Waiting or Joinable, if it can take a link.
func (w *walk) addCandidate(b *downstream.Branch, e *C.GstElement) {
	w.links = 0
	inputs := collect[C.GstPad](w, C.gst_element_iterate_sink_pads(e))
	unlinked := slices.IndexFunc(inputs, func(pad *C.GstPad) bool { return C.gst_pad_is_linked(pad) == 0 })
	takesRequests := C.gstx_facts_of(e).takes_requests != 0
	switch {
	case unlinked >= 0:
		b.Waiting = append(b.Waiting, w.from(inputs[unlinked])...)
	case takesRequests && inputs != nil:
		b.Joinable = append(b.Joinable, w.from(inputs[0])...)
	case takesRequests:
		outputs := collect[C.GstPad](w, C.gst_element_iterate_src_pads(e))
		b.Waiting = append(b.Waiting, w.describe(e, w.after(outputs...)))
	}
}
