package codecs

// What common encryption protects of a video sample: the coded picture, and not the headers that a
// player must read before it decrypts (ISO/IEC 23001-7, 9.5.2).

import (
	"errors"

	"gstlocmaf/internal/box"
)

// Range is a part of a sample.
type Range struct{ Start, End int }

// RangeFinder serves the samples of one sample entry, in decode order.
type RangeFinder interface {
	// Append appends the ranges to protect. With an error they are still of use, since they then
	// include all that could not be read.
	Append(ranges []Range, sample []byte) ([]Range, error)
}

// NewRangeFinder goes by the boxes in a sample entry, so it also serves those of Dolby Vision.
// It returns nil for a codec that has none.
func NewRangeFinder(boxes []byte) (*Codec, RangeFinder) {
	for _, c := range all {
		if c.newRangeFinder == nil {
			continue
		}
		if config := box.Find(boxes, c.configBox); config != nil {
			return c, c.newRangeFinder(config)
		}
	}
	return nil, nil
}

var errHeader = errors.New("the header of a slice or frame cannot be read")

// sliceReader returns the size of a NAL unit up to the end of its slice header, or 0.
type sliceReader func(unit []byte) int

// nalRanges protects the data of each slice.
type nalRanges struct {
	parameterSets
	lengthSize int
	readSlice  sliceReader // nil after a new parameter set
	units      [][]byte
}

func (s *nalSyntax) newRangeFinder(config []byte) RangeFinder {
	_, lengthSize := s.readConfig(config)
	return &nalRanges{parameterSets: *s.setsOf(config, nil), lengthSize: lengthSize}
}

func (n *nalRanges) Append(ranges []Range, sample []byte) (_ []Range, err error) {
	n.units, err = splitByLengths(n.units[:0], sample, n.lengthSize)
	defer clear(n.units)
	if err != nil {
		return append(ranges, Range{0, len(sample)}), err
	}
	for _, unit := range n.units {
		if !n.isCoded(unit) {
			if isNew, _ := n.add(unit); isNew {
				n.readSlice = nil
			}
			continue
		}
		if n.readSlice == nil {
			n.readSlice = n.newSliceReader(n.sets)
		}
		header := n.readSlice(unit)
		if header == 0 {
			header, err = min(n.headerSize, len(unit)), errHeader
		}
		start := cap(sample) - cap(unit)
		ranges = append(ranges, Range{start + header, start + len(unit)})
	}
	return ranges, err
}

// parsedSets returns those of a kind that mp4ff can read, by their IDs.
func parsedSets[T any](sets []parameterSet, kind unitKind, parse func(unit []byte) (*T, error)) map[uint32]*T {
	parsed := map[uint32]*T{}
	for _, set := range sets {
		if set.kind != kind {
			continue
		}
		func() {
			defer func() { _ = recover() }() // it then counts as missing
			// With an error there may still be a result: that of a set whose end is odd, which no slice header needs.
			if result, _ := parse(set.unit); result != nil {
				parsed[uint32(set.id)] = result
			}
		}()
	}
	return parsed
}
