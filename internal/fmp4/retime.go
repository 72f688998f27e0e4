package fmp4

// Where the times of samples are changed: to running time, to even ones if they are live, and to no less than zero.

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/mend"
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
	Mend     *mend.Track // it may be nil

	started bool
	shift   time.Duration // running time less media time
	floor   int64         // the least decode time that is free, while those before zero are being moved
	decoded uint64        // the last sample's decode time, as it came
	mender  *mender       // nil until a live chunk of audio or video has come
	group   time.Duration // when the current one began
	moved   cmaf.Chunk
}

// Flush says that the next chunk does not follow the last.
func (r *Retimer) Flush() { r.mender = nil }

// Retime returns c itself, or a chunk that is valid until the next call. s has just been
// given c's timestamp.
func (r *Retimer) Retime(c *cmaf.Chunk, s *Segmenter) *cmaf.Chunk {
	shift, stamped := s.ToRunningTime()
	tolerance := rounding
	if r.started {
		tolerance = wander
	}
	r.started = true
	arrival, mends := r.Mend.Arrival()
	// A chunk's timestamp is the earliest that its samples came with, which the muxer may have kept out of the chunk.
	isMisleading := mends && r.holdsBack(c) && r.mender != nil && shift < r.shift
	if stamped && !isMisleading && (shift-r.shift).Abs() > tolerance {
		r.shift = shift
		r.floor = 0
	}
	if r.shift == 0 && !mends {
		return c
	}
	// Built anew, it has no memory of the bytes that c was parsed from.
	r.moved = cmaf.Chunk{
		Boxes: r.moved.Boxes[:0], SequenceNumber: c.SequenceNumber, DescriptionIndex: c.DescriptionIndex,
		Samples: append(r.moved.Samples[:0], c.Samples...), ExtraBoxes: c.ExtraBoxes,
		IVSize: c.IVSize, IVs: c.IVs, HasSubsamples: c.HasSubsamples, Subsamples: c.Subsamples,
	}
	start := int64(c.DecodeTime) + media.Ticks(r.shift, r.Header.Timescale)
	first, lasting := r.shift, r.shift
	if mends {
		start, first, lasting = r.mend(c, start, s.buffer, arrival)
	}
	if r.shift == 0 && start == int64(c.DecodeTime) && slices.Equal(c.Samples, r.moved.Samples) {
		return c
	}
	if c.Irregular != "" {
		r.Warnings.Warn("irregular", fmt.Errorf("a chunk with %s cannot be moved by %v to its running time, so players may not "+
			"align its track with the others; remux it with cmafmux", c.Irregular, first))
		return c
	}
	r.moveSamples(start)
	r.moved.Boxes = append(r.moved.Boxes, c.Boxes...)
	r.moveBoxes(first, lasting)
	return &r.moved
}

// holdsBack takes each live chunk, and reports whether one of its samples has the decode time of the one before.
// A muxer does that to a sample whose time goes back.
func (r *Retimer) holdsBack(c *cmaf.Chunk) (held bool) {
	decode := c.DecodeTime
	for _, s := range c.Samples {
		held = held || decode == r.decoded
		r.decoded = decode
		decode += uint64(s.Duration)
	}
	return held
}

// mend returns the decode time of a live chunk, and the whole shifts of its first sample and of its track.
func (r *Retimer) mend(c *cmaf.Chunk, start int64, buffer media.Meta, arrival time.Duration) (mended int64, first, lasting time.Duration) {
	scale := r.Header.Timescale
	if isMedia := r.Header.Handler == "vide" || r.Header.Handler == "soun"; !isMedia || len(r.moved.Samples) == 0 {
		shift := r.Mend.Follow(media.Duration(start, scale))
		return start + media.Ticks(shift, scale), r.shift + shift, r.shift + shift
	}
	if r.mender == nil {
		r.mender = newMender(r.Mend, r.Header)
	}
	r.mender.hold.isMuxed = r.mender.hold.isMuxed || box.Find(c.Boxes, "styp") != nil
	mended, moved := r.mender.mend(r.moved.Samples, start, buffer, arrival)
	return mended, r.shift + media.Duration(moved, scale), r.shift + media.Duration(r.mender.lasting, scale)
}

// BeginsGroup takes the last chunk's decode time, if its input has it begin a group, and reports whether it should.
// Groups of audio go by time, so a stray has begun one that should not be, and so has the chunk after it.
func (r *Retimer) BeginsGroup(at, groupDuration time.Duration) bool {
	if m := r.mender; m != nil && !m.video && m.disturbed && at+m.time(m.usual) < r.group+groupDuration {
		return false
	}
	r.group = at
	return true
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

// moveBoxes shifts the media times in prft and in emsg of version 1, whose times are absolute. Each may
// have strayed with the chunk's first sample or not, and takes the shift that leaves it nearer to the chunk.
func (r *Retimer) moveBoxes(first, lasting time.Duration) {
	move := func(at int64, timescale uint32) uint64 {
		near := media.Ticks(r.Header.Time(r.moved.DecodeTime), timescale)
		with, without := at+media.Ticks(first, timescale), at+media.Ticks(lasting, timescale)
		if abs(with-near) < abs(without-near) {
			return uint64(max(0, with))
		}
		return uint64(max(0, without))
	}
	be := binary.BigEndian
	for rest := r.moved.Boxes; len(rest) >= 12; {
		size := int(be.Uint32(rest))
		if size < 8 || size > len(rest) {
			break
		}
		box, name, version := rest[:size], string(rest[4:8]), rest[8]
		// prft has its media_time at 24. emsg has its timescale at 12, and its presentation_time at 16.
		switch {
		case name == "prft" && version == 0 && size >= 28:
			be.PutUint32(box[24:], uint32(move(int64(be.Uint32(box[24:])), r.Header.Timescale)))
		case name == "prft" && size >= 32:
			be.PutUint64(box[24:], move(int64(be.Uint64(box[24:])), r.Header.Timescale))
		case name == "emsg" && version == 1 && size >= 24:
			be.PutUint64(box[16:], move(int64(be.Uint64(box[16:])), be.Uint32(box[12:])))
		}
		rest = rest[size:]
	}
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
