// Package discont undoes discontinuities in the timestamps of a feed. moqsink applies it to live
// input, and moqsrc to what a publisher has left unmended. It has no lock, timer or goroutine.
//
// Each track is on an anchor, which says what to add to its timestamps. That is 0 at first. A frame
// that breaks with those before it is a stray, and is put where the track was expected to go on. If
// the next frame agrees with it, the jump is lasting, and the track takes the anchor that undoes it.
// Tracks that make the same jump take the same anchor, and so stay exactly in sync.
package discont

import (
	"slices"
	"time"
)

const (
	// Jitter is how uneven timestamps and arrivals are when nothing is wrong.
	Jitter = 50 * time.Millisecond
	// Correction is the largest jump that is believed. A source that corrects its drift makes such jumps.
	Correction = 150 * time.Millisecond
	// LongestLag is the most by which usual encoders and paths put one track behind another.
	LongestLag = 2 * time.Second
	// Unrelated is a distance between two times that no delay explains.
	Unrelated = time.Minute
	// memory is how many anchors a feed remembers, and over how many frames a track's step is averaged.
	memory = 32
)

// Pace is what the arrival of a feed's frames says about their timestamps.
type Pace int

// The paces.
const (
	// RealTime has no frame arrive before its time, so one that does has jumped ahead.
	RealTime Pace = iota
	// Claimed is RealTime once a track's Meter has shown it. Files and tests often only claim to be live.
	Claimed
	// Unpaced says nothing, so only a jump back can be told from a pause.
	Unpaced
)

// Feed is the tracks that are to stay in sync. The zero value is ready for use.
type Feed struct {
	Pace Pace
	// Records says that no frames may be crowded for a correction of drift. All tracks move ahead instead.
	Records bool
	// Debugf, if set, is told of each stray and jump.
	Debugf func(format string, args ...any)

	tracks  []*Track
	anchors []*anchor // in the order in which they were made
	latest  *anchor   // that a track has taken
	// lastJump is the size of the last that a track has made, at the arrival jumped.
	lastJump, jumped time.Duration
	jumps            int // so far, with those that several tracks have made counted once
	// restart is the anchor of the last publisher to begin with other times, at the arrival restarted.
	restart   *anchor
	restarted time.Duration
}

type anchor struct {
	shift time.Duration
	// byArrival says that it is for a track on a clock of its own, whose lag is not known.
	byArrival bool
}

// NewTrack adds one of audio or video. name is for the log.
func (f *Feed) NewTrack(name string) *Track {
	if f.latest == nil {
		f.latest = f.newAnchor(0)
	}
	t := &Track{feed: f, name: name, anchor: f.latest}
	f.tracks = append(f.tracks, t)
	return t
}

// Remove takes the track out of its feed.
func (t *Track) Remove() {
	t.feed.tracks = slices.DeleteFunc(t.feed.tracks, func(other *Track) bool { return other == t })
}

// Shift returns what to add to the times of subtitles and events, which are too few to judge by.
func (f *Feed) Shift() time.Duration {
	if f.latest == nil {
		return 0
	}
	return f.latest.shift
}

func (f *Feed) newAnchor(shift time.Duration) *anchor {
	a := &anchor{shift: shift}
	f.anchors = append(f.anchors[max(0, len(f.anchors)+1-memory):], a)
	return a
}

// anchorNear returns the nearest of some anchors that is within a tolerance of a shift, or else a new one.
func (f *Feed) anchorNear(shift, tolerance time.Duration, among []*anchor) *anchor {
	var nearest *anchor
	for _, a := range among {
		if distance := (a.shift - shift).Abs(); distance <= tolerance {
			nearest, tolerance = a, distance
		}
	}
	if nearest == nil {
		return f.newAnchor(shift)
	}
	return nearest
}

// moveAhead makes room for a track whose time would go back, and keeps the others in sync with it.
func (f *Feed) moveAhead(by time.Duration) {
	for _, a := range f.anchors {
		a.shift += by
	}
}

func (f *Feed) debugf(format string, args ...any) {
	if f.Debugf != nil {
		f.Debugf(format, args...)
	}
}
