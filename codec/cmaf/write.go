package cmaf

import (
	"encoding/binary"
	"fmt"

	"gstlocmaf/internal/box"
)

// version1 is the first word of a FullBox of that version.
const version1 = 1 << 24

func u32(dst []byte, v uint32) []byte { return binary.BigEndian.AppendUint32(dst, v) }

// pair appends two 32-bit fields in one step.
func pair(dst []byte, a, b uint32) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(a)<<32|uint64(b))
}

// Append appends the chunk up to and including the header of its mdat box; the
// payload follows unchanged. The chunk relies on no trex default, and its boxes
// before moof come in the order that CMAF gives them (7.3.2.3).
func (c *Chunk) Append(dst []byte, h *Header) []byte {
	if len(c.Boxes) > 0 {
		dst = c.appendOrderedBoxes(dst)
	}
	return c.appendMoof(dst, h, false)
}

// AppendCanonical is like Append, in the byte-exact form of LOCMAF 0.3.
func (c *Chunk) AppendCanonical(dst []byte, h *Header) []byte {
	return c.appendMoof(append(dst, c.Boxes...), h, true)
}

// AppendVerbatim is like Append for a chunk that was parsed, and keeps its
// bytes. If they depend on their place in the stream, it rebuilds the chunk
// instead, which fails for an irregular one.
func (c *Chunk) AppendVerbatim(dst []byte, h *Header) ([]byte, error) {
	switch {
	case c.source != nil:
		return append(append(dst, c.Boxes...), c.source...), nil
	case c.Irregular != "":
		return dst, fmt.Errorf("a chunk with %s cannot be moved, because its offsets are absolute or its sizes 64-bit; "+
			"remux it with default-base-is-moof", c.Irregular)
	}
	return c.Append(dst, h), nil
}

// appendOrderedBoxes writes styp, prft and emsg in that order, then the rest.
func (c *Chunk) appendOrderedBoxes(dst []byte) []byte {
	const others = 0
	for _, want := range [...]box.Type{box.Styp, box.Prft, box.Emsg, others} {
		for t, body := range box.All(c.Boxes) {
			isOther := t != box.Styp && t != box.Prft && t != box.Emsg
			if t == want || want == others && isOther {
				dst = box.Append(dst, t, body)
			}
		}
	}
	return dst
}

func (c *Chunk) appendMoof(dst []byte, h *Header, canonical bool) []byte {
	const mfhdSize, tfdtSize = 16, 20
	v := c.Variation()
	sequence := c.SequenceNumber
	if canonical {
		sequence = 0
	}
	moof := len(dst)
	dst = box.Begin(dst, box.Moof)
	dst = pair(dst, mfhdSize, uint32(box.Mfhd))
	dst = pair(dst, 0, sequence)
	traf := len(dst)
	dst = c.appendTfhd(box.Begin(dst, box.Traf), h, v, canonical)
	dst = pair(dst, tfdtSize, uint32(box.Tfdt))
	dst = binary.BigEndian.AppendUint64(u32(dst, version1), c.DecodeTime)
	dataOffset := len(dst) + 16 // in trun, after its header, flags and count
	dst = c.appendTrun(dst, v)
	if len(c.Samples) > 0 && (c.IVSize > 0 || c.HasSubsamples) {
		dst = c.appendSenc(dst, moof)
	}
	dst = box.End(c.appendExtraBoxes(dst, false), traf)
	dst = box.End(c.appendExtraBoxes(dst, true), moof)
	binary.BigEndian.PutUint32(dst[dataOffset:], uint32(len(dst)-moof+8))
	return pair(dst, uint32(c.PayloadSize()+8), uint32(box.Mdat))
}

// appendExtraBoxes writes the children of moof, or else those of traf.
func (c *Chunk) appendExtraBoxes(dst []byte, ofMoof bool) []byte {
	if len(c.ExtraBoxes) == 0 {
		return dst
	}
	for t, body := range box.All(c.ExtraBoxes) {
		if (t == box.Pssh) == ofMoof {
			dst = box.Append(dst, t, body)
		}
	}
	return dst
}

