package subscribe

import (
	"cmp"
	"slices"
	"time"

	"gstlocmaf/internal/kvp"
	"gstlocmaf/internal/media"
)

// cadence is where a track's last frame was, and how far apart its frames are.
type cadence struct {
	last, duration time.Duration
	step           time.Duration // a mean, since B-frames and LOC give no duration to go by
	frames         int
}

func (c *cadence) note(f *frame) {
	const memory = 64 // frames
	// A run of B-frames is a step of several frames. More than that is a pause.
	const longestRun = 16
	step := f.time - c.last
	if c.step > 0 {
		step = min(step, longestRun*c.step)
	}
	if c.frames > 0 && step >= 0 && f.Flags&media.Discont == 0 {
		c.step += (step - c.step) / time.Duration(min(c.frames, memory))
	}
	c.last, c.duration = f.time, f.Duration
	c.frames++
}

// continuesAt reports whether a frame at a time leaves no room for one before it.
func (c *cadence) continuesAt(t time.Duration) bool {
	step := c.step
	if c.duration > 0 {
		step = c.duration
	}
	return c.frames > 0 && t > c.last && t-c.last <= step*3/2
}

// follows is order.follows: the publisher says that the groups between do not exist, or
// the media times show it.
func (f *feed) follows(first *object, skipped uint64) bool {
	const priorGroupIDGap = 0x3c
	properties, _ := kvp.Parse(first.properties, first.coding)
	if slices.ContainsFunc(properties, func(p kvp.Pair) bool { return p.Type == priorGroupIDGap && p.Value >= skipped }) {
		return true
	}
	if f.order.flowing && f.cadence.frames == 0 && !f.source.isTimeline() {
		return true // it joined within a group, and has had nothing to play yet
	}
	clock, _ := newUnpacker(f.source)
	o := *first
	o.timescale = cmp.Or(o.timescale, f.timescale)
	t, ok := timeOf(clock, o)
	return ok && f.cadence.continuesAt(t)
}

// timeOf returns an object's media time, by an unpacker that is not the feed's own.
func timeOf(clock unpacker, o object) (time.Duration, bool) {
	var fr frame
	o.payload = slices.Clone(o.payload) // unpacking may change it
	err := clock.unpack(&o, false, &fr)
	return fr.time, err == nil && fr.data != nil && !fr.untimed
}
