package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"maps"
	"slices"
	"unsafe"

	"github.com/go-gst/go-gst/gst"
)

// Fields are those of a GstStructure.
type Fields = map[string]any

// List is a field that holds an array of structures.
type List struct {
	Name  string // of each structure
	Items []Fields
}

func newStructure(name string, fields Fields) *C.GstStructure {
	s := gst.NewStructure(name)
	native := (*C.GstStructure)(unsafe.Pointer(s.Instance()))
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if list, ok := fields[key].(List); ok {
			list.addTo(native, key)
		} else if err := s.SetValue(key, fields[key]); err != nil {
			panic(err)
		}
	}
	return native
}

func (l List) addTo(s *C.GstStructure, field string) {
	name := C.CString(field)
	defer free(name)
	C.gstx_append_structure(s, name, nil)
	for _, item := range l.Items {
		C.gstx_append_structure(s, name, newStructure(l.Name, item))
	}
}
