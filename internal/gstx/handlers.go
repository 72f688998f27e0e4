package gstx

// An application's signal handler may stop the element, and stopping waits for the element's
// goroutines. So a handler runs in a goroutine of its own, for which those can stop waiting.

/*
#include "shim.h"
*/
import "C"

import (
	"context"
	"runtime"
	"sync"
	"time"

	"gstlocmaf/internal/task"
)

// handlerGrace is how long an element that is stopping waits for handlers. One that takes longer
// may be waiting for that very change of state.
const handlerGrace = time.Second

// handlers are those of one run of an element, from READY to READY.
type handlers struct {
	expired  context.Context // when the grace is over
	expire   context.CancelFunc
	byThread sync.Map // for each that is running, what ends the wait for it
}

func newHandlers() *handlers {
	h := &handlers{}
	h.expired, h.expire = context.WithCancel(context.Background())
	return h
}

// stopping begins the grace. A handler that has itself stopped the element gets none.
func (h *handlers) stopping() {
	if release, ok := h.byThread.Load(C.g_thread_self()); ok {
		release.(context.CancelFunc)()
	}
	time.AfterFunc(handlerGrace, h.expire)
}

// RunHandlers calls emit, which emits signals on the element or on its pad o, unless the element has
// stopped. It reports whether emit has returned, which it waits for unless the element stops first.
func (e *Element) RunHandlers(o *Object, emit func()) (returned bool) {
	h := e.handlers.Load()
	if h.expired.Err() != nil {
		return false
	}
	released, release := context.WithCancel(h.expired)
	defer release()
	done := make(chan struct{})
	C.gst_object_ref(C.gpointer(e.pointer))
	C.gst_object_ref(C.gpointer(o.pointer))
	finish := func() {
		C.gst_object_unref(C.gpointer(o.pointer))
		C.gst_object_unref(C.gpointer(e.pointer))
		close(done)
	}
	group := &task.Group{Fail: func(err error) {
		e.report(err)
		finish()
	}}
	group.Go("signal", func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		thread := C.g_thread_self()
		h.byThread.Store(thread, release)
		defer h.byThread.Delete(thread)
		emit()
		finish()
	})
	select {
	case <-done:
		return true
	case <-released.Done():
		return false
	}
}
