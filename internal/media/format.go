package media

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

// Format describes a track's frames. Caps, a CMAF header and a catalog each say it in their own
// way, and the package codecs translates. What is not known is zero.
type Format struct {
	Codec string // the codec string of RFC 6381 and WebCodecs
	// Config is WebCodecs' description. For H.264 and H.265, none means Annex B.
	Config []byte

	Width, Height int
	Framerate     Fraction
	// Reorder is the most frames that can precede one in decode order and follow it on the screen.
	Reorder int
	Picture

	SampleRate, Channels int
	// Priming is how many samples the configuration says to skip at the start.
	Priming     int
	ChannelMask Bitmask // as in GStreamer, for a codec that does not say it itself
}

// Picture says how to show the pixels. Each field is zero if that is not known.
type Picture struct {
	Aspect []uint32 // of a pixel: across, down
	// Colour has the code points of ISO/IEC 23091-2: primaries, transfer, matrix, and 1 for full range.
	Colour []uint32
	// Mastering has x and y of red, green, blue and white, and the highest and lowest luminance.
	Mastering  []uint32
	LightLevel []uint32 // MaxCLL and MaxFALL
	// Orientation is a value of the image-orientation tag, other than Upright.
	Orientation string
}

// Upright is the image-orientation that a Picture leaves out.
const Upright = "rotate-0"

// Tags are those of GStreamer that bear on a track.
type Tags struct {
	Language, Orientation string
	Bitrate               int64
}

// Update takes those that are set in a later list.
func (t *Tags) Update(later Tags) {
	*t = Tags{cmp.Or(later.Language, t.Language), cmp.Or(later.Orientation, t.Orientation), cmp.Or(later.Bitrate, t.Bitrate)}
}

// Equal reports whether one header serves both.
func (f *Format) Equal(g *Format) bool {
	sameCoding := f.Codec == g.Codec && bytes.Equal(f.Config, g.Config) && f.Reorder == g.Reorder
	sameVideo := f.Width == g.Width && f.Height == g.Height && f.Framerate == g.Framerate && f.Orientation == g.Orientation
	sameAudio := f.SampleRate == g.SampleRate && f.Channels == g.Channels && f.ChannelMask == g.ChannelMask
	return sameCoding && sameVideo && sameAudio && slices.Equal(f.Aspect, g.Aspect) && slices.Equal(f.Colour, g.Colour) &&
		slices.Equal(f.Mastering, g.Mastering) && slices.Equal(f.LightLevel, g.LightLevel)
}

// Interval returns the time between two pictures by the frame rate, or 0.
func (f *Format) Interval() time.Duration {
	if f.Framerate.Num <= 0 || f.Framerate.Den <= 0 {
		return 0
	}
	return Duration(int64(f.Framerate.Den), uint32(f.Framerate.Num))
}

// DisplayWidth returns the width in square pixels.
func (f *Format) DisplayWidth() int {
	if f.Aspect == nil {
		return f.Width
	}
	across, down := int(f.Aspect[0]), int(f.Aspect[1])
	return (f.Width*across + down/2) / down
}

// Float returns the fraction's value, or 0 if it has none.
func (f Fraction) Float() float64 {
	if f.Den <= 0 {
		return 0
	}
	return float64(f.Num) / float64(f.Den)
}
