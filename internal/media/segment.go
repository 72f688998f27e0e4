package media

import "time"

// Segment maps timestamps to running time. The zero value is a segment that is
// not in time at all.
type Segment struct {
	Timed       bool
	Rate        float64
	Start, Stop time.Duration // Stop may be None
	Base        time.Duration // the running time of Start
	Time        time.Duration // the stream time of Start
	// Position is the first byte of a segment that is not timed.
	Position uint64
}

// NewSegment returns an open segment in which timestamps are stream time.
func NewSegment(start, base time.Duration) Segment {
	return Segment{Timed: true, Rate: 1, Start: start, Stop: None, Base: base, Time: start}
}

// Running returns the running time of a timestamp, even outside the segment.
func (s Segment) Running(t time.Duration) time.Duration {
	if s.Rate == 1 || s.Rate <= 0 {
		return t - s.Start + s.Base
	}
	return time.Duration(float64(t-s.Start)/s.Rate) + s.Base
}

// Earlier returns the segment for timestamps that are earlier by shift.
func (s Segment) Earlier(shift time.Duration) Segment {
	start := max(s.Start, shift)
	s.Base, s.Time, s.Start = s.Running(start), s.Time+start-s.Start, start-shift
	if s.Stop != None {
		s.Stop = max(s.Start, s.Stop-shift)
	}
	return s
}

// shiftTolerance is how far timestamps may wander from media time before a new
// segment follows them. It covers rounding, and snap-ticks.
const shiftTolerance = 20 * time.Millisecond

// Segmenter chooses the segments of a stream whose chunks carry their own media
// time, and whose input may or may not have timestamps.
type Segmenter struct {
	in       Segment
	Current  Segment // the output segment, once Timed
	stale    bool    // the input segment has changed
	anchored bool    // a timestamp has tied media time to the input segment
	stamped  bool    // and that was the media's own, not one of arrival or made from media time
	shift    time.Duration
	applied  time.Duration // the shift that Current makes up for
	last     time.Duration // the previous chunk's decode time
	end      time.Duration // and where it ended

	// FromZero makes the stream time of input with no timestamps count from 0, as a file's does.
	FromZero bool
	sought   *Segment // the next output segment
}

// SetInput takes the input's segment.
func (s *Segmenter) SetInput(in Segment) {
	s.in = in
	s.stale = true
	s.anchored = s.anchored && in.Timed
}

// Flush forgets the output segment, so that running time starts again.
func (s *Segmenter) Flush() { *s = Segmenter{in: s.in, FromZero: s.FromZero} }

// Resume gives the segment for the next chunk, where the input has no timestamps.
func (s *Segmenter) Resume(segment Segment) { s.sought = &segment }

// anchor notes the timestamp, if any, of the buffer in which a chunk began.
func (s *Segmenter) anchor(chunk, buffer Meta) {
	if s.in.Timed && buffer.PTS != None {
		s.anchored = true
		s.shift = buffer.PTS - chunk.PTS
		// A source that stamps buffers as they arrive gives them no duration.
		s.stamped = buffer.Duration != None && buffer.Flags&OwnTime == 0
	}
}

// ToRunningTime returns what must be added to the last chunk's media time to give its
// running time, if the input has timestamps that say so.
func (s *Segmenter) ToRunningTime() (shift time.Duration, stamped bool) {
	return s.in.Running(s.shift), s.anchored && s.stamped && s.in.Rate == 1
}

// TimeFlag returns OwnTime unless the input has timestamps.
func (s *Segmenter) TimeFlag() Flags { return OwnTime.If(!s.anchored || !s.stamped) }

// InInputTime restates a chunk's media times as timestamps in the input's
// segment, given the times of the buffer in which it began. changed says that
// Current must be sent first.
func (s *Segmenter) InInputTime(chunk, buffer Meta) (m Meta, changed bool) {
	s.anchor(chunk, buffer)
	if !s.anchored {
		return chunk, s.followMedia(chunk)
	}
	m = chunk
	m.PTS, m.DTS = max(0, chunk.PTS+s.shift), max(0, chunk.DTS+s.shift)
	if buffer.PTS != None && buffer.DTS != None {
		m.DTS = buffer.DTS
	}
	return m, s.followInput(0)
}

// InMediaTime reports whether Current changes so that a chunk's media times can
// serve as its timestamps, which is how a demuxer will read them.
func (s *Segmenter) InMediaTime(chunk, buffer Meta) (changed bool) {
	s.anchor(chunk, buffer)
	if !s.anchored {
		return s.followMedia(chunk)
	}
	return s.followInput(s.shift)
}

// AsFrames is InMediaTime for a chunk that goes out as frames. While the input's segment
// stays, so does Current, and the frames move by restamp. A decoder that reorders frames
// would put some in the wrong segment.
func (s *Segmenter) AsFrames(chunk, buffer Meta) (restamp time.Duration, changed bool) {
	if !s.anchored || s.stale || !s.Current.Timed {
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
func (s *Segmenter) SendGap(out Output, start, duration time.Duration) {
	if !s.in.Timed {
		return
	}
	if (s.anchored || !s.Current.Timed) && s.followInput(s.applied) {
		out.SetSegment(s.Current)
	}
	out.Gap(max(0, start-s.applied), duration)
}

func (s *Segmenter) followInput(shift time.Duration) bool {
	if s.Current.Timed && !s.stale && (shift-s.applied).Abs() <= shiftTolerance {
		return false
	}
	s.Current, s.applied, s.stale = s.in.Earlier(shift), shift, false
	return true
}

// followMedia starts running time at the first chunk, and keeps it rising when
// decode times jump backward.
func (s *Segmenter) followMedia(chunk Meta) (changed bool) {
	changed = !s.Current.Timed || chunk.DTS < s.last
	switch previous := s.Current; {
	case s.sought != nil:
		s.Current = *s.sought
		s.sought = nil
	case changed:
		s.Current = NewSegment(min(chunk.PTS, chunk.DTS), 0)
		if previous.Timed {
			s.Current.Base = previous.Running(s.end)
		}
		if s.FromZero {
			s.Current.Time = max(0, previous.Time+s.end-previous.Start)
		}
	}
	s.last, s.end = chunk.DTS, chunk.DTS+chunk.Duration
	return changed
}

// Lead sends what goes before a chunk: any new segment and any new CMAF header.
// A pad's first segment must precede all buffers. After that the header goes
// first, because qtdemux counts bytes from each segment, and skips a moov that is
// where the last one was.
func Lead(segmented bool, segment func(), header func() error) error {
	if !segmented {
		segment()
	}
	err := header()
	if segmented && err == nil {
		segment()
	}
	return err
}
