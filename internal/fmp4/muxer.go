package fmp4

import (
	"fmt"
	"slices"
)

// Muxer is the GStreamer element that writes an MP4.
type Muxer interface {
	Factory() string
	// Get returns a property as gst-launch-1.0 takes it.
	Get(property string) string
}

// isomp4Muxers write fragments only if their fragment-duration is set. Their caps do not show that.
var isomp4Muxers = []string{"mp4mux", "qtmux", "3gppmux", "ismlmux", "mj2mux"}

// CheckMuxer returns an error for a muxer that is known to write no fragments. A Reader would find
// that out too, but with no file to seek in, such a muxer fails or holds everything back until the end.
func CheckMuxer(m Muxer) error {
	if !slices.Contains(isomp4Muxers, m.Factory()) || m.Get("fragment-duration") != "0" {
		return nil
	}
	return fmt.Errorf("the MP4 from %s is not fragmented; link the encoder straight to locmafpay, "+
		"or set fragment-duration=1", m.Factory())
}
