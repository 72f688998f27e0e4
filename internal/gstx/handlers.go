package gstx

// An application's signal handler may stop the element, and stopping waits for the element's
// goroutines. So a handler runs in a goroutine of its own, for which those stop waiting.

/*
#include "shim.h"
*/
import "C"

import (
	"context"
	"runtime"
	"time"
)

// handlerGrace is how long an element that is stopping waits for handlers. One that takes longer
// may be waiting for that very change of state.
const handlerGrace = time.Second

// RunHandlers calls emit, which emits signals on the element or on its pad o. It reports whether emit
// has returned, which it waits for unless the element stops first.
func (e *Element) RunHandlers(o *Object, emit func()) (returned bool) {
	e.state.Lock()
	abandoned := e.abandoned
	e.state.Unlock()
	done := make(chan struct{})
	C.gst_object_ref(C.gpointer(e.pointer))
	C.gst_object_ref(C.gpointer(o.pointer))
	go func() {
		defer close(done)
		defer C.gst_object_unref(C.gpointer(e.pointer))
		defer C.gst_object_unref(C.gpointer(o.pointer))
		defer e.guard("a signal")
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		C.gstx_set_in_handler(boolean(true))
		defer C.gstx_set_in_handler(boolean(false))
		emit()
	}()
	select {
	case <-done:
		return true
	case <-abandoned.Done():
		return false
	}
}

func (e *Element) awaitHandlers() {
	e.state.Do(func() { e.abandoned, e.abandon = context.WithCancel(context.Background()) })
}

// abandonHandlers is called as the element begins to stop.
func (e *Element) abandonHandlers() {
	if C.gstx_in_handler() != 0 {
		e.abandon()
	} else {
		time.AfterFunc(handlerGrace, e.abandon)
	}
}
