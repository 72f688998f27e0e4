// Package gstx is how Go code becomes a GStreamer element. It takes its constants and
// its properties' specifications from go-gst and go-glib, and everything else through
// a C shim, because go-gst v1.4.0 frees pad callbacks' buffers twice, keeps those
// callbacks in unlocked maps, and leaves every other reference to the garbage
// collector, which does not see C memory.
//
// Every call from C recovers from a panic and posts it as an error.
//
// The packages under elements call it. Each describes itself as a Class, and gives an Impl for
// each instance; a Conversion is the Impl of an element with one input.
//
// Object.mu guards property values, and Element.state guards what is known of the element's
// state. puller.seeking lets one seek run at a time. The buffers that a Pad holds, and a
// Conversion's progress, belong to the streaming thread, under GStreamer's stream lock.
package gstx

/*
#cgo pkg-config: gstreamer-1.0 gstreamer-audio-1.0
#include <stdlib.h>
#include "shim.h"
*/
import "C"

import (
	"runtime/cgo"
	"time"
	"unsafe"

	"gstlocmaf/internal/media"

	"github.com/go-gst/go-gst/gst"
)

// Role is an element's place in a pipeline.
type Role int

// The roles. A Source or Sink is also a URI handler, by its property "uri".
const (
	Filter Role = iota
	Source
	Sink
)

// Template is a pad template.
type Template struct {
	Name      string
	Direction gst.PadDirection
	Presence  gst.PadPresence
	Caps      []media.Caps
}

// Class describes an element.
type Class struct {
	Name, TypeName                        string
	LongName, Classification, Description string
	Rank                                  gst.Rank
	Role                                  Role
	Templates                             []Template
	Properties                            []Spec
	Signals                               []Signal
	// PadProperties are those of its request pads.
	PadProperties []Spec
	// CheckURI vets a URI that is set through the URI handler interface.
	CheckURI func(string) error
	New      func(*Element) Impl

	category *C.GstDebugCategory
	padType  C.GType
}

// Impl is the Go side of an element.
type Impl interface {
	// Start is called from READY to PAUSED, before the pads are active.
	Start() error
	// Stop is called from PAUSED to READY, once the pads are idle.
	Stop()
}

// The further parts of an Impl that it may have.
type (
	// Unlocker frees the streaming threads before Stop.
	Unlocker interface{ Unlock() }
	// Player is told when the state changes to and from PLAYING.
	Player interface{ SetPlaying(bool) }
	// Requester has request pads. RequestPad returns nil to refuse.
	Requester interface {
		RequestPad(name string) *Pad
		ReleasePad(*Pad)
	}
	// EventTaker gets first refusal of the events that are sent to the element.
	EventTaker interface{ SendEvent(Event) bool }
	// LatencyReporter answers a Sink's latency queries.
	LatencyReporter interface {
		Latency() (live bool, least time.Duration)
	}
)

// Register adds an element to a plugin.
func Register(plugin *gst.Plugin, c *Class) bool {
	name, typeName := C.CString(c.Name), C.CString(c.TypeName)
	defer free(name, typeName)
	gtype := C.g_type_from_name(typeName)
	if gtype == 0 {
		gtype = c.registerTypes(name, typeName)
	}
	return C.gst_element_register((*C.GstPlugin)(plugin.Unsafe()), name, C.guint(c.Rank), gtype) != 0
}

// registerTypes returns the element's type. It makes the classes at once, since a forked child could not.
func (c *Class) registerTypes(name, typeName *C.char) C.GType {
	description, padTypeName := C.CString(c.LongName), C.CString(c.TypeName+"Pad")
	defer free(description, padTypeName)
	c.category = C._gst_debug_category_new(name, 0, description)
	handle := C.uintptr_t(cgo.NewHandle(c)) // a type lasts as long as the process
	gtype := C.gstx_register_element_type(typeName, handle)
	if c.Role != Filter {
		C.gstx_add_uri_handler(gtype, boolean(c.Role == Sink))
	}
	if c.PadProperties != nil {
		C.gstx_add_child_proxy(gtype)
		c.padType = C.gstx_register_pad_type(padTypeName, handle)
		C.g_type_class_ref(c.padType)
	}
	C.g_type_class_ref(gtype)
	return gtype
}

func classOf(handle C.uintptr_t) *Class { return cgo.Handle(handle).Value().(*Class) }

//export gstxElementClassInit
func gstxElementClassInit(handle C.uintptr_t, klass C.gpointer) {
	c := classOf(handle)
	longName, classification := C.CString(c.LongName), C.CString(c.Classification)
	description, author := C.CString(c.Description), C.CString("The gst-locmaf authors")
	defer free(longName, classification, description, author)
	C.gst_element_class_set_metadata((*C.GstElementClass)(klass), longName, classification, description, author)
	for _, template := range c.Templates {
		template.install(klass, c.padType)
	}
	installProperties(klass, c.Properties)
	for _, signal := range c.Signals {
		signal.install(klass)
	}
}

func (t Template) install(klass C.gpointer, requestPadType C.GType) {
	name, caps := C.CString(t.Name), C.CString(media.JoinCaps(t.Caps...))
	defer free(name, caps)
	padType := C.GType(C.G_TYPE_NONE)
	if t.Presence == gst.PadPresenceRequest {
		padType = requestPadType
	}
	C.gstx_add_template(klass, name, C.GstPadDirection(t.Direction), C.GstPadPresence(t.Presence), caps, padType)
}

//export gstxPadClassInit
func gstxPadClassInit(handle C.uintptr_t, klass C.gpointer) {
	installProperties(klass, classOf(handle).PadProperties)
}

//export gstxElementInit
func gstxElementInit(handle C.uintptr_t, element *C.GstElement) {
	newElement(classOf(handle), unsafe.Pointer(element))
}

//export gstxPadInit
func gstxPadInit(handle C.uintptr_t, pad *C.GstPad) {
	wrapPad(pad).specs = classOf(handle).PadProperties
}

//export gstxRelease
func gstxRelease(handle C.uintptr_t) { cgo.Handle(handle).Delete() }

func boolean(b bool) C.gboolean {
	if b {
		return 1
	}
	return 0
}

func free(strings ...*C.char) {
	for _, s := range strings {
		C.free(unsafe.Pointer(s))
	}
}
