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

var (
	panicIn = gstx.String("panic-in", "Kind of call in which to panic", "")
	probe   = gstx.Bool("probe", "A property to read", false)
)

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

func (p panicker) SendEvent(gstx.Event) bool { return !p.at("an event for the element") }
func (p panicker) ReleasePad(*gstx.Pad)      { p.at("a pad release") }

func (p panicker) RequestPad(name string) *gstx.Pad {
	p.at("a pad request")
	pad := p.NewPad("extra_%u", name)
	pad.Add()
	return pad
}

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
	probe.Compute(&e.Object, func() bool { return p.at("reading a property") })
	return p
}

var registerPanicker = sync.OnceValue(func() bool {
	return gstx.Register(&gst.Plugin{Object: &gst.Object{InitiallyUnowned: &glib.InitiallyUnowned{}}}, &gstx.Class{
		Name: "panicker", TypeName: "TestPanicker", LongName: "Panicker", Classification: "Sink", Description: "Panics",
		Templates: []gstx.Template{
			{Name: "sink", Direction: gst.PadDirectionSink, Caps: []media.Caps{{Type: "ANY"}}},
			{Name: "extra_%u", Direction: gst.PadDirectionSink, Presence: gst.PadPresenceRequest, Caps: []media.Caps{{Type: "ANY"}}},
		},
		Properties: []gstx.Spec{panicIn, probe, gstx.String("uri", "Unused", "")}, PadProperties: []gstx.Spec{}, New: newPanicker,
		Role: gstx.Sink, CheckURI: func(string) error { panic("forced") },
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

func TestPanicInACallFromTheApplicationIsABusError(t *testing.T) {
	if !registerPanicker() {
		t.Fatal("cannot register the element")
	}
	for _, kind := range []string{"reading a property", "an event for the element", "a pad request", "a pad release", "setting the URI"} {
		t.Run(kind, func(t *testing.T) {
			p := build(t, "fakesrc ! panicker name=it")
			defer p.close()
			p.set(ready)
			p.setText("it::panic-in", kind)
			p.exercise()
			await(t, p, "^ERROR: internal error in "+kind+": forced")
		})
	}
}
