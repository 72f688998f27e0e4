package codecs

// What H.264 and H.265 share: NAL units, after start codes (Annex B) or after their lengths.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/Eyevinn/mp4ff/bits"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

var startCode = []byte{0, 0, 0, 1}

// maxUnits is far more than any picture has slices.
const maxUnits = 1 << 16

// unitKind is what a NAL unit is for. Parameter sets are in the order that a decoder needs them.
type unitKind int

const (
	otherUnit unitKind = iota
	vpsUnit
	spsUnit
	ppsUnit
	seiUnit // one that precedes its picture
	sliceUnit
	delimiterUnit
)

func (k unitKind) isSet() bool { return vpsUnit <= k && k <= ppsUnit }

// nalSyntax is what differs between the two codecs.
type nalSyntax struct {
	// outOfBand and inBand are the sample entries, by where the parameter sets are.
	outOfBand, inBand string
	configBox         string
	headerSize        int

	kindOf  func(unit []byte) unitKind
	readSPS func(unit []byte) (*sequence, error)
	// readSlice is given a function that finds the SPS by the ID of a PPS, or else returns nil.
	readSlice func(unit []byte, sequenceOf func(pps uint) *sequence) slice
	// readConfig returns the units in a decoder configuration record, and the size of its lengths.
	readConfig  func(config []byte) (units [][]byte, lengthSize int)
	writeConfig func(s *sequence, sets []parameterSet, isComplete bool) []byte
	// agrees reports whether a record states nothing that contradicts one from writeConfig.
	agrees func(given, written []byte) bool
	// isCoded reports whether a unit has part of a picture.
	isCoded        func(unit []byte) bool
	newSliceReader func(sets []parameterSet) sliceReader
}

// sequence is what an SPS says.
type sequence struct {
	id uint
	profile
	width, height, reorder int
	// general has the fields of profile and level, as the configuration record repeats them.
	general []byte
	// fieldFlagAt is how many bits of a slice header lie between the ID of its PPS and field_pic_flag, or 0.
	fieldFlagAt int
}

// profile is what a decoder is set up by, besides the size.
type profile struct {
	idc, chromaFormat, lumaDepthMinus8, chromaDepthMinus8 byte
	inAnnexB                                              bool
}

// slice is what the first slice of a picture says.
type slice struct {
	sequence *sequence // nil if its parameter sets are not known
	// refreshes says that decoding can begin here, and isIntra that it may.
	refreshes, isIntra bool
	field              field
}

// field tells the two of an interlaced frame from others. It is zero for a frame.
type field struct {
	frame    uint // not 0
	isBottom bool
}

func (s *nalSyntax) codec(name, mediaType string) *Codec {
	layouts := media.List{streamFormat(s.outOfBand), s.inBand, "byte-stream"}
	return &Codec{
		Name: name, Kind: media.KindVideo, In: InMP4 | InLOC, NALUnits: true, strings: []string{s.outOfBand, s.inBand},
		input: media.NewCaps(mediaType, "stream-format", layouts, "alignment", "au"), output: media.NewCaps(mediaType),

		readCaps: s.readCaps, writeCaps: writeNALCaps, writeEntry: s.entry, toSample: nalSample,
		newFramer: func() framer { return &nalFramer{parameterSets: parameterSets{nalSyntax: s}} }, reorder: s.reorder,
		newRangeFinder: s.newRangeFinder, configBox: s.configBox,
	}
}

func (s *nalSyntax) readCaps(caps media.Caps, f *media.Format) error {
	f.Codec = s.inBand
	layout := caps.Text("stream-format")
	if layout == streamFormat(s.outOfBand) {
		f.Codec = s.outOfBand
	}
	if layout != "byte-stream" {
		// It may be empty, since the frames may have all that it lacks.
		f.Config = append([]byte{}, caps.Buffer("codec_data")...)
	}
	return nil
}

// streamFormat returns GStreamer's name for a sample entry.
func streamFormat(entry string) string {
	if entry == "avc1" {
		return "avc"
	}
	return entry
}

func writeNALCaps(caps media.Caps, f *media.Format) media.Caps {
	layout := "byte-stream"
	if f.Config != nil {
		layout = streamFormat(f.Codec[:4])
	}
	return withConfig(caps.With("stream-format", layout, "alignment", "au"), f.Config)
}

// setsOf returns the parameter sets in a configuration, or with none, in a key frame.
func (s *nalSyntax) setsOf(config, keyFrame []byte) *parameterSets {
	units, _ := s.readConfig(config)
	if config == nil {
		units, _ = splitAnnexB(nil, keyFrame)
	}
	sets := &parameterSets{nalSyntax: s}
	for _, unit := range units {
		_, _ = sets.add(unit) // one that is damaged is as none
	}
	return sets
}

