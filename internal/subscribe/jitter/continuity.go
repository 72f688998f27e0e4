package jitter

import (
	"cmp"
	"slices"
	"time"

	"gstlocmaf/internal/kvp"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/jitter/reorder"
)

// cadence is where a track's last frame was.
type cadence struct {
	first, last, duration time.Duration
	begun                 bool
	// The two latest presentation times in the group. B-frames have yet to fill any room between them.
	latest, previous time.Duration
	// stalls says that the track has B-frames but no decode times, as in LOC.
	stalls bool
}

func (c *cadence) note(f *Frame) {
	switch {
	case f.StartsGroup:
		c.latest = f.PTS
		c.previous = f.PTS
	case f.PTS > c.latest:
		c.previous = c.latest
		c.latest = f.PTS
	default:
		c.previous = max(c.previous, f.PTS)
		c.stalls = c.stalls || f.Time == c.last
	}
	if !c.begun {
		c.first = f.Time
	}
	c.last = f.Time
	c.duration = f.Duration
	c.begun = true
}

// continuesAt reports whether a frame at a time leaves no room for one before it. step is the usual
// time between frames, for those that state no duration.
func (c *cadence) continuesAt(t, step time.Duration) bool {
	if c.duration > 0 {
		step = c.duration
	}
	longestStep := step * 3 / 2
	lacksBFrames := c.stalls && c.latest-c.previous > longestStep
	if !c.begun || lacksBFrames {
		return false
	}
	return t > c.last && t-c.last <= longestStep
}

// follows is reorder.Config.Follows: the publisher says that the groups between do not
// exist, or the media times show it.
func (t *Track) follows(first *reorder.Object, skipped uint64) bool {
	const priorGroupIDGap = 0x3c
	properties, _ := kvp.Parse(first.Properties, first.Coding)
	if slices.ContainsFunc(properties, func(p kvp.Pair) bool { return p.Type == priorGroupIDGap && p.Value >= skipped }) {
		return true
	}
	if _, flowing := t.order.Next(); flowing && !t.cadence.begun && !t.Traits().Records {
		return true // it joined within a group, and has had nothing to play yet
	}
	o := first.Object
	o.Timescale = cmp.Or(o.Timescale, t.request.Timescale)
	at, ok := packaging.TimeOf(t.NewReader(), o)
	return ok && t.queue.line != nil && t.cadence.continuesAt(at, t.queue.line.Step())
}
