package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"slices"
	"unsafe"
)

// maxLinks is far more than any real branch has. It ends the walk in one with a loop.
const maxLinks = 1024

// walk is one look at a pipeline, which others may be changing. It holds every object that it has met.
type walk struct {
	held  []C.gpointer
	links int
}

func (w *walk) release() {
	for _, object := range w.held {
		C.gst_object_unref(object)
	}
}

// hold takes over a reference, which may be nil.
func hold[T any](w *walk, object *T) *T {
	if object != nil {
		w.held = append(w.held, C.gpointer(unsafe.Pointer(object)))
	}
	return object
}

// collect takes over an iterator, and returns its objects.
func collect[T any](w *walk, iterator *C.GstIterator) (all []*T) {
	array := C.gstx_collect(iterator)
	defer C.g_ptr_array_unref(array)
	for _, object := range unsafe.Slice(array.pdata, array.len) {
		all = append(all, hold(w, (*T)(C.gst_object_ref(object))))
	}
	return all
}

func (w *walk) parent(e *C.GstElement) *C.GstElement {
	return hold(w, (*C.GstElement)(unsafe.Pointer(C.gst_object_get_parent(&e.object))))
}

func (w *walk) children(bin *C.GstElement) []*C.GstElement {
	return collect[C.GstElement](w, C.gst_bin_iterate_elements((*C.GstBin)(unsafe.Pointer(bin))))
}

// top returns the pipeline that e is in, or e if it is in none.
func (w *walk) top(e *C.GstElement) *C.GstElement {
	if parent := w.parent(e); parent != nil {
		return w.top(parent)
	}
	return e
}

// isPlainBin reports whether it is the application that links a bin's elements. Any other bin links its own.
func isPlainBin(facts C.GstxFacts) bool {
	return facts.bin != 0 && slices.Contains([]string{"", "bin", "pipeline"}, C.GoString(facts.factory))
}
