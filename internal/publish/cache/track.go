// Package cache keeps the recent groups of a track, once for all subscribers. It drops old
// ones, or for a lossless track holds the writer back until they have been sent.
//
// publish adds to a Track, and deliver reads it. Track.Mu guards the groups, the promises and the
// readers, and is signalled when an object is added, a reader comes or goes, or the track ends.
// A Track's method takes it unless it says that the caller holds it. Each group has a further
// lock for making each twin, which is taken first.
package cache

import (
	"cmp"
	"context"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/task"
)

// Mapping says how a track's objects are sent.
type Mapping int

// The mappings.
const (
	StreamPerGroup Mapping = iota
	StreamPerObject
	Datagrams
)

// backlogLimit is how far a lossless track runs ahead of its slowest subscriber.
const backlogLimit = 4 << 20

// Settings are what never changes of a track.
type Settings struct {
	Name      string
	Priority  uint8
	Mapping   Mapping
	Timescale uint64 // of LOC timestamps, or 0
	// Properties says that its objects have any.
	Properties bool
	IsCatalog  bool
	Lossless   bool
	// DynamicGroups says that its encoder may be asked for a key frame.
	DynamicGroups bool
	// OnQUICPeer, if set, runs when a peer with QUIC varints subscribes.
	OnQUICPeer func()
	// OnRelay, if set, runs when a peer that may be a relay subscribes.
	OnRelay func()
	// Standalone is set for LOCMAF 0.3. It is a twin of the same name in which no object builds on another.
	Standalone *Track

	Keep     time.Duration // a group, after its end
	MaxBytes int64
}

// Reader is a subscription to a track. Its methods are called with Mu held.
type Reader interface {
	// Forwarding reports whether it wants objects now.
	Forwarding() bool
	// Backlog returns the bytes that wait to be sent to it.
	Backlog() int64
	// Owed reports whether any of a group, up to a location, waits to be sent to it.
	Owed(last wire.Location) bool
}

// Track is the cache of one MOQT track.
type Track struct {
	Settings
	*store

	// Only a twin has these.
	original      *Track
	newTranslator func() packaging.Translator
	place         int // among its track's
}

// New returns an empty track.
func New(s Settings) *Track { return &Track{Settings: s, store: &store{}} }

// store is what a track shares with its twins.
type store struct {
	Mu task.Cond
	// WantsKeyFrame is a subscriber's wish for a new group. It is cleared when one begins.
	WantsKeyFrame bool

	twins     int // how many it has
	groups    []*Group
	total     int64         // bytes ever added
	bytes     int64         // bytes now cached
	mediaTime time.Duration // the latest
	ended     bool
	readers   []Reader

	promised      []*Group // that have left groups, and that a FETCH has yet to send
	promisedBytes int64
	evicted       *wire.Location // the last object of the last group that has left the cache
}

// Largest returns the location of the newest object, or nil. The caller holds Mu.
func (t *Track) Largest() *wire.Location {
	if len(t.groups) == 0 {
		return nil
	}
	return new(t.groups[len(t.groups)-1].last())
}

// LockedLargest is Largest for a caller that does not hold Mu.
func (t *Track) LockedLargest() *wire.Location {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	return t.Largest()
}

// From returns the first cached group with at least an ID, or nil. The caller holds Mu.
func (t *Track) From(id uint64) *Group {
	i, _ := slices.BinarySearchFunc(t.groups, id, func(g *Group, id uint64) int { return cmp.Compare(g.ID, id) })
	if i == len(t.groups) {
		return nil
	}
	return t.groups[i]
}

// Progress returns the latest media time, and the bytes ever added. The caller holds Mu.
func (t *Track) Progress() (mediaTime time.Duration, bytes int64) { return t.mediaTime, t.total }

// Ended reports whether no further object will come. The caller holds Mu.
func (t *Track) Ended() bool { return t.ended }

// Attach adds a subscription. The caller holds Mu.
func (t *Track) Attach(r Reader) {
	t.readers = append(t.readers, r)
	t.Mu.Broadcast()
}

// Detach removes a subscription.
func (t *Track) Detach(r Reader) {
	t.Mu.Do(func() { t.readers = slices.DeleteFunc(t.readers, func(other Reader) bool { return other == r }) })
}

