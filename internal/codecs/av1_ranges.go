package codecs

// Of an AV1 sample, the data of each tile is protected (AV1 Codec ISO Media File Format Binding, section 4).

import (
	"bytes"

	obu "github.com/Eyevinn/mp4ff/av1"
)

type av1Ranges struct {
	av1Headers
	sequenceOBU []byte // the payload that it was read from
}

func newAV1Ranges(config []byte) RangeFinder {
	a := new(av1Ranges)
	_, _ = a.Append(nil, config[min(av1CFixed, len(config)):]) // the first key frame has what this lacks
	return a
}

func (a *av1Ranges) Append(ranges []Range, sample []byte) (_ []Range, err error) {
	for at := 0; at < len(sample); {
		header, start, end := nextOBU(sample, at)
		if end == 0 {
			return append(ranges, Range{at, len(sample)}), errHeader
		}
		at = end
		payload, isRead, before := sample[start:end], true, len(ranges)
		switch header.Type {
		case obu.OBUSequenceHeader:
			a.setSequence(payload)
		case obu.OBUFrameHeader:
			a.readFrame(header, payload)
		case obu.OBUFrame:
			ranges, isRead = a.tiles.append(ranges, sample[:end], start+a.readFrame(header, payload))
		case obu.OBUTileGroup:
			ranges, isRead = a.tiles.append(ranges, sample[:end], start)
		}
		if !isRead {
			ranges, err = append(ranges[:before], Range{start, end}), errHeader
		}
	}
	return ranges, err
}

// nextOBU returns where the payload of one lies, or zeros.
func nextOBU(sample []byte, at int) (header obu.OBUHeader, start, end int) {
	header, err := obu.ParseOBUHeader(sample[at:])
	if err != nil {
		return header, 0, 0
	}
	start = at + header.HeaderSize
	if !header.HasSizeField {
		return header, start, len(sample)
	}
	size, length, err := obu.ReadLEB128(sample[start:])
	start += length
	if err != nil || size > uint64(len(sample)-start) {
		return header, 0, 0
	}
	return header, start, start + int(size)
}

func (a *av1Ranges) setSequence(payload []byte) {
	if !bytes.Equal(payload, a.sequenceOBU) {
		a.sequenceOBU = bytes.Clone(payload)
		a.sequence, _ = obu.ParseSequenceHeader(payload)
	}
}

// av1Tiles is what a frame header says of them. It is zero if that could not be read.
type av1Tiles struct{ count, indexBits, sizeLength int }

// append reads tile_group_obu (AV1, 5.11.1), which runs from start to the end of data.
func (t av1Tiles) append(ranges []Range, data []byte, start int) (_ []Range, isRead bool) {
	r := bitReader{data: data[start:]}
	first, last := 0, t.count-1
	if r.flagIf(t.count > 1) {
		first, last = r.bits(t.indexBits), r.bits(t.indexBits)
	}
	if r.failed || last < first {
		return ranges, false
	}
	start += r.size
	for range last - first {
		start += t.sizeLength
		if start > len(data) {
			return ranges, false
		}
		size := littleEndian(data[start-t.sizeLength:start]) + 1
		if size > uint64(len(data)-start) {
			return ranges, false
		}
		ranges = append(ranges, Range{start, start + int(size)})
		start += int(size)
	}
	return append(ranges, Range{start, len(data)}), true
}
