package codec

import (
	"errors"
	"fmt"

	"gstlocmaf/codec/cmaf"
)

// Encoder turns the chunks of one track into LOCMAF objects. For version 0.3
// its output is the canonical encoding, unless CMF2 or SnapTicks is set.
type Encoder struct {
	track
	current, previous *fields
	w                 writer
	boxes             boxes02
	clearedFlags      uint32 // sample_flags bits that the current chunk lost
	decodeTime        uint64
}

// NewEncoder returns an Encoder for the track with the CMAF header h.
func NewEncoder(h *cmaf.Header, o Options) (*Encoder, error) {
	t, err := newTrack(h, o)
	if err != nil {
		return nil, err
	}
	if t.v02 && h.Scheme != "" && h.Scheme != "cenc" && h.Scheme != "cbcs" {
		return nil, notCarried(fmt.Sprintf("the protection scheme %q", h.Scheme))
	}
	return &Encoder{track: t, current: new(fields), previous: new(fields), w: writer{coding: o.Varint}}, nil
}

// Reset makes the next object stand alone. Call it at the start of each group.
func (e *Encoder) Reset() { e.hasReference = false }

// Encode appends the head of the object for c; the chunk's payload follows it
// unchanged. In version 0.3 a chunk that the fields cannot describe becomes a
// Raw object. After an error nothing is appended and the state is unchanged.
func (e *Encoder) Encode(dst []byte, c *cmaf.Chunk) ([]byte, Kind, error) {
	if !e.v02 && len(c.Boxes) > 0 {
		if err := checkGenBoxes(c.Boxes); err != nil {
			return dst, Unknown, err
		}
	}
	if !e.v02 && e.needsRaw(c) {
		e.warnOfRaw(c)
		return e.encodeRaw(dst, c)
	}
	if err := e.check(c); err != nil {
		return dst, Unknown, err
	}
	full := !e.hasReference
	if e.v02 {
		if err := e.sortBoxes(c); err != nil {
			return dst, Unknown, err
		}
		full = full || e.boxes.needFullHeader(&e.prft)
	}
	decodeTime := c.DecodeTime
	drift := max(decodeTime, e.nextDecodeTime) - min(decodeTime, e.nextDecodeTime)
	if !full && drift <= uint64(e.SnapTicks) {
		decodeTime = e.nextDecodeTime
	} else if !e.v02 {
		full = true // 0.3 has no decode time in a delta
	}

	e.represent(c)
	if e.v02 && !full {
		e.current.keepOverridden(e.previous)
	}
	if e.clearedFlags != 0 {
		if err := e.lose("is_leading, redundancy, padding or priority bits in sample flags"); err != nil {
			return dst, Unknown, err
		}
	}
	e.writeProperties(full, decodeTime)
	if e.w.largest > e.Varint.Max() {
		return dst, Unknown, notCarried("a time of 2^62 ticks or more in QUIC varints")
	}

	e.current, e.previous = e.previous, e.current
	e.hasReference = true
	e.decodeTime = decodeTime
	e.nextDecodeTime = decodeTime + c.Duration()
	if full || e.boxes.prft.present {
		e.prft = e.boxes.prft
	}
	kind, id := Delta, byte(idDelta03)
	switch {
	case full && e.v02:
		kind, id = Full, idFull02
	case full:
		kind, id = Full, idFull03
	case e.v02:
		id = idDelta02
	}
	if !e.v02 && len(c.Boxes) > 0 {
		dst = appendGenBoxes(dst, c.Boxes)
	}
	return e.Varint.AppendBytes(append(dst, id), e.w.block), kind, nil
}

// Fields lists the fields of the last object that had any, for logs.
func (e *Encoder) Fields() string { return e.previous.describe(e.w.sent, e.decodeTime) }

func (e *Encoder) check(c *cmaf.Chunk) error {
	if c.Irregular != "" {
		return notCarried("a chunk with " + c.Irregular)
	}
	if err := c.Validate(); err != nil {
		return fmt.Errorf("invalid CMAF chunk: %w; remux the source", err)
	}
	if len(c.Subsamples) > maxListLength {
		return fmt.Errorf("%d subsamples are over the limit of %d per chunk; shorten the chunks", len(c.Subsamples), maxListLength)
	}
	if e.header.Scheme == "" && (c.IVSize > 0 || c.HasSubsamples) {
		return errors.New("the chunk is encrypted but its CMAF header is not; send the header that belongs to it")
	}
	return nil
}

// needsRaw reports whether the fields of version 0.3 cannot describe the chunk.
func (e *Encoder) needsRaw(c *cmaf.Chunk) bool {
	if c.Irregular != "" {
		return true
	}
	return len(c.ExtraBoxes) > 0 && (!e.DropHints || neededBox(c, e.header) != "")
}

func (e *Encoder) encodeRaw(dst []byte, c *cmaf.Chunk) ([]byte, Kind, error) {
	out, err := c.AppendVerbatim(append(dst, idRaw), e.header)
	if err != nil {
		return dst, Unknown, err
	}
	e.hasReference = false
	e.w.sent = 0
	return out, Raw, nil
}

// lose warns of something that version 0.2 leaves out, or refuses if strict.
func (e *Encoder) lose(what string) error {
	if e.Strict {
		return notCarried(what)
	}
	e.warnOnce(what, func() error { return fmt.Errorf("left out: %w", notCarried(what)) })
	return nil
}

