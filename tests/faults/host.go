// Package faults tests the elements under abuse, inside a Go host.
//
// This file is that host. It calls GStreamer directly, because go-gst's wrappers
// keep references until a collection, which would hide a leak or feign one.
package faults

/*
#cgo pkg-config: gstreamer-1.0
#include <stdlib.h>
#include "host.h"
*/
import "C"

import (
	"errors"
	"time"
	"unsafe"
)

type state = C.GstState

const (
	null    state = C.GST_STATE_NULL
	ready   state = C.GST_STATE_READY
	paused  state = C.GST_STATE_PAUSED
	playing state = C.GST_STATE_PLAYING
)

// initialize starts GStreamer, and the count that liveObjects reads.
func initialize() { C.host_init() }

// liveObjects returns how many elements, pads, buffers, events and messages exist.
func liveObjects() int { return int(C.host_live_objects()) }

type pipeline struct{ native *C.GstElement }

func cString(s string) (text *C.char, free func()) {
	text = C.CString(s)
	return text, func() { C.free(unsafe.Pointer(text)) }
}

func takeString(text *C.char) string {
	defer C.g_free(C.gpointer(text))
	return C.GoString(text)
}

func parse(description string) (pipeline, error) {
	text, free := cString(description)
	defer free()
	var problem *C.GError
	p := pipeline{C.gst_parse_launch(text, &problem)}
	if problem != nil {
		defer C.g_error_free(problem)
		return p, errors.New(C.GoString(problem.message))
	}
	return p, nil
}

func (p pipeline) set(s state) { C.gst_element_set_state(p.native, s) }

func (p pipeline) close() {
	p.set(null)
	C.gst_object_unref(C.gpointer(p.native))
}

// next returns the next error, EOS or element message as text, or "" after timeout.
func (p pipeline) next(timeout time.Duration) string {
	return takeString(C.host_next_message(p.native, C.GstClockTime(timeout)))
}

// get returns a structure property of a named element as text.
func (p pipeline) get(path string) string {
	text, free := cString(path)
	defer free()
	return takeString(C.host_get(p.native, text))
}

// setText sets a string property of a named element.
func (p pipeline) setText(path, value string) {
	cPath, freePath := cString(path)
	defer freePath()
	cValue, freeValue := cString(value)
	defer freeValue()
	C.host_set(p.native, cPath, cValue)
}

// exercise makes the calls that only an application makes, on the element named "it".
func (p pipeline) exercise() { C.host_exercise(p.native) }

// querySeeking asks the pipeline what can be sought.
func (p pipeline) querySeeking() {
	query := C.gst_query_new_seeking(C.GST_FORMAT_TIME)
	defer C.gst_mini_object_unref(&query.mini_object)
	C.gst_element_query(p.native, query)
}

// sendEOS sends that to the element named "moq".
func (p pipeline) sendEOS() {
	name, free := cString("moq")
	defer free()
	moq := C.gst_bin_get_by_name((*C.GstBin)(unsafe.Pointer(p.native)), name)
	defer C.gst_object_unref(C.gpointer(moq))
	C.gst_element_send_event(moq, C.gst_event_new_eos())
}

// keepMessages stops the way to NULL from emptying the bus. They must then be read.
func (p pipeline) keepMessages() { C.host_keep_messages(p.native) }

// keepLinking links "moq" to "depay" in every run; a description does so only once.
func (p pipeline) keepLinking() { C.host_keep_linking(p.native) }

// flush flushes every pad of the element named "moq".
func (p pipeline) flush() { C.host_flush(p.native) }

// branch is a bin that feeds a request pad of the element named "moq".
type branch struct{ native *C.GstElement }

func (p pipeline) addBranch(description string) branch {
	text, free := cString(description)
	defer free()
	return branch{C.host_add_branch(p.native, text)}
}

func (p pipeline) removeBranch(b branch) { C.host_remove_branch(p.native, b.native) }
