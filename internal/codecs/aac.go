package codecs

import (
	"bytes"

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

	readCaps: readAACCaps, writeCaps: writeAACCaps, writeEntry: aacEntry, samples: aacSamples,
}

func readAACCaps(caps media.Caps, f *media.Format) error {
	f.Config = caps.Buffer("codec_data")
	f.Codec = cmaf.CodecString("mp4a", f.Config)
	if len(f.Config) < 2 {
		return errNoConfig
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

// plainAACConfig returns the AudioSpecificConfig of AAC-LC, or nil.
func plainAACConfig(rate, channels int) []byte {
	layouts := map[int]uint8{1: 1, 2: 2, 3: 3, 4: 4, 5: 5, 6: 6, 8: 7}
	config, _ := mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectTypeAACLC, SampleRate: rate, ChannelConfig: layouts[channels]}.Marshal()
	if hasIndexedRate := len(config) == 2; !hasIndexedRate || layouts[channels] == 0 {
		return nil
	}
	return config
}

func aacEntry(f *media.Format, _ []byte) (e Entry, err error) {
	e.Boxes, err = encoded(mp4.CreateEsdsBox(f.Config), nil)
	return e, err
}

// aacSamples reads the AudioSpecificConfig (ISO/IEC 14496-3, 1.6.2.1). The libraries' parsers
// refuse the object types for low delay.
func aacSamples(f *media.Format, _ []byte) (int64, error) {
	const sbr, parametricStereo, lowDelay, enhancedLowDelay = 5, 29, 23, 39
	r := bits.NewReader(bytes.NewReader(f.Config))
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
	core, coreRate := objectType(), rate()
	r.Read(4) // channelConfiguration
	if core == sbr || core == parametricStereo {
		rate() // of the extension
		core = objectType()
	}
	samples := int64(1024)
	if frameLengthFlag := r.ReadFlag(); frameLengthFlag {
		samples = 960
	}
	if core == lowDelay || core == enhancedLowDelay {
		samples /= 2
	}
	if f.SampleRate == 2*int(coreRate) {
		samples *= 2 // SBR doubles the rate
	}
	return samples, nil
}
