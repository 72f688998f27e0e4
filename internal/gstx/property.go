package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"maps"
	"runtime/cgo"
	"slices"
	"strings"
	"sync"
	"time"
	"unsafe"

	"github.com/go-gst/go-glib/glib"
	"github.com/go-gst/go-gst/gst"
)

// Object holds the property values of an element or pad.
type Object struct {
	pointer unsafe.Pointer
	specs   []Spec
	element *Element // itself, or the pad's

	mu       sync.Mutex
	values   map[Spec]any
	reported map[Spec]any // what the application reads in place of its own value
	readings map[Spec]reading
	watchers map[Spec]func()

	computed map[Spec]func() any // filled during construction, and then only read
}

// Spec is a Property of any type.
type Spec interface {
	named(name string) bool
	install(klass C.gpointer, id int)
	set(*Object, *C.GValue)
	get(*Object, *C.GValue)
}

// Property is a GObject property whose Go type is T. By default it can be
// changed up to the READY state.
type Property[T any] struct {
	name, blurb string
	initial     T
	flags       glib.ParameterFlags
	declare     func(p *Property[T], klass C.gpointer, id int)
	read        func(*C.GValue) T
	write       func(*C.GValue, T)
}

const settable = glib.ParameterReadWrite | gst.ParameterMutableReady

// WhilePlaying marks a property that takes effect at any time.
func (p *Property[T]) WhilePlaying() *Property[T] {
	p.flags = glib.ParameterReadWrite | gst.ParameterMutablePlaying
	return p
}

// ReadOnly marks a property that only the element sets.
func (p *Property[T]) ReadOnly() *Property[T] {
	p.flags = glib.ParameterReadable
	return p
}

// Secret marks a property that cannot be read back, which keeps it out of logs
// and pipeline graphs.
func (p *Property[T]) Secret() *Property[T] {
	p.flags &^= glib.ParameterReadable
	return p
}

// Get returns the property's value, for the element to use. From then on it is too late for the
// application to change it in this run, unless it is marked WhilePlaying.
func (p *Property[T]) Get(o *Object) T {
	o.mu.Lock()
	defer o.mu.Unlock()
	value := p.value(o)
	if p.flags&gst.ParameterMutableReady != 0 {
		o.noteReading(p, value)
	}
	return value
}

// value is called with o.mu held.
func (p *Property[T]) value(o *Object) T {
	if v, ok := o.values[p]; ok {
		return v.(T)
	}
	return p.initial
}

// Set changes the property's value and notifies the application.
func (p *Property[T]) Set(o *Object, value T) {
	p.store(o, value)
	p.notify(o)
}

// Report gives the application a value to read, until it sets one or Withdraw is called. Get still
// returns the application's own.
func (p *Property[T]) Report(o *Object, value T) {
	o.mu.Lock()
	o.reported[p] = value
	o.mu.Unlock()
	p.notify(o)
}

// Withdraw undoes Report.
func (p *Property[T]) Withdraw(o *Object) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.reported, p)
}

func (p *Property[T]) notify(o *Object) {
	name := C.CString(p.name)
	defer free(name)
	C.g_object_notify((*C.GObject)(o.pointer), name)
}

func (p *Property[T]) store(o *Object, value T) (watcher func(), tooLate bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	tooLate = o.usesOther(p, value)
	o.values[p] = value
	delete(o.reported, p)
	return o.watchers[p], tooLate
}

// Compute makes the application's reads of the property call get.
func (p *Property[T]) Compute(o *Object, get func() T) { o.computed[p] = func() any { return get() } }

// Watch calls changed whenever the application sets the property. nil ends that.
func (p *Property[T]) Watch(o *Object, changed func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.watchers[p] = changed
}

func (p *Property[T]) named(name string) bool { return p.name == name }

// HasProperty reports whether the element or its request pads have a property of that name.
func (e *Element) HasProperty(name string) bool {
	return slices.ContainsFunc(slices.Concat(e.class.Properties, e.class.PadProperties), func(s Spec) bool { return s.named(name) })
}

func (p *Property[T]) install(klass C.gpointer, id int) { p.declare(p, klass, id) }

func (p *Property[T]) set(o *Object, v *C.GValue) {
	watcher, tooLate := p.store(o, p.read(v))
	if tooLate {
		o.element.Warn(o.errTooLate(p.name))
	}
	if watcher != nil {
		watcher()
	}
}

