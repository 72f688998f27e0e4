package media

import (
	"cmp"
	"slices"
	"time"
)

// MaxReorder is the most frames that H.264 and H.265 allow to be reordered.
const MaxReorder = 16

// DecodeClock gives decode times to frames that have none, as an encoder does: each is the
// earliest presentation time that has not been used, once depth more frames are known.
type DecodeClock struct {
	waiting []time.Duration // line times, in order
	depth   int
	started bool
	used    time.Duration // the line time that was last taken
}

// Next returns the DTS of a frame with a PTS, which may be negative. lineTime is that on a line which never jumps:
// if it goes back, frames are crowded a millisecond apart until it has caught up, so begin a new
// clock instead. step is the usual time between frames, or 0.
func (c *DecodeClock) Next(lineTime, pts time.Duration, depth int, step time.Duration) time.Duration {
	// mp4mux ends its edit list too soon if the first steps are shorter than the others.
	const tick, usualStep = leastStep, 40 * time.Millisecond
	if depth == 0 {
		*c = DecodeClock{}
		return pts
	}
	c.depth = max(c.depth, depth)
	if c.started && lineTime < c.used && c.depth < MaxReorder {
		c.depth++ // the stream reorders more than it has said
	}
	i, _ := slices.BinarySearch(c.waiting, lineTime)
	c.waiting = slices.Insert(c.waiting, i, lineTime)
	decoded := c.waiting[0]
	if missing := c.depth + 1 - len(c.waiting); missing > 0 {
		// mp4mux begins its edit list at the first key frame only if that is whole ticks from its DTS.
		decoded -= time.Duration(missing) * max(cmp.Or(step, usualStep), 10*tick).Round(10*tick)
	} else {
		c.waiting = slices.Delete(c.waiting, 0, 1)
	}
	if c.started {
		decoded = max(decoded, c.used+tick)
	}
	c.started = true
	c.used = decoded
	return pts - (lineTime - decoded)
}

// DTSCheck tells decode times from times of arrival, which a DTS may be after RTP. Those are uneven, and
// pass the PTS by little. A stray or a jump takes a PTS further from its DTS, or leaves the DTS even.
type DTSCheck struct {
	started, failed bool
	last, step      time.Duration
	even            int // steps in a row
}

// IsSound takes each frame, and reports whether its DTS is to be used.
func (c *DTSCheck) IsSound(m Meta) bool {
	const rounding, little = 2 * time.Millisecond, 150 * time.Millisecond
	if m.DTS == None {
		return false
	}
	step := m.DTS - c.last
	c.even++
	if (step - c.step).Abs() > rounding {
		c.even = 0
	}
	if late := m.DTS - m.PTS; late > 0 && (!c.started || late <= little && c.even < MaxReorder) {
		c.failed = true
	}
	c.started, c.last, c.step = true, m.DTS, step
	return !c.failed
}
