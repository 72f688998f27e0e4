package track

import (
	"cmp"
	"slices"
	"time"

	"gstlocmaf/internal/kvp"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/reorder"
)

// cadence is where a track's last frame was, and how far apart its frames are.
type cadence struct {
	last, duration time.Duration
	step           time.Duration // a mean, since B-frames and LOC give no duration to go by
	frames         int
	// The two latest presentation times in the group. B-frames have yet to fill any room between them.
	latest, previous time.Duration
	// stalls says that the track has B-frames but no decode times, as in LOC.
	stalls bool
}

func (c *cadence) note(f *Frame) {
	const memory = 64 // frames
	// A run of B-frames is a step of several frames. More than that is a pause.
	const longestRun = 16
	step := f.Time - c.last
	if c.step > 0 {
		step = min(step, longestRun*c.step)
	}
	if c.frames > 0 && step >= 0 && f.Flags&media.Discont == 0 {
		c.step += (step - c.step) / time.Duration(min(c.frames, memory))
	}
	switch {
	case f.StartsGroup:
		c.latest = f.PTS
		c.previous = f.PTS
	case f.PTS > c.latest:
		c.previous = c.latest
		c.latest = f.PTS
	default:
		c.previous = max(c.previous, f.PTS)
		c.stalls = c.stalls || step == 0
	}
	c.last = f.Time
	c.duration = f.Duration
	c.frames++
}

// continuesAt reports whether a frame at a time leaves no room for one before it.
func (c *cadence) continuesAt(t time.Duration) bool {
	step := c.step
	if c.duration > 0 {
		step = c.duration
	}
	longestStep := step * 3 / 2
	lacksBFrames := c.stalls && c.latest-c.previous > longestStep
	if c.frames == 0 || lacksBFrames {
		return false
	}
	return t > c.last && t-c.last <= longestStep
}

// follows is reorder.Config.Follows: the publisher says that the groups between do not
// exist, or the media times show it.
func (s *Subscriber) follows(first *reorder.Object, skipped uint64) bool {
	const priorGroupIDGap = 0x3c
	properties, _ := kvp.Parse(first.Properties, first.Coding)
	if slices.ContainsFunc(properties, func(p kvp.Pair) bool { return p.Type == priorGroupIDGap && p.Value >= skipped }) {
		return true
	}
	if _, flowing := s.order.Next(); flowing && s.cadence.frames == 0 && !s.Track.Traits().Records {
		return true // it joined within a group, and has had nothing to play yet
	}
	o := first.Object
	o.Timescale = cmp.Or(o.Timescale, s.request.timescale)
	t, ok := packaging.TimeOf(s.newReader(), o)
	return ok && s.cadence.continuesAt(t)
}
