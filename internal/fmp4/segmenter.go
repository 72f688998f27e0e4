package fmp4

import (
	"time"

	"gstlocmaf/internal/media"
)

// shiftTolerance is how far timestamps may wander from media time before a new
// segment follows them. It covers rounding, and snap-ticks.
const shiftTolerance = 20 * time.Millisecond

// anchoring says what ties media time to the input segment.
type anchoring int

const (
	unanchored anchoring = iota // no timestamp has come
	byArrival                   // a timestamp of arrival, or one that was made from media time
	bySource                    // the timestamp that the media had before it was muxed
)

// Segmenter chooses the segments of a stream whose chunks carry their own media
// time, and whose input may or may not have timestamps.
//
// With timestamps, the output follows the input's segment: a chunk of media time 10 s in a
// buffer stamped 3 s has a shift of -7 s. With none, running time starts at the first chunk.
type Segmenter struct {
	in        media.Segment
	Current   media.Segment // the output segment, once Timed
	stale     bool          // the input segment has changed
	anchoring anchoring
	buffer    media.Meta    // in which the last chunk began
	shift     time.Duration // a chunk's timestamp less its media time
	applied   time.Duration // the shift that Current makes up for
	lastDTS   time.Duration // the previous chunk's decode time
	lastEnd   time.Duration // and where it ended

	// FromZero makes the stream time of input with no timestamps count from 0, as a file's does.
	FromZero bool
	sought   *media.Segment // the next output segment
}

// SetInput takes the input's segment.
func (s *Segmenter) SetInput(in media.Segment) {
	s.in = in
	s.stale = true
	if !in.Timed {
		s.anchoring = unanchored
	}
}

// Flush forgets the output segment, so that running time starts again.
func (s *Segmenter) Flush() { *s = Segmenter{in: s.in, FromZero: s.FromZero} }

// Resume gives the segment for the next chunk, where the input has no timestamps.
func (s *Segmenter) Resume(segment media.Segment) { s.sought = &segment }

// anchor notes the timestamp, if any, of the buffer in which a chunk began.
func (s *Segmenter) anchor(chunk, buffer media.Meta) {
	s.buffer = buffer
	if !s.in.Timed || buffer.PTS == media.None {
		return
	}
	s.shift = buffer.PTS - chunk.PTS
	// A source that stamps buffers as they arrive gives them no duration.
	if buffer.Duration == media.None || buffer.Flags&media.OwnTime != 0 {
		s.anchoring = byArrival
	} else {
		s.anchoring = bySource
	}
}

func (s *Segmenter) anchored() bool { return s.anchoring != unanchored }

// currentFits reports whether Current is made from the input's latest segment.
func (s *Segmenter) currentFits() bool { return s.Current.Timed && !s.stale }

// ToRunningTime returns what must be added to the last chunk's media time to give its
// running time, if the input has timestamps that say so.
func (s *Segmenter) ToRunningTime() (shift time.Duration, stamped bool) {
	return s.in.Running(s.shift), s.anchoring == bySource && s.in.Rate == 1
}

// TimeFlag returns OwnTime unless the input has timestamps.
func (s *Segmenter) TimeFlag() media.Flags { return media.OwnTime.If(s.anchoring != bySource) }

// InInputTime restates a chunk's media times as timestamps in the input's
// segment, given the times of the buffer in which it began. changed says that
// Current must be sent first.
func (s *Segmenter) InInputTime(chunk, buffer media.Meta) (m media.Meta, changed bool) {
	s.anchor(chunk, buffer)
	if !s.anchored() {
		return chunk, s.followMedia(chunk)
	}
	m = chunk
	m.PTS = max(0, chunk.PTS+s.shift)
	m.DTS = max(0, chunk.DTS+s.shift)
	if buffer.PTS != media.None && buffer.DTS != media.None {
		m.DTS = buffer.DTS
	}
	return m, s.followInput(0)
}

// InMediaTime reports whether Current changes so that a chunk's media times can
// serve as its timestamps, which is how a demuxer will read them.
func (s *Segmenter) InMediaTime(chunk, buffer media.Meta) (changed bool) {
	s.anchor(chunk, buffer)
	if !s.anchored() {
		return s.followMedia(chunk)
	}
	return s.followInput(s.shift)
}

// AsFrames is InMediaTime for a chunk that goes out as frames. While the input's segment
// stays, so does Current, and the frames move by restamp. A decoder that reorders frames
// would put some in the wrong segment.
func (s *Segmenter) AsFrames(chunk, buffer media.Meta) (restamp time.Duration, changed bool) {
	if !s.anchored() || !s.currentFits() {
		return 0, s.InMediaTime(chunk, buffer)
	}
	s.anchor(chunk, buffer)
	if (s.shift - s.applied).Abs() <= shiftTolerance {
		return 0, false
	}
	return s.shift - s.applied, false
}

// SendGap passes on a gap in the input, if that is in time, after any segment
// that it needs.
func (s *Segmenter) SendGap(out media.Timeline, start, duration time.Duration) {
	if !s.in.Timed {
		return
	}
	if s.anchored() || !s.Current.Timed {
		changed := s.followInput(s.applied)
		if changed {
			out.SetSegment(s.Current)
		}
	}
	out.Gap(max(0, start-s.applied), duration)
}

// followInput makes Current the input's segment, for timestamps that are earlier by shift.
func (s *Segmenter) followInput(shift time.Duration) (changed bool) {
	if s.currentFits() && (shift-s.applied).Abs() <= shiftTolerance {
		return false
	}
	s.Current = s.in.Earlier(shift)
	s.applied = shift
	s.stale = false
	return true
}

// followMedia starts running time at the first chunk, and keeps it rising when
// decode times jump backward.
func (s *Segmenter) followMedia(chunk media.Meta) (changed bool) {
	changed = !s.Current.Timed || chunk.DTS < s.lastDTS
	switch previous := s.Current; {
	case s.sought != nil:
		s.Current = *s.sought
		s.sought = nil
	case changed:
		s.Current = media.NewSegment(min(chunk.PTS, chunk.DTS), 0)
		if previous.Timed {
			s.Current.Base = previous.Running(s.lastEnd)
		}
		if s.FromZero {
			s.Current.Time = max(0, previous.Time+s.lastEnd-previous.Start)
		}
	}
	s.lastDTS = chunk.DTS
	s.lastEnd = chunk.DTS + chunk.Duration
	return changed
}
