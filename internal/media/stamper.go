package media

import (
	"errors"
	"time"
)

const (
	// defaultInterval is between the frames of a file that has neither timestamps nor a frame rate.
	defaultInterval = time.Second / 30
	// maxDrift is how far live frames may arrive from where their rate puts them. Less is jitter.
	maxDrift = 250 * time.Millisecond
	// leastStep parts frames that have one timestamp. Every container can tell it from none.
	leastStep = time.Millisecond
)

// Upstream says what the buffers cannot. It is asked only about frames with no timestamp.
type Upstream interface {
	IsLive() bool
	// IsSeekable tells a file from a pipe.
	IsSeekable() bool
	RunningTime() time.Duration
}

// Stamper puts the frames of one stream in running time, which may be negative. Each gets a PTS
// that the frame before it did not have.
type Stamper struct {
	Segment  Segment
	Upstream Upstream // nil is taken for a file
	Warnings *Once

	started  bool
	last     time.Duration // when the last frame started
	interval time.Duration // from there to the next, or 0 if nothing says
	pts, dts rising

	// These describe a run of frames with no timestamp.
	inRun     bool
	live      bool
	seekable  bool
	lag       time.Duration // of their arrival behind their running time
	byArrival bool
}

// rising moves a timestamp that repeats to just after the last.
type rising struct {
	started     bool
	given, last time.Duration
}

func (r *rising) repeats(t time.Duration) bool { return r.started && t == r.given }

func (r *rising) next(t time.Duration) time.Duration {
	if r.started && r.given <= t && t <= r.last {
		r.given, r.last = t, r.last+leastStep
	} else {
		*r = rising{true, t, t}
	}
	return r.last
}

// Flush says that the next frame does not follow the last.
func (s *Stamper) Flush() {
	*s = Stamper{Segment: s.Segment, Upstream: s.Upstream, Warnings: s.Warnings}
}

// Stamp takes the kind of track, and how long the frame lasts by its codec or caps, or 0.
func (s *Stamper) Stamp(m Meta, kind string, length time.Duration) Meta {
	if m.PTS == None {
		m.PTS = m.DTS
	}
	stamped := m.PTS != None && s.Segment.Timed
	if stamped {
		m.PTS, m.DTS = s.running(m.PTS), s.running(m.DTS)
	}
	switch {
	case !stamped, kind == KindAudio && s.pts.repeats(m.PTS): // several frames of one packet
		m.PTS, m.DTS = s.guess(kind, length), None
		m.Flags |= Live.If(s.byArrival)
		s.pts.last = m.PTS
	case kind != KindData:
		m.PTS = s.pts.next(m.PTS)
		if m.DTS != None {
			m.DTS = s.dts.next(m.DTS)
		}
		if length == 0 && s.started && !s.inRun {
			length = max(0, m.Start()-s.last)
		}
		s.inRun = false
	}
	s.started, s.last = true, m.Start()
	if length > 0 {
		s.interval = length
	}
	return m
}

func (s *Stamper) running(t time.Duration) time.Duration {
	if t == None {
		return None
	}
	if t = s.Segment.Running(t); t == None {
		return 0
	}
	return t
}

// guess returns the time of a frame that has none.
func (s *Stamper) guess(kind string, length time.Duration) time.Duration {
	follows := s.last + s.interval
	if !s.inRun {
		s.beginRun(follows)
	}
	hasRate := kind != KindData && (s.interval > 0 || length > 0)
	switch {
	case s.Upstream != nil && !hasRate && (s.live || !s.seekable || kind == KindData):
		s.byArrival = true
		return max(s.Upstream.RunningTime(), s.last+leastStep)
	case !hasRate && s.started:
		s.Warnings.Warn("rate", errors.New("the frames have neither timestamps nor a frame rate, so they get 30 a second; "+
			"give the caps a framerate"))
		return s.last + defaultInterval
	case !s.live:
		return follows
	}
	arrival := s.Upstream.RunningTime() - s.lag
	// Audio's length is certain, so it only leaves a hole. Video's rate may be wrong for good.
	if s.started && kind == KindVideo && (arrival-follows).Abs() > maxDrift {
		s.byArrival = true
	}
	if !s.started || s.byArrival || arrival-follows > maxDrift {
		return max(arrival, s.last+leastStep)
	}
	return follows
}

func (s *Stamper) beginRun(follows time.Duration) {
	s.inRun, s.byArrival = true, false
	if s.Upstream == nil {
		return
	}
	s.live, s.seekable = s.Upstream.IsLive(), s.Upstream.IsSeekable()
	if s.started {
		s.lag = s.Upstream.RunningTime() - follows
	}
}
