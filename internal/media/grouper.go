package media

import (
	"errors"
	"time"
)

const (
	// DefaultGroupDuration is the length of groups that nothing else bounds.
	DefaultGroupDuration = 2 * time.Second
	// markPatience is how long a muxer that has marked a segment is trusted to
	// mark the next.
	markPatience = 30 * time.Second
	// manyShortGroups in a row are no accident.
	manyShortGroups = 10
)

// Unit is what a Grouper needs to know of a chunk or frame.
type Unit struct {
	Time   time.Duration
	Sync   bool
	Video  bool
	Marked bool // the muxer begins a segment here
	Frames int
}

// Grouper decides where groups begin. They begin on a sync sample: at a segment
// start where the muxer marks those, else at each video key frame, else every
// Duration, on a grid that all tracks share.
type Grouper struct {
	Duration time.Duration
	Warnings *Once // it may be nil

	open    bool          // a group has begun
	marking bool          // the muxer marks segments
	due     bool          // a marked segment still waits for its sync sample
	start   time.Duration // of the current group
	frames  int           // in the current group
	short   int           // video groups of one or two frames in a row
}

// Reset makes the next unit begin a group.
func (g *Grouper) Reset() { g.open = false }

// Starts reports whether a unit begins a group.
func (g *Grouper) Starts(u Unit) bool {
	if u.Marked {
		g.marking = true
		g.due = true
	} else if u.Time-g.start >= markPatience {
		g.marking = false
	}
	if !g.isBoundary(u) {
		g.frames += u.Frames
		return false
	}
	g.countShortGroups(u.Video)
	g.open = true
	g.due = false
	g.start = u.Time
	g.frames = u.Frames
	return true
}

func (g *Grouper) isBoundary(u Unit) bool {
	switch {
	case !g.open:
		return true
	case !u.Sync:
		return false
	case u.Time < g.start:
		return true
	case g.marking:
		return g.due
	case u.Video || g.Duration <= 0:
		return true
	}
	return u.Time/g.Duration != g.start/g.Duration
}

// countShortGroups looks at the group that is ending, and warns once of a run of short ones.
func (g *Grouper) countShortGroups(video bool) {
	if !video || g.frames == 0 || g.frames > 2 {
		g.short = 0
		return
	}
	g.short++
	if g.short == manyShortGroups {
		g.Warnings.Warn("short groups", errors.New("every video frame, or every second one, is a key frame and so begins a group, "+
			"which costs quality and streams; with cmafmux set chunk-duration=1, not fragment-duration=1"))
	}
}
