package codecs

// MPEG-1 and MPEG-2 audio, layers II and III. Neither MP4 nor a demuxer's caps tell the two
// apart, so the frames do.

import (
	"github.com/Eyevinn/mp4ff/mp4"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg1audio"

	"gstlocmaf/internal/media"
)

var (
	mp2 = mpegAudio("MP2", 2, InMP4, "mp2") // WebCodecs has no string for it
	mp3 = mpegAudio("MP3", 3, InMP4|InLOC, "mp3", "mp4a.69", "mp4a.6b")
)

func mpegAudio(name string, layer int, in Container, strings ...string) *Codec {
	caps := media.NewCaps("audio/mpeg", "mpegversion", 1, "layer", layer)
	return &Codec{
		Name: name, Kind: media.KindAudio, In: in, NeedsFrame: true, strings: strings, input: caps, output: caps,
		readCaps: named(strings[0]), writeCaps: writeMPEGAudioCaps, writeEntry: mpegAudioEntry, readFrame: readMPEGAudio,
	}
}

// mpegAudioVersion returns GStreamer's number, in which 3 is MPEG 2.5. Each has its own three rates.
func mpegAudioVersion(rate int) int {
	switch {
	case rate >= 32000:
		return 1
	case rate >= 16000:
		return 2
	}
	return 3
}

func writeMPEGAudioCaps(caps media.Caps, f *media.Format) media.Caps {
	return caps.With("mpegaudioversion", mpegAudioVersion(f.SampleRate), "parsed", true)
}

func readMPEGAudio(f *media.Format, data []byte) (size, samples int, err error) {
	const versionBits, version2, version25 = 0x18, 0x10, 0
	var start [5]byte
	if copy(start[:], data) < len(start) {
		return 0, 0, errShort
	}
	// mediacommon does not know MPEG 2.5, which is MPEG-2 at half the rates.
	halves := start[1]&versionBits == version25
	if halves {
		start[1] |= version2
	}
	var h mpeg1audio.FrameHeader
	if err := h.Unmarshal(start[:]); err != nil {
		return 1, 0, err
	}
	f.Codec, f.SampleRate, f.Channels = [...]string{2: "mp2", 3: "mp3"}[h.Layer], h.SampleRate>>bit(halves), 2
	if h.ChannelMode == mpeg1audio.ChannelModeMono {
		f.Channels = 1
	}
	return h.SampleCount()/8*h.Bitrate/f.SampleRate + int(bit(h.Padding)), h.SampleCount(), nil
}

func mpegAudioEntry(f *media.Format, _ []byte) (e Entry, err error) {
	const mpeg1, mpeg2 = 0x6b, 0x69 // objectTypeIndication
	esds := mp4.CreateEsdsBox(nil)
	config := esds.DecConfigDescriptor
	config.ObjectType, config.DecSpecificInfo = mpeg1, nil
	if mpegAudioVersion(f.SampleRate) > 1 {
		config.ObjectType = mpeg2
	}
	e.Name = "mp4a"
	e.Boxes, err = encoded(esds, nil)
	return e, err
}
