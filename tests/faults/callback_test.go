package faults

import (
	"sync"
	"testing"

	"github.com/go-gst/go-glib/glib"
	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
)

// panicker is an element on the same shim as the real ones. It panics in the
// call from C that its property names.
type panicker struct{ *gstx.Element }

var panicIn = gstx.String("panic-in", "Kind of call in which to panic", "")

func (p panicker) at(kind string) bool {
	if panicIn.Get(&p.Object) == kind {
		panic("forced")
	}
	return true
}

func (p panicker) Start() error {
	p.at("a state change")
	return nil
}

func (panicker) Stop() {}

func newPanicker(e *gstx.Element) gstx.Impl {
	p, sink := panicker{e}, e.NewPad("sink", "sink")
	sink.Event = func(gstx.Event) bool { return p.at("an event") }
	sink.Query = func(gstx.Query) bool { return !p.at("a query") }
	sink.Chain = func(*media.Buffer) error {
		p.at("the streaming thread")
		return nil
	}
	sink.Add()
	panicIn.Watch(&e.Object, func() { p.at("setting a property") })
	return p
}

var registerPanicker = sync.OnceValue(func() bool {
	return gstx.Register[panicker](&gst.Plugin{Object: &gst.Object{InitiallyUnowned: &glib.InitiallyUnowned{}}}, &gstx.Class{
		Name: "panicker", TypeName: "TestPanicker", LongName: "Panicker", Classification: "Sink", Description: "Panics",
		Templates:  []gstx.Template{{Name: "sink", Direction: gst.PadDirectionSink, Caps: "ANY"}},
		Properties: []gstx.Spec{panicIn}, New: newPanicker,
	})
})

func TestPanicInACallFromCIsABusError(t *testing.T) {
	if !registerPanicker() {
		t.Fatal("cannot register the element")
	}
	for _, kind := range []string{"setting a property", "a state change", "an event", "a query", "the streaming thread"} {
		t.Run(kind, func(t *testing.T) {
			p := build(t, "videotestsrc ! panicker name=it")
			defer promptly(t, "stopping", p.close)
			p.set(ready)
			p.setText("it::panic-in", kind)
			p.set(playing)
			await(t, p, "^ERROR: internal error in "+kind+": forced")
		})
	}
}
