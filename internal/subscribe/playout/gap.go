package playout

// GAP events for a track that has no frames.

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

const (
	// silence is how long a track has no frames before it gets GAP events.
	silence = 400 * time.Millisecond
	// leastGap bounds how often they come.
	leastGap = 40 * time.Millisecond
)

// Gap is a GAP event.
type Gap struct {
	Segment         media.Segment // must go first, if it is Timed
	Start, Duration time.Duration
}

// Idle is asked now and then while a track has no frame to place. It returns the GAP event that
// keeps a muxer or sink from waiting for one, if one is due.
func (k *Track) Idle(now Now) (gap Gap, due bool) {
	t := k.timeline
	if t.state == joining {
		t.start(now)
	}
	if t.state == joining || k.isSeeking(now) {
		return gap, false
	}
	until, from := k.horizon(now), max(k.end, k.covered)
	if until < from+leastGap || k.kind != Sparse && until < k.end+silence {
		return gap, false
	}
	if !k.segment.Timed || k.hiding {
		k.floor = max(k.floor, from)
		gap.Segment = k.beginSegment(0, t.shift)
	}
	from = max(from, k.segment.Base)
	if until <= from {
		return gap, gap.Segment.Timed
	}
	gap.Start = k.segment.Start + from - k.segment.Base
	gap.Duration = until - from
	k.covered = until
	return gap, true
}

// isSeeking reports whether frames are still coming that lead up to the start of the range.
func (k *Track) isSeeking(now Now) bool {
	return k.timeline.config.Range != nil && k.reached == nil && k.latest != nil && now.Wall-k.latest.Arrival < startPatience
}

// horizon returns the running time up to which the track can be said to have nothing.
func (k *Track) horizon(now Now) time.Duration {
	t := k.timeline
	switch {
	case t.config.Clocked && k.kind == Sparse:
		return now.Running
	case t.config.Clocked:
		return now.Running - t.config.Latency
	case k.latest != nil && now.Wall-k.latest.Arrival < silence+2*k.step:
		return 0
	}
	// Nothing follows the clock, so it is the other tracks that wait.
	others := slices.DeleteFunc(slices.Clone(t.leaders), func(other *Track) bool { return other == k })
	var until time.Duration
	for _, other := range others {
		until = max(until, other.end-other.lead-t.config.Latency)
	}
	return until
}
