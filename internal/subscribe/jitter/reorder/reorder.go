// Package reorder restores the order of one track's objects, and says what is lost. Objects
// come on a stream for each group, by FETCH or in datagrams, and some come twice. A Buffer
// is given the time, and has no lock, timer or goroutine.
//
// A missing object is awaited for the latency, counted from when something later arrived.
// With a latency of 200 ms, if group 2 begins at 100 ms while group 1 is still open, then
// group 1 has until 300 ms. What it has not brought by then is lost.
package reorder

import (
	"cmp"
	"slices"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

const (
	// maxGroups bounds those that wait, against a peer that opens streams and sends nothing.
	maxGroups = 4096
	// maxStartWait bounds the wait for a group before the first that was heard of.
	maxStartWait = 500 * time.Millisecond
	// losslessWait is the least wait for a group of a lossless track that has not begun.
	losslessWait = 5 * time.Second
)

// Object is one that has arrived.
type Object struct {
	packaging.Object
	Arrived time.Time
	// Fetched says that it came by FETCH, so nothing more will come before it.
	Fetched bool
	// Gap says that it only marks the end of what a FETCH lacks.
	Gap bool
	// Held says that it had to wait for room.
	Held bool
}

// Size returns what it counts for against a limit.
func (o *Object) Size() int { return media.ObjectOverhead + len(o.Payload) + len(o.Properties) }

// Config describes the track.
type Config struct {
	Latency time.Duration
	// Lossless says that the publisher drops nothing, so an open stream is waited for.
	Lossless bool
	// Repeats says that each group repeats those before, so a missing one is no loss.
	Repeats bool
	// Follows, if set, reports whether a group's first object comes straight after the
	// last that was taken, although so many Group IDs lie between. If that is
	// math.MaxUint64, only the media times can say so.
	Follows func(first *Object, skipped uint64) bool
}

// Phase is how far the current request has come.
type Phase int

// The phases. A subscription goes through Negotiating, one of the next two, and Following.
const (
	// Following takes objects as they come.
	Following Phase = iota
	// Negotiating gives nothing out, since where to start is not yet known.
	Negotiating
	// Fetching waits for a FETCH, however long that takes.
	Fetching
	// Joining waits for the FETCH of the current group, until a later group has had its latency.
	Joining
)

// Cause is why objects were lost.
type Cause int

// The causes.
const (
	Late Cause = iota
	Unsubscribed
	Uncached
)

// Buffer holds the objects whose turn has not come.
type Buffer struct {
	Config
	Phase Phase

	groups  []*group // by ID
	bytes   int
	fetched int // how many of its objects came by FETCH

	next    wire.Location
	located bool // next is known
	flowing bool // an object has been taken
	// renewed says that none has since the subscription began, so earlier groups will not come.
	renewed  bool
	broken   bool      // objects are missing since the last that was taken
	progress time.Time // nothing counts as late from before then

	longest   uint64 // the most objects that a group has had
	marksEnds bool   // the publisher says where its groups end

	suspected *uint64 // the group that may have lost its tail
	lost      uint64  // groups, in whole or in part, since TakeLosses
	counted   uint64  // the last group that was counted, plus one
	cause     Cause   // of the last
}

// group is one that is being put in order.
type group struct {
	id      uint64
	objects []*Object // by ID
	since   time.Time // when it was first heard of
	open    []*moqt.Stream
	seen    uint64 // one more than the highest Object ID
	tail    tail
	reset   bool   // one of its streams was reset
	checked uint64 // the group that was next when Follows was last asked, plus one
}

// tail is what a group has after the objects that have been seen.
type tail int

const (
	tailUnknown tail = iota
	// tailMayBeMarker may be no more than the object that marks the group's end.
	tailMayBeMarker
	tailNone
)

// Size returns the bytes that it holds.
func (b *Buffer) Size() int { return b.bytes }

// Next returns the location that is awaited, and whether any object has been taken.
func (b *Buffer) Next() (at wire.Location, flowing bool) { return b.next, b.flowing }

// Renew says that what comes next is from a new subscription, perhaps of a new publisher.
func (b *Buffer) Renew() { b.renewed = true }

// Progress says that the track was not late at a time, so every wait starts again.
func (b *Buffer) Progress(now time.Time) { b.progress = now }

// TakeLosses returns how many groups were lost since the last call, and why the last was.
func (b *Buffer) TakeLosses() (groups uint64, why Cause) {
	groups = b.lost
	b.lost = 0
	return groups, b.cause
}

func (b *Buffer) find(id uint64) (int, bool) {
	return slices.BinarySearchFunc(b.groups, id, func(g *group, id uint64) int { return cmp.Compare(g.id, id) })
}

// group returns a group's state, or nil if its turn has passed.
func (b *Buffer) group(id uint64, now time.Time) *group {
	// A publisher that starts again from a lower ID is not to be waited out.
	if b.renewed && b.located && id+1 < b.next.Group {
		b.Discard()
		b.located = false
		b.broken = true
	}
	i, found := b.find(id)
	switch {
	case found:
		return b.groups[i]
	case b.located && id < b.next.Group:
		return nil
	case len(b.groups) >= maxGroups && i > 0: // there is always room for the earliest
		return nil
	}
	b.groups = slices.Insert(b.groups, i, &group{id: id, since: now})
	return b.groups[i]
}

// Discard drops all that it holds, and stops the streams.
func (b *Buffer) Discard() {
	for len(b.groups) > 0 {
		b.dropGroup()
	}
}

func (b *Buffer) dropGroup() {
	g := b.groups[0]
	for len(g.objects) > 0 {
		b.take(g)
	}
	for _, s := range g.open {
		s.Stop()
	}
	b.groups[0] = nil
	b.groups = b.groups[1:]
}

func (b *Buffer) take(g *group) *Object {
	o := g.objects[0]
	g.objects[0] = nil
	g.objects = g.objects[1:]
	b.bytes -= o.Size()
	if o.Fetched {
		b.fetched--
	}
	return o
}

// BeginStream notes a stream, and stops it if it comes too late.
func (b *Buffer) BeginStream(s *moqt.Stream, now time.Time) {
	if g := b.group(s.Group, now); g != nil {
		g.open = append(g.open, s)
	} else {
		s.Stop()
	}
}

// EndStream notes the end of a stream, and whether that ends its group.
func (b *Buffer) EndStream(s *moqt.Stream, complete, endsGroup bool) {
	i, found := b.find(s.Group)
	if !found || !slices.Contains(b.groups[i].open, s) {
		return
	}
	g := b.groups[i]
	g.open = slices.DeleteFunc(g.open, func(other *moqt.Stream) bool { return other == s })
	switch {
	case !complete:
		g.reset = true
	case endsGroup:
		g.tail = tailNone
	}
}

// EndGroup notes that a group has no object from a location on.
func (b *Buffer) EndGroup(at wire.Location, now time.Time) {
	if g := b.group(at.Group, now); g != nil {
		g.seen = max(g.seen, at.Object)
		g.tail = tailNone
		b.marksEnds = true
	}
}

// MayEnd notes that the awaited object may be the marker of its group's end, which no FETCH brings.
func (b *Buffer) MayEnd() {
	i, found := b.find(b.next.Group)
	if !found {
		return
	}
	if g := b.groups[i]; g.tail == tailUnknown && g.seen == b.next.Object {
		g.tail = tailMayBeMarker
	}
}

// Reaches notes that a group has at least the objects up to a location.
func (b *Buffer) Reaches(at wire.Location, now time.Time) {
	if g := b.group(at.Group, now); g != nil {
		g.seen = max(g.seen, at.Object+1)
	}
}

// Add takes an object, unless it is a duplicate or too late.
func (b *Buffer) Add(o *Object) {
	g := b.group(o.Group, o.Arrived)
	if g == nil || b.located && o.Before(b.next) {
		return
	}
	id := o.Location.Object
	i, found := g.find(id)
	if found {
		return
	}
	g.objects = slices.Insert(g.objects, i, o)
	g.seen = max(g.seen, id+1)
	if g.tail == tailMayBeMarker {
		g.tail = tailUnknown
	}
	b.bytes += o.Size()
	if o.Fetched {
		b.fetched++
	}
}

// find returns an object's place, which is nearly always the end.
func (g *group) find(id uint64) (int, bool) {
	if n := len(g.objects); n == 0 || g.objects[n-1].Location.Object < id {
		return n, false
	}
	return slices.BinarySearchFunc(g.objects, id, func(o *Object, id uint64) int { return cmp.Compare(o.Location.Object, id) })
}

// Needs reports whether nothing can be taken until this object is added.
func (b *Buffer) Needs(o *Object) bool {
	firstFetched := o.Fetched && b.fetched == 0
	awaited := b.located && o.Location == b.next
	return firstFetched || awaited
}

// StartAt moves on to a group, if that is ahead.
func (b *Buffer) StartAt(id uint64, now time.Time) {
	b.group(id, now)
	if b.located && id <= b.next.Group {
		return
	}
	for len(b.groups) > 0 && b.groups[0].id < id {
		b.dropGroup()
	}
	b.skipTo(id)
}

func (b *Buffer) skipTo(id uint64) {
	switch {
	case !b.located || id == b.next.Group: // nothing is passed over
	case id == b.next.Group+1:
		b.suspect()
	default:
		b.lose(b.next.Group)
	}
	b.next = wire.Location{Group: id}
	b.located = true
}

// suspect gives up the current group, of which perhaps only the end is missing. The time of the
// next object will tell.
func (b *Buffer) suspect() {
	if b.Follows == nil || b.next.Object == 0 || b.suspected != nil {
		b.lose(b.next.Group)
		return
	}
	b.suspected = new(b.next.Group)
}

// lose notes that a group is not whole. Each counts once, and none before the track flows.
func (b *Buffer) lose(group uint64) {
	b.broken = true
	if !b.flowing || b.counted == group+1 {
		return
	}
	b.lost++
	b.counted = group + 1
	switch {
	case b.renewed:
		b.cause = Unsubscribed
	case b.Phase != Following, b.Lossless:
		b.cause = Uncached
	default:
		b.cause = Late
	}
}
