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
	s.Base = s.Running(start)
	s.Time += start - s.Start
	s.Start = start - shift
	if s.Stop != None {
		s.Stop = max(s.Start, s.Stop-shift)
	}
	return s
}