func (e *Encoder) writeProperties(full bool, decodeTime uint64) {
	w, f := &e.w, e.current
	w.reset()
	ids := f.present
	if full || decodeTime != e.nextDecodeTime {
		ids |= 1 << tfdtBaseMediaDecodeTime
	}
	for ; ids != 0; ids &= ids - 1 {
		switch id := ids.first(); {
		case id == tfdtBaseMediaDecodeTime:
			w.scalar(id, decodeTime) // absolute even in a delta (10.2)
		case full, id == sencInitializationVector && e.v02:
			// A 0.2 receiver would derive IVs that are left out (13.4).
			w.full(id, f)
		default:
			w.delta(id, f, e.previous)
		}
	}
	if e.boxes.present {
		e.writeBoxes(full, decodeTime)
	}
	if gone := e.previous.present &^ f.present; !full && gone != 0 {
		w.deletions(gone)
	}
}

// represent chooses the fields for c from its resolved sample values, so that
// the choice does not depend on how the muxer laid them out.
func (e *Encoder) represent(c *cmaf.Chunk) {
	f, h, n := e.current, e.header, len(c.Samples)
	f.present = 0
	e.clearedFlags = 0
	f.setScalar(trunSampleCount, int64(n))
	if e.CMF2 || c.DescriptionIndex != h.DefaultDescriptionIndex {
		f.setScalar(tfhdSampleDescriptionIndex, int64(c.DescriptionIndex))
	}
	last, v := h.Default, c.Variation()
	if n > 0 {
		last = c.Samples[n-1]
	}
	if e.CMF2 || !v.Durations && last.Duration != h.Default.Duration {
		f.setScalar(tfhdDefaultSampleDuration, int64(last.Duration))
	}
	// 0.2 cannot tell that several samples are empty unless it is told (9.1.1).
	statesSize := e.CMF2 || last.Size != h.Default.Size || e.v02 && last.Size == 0
	if n > 1 && !v.Sizes && statesSize {
		f.setScalar(tfhdDefaultSampleSize, int64(last.Size))
	}
	if e.CMF2 || !v.Flags && last.Flags != h.Default.Flags {
		f.setScalar(tfhdDefaultSampleFlags, e.flags(last.Flags))
	}
	if v.FirstFlags {
		f.setScalar(trunFirstSampleFlags, e.flags(c.Samples[0].Flags))
	}
	if v.Sizes {
		fill(f.sizeList(trunSampleSizes, n-1), c.Samples, func(s *cmaf.Sample) int64 { return int64(s.Size) })
	}
	if v.Durations {
		fill(f.sizeList(trunSampleDurations, n), c.Samples, func(s *cmaf.Sample) int64 { return int64(s.Duration) })
	}
	if v.Offsets {
		fill(f.sizeList(trunSampleCompositionTimeOffsets, n), c.Samples,
			func(s *cmaf.Sample) int64 { return int64(s.CompositionOffset) })
	}
	if v.Flags {
		fill(f.sizeList(trunSampleFlags, n), c.Samples, func(s *cmaf.Sample) int64 { return e.flags(s.Flags) })
	}
	if h.Scheme != "" && n > 0 {
		f.representSenc(c, h)
	}
}

// keepOverridden keeps the defaults that a list overrides, which is cheaper
// than deleting them. The canonical encoding of 0.3 does not allow it.
func (f *fields) keepOverridden(previous *fields) {
	for _, ids := range [...][2]int{{trunSampleDurations, tfhdDefaultSampleDuration}, {trunSampleFlags, tfhdDefaultSampleFlags}} {
		if list, scalar := ids[0], ids[1]; f.present.has(list) && previous.present.has(scalar) {
			f.setScalar(scalar, previous.scalar(scalar))
		}
	}
}

func fill[T any](list []int64, from []T, value func(*T) int64) {
	for i := range list {
		list[i] = value(&from[i])
	}
}

// flags returns sample_flags as the version sends them, and notes the bits that are lost.
func (e *Encoder) flags(flags uint32) int64 {
	if !e.v02 {
		return int64(flags)
	}
	e.clearedFlags |= flags &^ carriedFlags
	return packFlags(flags)
}

func (f *fields) representSenc(c *cmaf.Chunk, h *cmaf.Header) {
	// A size of 0 also tells a clear chunk from one whose IVs are left out.
	if c.IVSize != h.IVSize {
		f.setScalar(sencPerSampleIVSize, int64(c.IVSize))
	}
	if c.IVSize > 0 {
		f.present |= 1 << sencInitializationVector
		f.ivs = append(f.ivs[:0], c.IVs...)
	}
	if c.HasSubsamples {
		fill(f.sizeList(sencSubsampleCount, len(c.Samples)), c.Samples,
			func(s *cmaf.Sample) int64 { return int64(s.Subsamples) })
		fill(f.sizeList(sencBytesOfClearData, len(c.Subsamples)), c.Subsamples,
			func(s *cmaf.Subsample) int64 { return int64(s.Clear) })
		fill(f.sizeList(sencBytesOfProtectedData, len(c.Subsamples)), c.Subsamples,
			func(s *cmaf.Subsample) int64 { return int64(s.Protected) })
	}
}
