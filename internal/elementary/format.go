// Package elementary maps between the caps of elementary streams and the codec
// strings and decoder configurations of WebCodecs, which LOC uses. Whatever takes or
// gives frames calls it. It has no lock: a Preparer or DecodeClock serves one stream.
package elementary

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

// The caps of pad templates.
const (
	// InputCaps are the elementary streams that can be sent in any packaging.
	InputCaps = "video/x-h264, stream-format=(string){avc,avc3,byte-stream}, alignment=(string)au; " +
		"video/x-h265, stream-format=(string){hvc1,hev1,byte-stream}, alignment=(string)au; " +
		"video/x-av1, stream-format=(string)obu-stream, alignment=(string)tu; video/x-vp9; " +
		"audio/x-opus; audio/mpeg, mpegversion=(int){4,2}, stream-format=(string)raw"
	// DolbyCaps can be sent too, but not as LOC.
	DolbyCaps = "audio/x-ac3, alignment=(string)frame; audio/x-eac3, alignment=(string){iec61937,frame}"
	// DataCaps can be sent and can come out, but only as LOC.
	DataCaps = "meta/x-klv, parsed=(boolean)true; text/x-raw, format=(string){utf8,pango-markup}"
	// VideoCaps and AudioCaps can come out.
	VideoCaps = "video/x-h264; video/x-h265; video/x-av1; video/x-vp9"
	AudioCaps = "audio/x-opus; audio/mpeg, mpegversion=(int)4; audio/x-ac3; audio/x-eac3"
)

// The media types of the codecs.
const (
	H264 = "video/x-h264"
	H265 = "video/x-h265"
	AV1  = "video/x-av1"
	VP9  = "video/x-vp9"
	Opus = "audio/x-opus"
	AAC  = "audio/mpeg"
	AC3  = "audio/x-ac3"
	EAC3 = "audio/x-eac3"
	KLV  = "meta/x-klv"
	Text = "text/x-raw"
)

var typeOfCodec = map[string]string{
	"avc1": H264, "avc3": H264, "hvc1": H265, "hev1": H265, "av01": AV1, "vp09": VP9, "opus": Opus,
	"ac-3": AC3, "ec-3": EAC3, "klv": KLV, "text": Text,
}

// Format describes an elementary stream.
type Format struct {
	Codec string // the WebCodecs codec string
	// Config is WebCodecs' description. For H.264 and H.265, none means Annex B.
	Config               []byte
	Width, Height        int
	Framerate            float64
	SampleRate, Channels int
	Picture
}

// Type returns the media type of the codec, or "" for one that is not mapped.
func (f *Format) Type() string {
	if f.Codec == "mp4a.40" || strings.HasPrefix(f.Codec, "mp4a.40.") {
		return AAC
	}
	entry, _, _ := strings.Cut(f.Codec, ".")
	return typeOfCodec[entry]
}

// IsVideo reports whether the codec is one for video.
func (f *Format) IsVideo() bool { return strings.HasPrefix(f.Type(), "video/") }

// IsData reports whether the frames are neither video nor audio.
func (f *Format) IsData() bool { return f.Type() == KLV || f.Type() == Text }

// FromHeader returns the format of a CMAF track's samples.
func FromHeader(d cmaf.Description) Format {
	f := Format{Codec: d.Codec, Config: d.Config, Width: d.Width, Height: d.Height, SampleRate: d.SampleRate, Channels: d.Channels}
	f.Picture = pictureInBoxes(d.Boxes)
	switch ops := d.Config; {
	case f.Type() == VP9:
		f.Config = nil
	case f.Type() == Opus && len(ops) >= 11:
		f.Config = append([]byte("OpusHead\x01"), ops[1:]...)
		// mp4mux 1.22 leaves the fields little-endian, which gives a rate that no audio has.
		if binary.BigEndian.Uint32(ops[4:]) < 1<<20 {
			SwapOpusFields(f.Config[8:])
		}
	}
	return f
}

// SwapOpusFields turns what follows the magic in OpusHead into the body of dOps, or back.
func SwapOpusFields(b []byte) {
	slices.Reverse(b[2:4])
	slices.Reverse(b[4:8])
	slices.Reverse(b[8:10])
}

// FromCaps returns the format that caps describe. Where the rest of the codec
// string is only in the bitstream, a Preparer completes it.
func FromCaps(caps media.Caps) (Format, error) {
	number := func(field string) int {
		n, _ := strconv.Atoi(caps.Fields[field])
		return n
	}
	f := Format{
		Config: caps.Buffers["codec_data"], Width: number("width"), Height: number("height"),
		SampleRate: number("rate"), Channels: number("channels"), Picture: pictureInCaps(caps.Fields),
	}
	var frames, seconds float64
	if _, err := fmt.Sscanf(caps.Fields["framerate"], "%g/%g", &frames, &seconds); err == nil && seconds > 0 {
		f.Framerate = frames / seconds
	}
	layout := caps.Fields["stream-format"]
	entry, needsConfig := "", layout != "byte-stream"
	switch caps.Type {
	case H264:
		entry = cmp.Or(map[string]string{"avc": "avc1"}[layout], "avc3")
	case H265:
		entry = cmp.Or(map[string]string{"hvc1": "hvc1"}[layout], "hev1")
	case AAC:
		entry = "mp4a"
	case AV1:
		entry = "av01"
		needsConfig = false
	case VP9:
		f.Codec = fmt.Sprintf("vp09.%02d.%d.%02d", number("profile"), vp9Level(f), cmp.Or(number("bit-depth-luma"), 8))
		return f, nil
	case AC3, EAC3, KLV:
		f.Codec = map[string]string{AC3: "ac-3", EAC3: "ec-3", KLV: "klv"}[caps.Type]
		return f, nil
	case Text:
		f.Codec = "text." + cmp.Or(caps.Fields["format"], "utf8")
		return f, nil
	case Opus:
		f.Codec = "opus"
		f.SampleRate = 48000
		f.Config = nil
		if head := caps.Buffers["streamheader"]; bytes.HasPrefix(head, []byte("OpusHead")) {
			f.Config = head
		}
		needsConfig = number("channel-mapping-family") != 0
	default:
		return f, fmt.Errorf("%s has no LOC mapping; mux it with cmafmux or mp4mux first", caps.Type)
	}
	if needsConfig && f.Config == nil {
		return f, fmt.Errorf("the %s caps have no decoder configuration; put the codec's parser before this element", caps.Type)
	}
	if layout == "byte-stream" {
		f.Config = nil
	}
	f.Codec = cmp.Or(f.Codec, cmaf.CodecString(entry, f.Config))
	return f, nil
}