func (p *Property[T]) get(o *Object, v *C.GValue) {
	o.mu.Lock()
	value, reported := o.reported[p].(T)
	if !reported {
		value = p.value(o)
	}
	o.mu.Unlock()
	if compute := o.computed[p]; compute != nil {
		value = compute().(T)
	}
	p.write(v, value)
}

func (p *Property[T]) nick() string {
	return strings.ToUpper(p.name[:1]) + strings.ReplaceAll(p.name[1:], "-", " ")
}

func newProperty[T any](name, blurb string, initial T, spec func(*Property[T]) *glib.ParamSpec,
	read func(*C.GValue) T, write func(*C.GValue, T),
) *Property[T] {
	return &Property[T]{
		name: name, blurb: blurb, initial: initial, flags: settable, read: read, write: write,
		declare: func(p *Property[T], klass C.gpointer, id int) {
			// go-glib can only install a whole list, numbered from 1.
			native := *(**C.GParamSpec)(unsafe.Pointer(spec(p)))
			C.g_object_class_install_property((*C.GObjectClass)(klass), C.guint(id), native)
		},
	}
}

// Bool returns a boolean property.
func Bool(name, blurb string, initial bool) *Property[bool] {
	return newProperty(name, blurb, initial,
		func(p *Property[bool]) *glib.ParamSpec {
			return glib.NewBoolParam(name, p.nick(), blurb, initial, p.flags)
		},
		func(v *C.GValue) bool { return C.g_value_get_boolean(v) != 0 },
		func(v *C.GValue, b bool) { C.g_value_set_boolean(v, boolean(b)) })
}

// Int returns an integer property.
func Int(name, blurb string, low, high, initial int) *Property[int] {
	return newProperty(name, blurb, initial,
		func(p *Property[int]) *glib.ParamSpec {
			return glib.NewIntParam(name, p.nick(), blurb, low, high, initial, p.flags)
		},
		func(v *C.GValue) int { return int(C.g_value_get_int(v)) },
		func(v *C.GValue, n int) { C.g_value_set_int(v, C.gint(n)) })
}

// Uint returns an unsigned integer property.
func Uint(name, blurb string, low, high, initial int) *Property[int] {
	return newProperty(name, blurb, initial,
		func(p *Property[int]) *glib.ParamSpec {
			return glib.NewUintParam(name, p.nick(), blurb, uint(low), uint(high), uint(initial), p.flags)
		},
		func(v *C.GValue) int { return int(C.g_value_get_uint(v)) },
		func(v *C.GValue, n int) { C.g_value_set_uint(v, C.guint(n)) })
}

// Uint64 returns a 64-bit unsigned property. As a duration, it is in nanoseconds.
func Uint64[T uint64 | time.Duration](name, blurb string, low, high, initial T) *Property[T] {
	return newProperty(name, blurb, initial,
		func(p *Property[T]) *glib.ParamSpec {
			return glib.NewUint64Param(name, p.nick(), blurb, uint64(low), uint64(high), uint64(initial), p.flags)
		},
		func(v *C.GValue) T { return T(C.g_value_get_uint64(v)) },
		func(v *C.GValue, n T) { C.g_value_set_uint64(v, C.guint64(n)) })
}

// String returns a string property, in which NULL and "" are the same.
func String(name, blurb, initial string) *Property[string] {
	return newProperty(name, blurb, initial,
		func(p *Property[string]) *glib.ParamSpec {
			if initial == "" {
				return glib.NewStringParam(name, p.nick(), blurb, nil, p.flags)
			}
			return glib.NewStringParam(name, p.nick(), blurb, &initial, p.flags)
		},
		func(v *C.GValue) string { return C.GoString(C.g_value_get_string(v)) },
		func(v *C.GValue, s string) {
			if s != "" {
				text := C.CString(s)
				defer free(text)
				C.g_value_set_string(v, text)
			}
		})
}

// Discreet returns a string property that may hold a token. Pipeline graphs leave it out, unless it
// is a URI with only a host and a track's name.
func Discreet(name, blurb, initial string) *Property[string] {
	p := String(name, blurb, initial)
	p.declare = func(p *Property[string], klass C.gpointer, id int) {
		cName, cNick, cBlurb, cInitial := C.CString(name), C.CString(p.nick()), C.CString(blurb), C.CString(initial)
		defer free(cName, cNick, cBlurb, cInitial)
		C.gstx_install_discreet(klass, C.guint(id), cName, cNick, cBlurb, cInitial, C.GParamFlags(p.flags))
	}
	return p
}

