// Package downstream tells a player from a recorder, by the elements that follow a source pad.
// gstx describes those as values, and this package judges them.
package downstream

import (
	"slices"
	"strings"
)

// Branch is what follows a source pad.
type Branch struct {
	// Peer is the element that the pad is linked to, or nil.
	Peer *Element
	// Blocked says that the application holds the pad's data back, as it does until it has linked it.
	Blocked bool
	// Waiting are the pipeline's elements that lack an input, and Joinable are those that have
	// some and take more on request. They matter only while the branch is not Complete.
	Waiting, Joinable []Element
}

// Element is an element, with all that follows it. What follows a bin begins with the elements inside.
type Element struct {
	// Factory is a name such as "udpsink", and Class a classification such as "Sink/Network".
	Factory, Class string
	Bin            bool
	// Sink is false for a bin. Sync is a sink's property of that name.
	Sink, Sync bool
	// InDecodebin says that the element is, or is inside, a bin that plugs elements until it has raw media.
	InDecodebin bool
	Next        []Element
}

// Complete reports whether the branch has nothing more to be linked to.
func (b Branch) Complete() bool {
	if b.Peer == nil {
		return !b.Blocked
	}
	return !b.Peer.leadsTo(Element.isOpen)
}

// Muxes reports whether the pad is linked to a muxer with no decoder between.
func (b Branch) Muxes() bool { return b.Peer != nil && b.Peer.muxes() }

func (e Element) muxes() bool {
	return e.is("Muxer") || !e.decodes() && slices.ContainsFunc(e.Next, Element.muxes)
}

// leadsTo reports whether e, or any element after it, matches.
func (e Element) leadsTo(matches func(Element) bool) bool {
	return matches(e) || slices.ContainsFunc(e.Next, func(next Element) bool { return next.leadsTo(matches) })
}

func (e Element) is(class string) bool { return strings.Contains(e.Class, class) }

// isOpen reports whether the links end here, before a sink, as at a demuxer that has no pads yet.
func (e Element) isOpen() bool { return !e.Sink && len(e.Next) == 0 }

// A decodebin may stop at encoded caps, so it is the elements inside that count.
func (e Element) decodes() bool { return e.is("Decoder") && !e.Bin }

func (e Element) demuxes() bool { return e.is("Demuxer") || e.Factory == "parsebin" }

func (e Element) unpacks() bool { return e.is("Demuxer") || e.is("Depayloader") }

// moqsink has the property too, but never holds live input for the clock.
func (e Element) isClocked() bool { return e.Sink && e.Sync && e.Factory != "moqsink" }

// streams reports whether a sink sends over a network on the clock. Two classifications mislead:
// that of rtmp2sink is only "Sink", and the curl sinks upload files.
func (e Element) streams() bool {
	sends := e.is("Network") && !strings.HasPrefix(e.Factory, "curl") || e.Factory == "rtmp2sink"
	return e.isClocked() && sends
}

// shows reports whether a sink presents media on the clock, or stands in for one that does.
func (e Element) shows() bool {
	return e.isClocked() && (e.is("Video") || e.is("Audio") || e.Factory == "fakesink")
}
