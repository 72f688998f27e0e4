package jitter

// How each pad's track is arriving, for whoever watches over a feed.

import (
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

const (
	// stallTime is how long a frame must be overdue for its track to count as stalled.
	stallTime = time.Second
	// The seconds over which the least margin and the bitrate are taken.
	marginSeconds, bitrateSeconds = 10, 4
)

// TrackStats are those of one pad, over all the tracks that it has played.
type TrackStats struct {
	Pad, Track string
	// Frames counts objects. Lost is by the holes in their timestamps, and Late is of those that came.
	Frames, Lost, Late uint64
	Bitrate            uint64
	Age                time.Duration  // of the last frame, or media.None
	LeastMargin        *time.Duration // by which recent frames came before they were to be shown
	Stalled            bool
}

// health is what a Queue notes for its TrackStats.
type health struct {
	frames, lost, late uint64
	began              time.Duration // by the wall clock, as is heard
	heard              time.Duration // when the last frame came
	seconds            [marginSeconds]tally
}

// tally is what came in one second of the wall clock.
type tally struct {
	began  time.Duration
	bytes  int
	margin time.Duration
	timed  bool // margin is known
}

func (h *health) tallyAt(wall time.Duration) *tally {
	t := &h.seconds[wall/time.Second%marginSeconds]
	if began := wall.Truncate(time.Second); t.began != began {
		*t = tally{began: began}
	}
	return t
}

func (h *health) noteFrame(wall time.Duration, bytes int) {
	h.frames++
	h.heard = wall
	h.tallyAt(wall).bytes += bytes
}

func (h *health) noteMargin(wall, margin time.Duration) {
	if t := h.tallyAt(wall); !t.timed || margin < t.margin {
		t.margin, t.timed = margin, true
	}
	if margin < 0 {
		h.late++
	}
}

// isStalled does not hold of data, whose frames may be far apart, or of a track that has ended or is being held back.
func (q *Queue) isStalled(wall time.Duration) bool {
	t := top(q.last())
	isAwaited := !t.done && len(t.blocked) == 0 || t.done && q.held
	if q.line == nil || !q.isMedia() || !isAwaited || q.over || q.b.state != playing {
		return false
	}
	since, patience := max(q.health.heard, q.health.began, q.b.switched, t.held.Sub(q.b.epoch)), stallTime+2*q.line.Step()
	if q.line.Step() == 0 {
		patience += 2 * discont.LongestLag
	}
	return wall-since > patience
}

// Stats returns those of the queue's pad.
func (q *Queue) Stats() (s TrackStats) {
	q.b.do(func() { s = q.stats() })
	return s
}

func (q *Queue) stats() TrackStats {
	h, wall := &q.health, q.b.wall()
	s := TrackStats{
		Pad: q.name, Track: q.current().Name, Frames: h.frames, Lost: h.lost, Late: h.late, Age: media.None, Stalled: q.isStalled(wall),
	}
	if h.frames > 0 {
		s.Age = wall - h.heard
	}
	from, bytes := wall.Truncate(time.Second)-(bitrateSeconds-1)*time.Second, 0
	for _, t := range h.seconds {
		if t.began >= from {
			bytes += t.bytes
		}
		if t.timed && wall-t.began < marginSeconds*time.Second && (s.LeastMargin == nil || t.margin < *s.LeastMargin) {
			s.LeastMargin = new(t.margin)
		}
	}
	s.Bitrate = uint64(8 * float64(bytes) / max(wall-max(from, h.began), time.Second).Seconds())
	return s
}
