package playout

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
)

// Kind is what a track holds.
type Kind int

// The kinds.
const (
	Video Kind = iota
	Audio
	// Sparse is subtitles and the like, whose frames may be far apart.
	Sparse
)

// Frame is what the timeline needs to know of a frame, or of a chunk of them. The same Frame
// goes to Observe and then to Place.
type Frame struct {
	media.Frame               // with its media times; DTS and Duration may be None
	Arrival     time.Duration // by Now.Wall
	Origin      Origin
	// Rejoined marks the first frame of a later subscription.
	Rejoined bool
	// Held says that it would have arrived sooner, had there been room for it.
	Held bool
	// Sealed says that downstream reads its times from its bytes, so only a segment can move it.
	Sealed bool

	stretch *stretch
	mend    time.Duration // moves this frame alone
	doubted bool          // its time breaks with the last frame's, and the next will show why
	paced   bool          // it waited for its time at the publisher, and is not part of a burst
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

// stretch is a run of frames with one shift. They share it, so that it can be corrected while
// they wait.
type stretch struct {
	shift time.Duration
	// If a jump began it, these say when by the wall clock, and how far that changed the shift.
	began, change time.Duration
	// byArrival says that the shift is a guess, which takes the track to lag no other.
	byArrival bool
}

func (f *Frame) lineTime() time.Duration { return f.Start() + f.stretch.shift + f.mend }

// Track is one pad's place on the timeline.
type Track struct {
	timeline *Timeline
	name     string
	kind     Kind
	ended    bool
	arrivals
	output
}

// arrivals is what Observe has seen.
type arrivals struct {
	first, edge, latest *Frame
	fresh               bool          // some frame has been
	heard               time.Duration // the timeline's flow at the last of those

	newest time.Duration // media time
	older  time.Duration // what newest was before the latest frame
	// highest are the latest few media times, in order, for a track that reorders frames.
	highest []time.Duration
	step    time.Duration // the usual time between frames, or 0
	steps   int
	doubt   *Frame

	stretch *stretch
	backlog []*stretch // those from before the start
	meter   meter
	// lead is how much sooner than the slowest track it arrived, while all had one shift.
	lead time.Duration
}

// Add returns a new track. name is for the log.
func (t *Timeline) Add(name string, kind Kind) *Track {
	k := &Track{timeline: t, name: name, kind: kind}
	t.setTracks(append(t.tracks, k))
	return k
}

// End says that no further frame will arrive.
func (k *Track) End() { k.ended = true }

// Remove takes the track off the timeline.
func (k *Track) Remove() {
	t := k.timeline
	t.setTracks(slices.DeleteFunc(t.tracks, func(other *Track) bool { return other == k }))
}

func (k *Track) isIdle() bool { return k.timeline.flow-k.heard > max(idleTime, 3*k.step) }

// Observe takes each frame as it arrives, in decode order.
func (k *Track) Observe(f *Frame) {
	if k.doubt != nil {
		k.resolveDoubt(f)
	}
	if k.first == nil {
		k.first = f
		k.newest = f.Start()
		k.beginStretch(k.timeline.shift)
	}
	k.ended = false
	f.stretch = k.stretch
	switch {
	case k.kind == Sparse && !slices.Contains(k.timeline.leaders, k):
		k.followLeaders(f)
	case k.latest != nil && k.breaksWithPast(f):
		f.doubted = true
		k.doubt = f
	default:
		k.accept(f)
	}
}

func (k *Track) beginStretch(shift time.Duration) {
	const maxBacklog = 64
	k.stretch = &stretch{shift: shift}
	if !k.fresh && !k.shown && len(k.backlog) < maxBacklog {
		k.backlog = append(k.backlog, k.stretch)
	}
}

// moveBacklog moves the frames that have arrived so far, and not those to come.
func (k *Track) moveBacklog(by time.Duration) {
	shift := k.stretch.shift
	for _, s := range k.backlog {
		s.shift += by
	}
	k.beginStretch(shift)
}

// accept takes a frame whose time is to be believed.
func (k *Track) accept(f *Frame) {
	t := k.timeline
	k.noteTime(f)
	transit := f.Arrival - f.lineTime()
	waited := k.meter.note(transit, f.Arrival, k.step)
	f.paced = waited && !f.Held && (f.Origin == Fresh || t.config.Range != nil)
	if f.Flags&media.Discont != 0 {
		k.meter.current.lossy = true
	}
	// A range comes in a burst, of which any frame may by chance look paced.
	if !k.fresh || t.config.Range != nil {
		k.meter.bound(transit)
	}
	if f.Origin == Edge {
		k.edge = f
	}
	if f.Origin == Fresh || f.paced {
		k.noteFresh(f)
	}
	if !f.paced {
		return
	}
	endsPeriod := k.meter.sample()
	if endsPeriod && t.state == playing {
		t.survey()
	}
}

func (k *Track) noteTime(f *Frame) {
	const memory = 32 // frames
	step := max(0, f.Start()-k.newest)
	switch {
	case f.Duration > 0:
		step = f.Duration
	case k.latest == nil || f.Flags&media.Discont != 0:
		step = k.step
	case k.step == 0:
		step = min(step, longestRun*youngStep) // it may be a pause, and a slow track soon shows itself
	}
	if k.step > 0 {
		step = min(step, longestRun*k.step) // more is a pause
	}
	if step > 0 || k.steps > 0 {
		k.steps = min(k.steps+1, memory)
		k.step += (step - k.step) / time.Duration(k.steps)
	}
	k.older = k.newest
	k.newest = max(k.newest, f.Start())
	k.latest = f
	k.noteHighest(f)
}

func (k *Track) noteFresh(f *Frame) {
	t := k.timeline
	first, resumes := !k.fresh, k.isIdle()
	t.noteFlow(f.Arrival)
	k.heard = t.flow
	k.fresh = true
	seeking := t.config.Range != nil && t.state == joining
	if seeking && f.Origin == Fresh && f.PTS+k.length(f) <= t.config.Range.From {
		t.overshoot()
	}
	if first && t.config.Range == nil {
		k.relate()
	}
	switch {
	case t.state == guessing:
		t.confirm(k)
	case t.state == playing && resumes:
		t.survey()
	}
}

// length returns a frame's duration, or the usual one.
func (k *Track) length(f *Frame) time.Duration {
	if f.Duration > 0 {
		return f.Duration
	}
	return k.step
}

// IsOverdue reports whether a frame's turn is past by more than a margin, on a timeline that
// keeps up with the live edge. It goes by the wall clock, so it holds during a pause too.
func (k *Track) IsOverdue(f *Frame, wall, margin time.Duration) bool {
	t := k.timeline
	return t.keepsUp() && t.state == playing && !f.doubted && f.lineTime()+t.transit+margin < wall
}