// AwaitReader waits, for at most so long, until some subscription wants objects.
func (t *Track) AwaitReader(ctx context.Context, patience time.Duration) {
	t.Mu.Await(ctx, patience, func() bool { return slices.ContainsFunc(t.readers, Reader.Forwarding) })
}

// AwaitNoReaders waits until every subscription is over.
func (t *Track) AwaitNoReaders(ctx context.Context) {
	t.Mu.Await(ctx, 0, func() bool { return len(t.readers) == 0 })
}

// Size returns the bytes that are held.
func (t *Track) Size() int64 {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	return t.bytes + t.promisedBytes
}

// Add appends an object at a location that is the next in the current group, or
// the start of a later one. It waits only if the track is lossless.
func (t *Track) Add(ctx context.Context, at wire.Location, encoded packaging.Encoded, mediaTime time.Duration) error {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for t.mustWait() {
		if err := t.Mu.Wait(ctx, time.Time{}); err != nil {
			return err
		}
	}
	o := &Object{Encoded: encoded, Added: time.Now()}
	if at.Object == 0 {
		t.beginGroup(at.Group, mediaTime, o.Added)
	}
	t.total += o.size()
	t.bytes += o.size()
	o.End = t.total
	g := t.groups[len(t.groups)-1]
	g.Objects = append(g.Objects, o)
	t.mediaTime = max(t.mediaTime, mediaTime)
	t.trim(o.Added)
	t.Mu.Broadcast()
	return nil
}

// mustWait reports whether the writer is as far ahead of some subscriber as it may be.
func (t *Track) mustWait() bool {
	return t.Lossless && slices.ContainsFunc(t.readers, func(r Reader) bool { return r.Backlog() > backlogLimit })
}

func (t *Track) beginGroup(id uint64, mediaTime time.Duration, now time.Time) {
	g := &Group{ID: id, Entry: NewEntry(id, mediaTime, now)}
	g.Cached, g.evict = context.WithCancel(context.Background())
	if n := len(t.groups); n > 0 {
		t.groups[n-1].closed = now
		g.Serial = t.groups[n-1].Serial + 1
	}
	t.groups = append(t.groups, g)
	t.WantsKeyFrame = false
}

// trim keeps the cache within its limits, as far as what it owes allows.
func (t *Track) trim(now time.Time) {
	for len(t.groups) > 1 {
		g := t.groups[0]
		withinLimits := t.bytes <= t.MaxBytes && now.Sub(g.closed) <= t.Keep
		if withinLimits || t.owes(g.last()) {
			return
		}
		t.evictOldest()
	}
	t.cutOnlyGroup()
}

func (t *Track) evictOldest() {
	g := t.groups[0]
	t.bytes -= g.BytesFrom(0)
	// A lossless stream has had all of the group, and only its FIN is due.
	if !t.Lossless {
		g.evict()
	}
	t.evicted = new(g.last())
	t.groups[0] = nil
	t.groups = t.groups[1:]
	t.keepPromise(g)
}

// cutOnlyGroup drops the start of a group that alone is over the limit, as when an encoder
// sends no key frames.
func (t *Track) cutOnlyGroup() {
	g := t.groups[0]
	for t.bytes > t.MaxBytes && len(g.Objects) > 1 {
		half := len(g.Objects) / 2
		kept := g.First + uint64(half)
		if t.owes(wire.Location{Group: g.ID, Object: kept - 1}) {
			return
		}
		t.bytes = g.BytesFrom(kept)
		g.First = kept
		g.Objects = slices.Clone(g.Objects[half:])
	}
}

// owes reports whether part of a group must stay, because it has yet to be sent.
func (t *Track) owes(last wire.Location) bool {
	return t.Lossless && slices.ContainsFunc(t.readers, func(r Reader) bool { return r.Owed(last) })
}

// End closes the last group.
func (t *Track) End() {
	t.Mu.Do(func() {
		if n := len(t.groups); n > 0 && !t.ended {
			t.groups[n-1].closed = time.Now()
		}
		t.ended = true
	})
}

// Entries returns the media timeline of the last groups that are cached.
func (t *Track) Entries(most int) (all []msf.Entry) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for _, g := range t.groups[max(0, len(t.groups)-most):] {
		all = append(all, g.Entry)
	}
	return all
}

// Start returns the media time at which the oldest cached group begins.
func (t *Track) Start() time.Duration {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if len(t.groups) == 0 {
		return 0
	}
	return time.Duration(t.groups[0].Entry.MediaTime) * time.Millisecond
}
