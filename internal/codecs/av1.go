package codecs

import (
	"bytes"
	"errors"
	"slices"

	obu "github.com/Eyevinn/mp4ff/av1"

	"gstlocmaf/internal/media"
)

var av1 = &Codec{
	Name: "AV1", Kind: media.KindVideo, In: InMP4 | InLOC, strings: []string{"av01"},
	input:  media.NewCaps("video/x-av1", "stream-format", "obu-stream", "alignment", "tu"),
	output: media.NewCaps("video/x-av1"),

	readCaps: readAV1Caps, writeCaps: writeAV1Caps, writeEntry: av1Entry,
	toSample: func(_ *media.Format, frame []byte, _ *[]byte) []byte {
		return bytes.TrimPrefix(frame, temporalDelimiter)
	},
	newFramer:      func() framer { return &av1Framer{} },
	newRangeFinder: newAV1Ranges, configBox: "av1C",
}

var temporalDelimiter = []byte{0x12, 0}

// av1CFixed is the size of av1C before its OBUs.
const av1CFixed = 4

func readAV1Caps(caps media.Caps, f *media.Format) error {
	f.Codec, f.Config = "av01", caps.Buffer("codec_data")
	return nil
}

func writeAV1Caps(caps media.Caps, f *media.Format) media.Caps {
	return withConfig(caps.With("stream-format", "obu-stream", "alignment", "tu"), f.Config)
}

// sequenceHeader is one that has been read, with the av1C that has it.
type sequenceHeader struct {
	*obu.SequenceHeader
	config []byte
}

// sequenceHeaderIn returns nil if some OBUs have none.
func sequenceHeaderIn(data []byte) (*sequenceHeader, error) {
	units, err := obu.SplitOBUs(data)
	i := slices.IndexFunc(units, func(u obu.OBU) bool { return u.Header.Type == obu.OBUSequenceHeader })
	if err != nil || i < 0 {
		return nil, err
	}
	header, err := obu.ParseSequenceHeader(units[i].Payload)
	if err != nil {
		return nil, err
	}
	var config bytes.Buffer
	record := obu.CodecConfRecFromSequenceHeader(header, units[i].Encode())
	err = record.Encode(&config)
	return &sequenceHeader{header, config.Bytes()}, err
}

// av1Framer has the latest sequence header, for a key frame that lacks one.
type av1Framer struct{ latest *sequenceHeader }

func (a *av1Framer) configure(config []byte) {
	if header, _ := sequenceHeaderIn(config[min(av1CFixed, len(config)):]); header != nil {
		a.latest = header
	}
}

func (a *av1Framer) write(p *Parser, frame media.Frame) error {
	if frame.Flags&media.Delta != 0 {
		return p.emit(frame)
	}
	header, err := sequenceHeaderIn(frame.Data)
	switch {
	case err != nil:
		return p.unreadable(frame, err)
	case !beginsWithKeyFrame(frame.Data, header):
		frame.Flags |= media.Delta
		return p.emit(frame)
	case header != nil:
		a.latest = header
	case a.latest == nil:
		return p.unreadable(frame, errors.New("a key frame has no sequence header"))
	default:
		frame.Data = slices.Concat(temporalDelimiter, a.latest.config[av1CFixed:], bytes.TrimPrefix(frame.Data, temporalDelimiter))
	}
	f, header := p.fromCaps, a.latest
	f.Codec = header.CodecString("av01")
	f.Width, f.Height = int(header.MaxFrameWidthMinus1)+1, int(header.MaxFrameHeightMinus1)+1
	// The caps' record stays if it is right, since it may have metadata too.
	isRight := len(f.Config) >= av1CFixed && bytes.HasPrefix(f.Config, header.config[:3]) &&
		bytes.Contains(f.Config, header.config[av1CFixed:])
	if f.Config != nil && !isRight {
		f.Config = header.config
	}
	const tier = 0x80
	p.describe(f, [2]byte{header.SeqProfile, header.config[2] &^ tier})
	return p.emit(frame)
}

// beginsWithKeyFrame reads the start of the first frame header (5.9.2). A temporal unit with a
// sequence header is taken for what its buffer says.
func beginsWithKeyFrame(data []byte, header *sequenceHeader) bool {
	const showExistingAndType = 0xe0
	units, _ := obu.SplitOBUs(data)
	for _, u := range units {
		if isFrame := u.Header.Type == obu.OBUFrame || u.Header.Type == obu.OBUFrameHeader; isFrame && len(u.Payload) > 0 {
			return header != nil || u.Payload[0]&showExistingAndType == 0
		}
	}
	return true
}

func av1Entry(f *media.Format, frame []byte) (Entry, error) {
	if f.Config != nil {
		return Entry{Boxes: newBox("av1C", f.Config)}, nil
	}
	header, err := sequenceHeaderIn(frame)
	if err != nil {
		return Entry{}, err
	}
	return Entry{Boxes: newBox("av1C", header.config)}, nil
}
