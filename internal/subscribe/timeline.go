package subscribe

import (
	"time"

	"gstlocmaf/internal/media"
)

const (
	// window is the time over which the earliest arrival is taken to be free of
	// jitter.
	window = 2 * time.Second
	// Drift is followed by slew in each window, once it is over deadband.
	deadband = 5 * time.Millisecond
	slew     = 2 * time.Millisecond
	// steady is how closely two windows agree if the stream comes in real time.
	steady = 100 * time.Millisecond
	// fit is how far from the timeline a frame may arrive and still belong to it.
	fit = 4 * time.Second
	// preroll is how far before a frame its segment starts, for the leading
	// frames of an open GOP.
	preroll = time.Second
)

// timeline maps the media time of all tracks to running time by one offset, which
// keeps them in sync. The offset is the transit of the slowest track: a frame's
// running time of arrival less its media time. Sinks add the latency.
type timeline struct {
	latency time.Duration
	live    bool // frames come at the publisher's pace

	anchored bool
	offset   time.Duration
	epoch    int  // counts the jumps in media time
	steps    int  // counts the changes of offset that cannot wait for a group
	behind   bool // the offset may be later than the stream needs

	strands     []*strand
	windowStart time.Duration
	lastError   time.Duration
}

// strand is one track's place on the timeline.
type strand struct {
	sparse       bool
	started      bool
	offset       time.Duration
	epoch, steps int
	last, end    time.Duration // the previous frame's decode time and end

	least    time.Duration // the least transit in this window
	measured bool
	lossy    bool
}

// join is how a subscription began.
type join struct {
	// transit is that of the live edge. The frames before the edge come in a
	// burst, and are there to be decoded, not shown.
	transit time.Duration
	burst   bool
	// unsure says that the edge may be later than transit suggests.
	unsure bool
}

// anchor fixes the offset, if it is not yet fixed, from how the tracks began.
func (t *timeline) anchor(joins []join, now time.Duration) {
	if t.anchored || len(joins) == 0 {
		return
	}
	t.anchored, t.offset, t.windowStart = true, joins[0].transit, now
	for _, j := range joins {
		t.offset, t.behind = max(t.offset, j.transit), t.behind || j.unsure
	}
}

// place returns the segment that must precede a frame, if there is one. j is set
// for the first frame of a subscription.
func (t *timeline) place(s *strand, f *frame, j *join, now time.Duration) (segment media.Segment, changed bool) {
	transit := f.arrival - f.time
	skipOld := false
	if j != nil {
		transit, skipOld, t.behind = j.transit, j.burst, t.behind || j.unsure
	}
	t.anchor([]join{{transit: transit}}, now)
	switch backward := f.time < s.last; {
	case !s.started:
		t.enter(s, transit)
		changed = true
	case backward || f.time > s.end+fit/4 && !s.sparse:
		t.jump(s, f, transit, backward, j != nil)
		changed = true
	case s.epoch == t.epoch && s.steps != t.steps:
		skipOld = t.offset < s.offset
		s.offset, s.steps, changed = t.offset, t.steps, true
	case s.epoch == t.epoch && s.offset != t.offset && f.startsGroup:
		s.offset, changed, skipOld = t.offset, true, false
	}
	s.started, s.last, s.end = true, f.time, f.time+max(0, f.Duration)
	t.observe(s, f)

	start := max(0, -s.offset, min(f.PTS, f.time)-preroll, f.from)
	if skipOld {
		start = max(start, now-s.offset)
	}
	return media.NewSegment(start, start+s.offset), changed
}

func (t *timeline) enter(s *strand, transit time.Duration) {
	t.strands = append(t.strands, s)
	s.epoch = t.epoch
	switch late := transit - t.offset; {
	case s.sparse:
	case late > fit || late < -time.Minute:
		// Its media time has nothing to do with the others'.
		s.offset, s.epoch = transit, -1
		return
	case late > t.latency+deadband:
		t.step(late)
	}
	s.offset, s.steps = t.offset, t.steps
}

func (t *timeline) leave(s *strand) {
	for i, other := range t.strands {
		if other == s {
			t.strands = append(t.strands[:i:i], t.strands[i+1:]...)
		}
	}
}

// jump handles a gap or a step back in a track's media time. Running time goes
// on rising either way.
func (t *timeline) jump(s *strand, f *frame, transit time.Duration, backward, joined bool) {
	want := transit
	if !joined {
		want = max(want, s.end+s.offset-f.time)
	}
	switch s.measured = false; {
	case s.epoch != t.epoch && (want-t.offset).Abs() < fit:
		// Another track has made the same jump already.
	case !backward && (want-s.offset).Abs() < fit:
		return // it is only a loss
	default:
		t.offset, t.epoch, t.lastError = want, t.epoch+1, 0
	}
	s.offset, s.epoch, s.steps = t.offset, t.epoch, t.steps
}

func (t *timeline) step(by time.Duration) {
	t.offset, t.steps, t.behind, t.lastError = t.offset+by, t.steps+1, by > 0, 0
}

// observe follows the transit of frames, and at the end of each window moves the
// offset toward it.
func (t *timeline) observe(s *strand, f *frame) {
	if s.sparse || s.epoch != t.epoch {
		return
	}
	if transit := f.arrival - f.time; !s.measured || transit < s.least {
		s.least, s.measured = transit, true
	}
	if s.lossy = s.lossy || f.Flags&media.Discont != 0; f.arrival < t.windowStart+window {
		return
	}
	late, lossy := s.least-t.offset, false
	for _, other := range t.strands {
		if other.measured && other.epoch == t.epoch {
			late, lossy = max(late, other.least-t.offset), lossy || other.lossy
		}
		other.measured, other.lossy = false, false
	}
	realTime := (late - t.lastError).Abs() < steady
	t.windowStart, t.lastError = f.arrival, late
	switch {
	case lossy: // congestion says nothing about the path or the clocks
	case late > t.latency+steady/5:
		t.step(late)
	case !t.live:
	case late < -steady && t.behind && realTime:
		t.step(late)
	case late > deadband:
		t.offset += slew
	case late < -deadband && realTime:
		t.offset -= slew
	}
}