func (c *Chunk) appendTfhd(dst []byte, h *Header, v Variation, canonical bool) []byte {
	start, flags := len(dst), uint32(box.TfhdDefaultBaseIsMoof)
	dst = pair(box.Begin(dst, box.Tfhd), 0, h.TrackID)
	if n := len(c.Samples); n > 0 {
		last := &c.Samples[n-1]
		if !canonical || c.DescriptionIndex != h.DefaultDescriptionIndex {
			dst = u32(dst, c.DescriptionIndex)
			flags |= box.TfhdDescriptionIndex
		}
		if !v.Durations && (!canonical || last.Duration != h.Default.Duration) {
			dst = u32(dst, last.Duration)
			flags |= box.TfhdDuration
		}
		if !v.Sizes && (!canonical || last.Size != h.Default.Size) {
			dst = u32(dst, last.Size)
			flags |= box.TfhdSize
		}
		if !v.Flags && (!canonical || last.Flags != h.Default.Flags) {
			dst = u32(dst, last.Flags)
			flags |= box.TfhdFlags
		}
	}
	binary.BigEndian.PutUint32(dst[start+8:], flags)
	return box.End(dst, start)
}

func flagIf(set bool, flag uint32) uint32 {
	if set {
		return flag
	}
	return 0
}

func (c *Chunk) appendTrun(dst []byte, v Variation) []byte {
	flags := box.TrunDataOffset | flagIf(v.FirstFlags, box.TrunFirstFlags) | flagIf(v.Durations, box.TrunDurations) |
		flagIf(v.Sizes, box.TrunSizes) | flagIf(v.Flags, box.TrunFlags) | flagIf(v.Offsets, box.TrunOffsets) |
		flagIf(v.NegativeOffsets, version1)
	start := len(dst)
	dst = u32(pair(box.Begin(dst, box.Trun), flags, uint32(len(c.Samples))), 0)
	if v.FirstFlags {
		dst = u32(dst, c.Samples[0].Flags)
	}
	for i := range c.Samples {
		s := &c.Samples[i]
		if v.Durations {
			dst = u32(dst, s.Duration)
		}
		if v.Sizes {
			dst = u32(dst, s.Size)
		}
		if v.Flags {
			dst = u32(dst, s.Flags)
		}
		if v.Offsets {
			dst = u32(dst, uint32(s.CompositionOffset))
		}
	}
	return box.End(dst, start)
}

// appendSenc writes saiz, saio and senc for the moof that begins at dst[moof].
func (c *Chunk) appendSenc(dst []byte, moof int) []byte {
	count := uint32(len(c.Samples))
	common := c.auxSize(c.Samples[0])
	for _, s := range c.Samples[1:] {
		if c.auxSize(s) != common {
			common = 0
		}
	}
	start := len(dst)
	dst = u32(append(u32(box.Begin(dst, box.Saiz), 0), byte(common)), count)
	if common == 0 {
		for _, s := range c.Samples {
			dst = append(dst, byte(c.auxSize(s)))
		}
	}
	dst = box.End(dst, start)

	const saioSize, sencFixed = 20, 16
	offset := len(dst) - moof + saioSize + sencFixed
	dst = u32(pair(pair(dst, saioSize, uint32(box.Saio)), 0, 1), uint32(offset))

	start = len(dst)
	dst = pair(box.Begin(dst, box.Senc), flagIf(c.HasSubsamples, sencSubsamples), count)
	ivs, subsamples := c.IVs, c.Subsamples
	for i := range c.Samples {
		dst = append(dst, ivs[:c.IVSize]...)
		ivs = ivs[c.IVSize:]
		if !c.HasSubsamples {
			continue
		}
		n := c.Samples[i].Subsamples
		dst = binary.BigEndian.AppendUint16(dst, n)
		for _, sub := range subsamples[:n] {
			dst = u32(binary.BigEndian.AppendUint16(dst, sub.Clear), sub.Protected)
		}
		subsamples = subsamples[n:]
	}
	return box.End(dst, start)
}
