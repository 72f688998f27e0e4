// Package playout decides when each frame is due, and which are hidden. It is given the
// time, and has no lock, timer or goroutine. subscribe shows it each frame twice: to
// Track.Observe as it arrives, and to Track.Place as it leaves.
//
// Three numbers turn a frame's media time into running time:
//
//	line time    = media time + the track's shift
//	running time = line time + the timeline's offset
//	shown at     = running time + latency, which the sinks add
//
// The shift is 0 until a track's timestamps jump. It then changes so that line time goes on
// evenly, and tracks that make the same jump get the same shift (see jump.go).
//
// The offset is one for all tracks, which keeps them in sync. It aims at the transit of the
// slowest track: the time at which a frame arrives, less its line time. Only media that flows
// in real time says what that is (see meter.go). The offset follows small errors by slewing,
// and large ones by a step. A step down hides the frames that it passes over.
//
// For example, a viewer joins at running time 0.1 s. The video's cached group is from media
// time 52 s to 59.96 s, and goes out at once, hidden. Fresh video for 60 s arrives at 0.14 s,
// and fresh audio for 60 s has come at 0.11 s. The offset is then 0.14 s - 60 s. If the viewer
// pauses for 5 s, running time stands still while media time goes on, so the offset steps down
// by 5 s, and 5 s of frames are hidden.
package playout

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

const (
	// stepAt is the error from which the offset steps. Below it, the offset moves by slew in
	// each slewInterval, until it is within deadband.
	stepAt       = 80 * time.Millisecond
	deadband     = 5 * time.Millisecond
	slew         = 2 * time.Millisecond
	slewInterval = 2 * time.Second

	// maxPatience bounds the wait for other tracks' fresh frames at the start, and for the frame
	// after a jump. A cached group that is silent for as long is no longer waited for.
	maxPatience = 250 * time.Millisecond
	// startPatience is the wait for another track's first frame, where none may be hidden.
	startPatience = 2 * time.Second
	// idleTime is for how long other tracks must flow before a silent one counts as idle.
	idleTime = 1500 * time.Millisecond
	// staleTime is how much older than the live edge the cached frames of an idle track are.
	staleTime = 3 * time.Second
)

// Start says where a live stream is joined.
type Start int

// The starts.
const (
	// AtLiveEdge hides the cached frames, and goes back to the live edge after any delay.
	AtLiveEdge Start = iota
	// AtGroup hides nothing, and so stays behind by the age of the group that it joined.
	AtGroup
)

// Config is what a Timeline is for.
type Config struct {
	Latency time.Duration
	Start   Start
	// Clocked says that something downstream waits for running time. If nothing does, a change
	// of offset would cut or tear the media and gain nothing.
	Clocked bool
	// Lossless says that the publisher waits for us, so there is no live edge to keep up with.
	Lossless bool
	// Range, if set, is the part of the broadcast that the user has asked for.
	Range *Range
	// Debugf, if set, is told of each change of offset or shift.
	Debugf func(format string, args ...any)
}

// Range is a seek, a range in the URL, or a finished broadcast.
type Range struct {
	// From is the media time before which frames are only for decoding.
	From time.Duration
	// MaxHole is the longest that all tracks may be silent before that is skipped.
	MaxHole time.Duration
}

// Now is one moment on two clocks. Wall never stops, and is the clock of Frame.Arrival.
type Now struct{ Wall, Running time.Duration }

// Timeline is the one mapping of a broadcast's tracks to running time.
type Timeline struct {
	config Config
	tracks []*Track
	// leaders set the pace. They are the audio and video, or failing those the rest.
	leaders []*Track

	state  state
	ready  *time.Duration // when the first track was ready to start, by the wall clock
	offset time.Duration
	slewed time.Duration // when it last did

	transit time.Duration // of the slowest track that counts
	shift   time.Duration // the newest, which a new track starts with
	// flow is a clock that runs only while fresh media arrives, so an outage idles no track.
	flow, flowAt time.Duration
}

type state int

const (
	// joining has no offset yet.
	joining state = iota
	// guessing has an offset from cached frames, since no track has brought a fresh one.
	guessing
	playing
)

// New returns a Timeline with no tracks.
func New(config Config) *Timeline { return &Timeline{config: config} }

// Config returns what it is for.
func (t *Timeline) Config() Config { return t.config }

