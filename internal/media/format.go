package media

// Format describes a track's frames. Caps, a CMAF header and a catalog each say it in their own
// way, and the package codecs translates. What is not known is zero.
type Format struct {
	Codec string // the codec string of RFC 6381 and WebCodecs
	// Config is WebCodecs' description. For H.264 and H.265, none means Annex B.
	Config []byte

	Width, Height int
	Framerate     Fraction
	Picture

	SampleRate, Channels int
}

// Picture says how to show the pixels. Each field is nil if that is not known.
type Picture struct {
	Aspect []uint32 // of a pixel: across, down
	// Colour has the code points of ISO/IEC 23091-2: primaries, transfer, matrix, and 1 for full range.
	Colour []uint32
	// Mastering has x and y of red, green, blue and white, and the highest and lowest luminance.
	Mastering  []uint32
	LightLevel []uint32 // MaxCLL and MaxFALL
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
