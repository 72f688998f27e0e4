package gstx

// A property is set too late if the element has read another value of it in this run.

/*
#include "shim.h"
*/
import "C"

import (
	"fmt"
	"reflect"
)

// reading is the value that an element last took from a property.
type reading struct {
	run   *Run
	value any
}

// noteReading is called with o.mu held.
func (o *Object) noteReading(s Spec, value any) {
	if run := o.element.run.Load(); run != nil {
		o.readings[s] = reading{run, value}
	}
}

// usesOther is called with o.mu held.
func (o *Object) usesOther(s Spec, value any) bool {
	r, read := o.readings[s]
	return read && r.run == o.element.run.Load() && !reflect.DeepEqual(r.value, value)
}

// errTooLate leaves the value out, since it may be a key or a token.
func (o *Object) errTooLate(property string) error {
	remedy := "set it before the element starts"
	if o != &o.element.Object {
		pad := C.gst_object_get_name((*C.GstObject)(o.pointer))
		defer C.g_free(C.gpointer(pad))
		property = C.GoString(pad) + "::" + property
		remedy = "set it before the pad gets its caps"
	}
	return fmt.Errorf("%s was set too late, so the stream goes on with the earlier value; "+
		"%s, or take the element to READY and back", property, remedy)
}