// Structure returns a read-only property that holds a GstStructure.
func Structure(name, blurb, structureName string) *Property[Fields] {
	return newProperty(name, blurb, nil,
		func(p *Property[Fields]) *glib.ParamSpec {
			return glib.NewBoxedParam(name, p.nick(), blurb, glib.Type(C.gst_structure_get_type()), p.flags)
		},
		nil,
		func(v *C.GValue, fields Fields) {
			C.g_value_take_boxed(v, C.gconstpointer(newStructure(structureName, fields)))
		},
	).ReadOnly()
}

// Choice is one value of an enumerated property.
type Choice[T any] struct {
	Nick, Description string
	Value             T
}

// Enum returns an enumerated property whose default is the first choice. The
// choices' places are their numbers in the C API, so new ones go last.
func Enum[T any](name, blurb, typeName string, choices ...Choice[T]) *Property[T] {
	p := &Property[T]{name: name, blurb: blurb, initial: choices[0].Value, flags: settable}
	p.read = func(v *C.GValue) T { return choices[C.g_value_get_enum(v)].Value }
	p.write = func(v *C.GValue, value T) {
		C.g_value_set_enum(v, C.gint(slices.IndexFunc(choices, func(c Choice[T]) bool { return any(c.Value) == any(value) })))
	}
	p.declare = func(p *Property[T], klass C.gpointer, id int) {
		var nicks, descriptions []string
		for _, c := range choices {
			nicks = append(nicks, c.Nick)
			descriptions = append(descriptions, c.Description)
		}
		cType, cName, cNick, cBlurb := C.CString(typeName), C.CString(name), C.CString(p.nick()), C.CString(blurb)
		defer free(cType, cName, cNick, cBlurb)
		C.gstx_install_enum(klass, C.guint(id), cType, cName, cNick, cBlurb,
			stringVector(nicks), stringVector(descriptions), 0, C.GParamFlags(p.flags))
	}
	return p
}

func stringVector(items []string) **C.gchar {
	joined, separator := C.CString(strings.Join(items, "\n")), C.CString("\n")
	defer free(joined, separator)
	return C.g_strsplit(joined, separator, 0)
}

func installProperties(klass C.gpointer, specs []Spec) {
	for i, spec := range specs {
		spec.install(klass, i+1)
	}
}

// attach ties o, which is part of owner, to a GObject until that is finalized.
func (o *Object) attach(pointer unsafe.Pointer, owner any) cgo.Handle {
	o.pointer = pointer
	o.values = map[Spec]any{}
	o.reported = map[Spec]any{}
	o.readings = map[Spec]reading{}
	o.computed = map[Spec]func() any{}
	o.watchers = map[Spec]func(){}
	handle := cgo.NewHandle(owner)
	C.gstx_attach(C.gpointer(pointer), C.uintptr_t(handle))
	return handle
}

// Values are the properties that have been set on an Object.
type Values map[Spec]any

// Values returns a copy of them.
func (o *Object) Values() Values {
	o.mu.Lock()
	defer o.mu.Unlock()
	return maps.Clone(o.values)
}

// Restore sets values that another Object of the same class had, and tells nobody.
func (o *Object) Restore(values Values) {
	o.mu.Lock()
	defer o.mu.Unlock()
	maps.Copy(o.values, values)
}

// propertyOwner is an Element or a Pad.
type propertyOwner interface {
	object() *Object
	guard(kind string)
}

func (o *Object) object() *Object { return o }

//export gstxSetProperty
func gstxSetProperty(handle C.uintptr_t, id C.guint, value *C.GValue) {
	owner := cgo.Handle(handle).Value().(propertyOwner)
	defer owner.guard("setting a property")
	owner.object().specs[id-1].set(owner.object(), value)
}

//export gstxGetProperty
func gstxGetProperty(handle C.uintptr_t, id C.guint, value *C.GValue) {
	owner := cgo.Handle(handle).Value().(propertyOwner)
	defer owner.guard("reading a property")
	owner.object().specs[id-1].get(owner.object(), value)
}
