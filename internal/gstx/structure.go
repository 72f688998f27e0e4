package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"unsafe"

	"github.com/go-gst/go-glib/glib"

	"gstlocmaf/internal/media"
)

// Fields are those of a GstStructure.
type Fields = map[string]any

// List is a field that holds an array of structures.
type List struct {
	Name  string // of each structure
	Items []Fields
}

func newStructure(name string, fields Fields) *C.GstStructure {
	cName := C.CString(name)
	defer free(cName)
	s := C.gst_structure_new_empty(cName)
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if list, ok := fields[key].(List); ok {
			list.addTo(s, key)
		} else {
			setField(s, key, fields[key])
		}
	}
	return s
}

// Structures returns a property that holds an array of them. A string may stand for one, as it
// must in gst-launch-1.0 for some releases of GStreamer. Anything else is taken for one with no name.
func Structures(name, blurb string) *Property[[]media.Caps] {
	p := &Property[[]media.Caps]{name: name, blurb: blurb, flags: settable, read: readStructures, write: writeStructures}
	p.declare = func(p *Property[[]media.Caps], klass C.gpointer, id int) {
		cName, cNick, cBlurb := C.CString(name), C.CString(p.nick()), C.CString(blurb)
		defer free(cName, cNick, cBlurb)
		spec := C.gst_param_spec_array(cName, cNick, cBlurb, nil, C.GParamFlags(p.flags))
		C.g_object_class_install_property((*C.GObjectClass)(klass), C.guint(id), spec)
	}
	return p
}

func readStructures(array *C.GValue) []media.Caps {
	all := make([]media.Caps, C.gst_value_array_get_size(array))
	for i := range all {
		var s *C.GstStructure
		switch item := C.gst_value_array_get_value(array, C.guint(i)); item.g_type {
		case C.gst_structure_get_type():
			s = (*C.GstStructure)(C.g_value_dup_boxed(item))
		case C.G_TYPE_STRING:
			s = parseStructure(C.GoString(C.g_value_get_string(item)))
		}
		if s != nil {
			all[i] = structureOf(s)
			C.gst_structure_free(s)
		}
	}
	return all
}

// parseStructure returns nil for what is none. It takes a name that begins with a digit for a UUID, which GStreamer would refuse.
func parseStructure(text string) *C.GstStructure {
	if text != "" && '0' <= text[0] && text[0] <= '9' {
		text = "urn:uuid:" + text
	}
	native := C.CString(text)
	defer free(native)
	return C.gst_structure_from_string(native, nil)
}

func writeStructures(array *C.GValue, all []media.Caps) {
	for _, s := range all {
		if s.Type == "" {
			continue
		}
		fields := Fields{}
		for _, f := range s.Fields {
			fields[f.Name] = fmt.Sprint(f.Value)
		}
		C.gstx_append_to_array(array, newStructure(s.Type, fields))
	}
}

// setField stands in for go-gst's SetValue, which lets a finalizer free the value while it is copied.
func setField(s *C.GstStructure, field string, value any) {
	wrapped, err := glib.GValue(value)
	if err != nil {
		panic(err)
	}
	name := C.CString(field)
	defer free(name)
	C.gst_structure_set_value(s, name, (*C.GValue)(unsafe.Pointer(wrapped.GValue)))
	runtime.KeepAlive(wrapped)
}

func (l List) addTo(s *C.GstStructure, field string) {
	name := C.CString(field)
	defer free(name)
	C.gstx_append_structure(s, name, nil)
	for _, item := range l.Items {
		C.gstx_append_structure(s, name, newStructure(l.Name, item))
	}
}
