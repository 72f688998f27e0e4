// Command plugin builds libgstlocmaf.so, with -buildmode=c-shared.
package main

import "C"

import (
	"unsafe"

	"gstlocmaf/elements"
	"gstlocmaf/internal/procs"
)

func init() { procs.Manage() }

//export gst_plugin_locmaf_get_desc
func gst_plugin_locmaf_get_desc() unsafe.Pointer { return elements.Descriptor() }

func main() {}
