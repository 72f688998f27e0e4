package codecs

// What H.264 and H.265 share: NAL units, and parameter sets.

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	"github.com/Eyevinn/mp4ff/bits"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

var startCode = []byte{0, 0, 0, 1}

// unitKind is what a NAL unit is for. Parameter sets are in the order that a decoder needs them.
type unitKind int

const (
	otherUnit unitKind = iota
	vpsUnit
	spsUnit
	ppsUnit
	sliceUnit
	delimiterUnit
)

// maxSets is more than the IDs that H.264 and H.265 have.
const maxSets = 512

// nalSyntax is what differs between the two.
type nalSyntax struct {
	kindOf func(header byte) unitKind
	// readSet returns a parameter set's ID. An SPS completes the codec string.
	readSet func(f *media.Format, kind unitKind, unit []byte) (id uint, err error)
	// delimiterSize is that of an access unit delimiter.
	delimiterSize int
}

type parameterSet struct {
	kind unitKind
	id   uint
	unit []byte
}

// units ranges over the NAL units of a frame in Annex B.
func units(frame []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for piece := range bytes.SplitSeq(frame, startCode[1:]) {
			if unit := bytes.TrimRight(piece, "\x00"); len(unit) > 0 && !yield(unit) {
				return
			}
		}
	}
}

// setsIn returns the parameter sets of a kind that precede the picture in Annex B.
func (s *nalSyntax) setsIn(frame []byte, kind unitKind) (sets [][]byte) {
	for unit := range units(frame) {
		if s.kindOf(unit[0]) == sliceUnit {
			break
		}
		if s.kindOf(unit[0]) == kind && !slices.ContainsFunc(sets, func(set []byte) bool { return bytes.Equal(set, unit) }) {
			sets = append(sets, unit)
		}
	}
	return sets
}

func golombAt(unit []byte, offset int) uint {
	return bits.NewEBSPReader(bytes.NewReader(unit[min(offset, len(unit)):])).ReadExpGolomb()
}

// readNALCaps takes the sample entries for parameter sets that are out of band and in band.
func readNALCaps(outOfBand, inBand string) func(media.Caps, *media.Format) error {
	return func(caps media.Caps, f *media.Format) error {
		entry, layout := inBand, caps.Text("stream-format")
		if layout == streamFormat(outOfBand) {
			entry = outOfBand
		}
		if layout != "byte-stream" {
			f.Config = caps.Buffer("codec_data")
			if f.Config == nil {
				return errNoConfig
			}
		}
		f.Codec = cmaf.CodecString(entry, f.Config)
		return nil
	}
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

// nalParser has the latest set of each kind and ID, in order.
type nalParser struct {
	*nalSyntax
	sets []parameterSet
}

func (s *nalSyntax) newParser() parser { return (&nalParser{nalSyntax: s}).parse }

func (p *nalParser) has(kind unitKind) bool {
	return slices.ContainsFunc(p.sets, func(s parameterSet) bool { return s.kind == kind })
}

// parse gives a key frame in Annex B the parameter sets that it lacks.
func (p *nalParser) parse(f *media.Format, frame []byte, key bool) ([]byte, error) {
	if f.Config != nil {
		return frame, nil
	}
	var present [][2]int // by kind and ID
	for unit := range units(frame) {
		kind := p.kindOf(unit[0])
		if kind == sliceUnit {
			break
		}
		if kind == otherUnit || kind == delimiterUnit || len(unit) < 2 {
			continue
		}
		id, err := p.readSet(f, kind, unit)
		if err != nil {
			return nil, err
		}
		p.keep(parameterSet{kind, id, slices.Clone(unit)})
		if name := [2]int{int(kind), int(id)}; len(present) < maxSets && !slices.Contains(present, name) {
			present = append(present, name)
		}
	}
	switch {
	case !key:
		return frame, nil
	case !p.has(spsUnit) || !p.has(ppsUnit):
		return nil, errors.New("the first key frame has no parameter sets; put h264parse or h265parse with config-interval=-1 before this element")
	case len(present) >= len(p.sets):
		return frame, nil
	}
	at := p.delimiterLength(frame)
	whole := slices.Clone(frame[:at])
	for _, s := range p.sets {
		whole = append(append(whole, startCode...), s.unit...)
	}
	return append(whole, frame[at:]...), nil
}

func (p *nalParser) keep(s parameterSet) {
	i, found := slices.BinarySearchFunc(p.sets, s, func(a, b parameterSet) int {
		return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.id, b.id))
	})
	switch {
	case found:
		p.sets[i] = s
	case len(p.sets) < maxSets:
		p.sets = slices.Insert(p.sets, i, s)
	}
}

// delimiterLength returns the length of a leading access unit delimiter, which
// must stay first.
func (s *nalSyntax) delimiterLength(frame []byte) int {
	at := bytes.Index(frame[:min(4, len(frame))], startCode[1:]) + 3
	if at < 3 || len(frame) < at+3 || s.kindOf(frame[at]) != delimiterUnit {
		return 0
	}
	return at + s.delimiterSize
}

func appendWithLength(sample, unit []byte) []byte {
	return append(binary.BigEndian.AppendUint32(sample, uint32(len(unit))), unit...)
}

func nalSample(f *media.Format, frame, scratch []byte) (data []byte, offset int) {
	if f.Config != nil {
		return nil, 0
	}
	data = slices.Grow(scratch[:0], len(frame))
	for unit := range units(frame) {
		data = appendWithLength(data, unit)
	}
	return data, 0
}

// HasStartCode reports whether a frame of NAL units begins with one of four bytes.
func HasStartCode(frame []byte) bool { return bytes.HasPrefix(frame, startCode) }

// ToAnnexB turns the lengths in a frame of NAL units into start codes, in place. It reports
// whether the frame had lengths.
func ToAnnexB(frame []byte) (changed bool) {
	if HasStartCode(frame) {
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

func firstOf(units [][]byte) []byte {
	if len(units) == 0 {
		return nil
	}
	return units[0]
}
