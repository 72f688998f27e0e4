package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"math"
	"time"

	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

var _ media.Upstream = (*Pad)(nil)

// IsLive implements media.Upstream.
func (p *Pad) IsLive() bool {
	live, _ := p.PeerLatency()
	return live
}

// IsSeekable implements media.Upstream.
func (p *Pad) IsSeekable() bool { return C.gstx_peer_is_seekable(p.native()) != 0 }

// RunningTime implements media.Upstream.
func (p *Pad) RunningTime() time.Duration { return p.element.RunningTime() }

// RequestKeyFrame asks upstream for one with its headers, at a running time. -1 is as soon as possible.
func (p *Pad) RequestKeyFrame(at time.Duration) {
	C.gstx_request_key_frame(p.native(), C.GstClockTime(at))
}

// Encoder is somebody else's element. It must be released.
type Encoder struct{ native *C.GstElement }

// VideoEncoder returns the nearest that is upstream of a sink pad, or nil.
func (p *Pad) VideoEncoder() *Encoder {
	if native := C.gstx_find_upstream(p.native(), boolean(false)); native != nil {
		return &Encoder{native}
	}
	return nil
}

// CheckMuxer returns an error if a sink pad's MP4 comes from a muxer that writes no fragments.
func (p *Pad) CheckMuxer() error {
	native := C.gstx_find_upstream(p.native(), boolean(true))
	if native == nil {
		return nil
	}
	muxer := Encoder{native}
	defer muxer.Release()
	return fmp4.CheckMuxer(&muxer)
}

// Release gives up the reference.
func (e *Encoder) Release() { C.gst_object_unref(C.gpointer(e.native)) }

// Factory returns a name such as "x264enc".
func (e *Encoder) Factory() string {
	return C.GoString(C.gstx_factory_name(e.native))
}

// Get returns a property as text, which is empty if there is no such property.
func (e *Encoder) Get(property string) string {
	name := C.CString(property)
	defer free(name)
	text := C.gstx_get_text(e.native, name)
	defer C.g_free(C.gpointer(text))
	return C.GoString(text)
}

// Set sets an integer property, and reports whether there is one that may change in PLAYING.
func (e *Encoder) Set(property string, value int64) bool {
	name := C.CString(property)
	defer free(name)
	return C.gstx_set_number(e.native, name, C.guint64(value)) != 0
}

// SetField sets an integer in a property that is a GstStructure, and reports whether there is one.
func (e *Encoder) SetField(property, field string, value int64) bool {
	name, cField := C.CString(property), C.CString(field)
	defer free(name, cField)
	return C.gstx_set_field(e.native, name, cField, C.gint(min(value, math.MaxInt32))) != 0
}

// SetBetweenFrames is Set on the encoder's streaming thread, before its next frame.
func (e *Encoder) SetBetweenFrames(property string, value int64) {
	name := C.CString(property)
	defer free(name)
	C.gstx_set_number_between_frames(e.native, name, C.guint64(value))
}