func (s *nalSyntax) entry(f *media.Format, frame []byte) (Entry, error) {
	config := f.Config
	if config == nil {
		sets := s.setsOf(nil, frame)
		config = s.writeConfig(sets.latest, sets.usedWith(sets.latest), false)
	}
	return Entry{Boxes: newBox(s.configBox, config)}, nil
}

func (s *nalSyntax) reorder(config, keyFrame []byte) int {
	if latest := s.setsOf(config, keyFrame).latest; latest != nil {
		return latest.reorder
	}
	return usualReorder
}

func (s *nalSyntax) codecString(entry string, config []byte) string {
	return cmaf.CodecString(entry[:4], config)
}

// payloadOf reads what follows a unit's header.
func (s *nalSyntax) payloadOf(unit []byte) *bits.EBSPReader { return readerAt(unit, s.headerSize) }

func readerAt(unit []byte, offset int) *bits.EBSPReader {
	return bits.NewEBSPReader(bytes.NewReader(unit[min(offset, len(unit)):]))
}

// hasRecoveryPoint looks through the messages of an SEI (H.264, 7.3.2.3).
func (s *nalSyntax) hasRecoveryPoint(unit []byte) bool {
	const recoveryPoint, more = 6, 0xff
	r := s.payloadOf(unit)
	number := func() (n uint) {
		for part := uint(more); part == more; n += part {
			part = r.Read(8)
		}
		return n
	}
	for {
		payloadType, size := number(), number()
		if r.AccError() != nil || size > uint(len(unit)) || payloadType == recoveryPoint {
			return r.AccError() == nil && payloadType == recoveryPoint
		}
		r.ReadBytes(int(size))
	}
}

var errTooManyUnits = errors.New("it has too many NAL units")

func splitAnnexB(units [][]byte, frame []byte) ([][]byte, error) {
	before, rest, found := bytes.Cut(frame, startCode[1:])
	if !found || len(bytes.TrimRight(before, "\x00")) > 0 {
		return units, errors.New("it does not begin with a start code")
	}
	for piece := range bytes.SplitSeq(rest, startCode[1:]) {
		if len(units) == maxUnits {
			return units, errTooManyUnits
		}
		if unit := bytes.TrimRight(piece, "\x00"); len(unit) > 0 {
			units = append(units, unit)
		}
	}
	return units, nil
}

func splitByLengths(units [][]byte, frame []byte, lengthSize int) ([][]byte, error) {
	for len(frame) > 0 {
		var length uint64
		for _, b := range frame[:min(lengthSize, len(frame))] {
			length = length<<8 | uint64(b)
		}
		switch end := uint64(lengthSize) + length; {
		case end > uint64(len(frame)):
			return units, errors.New("a NAL unit is longer than the frame")
		case len(units) == maxUnits:
			return units, errTooManyUnits
		case length > 0:
			units = append(units, frame[lengthSize:end])
		}
		frame = frame[lengthSize+int(length):]
	}
	if len(units) == 0 {
		return units, errors.New("it has no NAL unit")
	}
	return units, nil
}

// join appends units with start codes, or else with lengths of four bytes.
func join(frame []byte, units [][]byte, inAnnexB bool) []byte {
	for _, unit := range units {
		prefix := uint32(len(unit))
		if inAnnexB {
			prefix = 1
		}
		frame = append(binary.BigEndian.AppendUint32(frame, prefix), unit...)
	}
	return frame
}

func nalSample(f *media.Format, frame []byte, scratch *[]byte) []byte {
	if f.Config != nil {
		return frame
	}
	var few [16][]byte
	units, _ := splitAnnexB(few[:0], frame) // its Parser has checked it
	*scratch = join(slices.Grow((*scratch)[:0], len(frame)+len(units)), units, false)
	return *scratch
}

// HasStartCode reports whether a frame of NAL units begins with one of four bytes.
func HasStartCode(frame []byte) bool { return bytes.HasPrefix(frame, startCode) }

// ToAnnexB turns the lengths in a frame of NAL units into start codes, in place. It reports
// whether the frame had lengths.
func ToAnnexB(frame []byte) (changed bool) {
	if HasStartCode(frame) {
		return false
	}
	units, err := splitByLengths(nil, frame, len(startCode))
	if err != nil {
		return false // it has three-byte start codes
	}
	join(frame[:0], units, true)
	return true
}
