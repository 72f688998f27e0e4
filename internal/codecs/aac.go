package codecs

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/loc"
	"gstlocmaf/internal/media"
)

var aac = &Codec{
	Name: "AAC", Kind: media.KindAudio, In: InMP4 | InLOC, strings: []string{"mp4a.40"},
	input:  media.NewCaps("audio/mpeg", "mpegversion", media.List{4, 2}, "stream-format", "raw"),
	output: media.NewCaps("audio/mpeg", "mpegversion", 4),
	Guard:  loc.GuardAAC, Unguard: loc.UnguardAAC,

	readCaps: readAACCaps, writeCaps: writeAACCaps, writeEntry: aacEntry, readFrame: readAACFrame,
}

func readAACCaps(caps media.Caps, f *media.Format) error {
	f.Config = caps.Buffer("codec_data")
	f.Codec = cmaf.CodecString("mp4a", f.Config)
	if len(f.Config) < 2 {
		return errNoConfig
	}
	// FLV always says 44.1 kHz and stereo, and SDP may be as wrong. Only SBR and parametric stereo, which
	// the frames alone may tell of, let the caps have twice what the configuration says.
	c := readAACConfig(f.Config)
	if f.SampleRate != c.rate && f.SampleRate != 2*c.rate {
		f.SampleRate = cmp.Or(c.extensionRate, c.rate)
	}
	isParametric := c.channels == 1 && f.Channels == 2 && (c.extensionRate > 0 || f.SampleRate == 2*c.rate)
	if c.channels > 0 && !isParametric {
		f.Channels = c.channels
	}
	return nil
}

func writeAACCaps(caps media.Caps, f *media.Format) media.Caps {
	config := f.Config
	if config == nil {
		config = plainAACConfig(f.SampleRate, f.Channels)
	}
	return withConfig(caps.With("stream-format", "raw", "framed", true), config)
}

// aacChannels is by channelConfiguration.
var aacChannels = []int{0, 1, 2, 3, 4, 5, 6, 8}

// plainAACConfig returns the AudioSpecificConfig of AAC-LC, or nil.
func plainAACConfig(rate, channels int) []byte {
	layout := slices.Index(aacChannels, channels)
	config, _ := mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectTypeAACLC, SampleRate: rate, ChannelConfig: uint8(layout)}.Marshal()
	if hasIndexedRate := len(config) == 2; !hasIndexedRate || layout <= 0 {
		return nil
	}
	return config
}

func aacEntry(f *media.Format, _ []byte) (e Entry, err error) {
	e.Boxes, err = encoded(mp4.CreateEsdsBox(f.Config), nil)
	return e, err
}

func readAACFrame(f *media.Format, data []byte) (size, samples int, err error) {
	c := readAACConfig(f.Config)
	if f.SampleRate == 2*c.rate {
		c.samples *= 2 // SBR doubles the rate
	}
	return len(data), c.samples, nil
}

// aacConfig is what an AudioSpecificConfig says of the core, and of any SBR.
type aacConfig struct{ rate, extensionRate, channels, samples int }

// readAACConfig reads the AudioSpecificConfig (ISO/IEC 14496-3, 1.6.2.1). The libraries' parsers
// refuse the object types for low delay.
func readAACConfig(config []byte) (c aacConfig) {
	const sbr, parametricStereo, lowDelay, enhancedLowDelay = 5, 29, 23, 39
	r := bits.NewReader(bytes.NewReader(config))
	objectType := func() uint {
		if t := r.Read(5); t != 31 {
			return t
		}
		return 32 + r.Read(6)
	}
	rate := func() uint {
		index := r.Read(4)
		if index == 15 {
			return r.Read(24)
		}
		return [15]uint{96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350}[index]
	}
	core := objectType()
	c.rate = int(rate())
	if layout := int(r.Read(4)); layout < len(aacChannels) {
		c.channels = aacChannels[layout]
	}
	if core == sbr || core == parametricStereo {
		c.extensionRate = int(rate())
		core = objectType()
	}
	c.samples = 1024
	if frameLengthFlag := r.ReadFlag(); frameLengthFlag {
		c.samples = 960
	}
	if core == lowDelay || core == enhancedLowDelay {
		c.samples /= 2
	}
	return c
}
