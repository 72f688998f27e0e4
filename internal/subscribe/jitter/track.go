package jitter

import (
	"context"
	"fmt"
	"math"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/jitter/reorder"
	"gstlocmaf/internal/subscribe/rendition"
)

const (
	// noEnd is the limit of a track that no other takes over from.
	noEnd = math.MaxUint64
	// quietTime is how long a track that the catalog has ended may be silent before its PUBLISH_DONE is given up on.
	quietTime = 2 * time.Second
)

// Track makes frames in decode order of one track's objects, from one session after another.
type Track struct {
	*packaging.Track
	// From, if it is not 0, is the group at which it takes over from another rendition.
	From uint64
	// Before ends when the rendition that it takes over from has brought its last, and is otherwise nil.
	Before context.Context
	// FromStart says that it is to be joined at its first group.
	FromStart bool
	// MayStepDown says that there is a lower rendition.
	MayStepDown bool
	// OnTrial says that its frames are not for playing.
	OnTrial bool
	// Receiving ends when nothing more is wanted of the network. Listed ends then too, or sooner,
	// when the catalog has ended the track or another is to take over.
	Receiving, Listed context.Context

	b              *Buffer
	queue          *Queue
	rendition      rendition.Rendition
	cancel, expire context.CancelFunc

	request  request
	order    reorder.Buffer
	reader   packaging.Reader
	unpacked media.Frame // what reader fills in, which would otherwise be allocated each time
	frames   []*Frame    // that wait for the other layers, or for the rendition before
	restarts bool        // the next frame is another publisher's first
	discont  bool        // the next frame follows a loss

	bytes   int // of its frames, here and in the queue
	blocked []blockedStream
	held    time.Time // when a stream was last known to wait for room

	sample       rendition.Sample
	lastFrame    time.Time
	cadence      cadence
	leastTransit time.Duration
	lastArrival  time.Time
	until        uint64 // the first group that it does not serve
	done         bool
	err          error
}

func (q *Queue) newTrack(r rendition.Rendition, described *packaging.Track, from uint64) *Track {
	t := &Track{Track: described, From: from, b: q.b, queue: q, rendition: r, until: noEnd, leastTransit: math.MaxInt64 / 2}
	t.Receiving, t.cancel = context.WithCancel(q.b.ctx)
	t.Listed, t.expire = context.WithCancel(t.Receiving)
	t.order.Config = reorder.Config{
		Latency: q.b.config.Latency, Follows: t.follows, Repeats: t.Traits().Records,
		Lossless: t.CustomString(media.FieldDelivery) == media.Lossless,
	}
	t.reader = t.NewReader()
	q.b.tracks = append(q.b.tracks, t)
	return t
}

// Kind returns that of its pad.
func (t *Track) Kind() string { return t.queue.kind }

// NewReader returns one for the track's objects.
func (t *Track) NewReader() packaging.Reader {
	reader, _ := packaging.NewReader(t.Track) // whoever chose the track has tried it
	return reader
}

// Debugf logs a line about the track.
func (t *Track) Debugf(format string, args ...any) {
	t.b.config.Debugf("%q: "+format, append([]any{t.Name}, args...)...)
}

// update makes a change under the lock, and reads the objects that it lets out.
func (t *Track) update(change func(now time.Time)) {
	t.b.mu.Lock()
	defer t.b.mu.Unlock()
	now := time.Now()
	change(now)
	t.advance(now)
}

// LastFrame returns when that came, or zero.
func (t *Track) LastFrame() (at time.Time) {
	t.b.do(func() { at = t.lastFrame })
	return at
}

// Expire says that the catalog has ended or removed the track. Its last objects may be on their way.
func (t *Track) Expire() {
	t.b.do(func() {
		if t.Listed.Err() == nil {
			t.lastArrival = time.Now()
			t.expire()
		}
	})
}

// End finishes with whatever can still be put in order.
func (t *Track) End(err error) { t.b.do(func() { t.end(err) }) }

// Supersede is End for a track whose publisher has gone, so that what it lacks is not put down to the path.
func (t *Track) Supersede() {
	t.Interrupted()
	t.End(nil)
}

// Abandon is End for a track whose rest is not wanted, and so is no loss.
func (t *Track) Abandon() {
	t.cancel()
	t.End(nil)
}

func (t *Track) end(err error) {
	t.pump(time.Now(), reorder.Over)
	t.finish(err)
}

func (t *Track) finish(err error) {
	if t.done {
		return
	}
	t.Debugf("it ends, with the error %v", err)
	t.done, t.err = true, err
	t.order.Discard()
	t.cancel()
	t.offerRoom()
	t.queue.collect()
	t.queue.signal()
}

func (t *Track) endIfSilent(now time.Time) {
	switch {
	case len(t.blocked) > 0 || t.request.subscription == nil:
		t.lastArrival = now // the silence is not the publisher's
	case t.Listed.Err() != nil && now.Sub(t.lastArrival) > quietTime+t.order.Patience():
		t.end(nil)
	}
}

// reportLosses counts the groups that are lost, and warns of the first for each cause.
func (t *Track) reportLosses() {
	groups, cause := t.order.TakeLosses()
	if groups == 0 || t.Receiving.Err() != nil || t.b.ctx.Err() != nil {
		return // a stop may end the session before it reaches the track
	}
	t.sample.Lost = true
	if t.OnTrial {
		return
	}
	t.noteLoss(groups, [...]string{
		reorder.Late: fmt.Sprintf("that did not come within latency (%v); raise latency to five round trips, or if the path is "+
			"too narrow, lower the bitrate or set max-bitrate at moqsink", t.b.config.Latency),
		reorder.Unsubscribed: "while the connection or the publisher was down",
		reorder.Uncached:     "that the publisher no longer has; cache-duration and max-cache-size there set how much is kept",
	}[cause])
}

func (t *Track) noteLoss(groups uint64, why string) {
	t.b.stats.DroppedGroups += groups
	t.Debugf("%d groups are lost %s", groups, why)
	t.b.warnings.Warn(why, fmt.Errorf("track %q lost media %s; stats counts further losses", t.Name, why))
}
