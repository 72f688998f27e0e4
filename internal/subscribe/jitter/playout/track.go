package playout

import (
	"slices"
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

// Frame is what the timeline needs to know of a frame, or of a chunk of them.
type Frame struct {
	media.Frame               // with its media times; DTS and Duration may be None
	Arrival     time.Duration // by Now.Wall
	Origin      Origin
	// From is the start of the range that it was fetched for.
	From time.Duration
	// Rejoined marks the first frame of a later subscription, and Restarted one that is known to be another publisher's.
	Rejoined, Restarted bool
	// Held says that it would have arrived sooner, had there been room for it.
	Held bool
	// Sealed says that downstream reads its times from its bytes, so only a segment can move it.
	Sealed bool

	shift time.Duration // its track's, less Track.moved
	stray time.Duration // moves this frame alone
	isOdd bool          // the next frame will show whether it is a stray
	paced bool          // it waited for its time at the publisher, and is not part of a burst
}

// Origin says how old a frame was when it was asked for.
type Origin int

// The origins.
const (
	// Fresh frames were made after the subscription began.
	Fresh Origin = iota
	Cached
	// Edge is the last of the cached frames.
	Edge
)

// Track is one pad's place on the timeline.
type Track struct {
	*discont.Track
	// Ended says that no further frame will arrive.
	Ended bool

	timeline *Timeline
	name     string
	kind     string

	first, latest *Frame
	hasEdge       bool
	fresh         bool          // some frame has been
	heard         time.Duration // the timeline's flow at the last of those
	counts        bool          // toward the timeline's transit
	moved         time.Duration // is added to each frame's shift, so that those which wait can be moved
	output
}

// Add returns a new track of one of media's kinds. name is for the log.
func (t *Timeline) Add(name, kind string) *Track {
	k := &Track{Track: t.feed.NewTrack(name), timeline: t, name: name, kind: kind}
	t.tracks = append(t.tracks, k)
	return k
}

// Remove takes the track off the timeline.
func (k *Track) Remove() {
	k.Track.Remove()
	k.timeline.tracks = slices.DeleteFunc(k.timeline.tracks, func(other *Track) bool { return other == k })
	if k.counts {
		k.timeline.Upset(k.timeline.flowAt)
	}
}

func (k *Track) isSparse() bool { return k.kind == media.KindData }

// leads reports whether the track sets the pace. Data does so only where there is nothing else.
func (k *Track) leads() bool {
	return !k.isSparse() || !slices.ContainsFunc(k.timeline.tracks, func(other *Track) bool { return !other.isSparse() })
}

func (k *Track) isIdle() bool { return k.timeline.flow-k.heard > discont.LongestLag+2*k.Step() }

// shifted returns a frame's decode time with its shift.
func (k *Track) shifted(f *Frame) time.Duration { return f.Start() + f.shift + f.stray + k.moved }

// length returns a frame's duration, or the usual one.
func (k *Track) length(f *Frame) time.Duration {
	if f.Duration > 0 {
		return f.Duration
	}
	return k.Step()
}

// Observe takes each frame as it arrives, in decode order.
func (k *Track) Observe(f *Frame) {
	t := k.timeline
	if t.within != nil {
		t.within.From = max(t.within.From, f.From)
	}
	if k.first == nil {
		k.first = f
	}
	previous := k.latest
	k.latest = f
	k.hasEdge = k.hasEdge || f.Origin == Edge
	if !k.leads() {
		k.followLeaders(f)
		return
	}
	if previous == k.placed && !t.keepsUp() {
		k.Believe()
	}
	shift, verdict := k.Shift(discont.Frame{
		Time: f.Start(), Duration: f.Duration, Reorder: f.Reorder, Arrival: f.Arrival,
		Cached: f.Origin != Fresh, Held: f.Held, AfterLoss: f.Flags&media.Discont != 0, Rejoined: f.Rejoined, Restarted: f.Restarted,
	})
	f.shift, f.stray, f.paced = k.Lasting()-k.moved, shift-k.Lasting(), k.Paced()
	f.isOdd = verdict == discont.Stray || verdict == discont.Doubtful
	if verdict == discont.Overtaken && previous != k.placed {
		previous.stray += k.shifted(f) - k.Step() - k.shifted(previous)
	}
	if verdict == discont.Jump && previous.isOdd && previous != k.placed && !f.Rejoined {
		previous.shift, previous.stray = f.shift, 0 // it was the first of the jump
	}
	if verdict == discont.Jump && !k.fresh && !k.shown && t.within == nil {
		k.moved += k.Join(false)
	}
	if verdict == discont.Jump || f.Rejoined || t.started && k.margin(f, f.Arrival) < 0 {
		t.Upset(f.Arrival)
	}
	if !f.isOdd && (f.Origin == Fresh || f.paced) {
		k.noteFresh(f)
		t.findTransit(f.Arrival)
	}
}

// followLeaders gives a sparse frame the others' shift, or that of its arrival if it has a clock of its own.
func (k *Track) followLeaders(f *Frame) {
	t := k.timeline
	f.shift = t.feed.Shift()
	apart := f.Arrival - k.shifted(f) - t.transit
	if t.isLive() && t.started && f.Origin == Fresh && apart.Abs() > discont.Unrelated {
		f.shift += apart
	}
}

func (k *Track) noteFresh(f *Frame) {
	t := k.timeline
	t.flow += max(0, min(f.Arrival-t.flowAt, discont.Period/2))
	t.flowAt = max(t.flowAt, f.Arrival)
	k.heard = t.flow
	if t.within != nil && !t.started && f.Origin == Fresh && f.PTS+k.length(f) <= t.within.From {
		t.debugf("the seek to %v is past the live edge, so it goes there", t.within.From)
		t.within, t.ready = nil, nil
		t.Configure(t.config)
	}
	if !k.fresh && t.within == nil {
		k.moved += k.Join(k.shown && !t.keepsUp())
	}
	k.fresh = true
}

// margin returns how long before it is to be shown a frame is at hand. It is negative for one that is late.
func (k *Track) margin(f *Frame, wall time.Duration) time.Duration {
	return k.shifted(f) + k.timeline.allowed + k.timeline.config.Latency - wall
}

// Margin is margin for a live frame that comes after the track's join. Where no sink follows the clock, it is what a player would have.
func (k *Track) Margin(f *Frame, wall time.Duration) (margin time.Duration, known bool) {
	t := k.timeline
	margin = k.margin(f, wall)
	if !t.config.Clocked {
		margin += t.transit - t.allowed
	}
	return margin, t.isLive() && k.shown && !k.hiding && k.leads() && f.Origin == Fresh
}

// TransitOf returns that of a frame which has been observed.
func (k *Track) TransitOf(f *Frame) time.Duration { return f.Arrival - k.shifted(f) }

// Lag returns how long the next frame has been overdue.
func (k *Track) Lag(wall time.Duration) time.Duration {
	if k.latest == nil || !k.leads() {
		return 0
	}
	return wall - k.Transit() - k.Reached() - k.length(k.latest)
}

// IsOverdue reports whether a frame's turn is past by more than a margin, on a timeline that
// keeps up with the live edge. It goes by the wall clock, so it holds during a pause too.
func (k *Track) IsOverdue(f *Frame, wall, margin time.Duration) bool {
	t := k.timeline
	return t.keepsUp() && t.started && k.shifted(f)+t.transit+margin < wall
}
