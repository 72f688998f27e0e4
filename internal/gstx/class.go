// Package gstx is how Go code becomes a GStreamer element. It registers types,
// properties and pad templates through go-gst, and takes everything else through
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
	"runtime"
	"runtime/cgo"
	"time"
	"unsafe"

	"github.com/go-gst/go-glib/glib"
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
	Caps      string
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
	padType  glib.Type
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

// go-glib tells GTypes apart by their Go types, so each Impl gets its own.
type (
	elementType[T any] struct{ class *Class }
	padType[T any]     struct{ class *Class }
)

func (t *elementType[T]) New() glib.GoObjectSubclass { return t }
func (t *padType[T]) New() glib.GoObjectSubclass     { return t }

func (t *elementType[T]) ClassInit(klass *glib.ObjectClass) {
	c := t.class
	element := gst.ToElementClass(klass)
	element.SetMetadata(c.LongName, c.Classification, c.Description, "The gst-locmaf authors")
	for _, template := range c.Templates {
		caps := gst.NewCapsFromString(template.Caps)
		var added *gst.PadTemplate
		if template.Presence == gst.PadPresenceRequest {
			added = gst.NewPadTemplateWithGType(template.Name, template.Direction, template.Presence, caps, c.padType)
		} else {
			added = gst.NewPadTemplate(template.Name, template.Direction, template.Presence, caps)
		}
		element.AddPadTemplate(added)
		// go-gst lets their finalizers run before GStreamer has taken its own references.
		runtime.KeepAlive(caps)
		runtime.KeepAlive(added)
	}
	C.gstx_element_class_init(C.gpointer(klass.Unsafe()))
	installProperties(klass, c.Properties)
	for _, signal := range c.Signals {
		signal.install(klass)
	}
}

func (t *padType[T]) ClassInit(klass *glib.ObjectClass) {
	installProperties(klass, t.class.PadProperties)
}

func (t *elementType[T]) InstanceInit(instance *glib.Object) { newElement(t.class, instance.Unsafe()) }

func (t *padType[T]) InstanceInit(instance *glib.Object) {
	wrapPad((*C.GstPad)(instance.Unsafe())).specs = t.class.PadProperties
}

// extendsPad lets go-glib derive from GstPad.
type extendsPad struct{ glib.Extendable }

func (extendsPad) Type() glib.Type     { return glib.Type(C.gst_pad_get_type()) }
func (extendsPad) ClassSize() int64    { return C.sizeof_GstPadClass }
func (extendsPad) InstanceSize() int64 { return C.sizeof_GstPad }

// Register adds an element to a plugin. T is its Impl.
func Register[T any](plugin *gst.Plugin, c *Class) bool {
	name, description := C.CString(c.Name), C.CString(c.LongName)
	defer free(name, description)
	c.category = C._gst_debug_category_new(name, 0, description)
	// Registering a type from within ClassInit would deadlock.
	if c.PadProperties != nil {
		c.padType = glib.RegisterGoType(c.TypeName+"Pad", &padType[T]{c}, extendsPad{glib.ExtendsObject})
	}
	gtype := C.GType(glib.RegisterGoType(c.TypeName, &elementType[T]{c}, gst.ExtendsElement))
	if c.Role != Filter && C.g_type_is_a(gtype, C.gst_uri_handler_get_type()) == 0 {
		C.gstx_add_uri_handler(gtype, boolean(c.Role == Sink))
	}
	if c.PadProperties != nil && C.g_type_is_a(gtype, C.gst_child_proxy_get_type()) == 0 {
		C.gstx_add_child_proxy(gtype)
	}
	return C.gst_element_register((*C.GstPlugin)(plugin.Unsafe()), name, C.guint(c.Rank), gtype) != 0
}

var sniff func([]byte) bool

// RegisterTypeFind adds the plugin's one typefinder, which looks at the first
// size bytes.
func RegisterTypeFind(plugin *gst.Plugin, mediaType, extension string, size int, matches func([]byte) bool) bool {
	sniff = matches
	cType, cExtension := C.CString(mediaType), C.CString(extension)
	defer free(cType, cExtension)
	return C.gstx_register_typefind((*C.GstPlugin)(plugin.Unsafe()), cType, cExtension, C.guint(size)) != 0
}

//export gstxSniff
func gstxSniff(data *C.guint8, size C.guint) (matches C.gboolean) {
	defer func() { _ = recover() }()
	return boolean(sniff(unsafe.Slice((*byte)(data), size)))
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
