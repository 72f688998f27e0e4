package codecs

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	obu "github.com/Eyevinn/mp4ff/av1"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

var av1 = &Codec{
	Name: "AV1", Kind: media.KindVideo, In: InMP4 | InLOC, strings: []string{"av01"},
	input:  media.NewCaps("video/x-av1", "stream-format", "obu-stream", "alignment", "tu"),
	output: media.NewCaps("video/x-av1"),

	readCaps: readAV1Caps, writeCaps: writeAV1Caps, writeEntry: av1Entry, toSample: av1Sample,
	newParser: func() parser { return parseAV1 },
}

func readAV1Caps(caps media.Caps, f *media.Format) error {
	f.Config = caps.Buffer("codec_data")
	f.Codec = cmaf.CodecString("av01", f.Config)
	return nil
}

func writeAV1Caps(caps media.Caps, f *media.Format) media.Caps {
	return withConfig(caps.With("stream-format", "obu-stream", "alignment", "tu"), f.Config)
}

// sequenceHeaderIn returns nil if a temporal unit has none.
func sequenceHeaderIn(frame []byte) (header *obu.SequenceHeader, payload []byte, err error) {
	units, err := obu.SplitOBUs(frame)
	i := slices.IndexFunc(units, func(u obu.OBU) bool { return u.Header.Type == obu.OBUSequenceHeader })
	if err != nil || i < 0 {
		return nil, nil, err
	}
	header, err = obu.ParseSequenceHeader(units[i].Payload)
	return header, units[i].Payload, err
}

func parseAV1(f *media.Format, frame []byte, key bool) ([]byte, error) {
	if f.Config != nil || !key {
		return frame, nil
	}
	header, _, err := sequenceHeaderIn(frame)
	if err != nil {
		return nil, fmt.Errorf("cannot read the AV1 key frame: %w; check the encoder", err)
	}
	if header != nil {
		f.Codec = header.CodecString("av01")
	}
	return frame, nil
}

func av1Entry(f *media.Format, frame []byte) (e Entry, err error) {
	if f.Config != nil {
		return Entry{Boxes: newBox("av1C", f.Config)}, nil
	}
	header, payload, err := sequenceHeaderIn(frame)
	if header == nil {
		return e, err
	}
	const sequenceHeaderWithSize = 0x0a
	whole := append(binary.AppendUvarint([]byte{sequenceHeaderWithSize}, uint64(len(payload))), payload...)
	e.Width, e.Height = int(header.MaxFrameWidthMinus1)+1, int(header.MaxFrameHeightMinus1)+1
	e.Boxes, err = encoded(&mp4.Av1CBox{CodecConfRec: obu.CodecConfRecFromSequenceHeader(header, whole)}, nil)
	return e, err
}

func av1Sample(_ *media.Format, frame, _ []byte) (data []byte, offset int) {
	const temporalDelimiter = "\x12\x00"
	return nil, len(frame) - len(bytes.TrimPrefix(frame, []byte(temporalDelimiter)))
}
