package playout

import (
	"time"

	"gstlocmaf/internal/discont"
)

// Idle is asked now and then while a track has no frame to place. If a GAP event is due, so that no
// muxer or sink waits for a frame, it returns that one's start as a PTS, and its duration.
func (k *Track) Idle(now Now) (gap Placement, due bool) {
	t := k.timeline
	if !t.start(now) || k.isSeeking(now) {
		return gap, false
	}
	until, from := k.horizon(now), max(k.end, k.covered)
	if until < from+discont.Jitter || !k.isSparse() && until < k.end+discont.Period {
		return gap, false
	}
	if !k.segment.Timed || k.hiding {
		k.floor = max(k.floor, from)
		gap.Segment = k.beginSegment(0, t.feed.Shift())
	}
	from = max(from, k.segment.Base)
	if until <= from {
		return gap, gap.Segment.Timed
	}
	gap.Meta.PTS, gap.Meta.Duration = k.segment.Start+from-k.segment.Base, until-from
	k.covered = until
	return gap, true
}

// horizon returns the running time up to which the track can be said to have nothing.
func (k *Track) horizon(now Now) (until time.Duration) {
	t := k.timeline
	switch {
	case t.config.Clocked && k.isSparse():
		return now.Running
	case t.config.Clocked:
		return now.Running - t.config.Latency
	case k.latest != nil && now.Wall-k.latest.Arrival < discont.Period+2*k.Step():
		return 0
	}
	// Nothing follows the clock, so it is the other tracks that wait. This one may lag them as it has before.
	for _, other := range t.tracks {
		if other != k && other.leads() {
			until = max(until, other.end-max(0, t.transit-other.Transit())-t.config.Latency)
		}
	}
	return until
}
