package cmaf

import (
	"errors"
	"fmt"
	"math"
	"time"

	"gstlocmaf/internal/box"
)

// MaxSamples is the most samples that one chunk may hold.
const MaxSamples = 1 << 18

// Sample is one sample, with the defaults of tfhd and trex resolved.
type Sample struct {
	Duration          uint32
	Size              uint32
	Flags             uint32 // ISO/IEC 14496-12, 8.8.3.1
	CompositionOffset int32
	Subsamples        uint16 // how many of Chunk.Subsamples are this sample's
}

// IsSync reports whether decoding can start at the sample.
func (s Sample) IsSync() bool { return s.Flags&0x10000 == 0 }

// Subsample is one entry of a senc subsample map.
type Subsample struct {
	Clear     uint16
	Protected uint32
}

// Chunk is a CMAF chunk without its payload, the contents of mdat. Reusing a
// Chunk reuses its memory.
type Chunk struct {
	Boxes            []byte // the whole boxes before moof: styp, prft, emsg, ...
	SequenceNumber   uint32
	DescriptionIndex uint32
	DecodeTime       uint64
	Samples          []Sample

	// The contents of senc. IVs holds IVSize bytes for each sample.
	IVSize        uint8
	IVs           []byte
	HasSubsamples bool
	Subsamples    []Subsample

	// ExtraBoxes holds the whole boxes inside moof and traf that have no field
	// above, such as sdtp and sgpd.
	ExtraBoxes []byte
	// Irregular says why the fields above do not describe the payload, and is
	// empty if they do. Only AppendVerbatim can reproduce an irregular chunk.
	Irregular string

	source []byte // moof and the mdat header, if they can stand alone
}

// Reset empties the chunk and keeps its memory.
func (c *Chunk) Reset() {
	c.Boxes = c.Boxes[:0]
	c.SequenceNumber = 0
	c.DescriptionIndex = 0
	c.DecodeTime = 0
	c.Samples = c.Samples[:0]
	c.resetSenc()
	c.ExtraBoxes = c.ExtraBoxes[:0]
	c.Irregular = ""
	c.source = nil
}

func (c *Chunk) resetSenc() {
	c.IVSize = 0
	c.IVs = c.IVs[:0]
	c.HasSubsamples = false
	c.Subsamples = c.Subsamples[:0]
}

// Duration returns the sum of the sample durations, in ticks.
func (c *Chunk) Duration() (ticks uint64) {
	for i := range c.Samples {
		ticks += uint64(c.Samples[i].Duration)
	}
	return ticks
}

// PayloadSize returns the sum of the sample sizes.
func (c *Chunk) PayloadSize() (size uint64) {
	for i := range c.Samples {
		size += uint64(c.Samples[i].Size)
	}
	return size
}

// Times returns the earliest presentation time, the first decode time and the
// duration of the chunk.
func (c *Chunk) Times(h *Header) (pts, dts, duration time.Duration) {
	earliest, elapsed := int64(0), int64(0)
	for i := range c.Samples {
		if at := elapsed + int64(c.Samples[i].CompositionOffset); i == 0 || at < earliest {
			earliest = at
		}
		elapsed += int64(c.Samples[i].Duration)
	}
	dts = h.Time(c.DecodeTime)
	switch {
	case earliest == 0:
		pts = dts
	case earliest > 0 || uint64(-earliest) <= c.DecodeTime:
		pts = h.Time(c.DecodeTime + uint64(earliest))
	}
	return pts, dts, max(0, h.Time(c.DecodeTime+uint64(elapsed))-dts)
}

// Segment reports whether a styp box marks the chunk as the start of a segment,
// and whether that box says the segment is the last.
func (c *Chunk) Segment() (starts, last bool) {
	for t, body := range box.All(c.Boxes) {
		if t == box.Styp {
			return true, hasBrand(body, "lmsg")
		}
	}
	return false, false
}

// Validate checks that Append can write the chunk as well-formed boxes.
func (c *Chunk) Validate() error {
	if len(c.Samples) > MaxSamples {
		return errTooManySamples(uint64(len(c.Samples)))
	}
	if c.PayloadSize() > math.MaxUint32-8 {
		return errors.New("the samples do not fit a 32-bit mdat box")
	}
	if !validIVSize(int(c.IVSize)) || len(c.IVs) != int(c.IVSize)*len(c.Samples) {
		return fmt.Errorf("%d bytes are not %d IVs of 0, 8 or 16 bytes", len(c.IVs), len(c.Samples))
	}
	if !c.HasSubsamples {
		return nil
	}
	rest := c.Subsamples
	for i, s := range c.Samples {
		if int(s.Subsamples) > len(rest) {
			return errors.New("the subsample map is shorter than its counts")
		}
		if c.auxSize(s) > math.MaxUint8 {
			return fmt.Errorf("sample %d has %d subsamples, more than saiz can describe", i, s.Subsamples)
		}
		var sum uint64
		for _, sub := range rest[:s.Subsamples] {
			sum += uint64(sub.Clear) + uint64(sub.Protected)
		}
		if s.Subsamples > 0 && sum != uint64(s.Size) {
			return fmt.Errorf("the subsamples of sample %d cover %d of its %d bytes", i, sum, s.Size)
		}
		rest = rest[s.Subsamples:]
	}
	if len(rest) > 0 {
		return errors.New("the subsample map is longer than its counts")
	}
	return nil
}

// auxSize returns the size of a sample's entry in senc.
func (c *Chunk) auxSize(s Sample) int {
	if c.HasSubsamples {
		return int(c.IVSize) + 2 + 6*int(s.Subsamples)
	}
	return int(c.IVSize)
}

func errTooManySamples(n uint64) error {
	return fmt.Errorf("%d samples are over the limit of %d per chunk; shorten the chunks", n, MaxSamples)
}

// Variation says which sample values differ within a chunk, and so cannot be
// given as one default.
type Variation struct {
	Durations, Sizes bool
	FirstFlags       bool // the first sample's flags differ from all the others, which are equal
	Flags            bool // the flags differ in any other way
	Offsets          bool // some composition offset is not zero
	NegativeOffsets  bool
}

// Variation compares the chunk's samples.
func (c *Chunk) Variation() (v Variation) {
	if len(c.Samples) == 0 {
		return v
	}
	first, last := &c.Samples[0], &c.Samples[len(c.Samples)-1]
	var durations, sizes, flags uint32
	offsets := first.CompositionOffset
	for i := 1; i < len(c.Samples); i++ {
		s := &c.Samples[i]
		durations |= s.Duration ^ first.Duration
		sizes |= s.Size ^ first.Size
		flags |= s.Flags ^ last.Flags
		offsets |= s.CompositionOffset
	}
	return Variation{
		Durations: durations != 0, Sizes: sizes != 0,
		FirstFlags: flags == 0 && first.Flags != last.Flags, Flags: flags != 0,
		Offsets: offsets != 0, NegativeOffsets: offsets < 0,
	}
}
