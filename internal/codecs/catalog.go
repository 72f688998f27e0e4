package codecs

// A format in the catalog entry of a LOC track, which has no CMAF header to say it.

import (
	"cmp"
	"fmt"
	"math"
	"strconv"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
)

// The custom fields.
const (
	fieldAspect      = "pixelAspectRatio"
	fieldColour      = "colourCodePoints"
	fieldMastering   = "masteringDisplay"
	fieldLightLevel  = "contentLightLevel"
	fieldOrientation = "imageOrientation"
	fieldChannelMask = "channelMask"
)

// FromCatalog returns the format that a track's entry describes.
func FromCatalog(t *msf.Track) media.Format {
	channels, _ := strconv.Atoi(t.ChannelConfig)
	mask, _ := strconv.ParseUint(t.CustomString(fieldChannelMask), 0, 64)
	f := media.Format{
		Codec: t.Codec, Config: t.InitData, Width: t.Width, Height: t.Height, Framerate: framerateOf(t.Framerate),
		SampleRate: t.Samplerate, Channels: cmp.Or(channels, map[string]int{"mono": 1, "stereo": 2}[t.ChannelConfig]),
		ChannelMask: media.Bitmask(mask),
		Picture: media.Picture{
			Aspect: aspect(numbers(t.CustomString(fieldAspect), 2)), Colour: numbers(t.CustomString(fieldColour), 4),
			Mastering: numbers(t.CustomString(fieldMastering), 10), LightLevel: numbers(t.CustomString(fieldLightLevel), 2),
			Orientation: orientation(t.CustomString(fieldOrientation)),
		},
	}
	if f.Aspect == nil {
		f.Aspect = aspect(numbers(fmt.Sprint(t.DisplayWidth*t.Height, ":", t.DisplayHeight*t.Width), 2))
	}
	return f
}

// framerateOf finds NTSC's rates again in their decimals.
func framerateOf(rate float64) media.Fraction {
	isWhole := func(v float64) bool { return int64(v*100+0.5)%100 == 0 }
	switch ntsc := rate * 1.001; {
	case !(rate > 0 && rate < 1e6):
		return media.Fraction{}
	case isWhole(ntsc) && !isWhole(rate):
		return media.Fraction{Num: 1000 * int(math.Round(ntsc)), Den: 1001}
	}
	return media.Fraction{Num: int(math.Round(1000 * rate)), Den: 1000}
}

// ToCatalog returns the entry for a format from a Parser.
func ToCatalog(f *media.Format) msf.Track {
	c := Named(f.Codec)
	t := msf.Track{
		Role: cmp.Or(c.Role, c.Kind), Codec: f.Codec, InitData: f.Config,
		Width: f.Width, Height: f.Height, Framerate: f.Framerate.Float(), Samplerate: f.SampleRate,
	}
	if f.Channels > 0 {
		t.ChannelConfig = strconv.Itoa(f.Channels)
	}
	if f.Aspect != nil {
		t.DisplayWidth, t.DisplayHeight = f.DisplayWidth(), f.Height
	}
	if f.Orientation != "" {
		t.SetCustom(fieldOrientation, f.Orientation)
	}
	if f.ChannelMask != 0 {
		t.SetCustom(fieldChannelMask, fmt.Sprintf("%#x", f.ChannelMask))
	}
	custom := map[string][]uint32{fieldAspect: f.Aspect, fieldColour: f.Colour, fieldMastering: f.Mastering, fieldLightLevel: f.LightLevel}
	for name, list := range custom {
		if list != nil {
			t.SetCustom(name, joined(list))
		}
	}
	return t
}
