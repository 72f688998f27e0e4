package elementary

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/Eyevinn/mp4ff/av1"
	"github.com/Eyevinn/mp4ff/avc"
	"github.com/Eyevinn/mp4ff/hevc"
)

var startCode = []byte{0, 0, 0, 1}

// Preparer makes every key frame of a stream a point where a subscriber can join.
type Preparer struct {
	Format
	parameterSets []byte // the latest, in Annex B
}

// Prepare returns the frame to send, or nil for a header that is no frame. It
// completes the codec string from the first key frame.
func (p *Preparer) Prepare(frame []byte, key bool) (out []byte, err error) {
	defer func() {
		if recover() != nil { // mp4ff's parsers trust their input
			err = errors.New("a key frame's parameter sets are damaged; check the encoder")
		}
	}()
	switch mediaType := p.Type(); {
	case mediaType == Opus && (bytes.HasPrefix(frame, []byte("OpusHead")) || bytes.HasPrefix(frame, []byte("OpusTags"))):
		return nil, nil
	case !key || p.Config != nil:
	case mediaType == H264, mediaType == H265:
		return p.prepareAnnexB(frame)
	case mediaType == AV1:
		err = p.readSequenceHeader(frame)
	}
	return frame, err
}

func (p *Preparer) prepareAnnexB(frame []byte) ([]byte, error) {
	var sets []byte
	for _, nal := range avc.ExtractNalusFromByteStream(frame) {
		if len(nal) < 4 {
			continue
		}
		h264, h265 := nal[0]&0x1f, nal[0]>>1&0x3f
		switch isH264 := p.Type() == H264; {
		case isH264 && h264 == 7:
			p.Codec = fmt.Sprintf("avc3.%x", nal[1:4])
		case !isH264 && h265 == 33:
			sps, err := hevc.ParseSPSNALUnit(nal)
			if err != nil {
				return nil, fmt.Errorf("cannot read the H.265 SPS: %w; check the encoder", err)
			}
			p.Codec = hevc.CodecString("hev1", sps)
		case isH264 && h264 == 8, !isH264 && (h265 == 32 || h265 == 34):
		default:
			continue
		}
		sets = append(append(sets, startCode...), nal...)
	}
	switch {
	case !strings.Contains(p.Codec, "."):
		return nil, errors.New("the first key frame has no parameter sets; put h264parse or h265parse with config-interval=-1 before this element")
	case sets != nil:
		p.parameterSets = sets
		return frame, nil
	}
	at := delimiterLength(frame, p.Type())
	return bytes.Join([][]byte{frame[:at], p.parameterSets, frame[at:]}, nil), nil
}

// delimiterLength returns the length of a leading access unit delimiter, which
// must stay first.
func delimiterLength(frame []byte, mediaType string) int {
	at := bytes.Index(frame[:min(4, len(frame))], startCode[1:]) + 3
	switch {
	case at < 3 || len(frame) < at+3:
	case mediaType == H264 && frame[at]&0x1f == 9:
		return at + 2
	case mediaType == H265 && frame[at]>>1 == 35:
		return at + 3
	}
	return 0
}

func (p *Preparer) readSequenceHeader(frame []byte) error {
	units, err := av1.SplitOBUs(frame)
	for i := 0; err == nil && i < len(units); i++ {
		if units[i].Header.Type == av1.OBUSequenceHeader {
			var header *av1.SequenceHeader
			if header, err = av1.ParseSequenceHeader(units[i].Payload); err == nil {
				p.Codec = header.CodecString("av01")
			}
		}
	}
	if err != nil {
		return fmt.Errorf("cannot read the AV1 key frame: %w; put av1parse before this element", err)
	}
	return nil
}

// Normalize makes a received H.264 or H.265 frame agree with the caps, in
// place. LOC allows length prefixes with no configuration, which no caps can
// describe; they become start codes.
func (f *Format) Normalize(frame []byte) {
	if t := f.Type(); f.Config != nil || t != H264 && t != H265 || bytes.HasPrefix(frame, startCode) {
		return
	}
	var starts []int
	at := 0
	for at+4 < len(frame) {
		starts = append(starts, at)
		at += 4 + int(binary.BigEndian.Uint32(frame[at:]))
	}
	if at != len(frame) {
		return // it has three-byte start codes
	}
	for _, start := range starts {
		copy(frame[start:], startCode)
	}
}
