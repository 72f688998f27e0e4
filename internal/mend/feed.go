// Package mend applies discont to the live inputs of moqsink. It adds what only a publisher has: the
// pipeline's clock, a DTS beside each PTS, and a thread for each track.
//
// Feed.mu guards the feed and all of its tracks. Nothing waits, and no warning is given, while it is held.
package mend

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

// Feed is the inputs of one broadcast. Its fields are set before it has a track.
type Feed struct {
	Warn   func(error)
	Debugf func(format string, args ...any)
	Faults *media.Faults

	mu     sync.Mutex
	feed   discont.Feed
	tracks []*Track // those of audio and video that have had a frame

	warnOfStray, warnOfJump sync.Once
}

// Input is the pad that feeds a Track.
type Input interface {
	IsLive() bool
	RunningTime() time.Duration
}

// NewTrack adds a stream. name is for warnings.
func (f *Feed) NewTrack(name string, input Input) *Track {
	return &Track{feed: f, name: name, input: input}
}

// Arrival returns the time at which a frame arrives now, unless the track is to be left as it is.
// A nil Track is.
func (t *Track) Arrival() (now time.Duration, mends bool) {
	if t == nil || !t.input.IsLive() {
		return 0, false
	}
	t.now = t.input.RunningTime()
	return t.now, true
}

// Reset follows a flush or the end. Once all tracks have had one, the feed's jumps are forgotten.
func (t *Track) Reset() {
	if t == nil {
		return
	}
	f := t.feed
	f.mu.Lock()
	strayed := t.strayedBy
	if t.track != nil {
		t.track.Remove()
	}
	t.state = state{}
	f.tracks = slices.DeleteFunc(f.tracks, func(other *Track) bool { return other == t })
	if len(f.tracks) == 0 {
		f.feed = discont.Feed{}
	}
	f.mu.Unlock()
	t.warn(strayed, 0)
}

// someWayBack stands for the size of a stray or a jump that a muxer has hidden.
const someWayBack = time.Duration(math.MinInt64)

// describe returns a size in one of two wordings.
func describe(size time.Duration, known, hidden string) string {
	if size == someWayBack {
		return hidden
	}
	return fmt.Sprintf(known, size.Round(time.Millisecond))
}

// warn tells of the feed's first stray and of its first jump. It takes their sizes, or 0.
func (t *Track) warn(stray, jump time.Duration) {
	const remedy = "check the clock of its source. stats counts the frames that are moved alone, in frames-mended"
	f := t.feed
	if stray != 0 {
		f.warnOfStray.Do(func() {
			f.Warn(fmt.Errorf("a stray timestamp on %s %s, so its frame is put where the stream was due to go on; %s",
				t.name, describe(stray, "is %v off", "goes back"), remedy))
		})
	}
	if jump != 0 {
		f.warnOfJump.Do(func() {
			f.Warn(fmt.Errorf("the timestamps on %s jump %s, which is undone so that players go on; %s",
				t.name, describe(jump, "by %v", "back"), remedy))
		})
	}
}

// Follow returns what to add to the time of a subtitle or an event. Those are too few to judge by, so the
// track takes the shift of audio or video, if that keeps it nearer to its own delay than its last shift does.
func (t *Track) Follow(at time.Duration) time.Duration {
	now, mends := t.Arrival()
	if !mends {
		return 0
	}
	f := t.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	data := &t.data
	if !data.started && len(f.tracks) > 0 {
		data.transit = f.tracks[0].track.Transit()
	}
	off := func(shift time.Duration) time.Duration { return (now - at - shift - data.transit).Abs() }
	for _, other := range f.tracks {
		if shift := other.track.Lasting(); off(shift) < off(data.shift) {
			data.shift = shift
		}
	}
	// One that comes before audio and video have shown their jump is no measure for the next.
	if !data.started || off(data.shift) <= discont.Correction {
		data.transit = now - at - data.shift
	}
	data.started = true
	return data.shift
}
