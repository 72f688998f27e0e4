package fmp4

// The times of frames, from those of samples and from the header's edit.

import (
	"math"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
)

// SampleClock reads the times of one track's samples, in decode order.
type SampleClock struct {
	header  *cmaf.Header
	reorder int

	usual, previous int64 // a sample's duration without any pause, and the last one's with it

	started bool
	last    uint64 // the last decode time
	derives bool   // the offsets may be negative, and so the decode times too late
	decode  media.DecodeClock
}

// NewSampleClock returns one for the samples that follow a header.
func NewSampleClock(h *cmaf.Header) *SampleClock {
	return &SampleClock{header: h, reorder: codecs.FromHeader(h).Reorder, usual: int64(h.Default.Duration)}
}

// pause returns how long after its decode time a sample was due. See clock.decodeTime.
func (c *SampleClock) pause(s cmaf.Sample) int64 {
	duration, offset := int64(s.Duration), int64(s.CompositionOffset)
	isSteady := duration == c.previous
	c.previous = duration
	pause := min(offset, duration-c.usual)
	switch {
	case c.reorder == 0 && 0 < offset && offset < duration:
		return offset
	case c.reorder > 0 && !isSteady && c.usual > 0 && 2*pause > c.usual:
		return pause
	}
	c.usual = duration
	return 0
}

// Chunk is cmaf.Chunk.Times, for a chunk that starts when its frames were due.
func (c *SampleClock) Chunk(chunk *cmaf.Chunk) (pts, dts, duration time.Duration) {
	pts, dts, duration = chunk.Times(c.header)
	if len(chunk.Samples) != 1 {
		return pts, dts, duration
	}
	due := c.header.Time(chunk.DecodeTime + uint64(c.pause(chunk.Samples[0])))
	if c.reorder == 0 && pts < dts {
		return pts, pts, duration
	}
	return pts, due, max(0, dts+duration-due)
}

// Frame returns the timestamps of a sample, moved by shift. Its DTS rises, is not after its PTS, and may be negative.
func (c *SampleClock) Frame(s cmaf.Sample, decodeTime uint64, shift time.Duration) media.Meta {
	h := c.header
	m := media.Meta{DTS: h.Time(decodeTime + uint64(c.pause(s))), Flags: media.Delta.If(!s.IsSync())}
	m.Duration = h.Time(decodeTime+uint64(s.Duration)) - m.DTS
	if c.reorder > 0 {
		m.DTS = h.Time(decodeTime) // the pause is only an estimate, which could put it after a later frame
	}
	if s.CompositionOffset >= 0 || uint64(-int64(s.CompositionOffset)) <= decodeTime {
		m.PTS = h.Time(decodeTime + uint64(s.CompositionOffset))
	}
	// Without negative offsets, a stream that reorders cannot show its first frame as it is decoded.
	c.derives = c.derives || c.reorder > 0 && (s.CompositionOffset < 0 || !c.started && s.CompositionOffset == 0)
	if decodeTime < c.last {
		c.decode = media.DecodeClock{}
	}
	c.started, c.last = true, decodeTime
	shown := m.PTS
	m.PTS, m.DTS = max(0, m.PTS+shift), max(0, m.DTS+shift)
	if c.derives {
		m.DTS = c.decode.Next(shown, m.PTS, c.reorder, m.Duration)
	}
	if m.PTS < m.DTS {
		m.DTS = media.None
	}
	return m
}

// EditOf returns which part of a track is shown. It ends with the edit list, or else is expected
// to end with the track's duration, which is that of its edits (ISO/IEC 14496-12, 8.3.2).
func EditOf(h *cmaf.Header) media.Edit {
	edit := media.Edit{Lead: media.Duration(h.Edit, h.Timescale), MayGoOn: true}
	moov := box.Find(h.Data, "moov")
	mvhd, _ := afterDates(box.Find(moov, "mvhd"))
	timescale := mvhd.U32()
	tkhd, version := afterDates(box.Find(moov, "trak", "tkhd"))
	tkhd.U64() // track_ID, and a reserved field
	length := tkhd.Time(version)
	if edited := editedLength(box.Find(moov, "trak", "edts", "elst")); edited > 0 {
		length, edit.MayGoOn = edited, false
	}
	if length > 0 && length < math.MaxInt64 && length != math.MaxUint32 && timescale > 0 {
		edit.End = max(0, media.Duration(int64(length), timescale)+edit.Lead)
	}
	return edit
}

// afterDates returns the fields of mvhd or tkhd from the one after modification_time.
func afterDates(body []byte) (f box.Fields, version uint32) {
	f.Data = body
	version = f.U32()
	f.Time(version)
	f.Time(version)
	return f, version
}

// editedLength returns the duration of an edit list that has one edit after any empty ones, or else 0.
func editedLength(elst []byte) (length uint64) {
	f := box.Fields{Data: elst}
	version := f.U32()
	for left := f.U32(); left > 0 && !f.Short; left-- {
		duration, start := f.Time(version), f.Time(version)
		f.U32() // media_rate
		length += duration
		if isEmpty := start == math.MaxUint32 || start == math.MaxUint64; !isEmpty {
			if left > 1 || duration == 0 || f.Short {
				break
			}
			return length
		}
	}
	return 0
}

// FramerateOf returns the rate that a header states, or else that of a chunk. It is zero if the rate varies.
func FramerateOf(h *cmaf.Header, c *cmaf.Chunk) media.Fraction {
	scale := int(min(h.Timescale, math.MaxInt32))
	switch {
	case h.Handler != "vide":
		return media.Fraction{}
	case h.Default.Duration > 0:
		return media.Fraction{Num: scale, Den: int(min(h.Default.Duration, math.MaxInt32))}
	case h.Default.Flags == syncFlags || c == nil || c.Duration() == 0:
		return media.Fraction{} // a Writer leaves the duration out of its defaults only if it has none
	}
	// Durations are rounded to ticks, which a common rate is not.
	each := float64(c.Duration()) / float64(len(c.Samples))
	whole := int(min(math.Round(float64(scale)/each), mostTimescale))
	for _, rate := range []media.Fraction{{Num: whole, Den: 1}, {Num: 1000 * whole, Den: 1001}} {
		if whole > 0 && math.Abs(float64(scale)/rate.Float()-each) < 1 {
			return rate
		}
	}
	return media.Fraction{Num: scale, Den: int(max(1, min(math.Round(each), math.MaxInt32)))}
}
