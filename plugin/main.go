// Command plugin builds libgstlocmaf.so, with -buildmode=c-shared.
package main

import "C"

import (
	"fmt"
	"os"
	"unsafe"

	"gstlocmaf/elements"
	"gstlocmaf/internal/procs"
	"gstlocmaf/internal/task"
)

func init() {
	// The runtime belongs to no element, so there is no bus to tell.
	group := &task.Group{Fail: func(err error) { fmt.Fprintln(os.Stderr, err) }}
	group.Go("processors", procs.Manage)
}

//export gst_plugin_locmaf_get_desc
func gst_plugin_locmaf_get_desc() unsafe.Pointer { return elements.Descriptor() }

func main() {}
