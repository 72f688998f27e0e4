package fmp4

// Where the times of samples are changed: to running time, and to no less than zero.

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

const (
	// rounding is how far a muxer's times may be from running time and still be the same.
	rounding = 2 * time.Millisecond
	// wander is how far they may then stray before the shift follows them. A shift that
	// stays the same keeps LOCMAF's headers short.
	wander = 20 * time.Millisecond
)

// Retimer moves the chunks of a track so that their media time is their running time, as
// that of LOC frames is. Each mp4mux counts from zero, so players could not otherwise align
// two tracks.
type Retimer struct {
	Header   *cmaf.Header
	Warnings *media.Once

	started bool
	shift   time.Duration // running time less media time
	floor   int64         // the least decode time that is free, while those before zero are being moved
	moved   cmaf.Chunk
}

// Retime returns c itself, or a chunk that is valid until the next call. s has just been
// given c's timestamp.
func (r *Retimer) Retime(c *cmaf.Chunk, s *Segmenter) *cmaf.Chunk {
	shift, stamped := s.ToRunningTime()
	tolerance := rounding
	if r.started {
		tolerance = wander
	}
	r.started = true
	if stamped && (shift-r.shift).Abs() > tolerance {
		r.shift = shift
		r.floor = 0
	}
	if r.shift == 0 {
		return c
	}
	if c.Irregular != "" {
		r.Warnings.Warn("irregular", fmt.Errorf("a chunk with %s cannot be moved by %v to its running time, so players may not "+
			"align its track with the others; remux it with cmafmux", c.Irregular, r.shift))
		return c
	}
	// Built anew, it has no memory of the bytes that c was parsed from.
	r.moved = cmaf.Chunk{
		Boxes: r.moveBoxes(c.Boxes), SequenceNumber: c.SequenceNumber, DescriptionIndex: c.DescriptionIndex,
		Samples: append(r.moved.Samples[:0], c.Samples...), ExtraBoxes: c.ExtraBoxes,
		IVSize: c.IVSize, IVs: c.IVs, HasSubsamples: c.HasSubsamples, Subsamples: c.Subsamples,
	}
	r.moveSamples(int64(c.DecodeTime) + media.Ticks(r.shift, r.Header.Timescale))
	return &r.moved
}

// moveSamples gives the chunk a decode time. A stream with B-frames that starts at running
// time 0 has some before zero, which tfdt cannot say. Those samples are decoded a tick
// apart, and shown when they should be.
func (r *Retimer) moveSamples(start int64) {
	r.moved.DecodeTime = uint64(max(start, r.floor))
	wanted := start
	for i := range r.moved.Samples {
		if wanted >= r.floor {
			return
		}
		s := &r.moved.Samples[i]
		shown := wanted + int64(s.CompositionOffset)
		wanted += int64(s.Duration)
		s.CompositionOffset = int32(max(0, shown-r.floor))
		s.Duration = uint32(max(1, wanted-r.floor))
		r.floor++
	}
}

// moveBoxes shifts the media times in prft and in emsg of version 1, whose times are absolute.
func (r *Retimer) moveBoxes(boxes []byte) []byte {
	boxes = slices.Clone(boxes)
	for rest := boxes; len(rest) >= 12; {
		size := int(binary.BigEndian.Uint32(rest))
		if size < 8 || size > len(rest) {
			break
		}
		box, name, version := rest[:size], string(rest[4:8]), rest[8]
		// prft has its media_time at 24. emsg has its timescale at 12, and its presentation_time at 16.
		switch {
		case name == "prft" && version == 0 && size >= 28:
			moved := int64(binary.BigEndian.Uint32(box[24:])) + media.Ticks(r.shift, r.Header.Timescale)
			binary.BigEndian.PutUint32(box[24:], uint32(max(0, moved)))
		case name == "prft" && size >= 32:
			move64(box[24:], media.Ticks(r.shift, r.Header.Timescale))
		case name == "emsg" && version == 1 && size >= 24:
			move64(box[16:], media.Ticks(r.shift, binary.BigEndian.Uint32(box[12:])))
		}
		rest = rest[size:]
	}
	return boxes
}

func move64(field []byte, by int64) {
	moved := int64(binary.BigEndian.Uint64(field)) + by
	binary.BigEndian.PutUint64(field, uint64(max(0, moved)))
}

// muxerClock takes a track's times from mp4mux, which has a segment in bytes, and timestamps only on
// the buffers that hold a sample. Each of its tracks counts from zero, so nothing else tells how they are aligned.
type muxerClock struct {
	started bool
	added   time.Duration // to those timestamps
}

func isStamped(sample media.Meta) bool {
	return sample.PTS != media.None && sample.Duration != media.None
}

// stamp returns a chunk's timestamps, given the media time and the buffer of its first sample.
func (c *muxerClock) stamp(chunk media.Meta, firstPTS time.Duration, first media.Meta) media.Meta {
	// Where the first DTS is negative, mp4mux moves all timestamps up so that it is 0. That is a
	// stream with B-frames whose first picture is at, or just after, 0.
	if !c.started && first.DTS == 0 {
		c.added = first.PTS
	}
	c.started = true
	return media.Meta{PTS: max(0, first.PTS-c.added+chunk.PTS-firstPTS), DTS: media.None, Duration: chunk.Duration}
}

// firstPTS returns the media time at which the first of a chunk's samples is shown.
func firstPTS(c *cmaf.Chunk, h *cmaf.Header) time.Duration {
	return h.Time(c.DecodeTime) + time.Duration(c.Samples[0].CompositionOffset)*time.Second/time.Duration(h.Timescale)
}
