// Package playout decides when each frame is due, and which are hidden. It is given the time, and
// has no lock, timer or goroutine. It sees each frame twice: in Track.Observe as it arrives, and in
// Track.Place as it leaves.
//
//	running time = media time + the track's shift + the timeline's offset
//
// The sinks add the latency. The shift undoes discontinuities, and comes from package discont. The
// offset is one for all tracks, which keeps them in sync. It aims at the transit of the slowest.
package playout

import (
	"cmp"
	"slices"
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

const (
	// leastStep is the error that is worth a step. It leaves a margin to the 100 ms that the manual promises.
	leastStep = 80 * time.Millisecond
	// slew is how far the offset moves in each discont.Period. It outruns any clock's drift, and is not heard.
	slew = time.Millisecond
	// deadband is the error that is left alone, so that jitter does not keep the offset moving.
	deadband = 5 * time.Millisecond
)

// Mode is what a Timeline plays for.
type Mode int

// The modes.
const (
	// LiveEdge is for a player. It hides cached frames, and goes back to the live edge after any delay.
	LiveEdge Mode = iota
	// WholeGroups is for a recorder. It hides nothing, and so stays behind by the age of the group that it joined.
	WholeGroups
	// Lossless is WholeGroups for a publisher that waits for us, so that there is no live edge.
	Lossless
	// LosslessFromNow is Lossless with the cached frames hidden.
	LosslessFromNow
	// inRange is the mode while there is a Range.
	inRange
)

// Config is what a Timeline is for.
type Config struct {
	Mode    Mode
	Latency time.Duration
	// Clocked says that a sink waits for running time. If none does, a change of offset would gain nothing.
	Clocked bool
}

// Range is a seek, a range in the URL, or a finished broadcast.
type Range struct {
	// From is the media time before which frames are only for decoding.
	From time.Duration
	// SkipsHoles says that it is several, between which nothing is to be waited out.
	SkipsHoles bool
}

// Now is one moment on two clocks. Wall never stops, and is the clock of Frame.Arrival.
type Now struct{ Wall, Running time.Duration }

// Timeline is the one mapping of a broadcast's tracks to running time.
type Timeline struct {
	config Config
	within *Range
	debugf func(format string, args ...any)
	feed   discont.Feed
	tracks []*Track

	ready   *time.Duration // when the first track was ready to start
	started bool
	offset  time.Duration
	slewed  time.Duration // when it last did
	transit time.Duration // of the slowest track that counts
	allowed time.Duration // the transit that the offset allows for
	// upset is when there last was a reason for a step, until the transit is steady again.
	upset *time.Duration
	// flow is a clock that runs only while fresh media arrives, so an outage idles no track.
	flow, flowAt time.Duration
}

// New returns a Timeline with no tracks. Configure must follow.
func New(debugf func(format string, args ...any)) *Timeline {
	return &Timeline{debugf: debugf, feed: discont.Feed{Debugf: debugf}}
}

// PlayRange makes it one for a range, unless it is that already.
func (t *Timeline) PlayRange(r Range) {
	t.within = cmp.Or(t.within, &r)
	t.Configure(t.config)
}

// IsStarted reports whether there is an offset.
func (t *Timeline) IsStarted() bool { return t.started }

// Configure applies to the frames that are yet to be placed.
func (t *Timeline) Configure(config Config) {
	t.config = config
	t.feed.Pace, t.feed.Records = discont.Unpaced, !t.keepsUp()
	if t.isLive() {
		t.feed.Pace = discont.RealTime
	}
}

func (t *Timeline) mode() Mode {
	if t.within != nil {
		return inRange
	}
	return t.config.Mode
}

// isLive reports whether frames come at the publisher's pace.
func (t *Timeline) isLive() bool { return t.mode() == LiveEdge || t.mode() == WholeGroups }

// HidesCached reports whether the frames before the live edge are only for decoding.
func (t *Timeline) HidesCached() bool { return t.mode() == LiveEdge || t.mode() == LosslessFromNow }

// keepsUp reports whether the offset may fall.
func (t *Timeline) keepsUp() bool { return t.mode() == LiveEdge && t.config.Clocked }

// Upset lets the offset step, after a pause, a jump, a late frame or a change of the tracks that count.
func (t *Timeline) Upset(wall time.Duration) { t.upset = &wall }

// findTransit takes that of the slowest track that flows.
func (t *Timeline) findTransit(wall time.Duration) {
	flows := func(k *Track) bool { return k.fresh && k.leads() && !k.isIdle() }
	// A transit that is not steady is congestion, which more delay would not cure. But when
	// every track is too late to be shown, there is nothing to lose.
	allLate := !slices.ContainsFunc(t.tracks, func(k *Track) bool { return flows(k) && !k.IsOver(t.transit+t.config.Latency) })
	// A new track's first frames queue behind its cached ones, so it waits to be proven if another will do.
	someCount := t.started && slices.ContainsFunc(t.tracks, func(k *Track) bool { return flows(k) && k.counts })
	found := false
	for _, k := range t.tracks {
		if allLate && flows(k) {
			k.AcceptRecent()
		}
		if counts := flows(k) && (k.counts || k.Proven() || !someCount); counts != k.counts {
			k.counts = counts
			t.Upset(wall)
		}
		if k.counts && (!found || k.Transit() > t.transit) {
			t.transit, found = k.Transit(), true
		}
	}
}

// follow moves the offset toward the transit.
func (t *Timeline) follow(now Now) {
	late := t.transit + now.Running - now.Wall - t.offset
	mayStep := t.upset != nil || late.Abs() > t.config.Latency
	switch mayMove := t.keepsUp() || t.config.Clocked && late > 0; {
	case mayMove && mayStep && late.Abs() > leastStep:
		t.debugf("the offset steps by %v, to follow the live edge", late)
		t.offset += late
		t.Upset(now.Wall)
	case mayMove && t.isLive() && late.Abs() > deadband && now.Wall-t.slewed >= discont.Period:
		t.offset += max(-slew, min(late, slew))
		t.slewed = now.Wall
	}
	t.allowed = t.offset + now.Wall - now.Running
	if t.upset != nil && !slices.ContainsFunc(t.tracks, func(k *Track) bool { return k.counts && !k.IsSteadySince(*t.upset) }) {
		t.upset = nil
	}
}

// Delay returns how long after its arrival fresh media is shown, or media.None.
func (t *Timeline) Delay(now Now) time.Duration {
	if !t.started || !slices.ContainsFunc(t.tracks, func(k *Track) bool { return k.fresh }) {
		return media.None
	}
	return max(0, t.offset-(t.transit+now.Running-now.Wall)+t.config.Latency)
}

// Position returns the media time that is being shown in a range, or media.None.
func (t *Timeline) Position(now Now) time.Duration {
	switch {
	case t.within == nil:
		return media.None
	case !t.started:
		return t.within.From
	}
	return max(t.within.From, now.Running-t.config.Latency-t.offset-t.feed.Shift())
}

// PlaceRecords stamps those of a timeline track, which are on no Track, with a running time that is not past.
func (t *Timeline) PlaceRecords(f *Frame, now Now) Placement {
	m := f.Meta
	m.PTS = max(0, now.Running-(now.Wall-f.Arrival))
	if due := f.PTS + t.feed.Shift() + t.offset; t.started && f.PTS != media.None && due < m.PTS+discont.Unrelated {
		m.PTS = max(m.PTS, due)
	}
	return Placement{Meta: m}
}
