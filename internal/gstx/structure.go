package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"maps"
	"runtime"
	"slices"
	"unsafe"

	"github.com/go-gst/go-glib/glib"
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
