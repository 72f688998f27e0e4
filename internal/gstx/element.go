package gstx

/*
#include "shim.h"
*/
import "C"

import (
	"context"
	"runtime/cgo"
	"sync/atomic"
	"time"
	"unsafe"

	"gstlocmaf/internal/task"
)

// Element is a GstElement. It holds no reference, so whatever uses it must stop
// before the element reaches READY.
type Element struct {
	Object
	class *Class
	impl  Impl

	state    task.Cond
	starting bool            // its latest state change was from READY to PAUSED
	playing  context.Context // nil unless PLAYING, and ended on leaving it
	pause    context.CancelFunc

	handlers atomic.Pointer[handlers]
	run      atomic.Pointer[Run] // nil while stopped
}

func newElement(class *Class, pointer unsafe.Pointer) {
	e := &Element{class: class}
	e.specs = class.Properties
	e.element = e
	e.attach(pointer, e)
	defer e.guard("construction")
	switch class.Role {
	case Source:
		C.gstx_set_flags(e.native(), C.GST_ELEMENT_FLAG_SOURCE|C.GST_ELEMENT_FLAG_REQUIRE_CLOCK)
	case Sink:
		C.gstx_set_flags(e.native(), C.GST_ELEMENT_FLAG_SINK|C.GST_ELEMENT_FLAG_REQUIRE_CLOCK)
	}
	e.handlers.Store(newHandlers())
	e.impl = class.New(e)
}

func (e *Element) native() *C.GstElement { return (*C.GstElement)(e.pointer) }

func elementOf(handle C.uintptr_t) *Element { return cgo.Handle(handle).Value().(*Element) }

// guard is deferred at each entry from C.
func (e *Element) guard(kind string) { e.report(task.Recovered(kind, recover())) }

func (e *Element) report(panicked error) {
	if panicked != nil && e != nil {
		e.Fail(StreamError, panicked)
	}
}

// AwaitStartup gives an element that is starting a moment to reach PLAYING.
// gst-launch-1.0 prints an error that comes sooner, and then never exits.
func (e *Element) AwaitStartup() {
	e.state.Await(context.Background(), 2*time.Second, func() bool { return !e.starting })
}

// Announce posts an element message.
func (e *Element) Announce(name string, fields Fields) {
	C.gst_element_post_message(e.native(), C.gst_message_new_element((*C.GstObject)(e.pointer), newStructure(name, fields)))
}

// PostEOS tells the pipeline that a sink has finished.
func (e *Element) PostEOS(seqnum uint32) { postEOS(e.native(), seqnum) }

func postEOS(element *C.GstElement, seqnum uint32) {
	message := C.gst_message_new_eos(&element.object)
	if seqnum != 0 {
		C.gst_message_set_seqnum(message, C.guint32(seqnum))
	}
	C.gst_element_post_message(element, message)
}

// PostLatency tells the application that the element's latency has changed.
func (e *Element) PostLatency() {
	C.gst_element_post_message(e.native(), C.gst_message_new_latency((*C.GstObject)(e.pointer)))
}

// NoMorePads signals that the first set of pads is complete.
func (e *Element) NoMorePads() { C.gst_element_no_more_pads(e.native()) }

// RunningTime returns the pipeline's, or 0 while it has no clock.
func (e *Element) RunningTime() time.Duration {
	return max(0, time.Duration(C.gst_element_get_current_running_time(e.native())))
}

// AwaitPlaying returns, once the state is PLAYING, a context that ends when it
// no longer is.
func (e *Element) AwaitPlaying(ctx context.Context) (playing context.Context, err error) {
	e.state.Await(ctx, 0, func() bool {
		playing = e.playing
		return playing != nil
	})
	return playing, context.Cause(ctx)
}

// WaitUntil waits on the pipeline's clock for a running time.
func (e *Element) WaitUntil(ctx context.Context, running time.Duration) error {
	for {
		playing, err := e.AwaitPlaying(ctx)
		if err != nil || running <= e.RunningTime() {
			return err
		}
		clock := C.gst_element_get_clock(e.native())
		if clock == nil {
			return nil
		}
		id := C.gst_clock_new_single_shot_id(clock, C.gst_element_get_base_time(e.native())+C.GstClockTime(running))
		result := waitOnClock(id, ctx, playing)
		C.gst_object_unref(C.gpointer(clock))
		if result != C.GST_CLOCK_UNSCHEDULED {
			return nil
		}
	}
}

