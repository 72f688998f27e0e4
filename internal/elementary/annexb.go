package elementary

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/hevc"
)

// SetKind is a kind of parameter set, in the order that a decoder needs them.
type SetKind int

// The kinds.
const (
	VPS SetKind = iota + 1
	SPS
	PPS
)

// maxSets is more than the IDs that H.264 and H.265 have.
const maxSets = 512

// nal_unit_type (ITU-T H.264 and H.265, table 7-1).
const (
	h264LastSlice = 5
	h264SPS       = 7
	h264PPS       = 8
	h264Delimiter = 9

	h265LastSlice = 31
	h265VPS       = 32
	h265SPS       = 33
	h265PPS       = 34
	h265Delimiter = 35
)

type parameterSet struct {
	kind SetKind
	id   uint
	unit []byte
}

// Units ranges over the NAL units of a frame in Annex B.
func Units(frame []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for piece := range bytes.SplitSeq(frame, startCode[1:]) {
			if unit := bytes.TrimRight(piece, "\x00"); len(unit) > 0 && !yield(unit) {
				return
			}
		}
	}
}

// Sets returns the latest parameter sets of a kind, in a stream in Annex B.
func (p *Preparer) Sets(kind SetKind) (units [][]byte) {
	for _, s := range p.sets {
		if s.kind == kind {
			units = append(units, s.unit)
		}
	}
	return units
}

// prepareAnnexB gives a key frame the parameter sets that it lacks.
func (p *Preparer) prepareAnnexB(frame []byte, key bool) ([]byte, error) {
	var present [][2]int // by kind and ID
	for unit := range Units(frame) {
		s, isSlice, err := p.readUnit(unit)
		if err != nil {
			return nil, err
		}
		if isSlice {
			break
		}
		if s.kind != 0 {
			p.keep(s)
			if name := [2]int{int(s.kind), int(s.id)}; len(present) < maxSets && !slices.Contains(present, name) {
				present = append(present, name)
			}
		}
	}
	switch {
	case !key:
		return frame, nil
	case p.Sets(SPS) == nil || p.Sets(PPS) == nil:
		return nil, errors.New("the first key frame has no parameter sets; put h264parse or h265parse with config-interval=-1 before this element")
	case len(present) >= len(p.sets):
		return frame, nil
	}
	at := delimiterLength(frame, p.Type())
	whole := slices.Clone(frame[:at])
	for _, s := range p.sets {
		whole = append(append(whole, startCode...), s.unit...)
	}
	return append(whole, frame[at:]...), nil
}

// readUnit returns a parameter set if the unit is one. An SPS completes the codec string.
func (p *Preparer) readUnit(unit []byte) (s parameterSet, isSlice bool, err error) {
	if len(unit) < 2 {
		return s, false, nil
	}
	idAt := func(offset int) uint {
		return bits.NewEBSPReader(bytes.NewReader(unit[min(offset, len(unit)):])).ReadExpGolomb()
	}
	if p.Type() == H264 {
		switch t := unit[0] & 0x1f; {
		case t == h264SPS && len(unit) > 4:
			p.Codec = fmt.Sprintf("avc3.%x", unit[1:4])
			return parameterSet{SPS, idAt(4), unit}, false, nil
		case t == h264PPS:
			return parameterSet{PPS, idAt(1), unit}, false, nil
		default:
			return s, t <= h264LastSlice, nil
		}
	}
	switch t := unit[0] >> 1 & 0x3f; t {
	case h265VPS:
		return parameterSet{VPS, uint(unit[min(2, len(unit)-1)] >> 4), unit}, false, nil
	case h265SPS:
		sps, err := ParseH265SPS(unit)
		if err != nil {
			return s, false, fmt.Errorf("cannot read the H.265 SPS: %w; check the encoder", err)
		}
		p.Codec = hevc.CodecString("hev1", sps)
		return parameterSet{SPS, uint(sps.SpsID), unit}, false, nil
	case h265PPS:
		return parameterSet{PPS, idAt(2), unit}, false, nil
	default:
		return s, t <= h265LastSlice, nil
	}
}

func (p *Preparer) keep(s parameterSet) {
	s.unit = slices.Clone(s.unit)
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
func delimiterLength(frame []byte, mediaType string) int {
	at := bytes.Index(frame[:min(4, len(frame))], startCode[1:]) + 3
	switch {
	case at < 3 || len(frame) < at+3:
	case mediaType == H264 && frame[at]&0x1f == h264Delimiter:
		return at + 2
	case mediaType == H265 && frame[at]>>1 == h265Delimiter:
		return at + 3
	}
	return 0
}

// ParseH265SPS is mp4ff's parser with the 48 constraint flags read again, since it reads
// them into a uint, which may have 32 bits.
func ParseH265SPS(unit []byte) (*hevc.SPS, error) {
	sps, err := hevc.ParseSPSNALUnit(unit)
	if err != nil {
		return nil, err
	}
	const flagsAt = 8 // H.265, 7.3.2.2 and 7.3.3
	r := bits.NewEBSPReader(bytes.NewReader(unit))
	r.ReadBytes(flagsAt)
	high, low := r.Read(24), r.Read(24)
	sps.ProfileTierLevel.GeneralConstraintIndicatorFlags = uint64(high)<<24 | uint64(low)
	return sps, nil
}