// Configure changes that, for the frames that are yet to be placed.
func (t *Timeline) Configure(config Config) { t.config = config }

func (t *Timeline) debugf(format string, args ...any) {
	if t.config.Debugf != nil {
		t.config.Debugf(format, args...)
	}
}

// isLive reports whether frames come at the publisher's pace.
func (t *Timeline) isLive() bool { return !t.config.Lossless && t.config.Range == nil }

func (t *Timeline) hidesCached() bool { return t.config.Start == AtLiveEdge && t.config.Range == nil }

// keepsUp reports whether the offset may fall.
func (t *Timeline) keepsUp() bool {
	return t.isLive() && t.config.Start == AtLiveEdge && t.config.Clocked
}

func (t *Timeline) patience() time.Duration { return min(t.config.Latency/2, maxPatience) }

func (t *Timeline) setTracks(tracks []*Track) {
	t.tracks = tracks
	t.leaders = slices.DeleteFunc(slices.Clone(tracks), func(k *Track) bool { return k.kind == Sparse })
	if len(t.leaders) == 0 {
		t.leaders = slices.Clone(tracks)
	}
}

// noteFlow is told of the arrival of each fresh frame.
func (t *Timeline) noteFlow(arrival time.Duration) {
	const longestStep = 250 * time.Millisecond
	if arrival > t.flowAt {
		t.flow += min(arrival-t.flowAt, longestStep)
		t.flowAt = arrival
	}
}

// flowing returns the leaders that have fresh media, and are not idle.
func (t *Timeline) flowing() []*Track {
	return slices.DeleteFunc(slices.Clone(t.leaders), func(k *Track) bool { return !k.fresh || k.isIdle() })
}

// survey finds the transit of the slowest track, after that of one has changed.
func (t *Timeline) survey() {
	flowing := t.flowing()
	// A transit that is not steady is congestion, which more delay would not cure. But when
	// every track is too late to be shown, there is nothing to lose.
	if !slices.ContainsFunc(flowing, func(k *Track) bool { return !k.meter.isOver(t.transit + t.config.Latency) }) {
		for _, k := range flowing {
			k.meter.concede()
		}
	}
	trusted := slices.DeleteFunc(flowing, func(k *Track) bool { return !k.meter.trusted })
	if len(trusted) == 0 {
		return
	}
	t.transit = trusted[0].meter.transit
	for _, k := range trusted {
		t.transit = max(t.transit, k.meter.transit)
	}
	t.realign(trusted)
}

// follow moves the offset toward the transit.
func (t *Timeline) follow(now Now) {
	wanted := t.transit + now.Running - now.Wall
	late := wanted - t.offset
	mayMove := t.config.Clocked && late > 0 || t.keepsUp()
	interval := slewInterval
	if late.Abs() > stepAt/2 {
		interval /= 4 // so that drift does not take it on to a step
	}
	switch {
	case !mayMove:
	case late.Abs() > stepAt:
		t.debugf("the offset steps by %v, to follow the live edge", late)
		t.offset = wanted
	case late.Abs() > deadband && now.Wall-t.slewed >= interval && t.isLive():
		t.offset += max(-slew, min(late, slew))
		t.slewed = now.Wall
		t.debugf("the offset slews, with %v to go", wanted-t.offset)
	}
}

// Delay returns how long after its arrival fresh media is shown, once that is known.
func (t *Timeline) Delay(now Now) (time.Duration, bool) {
	if t.state == joining || !slices.ContainsFunc(t.tracks, func(k *Track) bool { return k.fresh }) {
		return 0, false
	}
	return max(0, t.offset-(t.transit+now.Running-now.Wall)+t.config.Latency), true
}

// Newest returns the latest media time that has arrived, or media.None.
func (t *Timeline) Newest() time.Duration {
	newest := media.None
	for _, k := range t.leaders {
		if k.latest != nil {
			newest = max(newest, k.newest)
		}
	}
	return newest
}

// Position returns the media time that is being shown in a range.
func (t *Timeline) Position(now Now) time.Duration {
	if t.state == joining {
		return t.config.Range.From
	}
	return max(t.config.Range.From, now.Running-t.config.Latency-t.offset-t.shift)
}

// RunningTime maps a media time that is on no track, such as that of an event.
func (t *Timeline) RunningTime(mediaTime time.Duration) (time.Duration, bool) {
	return mediaTime + t.shift + t.offset, t.state != joining
}