// waitOnClock frees id when it is done with it.
func waitOnClock(id C.GstClockID, interruptions ...context.Context) C.GstClockReturn {
	defer C.gst_clock_id_unref(id)
	for _, ctx := range interruptions {
		C.gst_clock_id_ref(id)
		stop := context.AfterFunc(ctx, func() {
			C.gst_clock_id_unschedule(id)
			C.gst_clock_id_unref(id)
		})
		defer func() {
			stopped := stop()
			if stopped {
				C.gst_clock_id_unref(id)
			}
		}()
	}
	return C.gst_clock_id_wait(id, nil)
}

func (e *Element) setPlaying(playing bool) {
	e.state.Do(func() {
		if e.pause != nil {
			e.pause()
		}
		e.playing, e.pause = nil, nil
		if playing {
			e.playing, e.pause = context.WithCancel(context.Background())
		}
	})
	if player, ok := e.impl.(Player); ok {
		player.SetPlaying(playing)
	}
}

//export gstxChangeState
func gstxChangeState(handle C.uintptr_t, transition C.GstStateChange) (result C.GstStateChangeReturn) {
	e := elementOf(handle)
	defer e.guard("a state change")
	e.state.Do(func() { e.starting = transition == C.GST_STATE_CHANGE_READY_TO_PAUSED })
	switch transition {
	case C.GST_STATE_CHANGE_READY_TO_PAUSED:
		e.handlers.Store(newHandlers())
		e.beginRun()
		if err := e.impl.Start(); err != nil {
			e.endRun()
			e.Fail(SettingsError, err)
			return C.GST_STATE_CHANGE_FAILURE
		}
	case C.GST_STATE_CHANGE_PLAYING_TO_PAUSED:
		e.setPlaying(false)
	case C.GST_STATE_CHANGE_PAUSED_TO_READY:
		e.handlers.Load().stopping()
		e.endRun()
		if unlocker, ok := e.impl.(Unlocker); ok {
			unlocker.Unlock()
		}
	}
	result = C.gstx_chain_up(e.native(), transition)
	switch transition {
	case C.GST_STATE_CHANGE_PAUSED_TO_PLAYING:
		e.setPlaying(true)
	case C.GST_STATE_CHANGE_PAUSED_TO_READY:
		e.impl.Stop()
	case C.GST_STATE_CHANGE_READY_TO_PAUSED, C.GST_STATE_CHANGE_PLAYING_TO_PAUSED, C.GST_STATE_CHANGE_PAUSED_TO_PAUSED:
		if e.class.Role == Source && result == C.GST_STATE_CHANGE_SUCCESS {
			return C.GST_STATE_CHANGE_NO_PREROLL
		}
	}
	return result
}

//export gstxRequestPad
func gstxRequestPad(handle C.uintptr_t, name *C.char) *C.GstPad {
	e := elementOf(handle)
	defer e.guard("a pad request")
	if requester, ok := e.impl.(Requester); ok {
		if pad := requester.RequestPad(C.GoString(name)); pad != nil {
			return pad.native()
		}
	}
	return nil
}

//export gstxReleasePad
func gstxReleasePad(handle, pad C.uintptr_t) {
	e := elementOf(handle)
	defer e.guard("a pad release")
	e.impl.(Requester).ReleasePad(padOf(pad))
}

//export gstxSendEvent
func gstxSendEvent(handle C.uintptr_t, event *C.GstEvent) C.gboolean {
	e := elementOf(handle)
	defer e.guard("an event for the element")
	taker, ok := e.impl.(EventTaker)
	return boolean(ok && taker.SendEvent(Event{native: event}))
}

//export gstxLatency
func gstxLatency(handle C.uintptr_t, latency *C.GstClockTime) C.gboolean {
	e := elementOf(handle)
	defer e.guard("a latency query")
	reporter, ok := e.impl.(LatencyReporter)
	if !ok {
		return boolean(false)
	}
	live, least := reporter.Latency()
	*latency = C.GstClockTime(least)
	return boolean(live)
}

//export gstxCheckURI
func gstxCheckURI(handle C.uintptr_t, uri *C.char) *C.char {
	e := elementOf(handle)
	defer e.guard("setting the URI")
	if err := e.class.CheckURI(C.GoString(uri)); err != nil {
		return C.CString(err.Error())
	}
	return nil
}
