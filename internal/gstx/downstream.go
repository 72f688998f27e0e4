package gstx

/*
#include "shim.h"
*/
import "C"

// Downstream is what some source pads lead to.
type Downstream struct {
	// Records says that encoded data reaches a muxer, or a sink that does not play it.
	Records bool
	// Clocked says that a sink waits for running time.
	Clocked bool
}

// Survey follows the links from pads of the element. Where they end before a sink, as at a
// demuxer that has no pads yet, it goes by the elements that the pipeline has.
func (e *Element) Survey(pads []*Pad) (d Downstream) {
	var linked, open, openEncoded bool
	for _, p := range pads {
		found := C.gstx_survey_pad(p.native())
		d.Records = d.Records || found.records != 0
		d.Clocked = d.Clocked || found.clocked != 0
		linked = linked || found.linked != 0
		open = open || found.open != 0
		openEncoded = openEncoded || found.open_encoded != 0
	}
	if linked && !open {
		return d
	}
	all := C.gstx_survey_pipeline(e.native())
	sinksAreToCome := all.has_sink == 0 && all.records == 0
	d.Clocked = d.Clocked || all.clocked != 0 || sinksAreToCome
	// Beside a decoder, a sink may well be for what that gives. A muxer with no encoder cannot be.
	recordsUndecoded := all.records != 0 && all.decodes == 0
	remuxes := all.muxes != 0 && all.encodes == 0
	mayStayEncoded := openEncoded || !linked
	if mayStayEncoded && (recordsUndecoded || remuxes) {
		d.Records = true
	}
	return d
}

// FeedsMuxer implements media.MuxerFeed.
func (p *Pad) FeedsMuxer() bool { return C.gstx_survey_pad(p.native()).muxes != 0 }

// HasDecoder reports whether decodebin would find one for a media type.
func HasDecoder(mediaType string) bool {
	text := C.CString(mediaType)
	defer free(text)
	return C.gstx_has_decoder(text) != 0
}
