package codecs

// Linear PCM (ISO/IEC 23003-5). As in other muxers, a sample in MP4 is a whole buffer.

import (
	"errors"
	"math/bits"
	"slices"
	"strings"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

const maxPCMChannels = 16

// pcmFormat is one of GStreamer's.
type pcmFormat struct {
	name, codecString string
	bits              byte
}

// WebCodecs registers the first ones. The other strings are our own, and never reach a catalog.
var (
	webPCM   = []pcmFormat{{"S16LE", "pcm-s16", 16}, {"S24LE", "pcm-s24", 24}, {"S32LE", "pcm-s32", 32}, {"F32LE", "pcm-f32", 32}}
	otherPCM = []pcmFormat{
		{"S16BE", "pcm-s16be", 16}, {"S24BE", "pcm-s24be", 24}, {"S32BE", "pcm-s32be", 32},
		{"F32BE", "pcm-f32be", 32}, {"F64LE", "pcm-f64", 64}, {"F64BE", "pcm-f64be", 64},
	}
	pcmFormats = slices.Concat(webPCM, otherPCM)

	pcm        = linearPCM("PCM", InMP4|InLOC, webPCM)
	pcmOnlyMP4 = linearPCM("big-endian or 64-bit PCM", InMP4, otherPCM, "ipcm", "fpcm")
)

func linearPCM(name string, in Container, formats []pcmFormat, codecStrings ...string) *Codec {
	var names media.List
	for _, format := range formats {
		names, codecStrings = append(names, format.name), append(codecStrings, format.codecString)
	}
	caps := media.NewCaps("audio/x-raw", "format", names, "layout", "interleaved", "channels", media.IntRange{Min: 1, Max: maxPCMChannels})
	return &Codec{
		Name: name, Kind: media.KindAudio, In: in, Raw: true, Unframed: true, strings: codecStrings, input: caps, output: caps,
		readCaps: readPCMCaps, writeCaps: writePCMCaps, readEntry: readPCMEntry, writeEntry: pcmEntry,
		readFrame: func(f *media.Format, data []byte) (int, int, error) {
			return readSamples(f, data, int(pcmFormatOf(f).bits/8))
		},
	}
}

func findPCM(matches func(pcmFormat) bool) (found pcmFormat) {
	if i := slices.IndexFunc(pcmFormats, matches); i >= 0 {
		found = pcmFormats[i]
	}
	return found
}

func pcmFormatOf(f *media.Format) pcmFormat {
	return findPCM(func(p pcmFormat) bool { return strings.EqualFold(p.codecString, f.Codec) })
}

func (p pcmFormat) isLittleEndian() bool { return strings.HasSuffix(p.name, "LE") }

func (p pcmFormat) entry() string {
	if p.name[0] == 'F' {
		return "fpcm"
	}
	return "ipcm"
}

func readPCMCaps(caps media.Caps, f *media.Format) error {
	f.Codec = findPCM(func(p pcmFormat) bool { return p.name == caps.Text("format") }).codecString
	if f.Codec == "" {
		return errors.New("have no format")
	}
	if mask := media.Get[media.Bitmask](caps, "channel-mask"); bits.OnesCount64(uint64(mask)) == f.Channels {
		f.ChannelMask = mask
	}
	return nil
}

// writePCMCaps leaves more than two channels unpositioned, unless their positions are known.
func writePCMCaps(caps media.Caps, f *media.Format) media.Caps {
	caps = caps.With("format", pcmFormatOf(f).name, "channels", f.Channels)
	if f.ChannelMask != 0 || f.Channels > 2 {
		caps = caps.With("channel-mask", f.ChannelMask)
	}
	return caps
}

// speakers has the OutputChannelPosition (ISO/IEC 23091-3) for each bit of a channel mask.
var speakers = []byte{0, 1, 2, 3, 8, 9, 6, 7, 10, 26, 13, 14, 17, 18, 19, 25, 20, 21, 23, 24, 22, 29, 27, 28, 15, 16, 4, 5}

// explicitLayout is how a chnl box begins that lists the position of each channel (ISO/IEC 14496-12, 12.2.4).
const explicitLayout = "\x00\x00\x00\x00\x01\x00"

func pcmEntry(f *media.Format, _ []byte) (Entry, error) {
	p := pcmFormatOf(f)
	e := Entry{Name: p.entry(), SampleSize: int(p.bits), Boxes: newBox("pcmC", uint32(0), bit(p.isLittleEndian()), p.bits)}
	var positions []byte
	for i, speaker := range speakers {
		if f.ChannelMask>>i&1 != 0 {
			positions = append(positions, speaker)
		}
	}
	if len(positions) == f.Channels {
		e.Boxes = append(e.Boxes, newBox("chnl", []byte(explicitLayout), positions)...)
	}
	return e, nil
}

func readPCMEntry(f *media.Format, boxes []byte) {
	pcmC := box.Fields{Data: box.Find(boxes, "pcmC")}
	pcmC.U32() // version and flags
	isLittleEndian, size := pcmC.Next(1)[0]&1 != 0, pcmC.Next(1)[0]
	f.Codec = findPCM(func(p pcmFormat) bool {
		return p.entry() == f.Codec && p.bits == size && p.isLittleEndian() == isLittleEndian
	}).codecString

	// A mask can state only channels that are in its own order.
	positions, isListed := strings.CutPrefix(string(box.Find(boxes, "chnl")), explicitLayout)
	if !isListed || len(positions) != f.Channels {
		return
	}
	var mask media.Bitmask
	for _, speaker := range []byte(positions) {
		i := slices.Index(speakers, speaker)
		if i < 0 || mask>>i != 0 {
			return
		}
		mask |= 1 << i
	}
	f.ChannelMask = mask
}
