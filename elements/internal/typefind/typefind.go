// Package typefind recognises .locmaf files. GStreamer loads every typefinder into any program
// that opens a file, so this one is C, and meson builds it as a plugin without the Go runtime.
package typefind

/*
#cgo pkg-config: gstreamer-1.0
#include "typefind.h"
*/
import "C"

import "github.com/go-gst/go-gst/gst"

// Register adds the typefinder to a plugin that a Go program has linked in. A plugin
// in a file of its own leaves it to the one without Go.
func Register(plugin *gst.Plugin) bool {
	native := (*C.GstPlugin)(plugin.Unsafe())
	inFile := native != nil && C.gst_plugin_get_filename(native) != nil
	return inFile || C.gst_locmaf_type_find_register(native) != 0
}
