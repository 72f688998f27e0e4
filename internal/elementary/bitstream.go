package elementary

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/Eyevinn/mp4ff/av1"
)

var startCode = []byte{0, 0, 0, 1}

// Preparer makes every key frame of a stream a point where a subscriber can join.
type Preparer struct {
	Format
	sets []parameterSet // the latest of each kind and ID, in order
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
	case p.Config != nil:
	case mediaType == H264, mediaType == H265:
		return p.prepareAnnexB(frame, key)
	case mediaType == AV1 && key:
		err = p.readSequenceHeader(frame)
	}
	return frame, err
}

func (p *Preparer) readSequenceHeader(frame []byte) error {
	units, err := av1.SplitOBUs(frame)
	for i := 0; err == nil && i < len(units); i++ {
		if units[i].Header.Type == av1.OBUSequenceHeader {
			var header *av1.SequenceHeader
			header, err = av1.ParseSequenceHeader(units[i].Payload)
			if err == nil {
				p.Codec = header.CodecString("av01")
			}
		}
	}
	if err != nil {
		return fmt.Errorf("cannot read the AV1 key frame: %w; check the encoder", err)
	}
	return nil
}

// Normalize makes a received H.264 or H.265 frame agree with the caps, in
// place. LOC allows length prefixes with no configuration, which no caps can
// describe; they become start codes, and it then reports true.
func (f *Format) Normalize(frame []byte) (changed bool) {
	t := f.Type()
	wantsAnnexB := f.Config == nil && (t == H264 || t == H265)
	if !wantsAnnexB || bytes.HasPrefix(frame, startCode) {
		return false
	}
	var starts []int
	at := 0
	for at+4 < len(frame) {
		starts = append(starts, at)
		at += 4 + int(min(int64(binary.BigEndian.Uint32(frame[at:])), int64(len(frame))))
	}
	if at != len(frame) {
		return false // it has three-byte start codes
	}
	for _, start := range starts {
		copy(frame[start:], startCode)
	}
	return true
}
