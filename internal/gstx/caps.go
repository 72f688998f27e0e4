package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"unsafe"

	"gstlocmaf/internal/media"
)

// capsOf returns the first structure of fixed caps.
func capsOf(native *C.GstCaps) media.Caps { return structureOf(C.gst_caps_get_structure(native, 0)) }

func structureOf(s *C.GstStructure) media.Caps {
	caps := media.Caps{Type: C.GoString(C.gst_structure_get_name(s))}
	for i := range C.gst_structure_n_fields(s) {
		name := C.gst_structure_nth_field_name(s, C.guint(i))
		caps.Fields = append(caps.Fields, media.Field{Name: C.GoString(name), Value: valueOf(C.gst_structure_get_value(s, name))})
	}
	return caps
}

// valueOf returns nil for a type that no caps of ours have.
func valueOf(v *C.GValue) any {
	switch v.g_type {
	case C.G_TYPE_STRING:
		return C.GoString(C.g_value_get_string(v))
	case C.G_TYPE_INT:
		return int(C.g_value_get_int(v))
	case C.G_TYPE_UINT:
		return int(C.g_value_get_uint(v))
	case C.G_TYPE_BOOLEAN:
		return C.g_value_get_boolean(v) != 0
	case C.gst_fraction_get_type():
		return media.Fraction{Num: int(C.gst_value_get_fraction_numerator(v)), Den: int(C.gst_value_get_fraction_denominator(v))}
	case C.gst_bitmask_get_type():
		return media.Bitmask(C.gst_value_get_bitmask(v))
	case C.gst_buffer_get_type():
		return bytesOf((*C.GstBuffer)(C.g_value_get_boxed(v)))
	case C.gst_value_array_get_type():
		array := make(media.Array, C.gst_value_array_get_size(v))
		for i := range array {
			array[i] = valueOf(C.gst_value_array_get_value(v, C.guint(i)))
		}
		return array
	}
	return nil
}

func bytesOf(buffer *C.GstBuffer) []byte {
	if buffer == nil {
		return nil
	}
	data := make([]byte, C.gst_buffer_get_size(buffer))
	if len(data) > 0 {
		C.gst_buffer_extract(buffer, 0, C.gpointer(unsafe.Pointer(&data[0])), C.gsize(len(data)))
	}
	return data
}