// vp9Level returns the lowest level that allows the picture size and rate.
func vp9Level(f Format) int {
	for _, l := range []struct {
		level                   int
		pictureSize, sampleRate float64
	}{
		{10, 36864, 829440}, {11, 73728, 2764800}, {20, 122880, 4608000}, {21, 245760, 9216000},
		{30, 552960, 20736000}, {31, 983040, 36864000}, {40, 2228224, 83558400}, {41, 2228224, 160432128},
		{50, 8912896, 311951360}, {51, 8912896, 588251136}, {52, 8912896, 1176502272},
		{60, 35651584, 1176502272}, {61, 35651584, 2353004544},
	} {
		if size := float64(f.Width) * float64(f.Height); size <= l.pictureSize && size*f.Framerate <= l.sampleRate {
			return l.level
		}
	}
	return 62
}

// Caps returns caps that a decoder accepts.
func (f *Format) Caps() (string, error) {
	var b strings.Builder
	field := func(format string, args ...any) { fmt.Fprintf(&b, ", "+format, args...) }
	b.WriteString(f.Type())
	config := f.Config
	switch f.Type() {
	case H264, H265:
		layout := "byte-stream"
		if config != nil {
			layout = strings.Replace(f.Codec[:4], "avc1", "avc", 1)
		}
		field("stream-format=%s, alignment=au", layout)
	case AV1:
		field("stream-format=obu-stream, alignment=tu")
	case VP9:
		field("alignment=super-frame")
		config = nil
	case AAC:
		field("mpegversion=4, stream-format=raw, framed=true")
		if config == nil {
			config = aacConfig(f.SampleRate, f.Channels)
		}
	case Opus:
		f.opusFields(field)
		config = nil
	case AC3, EAC3:
		field("framed=true, alignment=frame")
	case KLV:
		field("parsed=true")
	case Text:
		field("format=%s", cmp.Or(map[string]string{"text.pango-markup": "pango-markup"}[f.Codec], "utf8"))
	default:
		return "", fmt.Errorf("the codec %q has no mapping to frames; H.264, H.265, AV1, VP9, Opus, AAC, AC-3 and E-AC-3 have", f.Codec)
	}
	if f.Width > 0 && f.Height > 0 {
		field("width=%d, height=%d", f.Width, f.Height)
	}
	if whole, ntsc := f.Framerate, f.Framerate*1.001; whole > 0 && whole < 1e6 {
		if isWhole(ntsc) && !isWhole(whole) {
			field("framerate=%.0f000/1001", ntsc)
		} else {
			field("framerate=%.0f/1000", whole*1000)
		}
	}
	f.capsFields(field)
	if f.Type() != Opus && f.SampleRate > 0 && f.Channels > 0 {
		field("rate=%d, channels=%d", f.SampleRate, f.Channels)
	}
	if len(config) > 0 {
		field("codec_data=(buffer)%x", config)
	}
	return b.String(), nil
}

func isWhole(v float64) bool { return int64(v*100+0.5)%100 == 0 }

func (f *Format) opusFields(field func(string, ...any)) {
	// Where the fields are in OpusHead (RFC 7845, 5.1).
	const channelsAt, familyAt, streamsAt, coupledAt, mappingAt = 9, 18, 19, 20, 21
	head := f.Config
	channels, hasMapping := cmp.Or(f.Channels, 2), false
	if len(head) > familyAt {
		// A decoder learns the output gain only from the Ogg headers.
		field("streamheader=(buffer)<%x,%x>", head, "OpusTags\x00\x00\x00\x00\x00\x00\x00\x00")
		channels = int(head[channelsAt])
		hasMapping = head[familyAt] != 0 && len(head) >= mappingAt+channels
	}
	if !hasMapping {
		field("rate=48000, channels=%d, channel-mapping-family=0", channels)
		return
	}
	var mapping []string
	for _, channel := range head[mappingAt : mappingAt+channels] {
		mapping = append(mapping, strconv.Itoa(int(channel)))
	}
	field("rate=48000, channels=%d, channel-mapping-family=%d, stream-count=%d, coupled-count=%d, channel-mapping=(int)<%s>",
		channels, head[familyAt], head[streamsAt], head[coupledAt], strings.Join(mapping, ","))
}

// aacConfig returns the AudioSpecificConfig of plain AAC-LC, or nil.
func aacConfig(rate, channels int) []byte {
	index := slices.Index([]int{96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000}, rate)
	switch {
	case index < 0 || channels < 1 || channels == 7 || channels > 8:
		return nil
	case channels == 8:
		channels = 7 // the configuration of 7.1
	}
	return binary.BigEndian.AppendUint16(nil, uint16(2<<11|index<<7|channels<<3))
}
