package publish

import (
	"context"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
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

// form is the part of an object that depends on the session's integer coding.
type form struct{ head, properties []byte }

// object is held once, for all subscribers, and never changes.
type object struct {
	forms   [2]form // by varint.Coding
	payload []byte
	added   time.Time
	end     int64 // the track's bytes up to and including it
}

func (o *object) size() int64 {
	return int64(media.ObjectOverhead + len(o.payload) + len(o.forms[varint.VI64].head) + len(o.forms[varint.QUIC].head))
}

type group struct {
	id      uint64
	serial  uint64 // counts the track's groups, even if IDs skip
	first   uint64 // the ID of objects[0]; above 0 once the cache has cut the group
	objects []*object
	closed  time.Time // zero while it is the current group
	entry   msf.Entry // in the media timeline
	cached  context.Context
	evict   context.CancelFunc
	fetches int // that have promised it
}

func (g *group) next() uint64 { return g.first + uint64(len(g.objects)) }

// bytesFrom returns the size of the group's objects from an ID on.
func (g *group) bytesFrom(id uint64) int64 {
	if id >= g.next() {
		return 0
	}
	o := g.objects[max(id, g.first)-g.first]
	return g.objects[len(g.objects)-1].end - o.end + o.size()
}

// backlogLimit is how far a lossless track runs ahead of its slowest subscriber.
const backlogLimit = 4 << 20

// track is the cache of one MOQT track.
type track struct {
	name      string
	priority  uint8
	mapping   Mapping
	timescale uint64 // of LOC timestamps, or 0
	keep      time.Duration
	maxBytes  int64
	// onQUICPeer, if set, runs when a peer with QUIC varints subscribes.
	onQUICPeer func()
	// dynamicGroups says that its encoder may be asked for a key frame.
	dynamicGroups bool

	mu         task.Cond
	groups     []*group
	total      int64 // bytes ever added
	bytes      int64 // bytes now cached
	ended      bool
	lossless   bool
	deliveries []*delivery

	promised      []*group // that have left groups, and that a FETCH has yet to send
	promisedBytes int64
	evicted       *wire.Location // the last object of the last group that has left the cache
	mediaTime     time.Duration  // the latest
	wantsKeyFrame bool
}

// largest returns the location of the newest object. The caller holds mu.
func (t *track) largest() *wire.Location {
	if len(t.groups) == 0 {
		return nil
	}
	g := t.groups[len(t.groups)-1]
	return &wire.Location{Group: g.id, Object: g.next() - 1}
}

func (t *track) lockedLargest() *wire.Location {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.largest()
}

// from returns the first cached group with at least the given ID, or nil. The
// caller holds mu.
func (t *track) from(id uint64) *group {
	i, _ := slices.BinarySearchFunc(t.groups, id, func(g *group, id uint64) int {
		if g.id < id {
			return -1
		}
		return 1
	})
	if i == len(t.groups) {
		return nil
	}
	return t.groups[i]
}

// state is what a subscription is told at its start.
func (t *track) state(largest *wire.Location) moqt.TrackState {
	return moqt.TrackState{Largest: largest, Timescale: t.timescale, DynamicGroups: t.dynamicGroups}
}

// backlog returns how many bytes the slowest subscriber has yet to be sent.
func (t *track) backlog() (most int64) {
	for _, d := range t.deliveries {
		most = max(most, d.backlog(t))
	}
	return most
}

// owes reports whether a subscriber has yet to be sent any of a group up to a location.
func (t *track) owes(last wire.Location) bool {
	return slices.ContainsFunc(t.deliveries, func(d *delivery) bool { return d.owed(last) })
}

// add appends an object at a location that is the next in the current group, or
// the start of a later one. It waits only if the track is lossless.
func (t *track) add(ctx context.Context, at wire.Location, o *object, mediaTime time.Duration) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.lossless && t.backlog() > backlogLimit {
		if err := t.mu.Wait(ctx, time.Time{}); err != nil {
			return err
		}
	}
	o.added = time.Now()
	if at.Object == 0 {
		g := &group{id: at.Group, entry: newEntry(at.Group, mediaTime, o.added)}
		g.cached, g.evict = context.WithCancel(context.Background())
		if n := len(t.groups); n > 0 {
			t.groups[n-1].closed, g.serial = o.added, t.groups[n-1].serial+1
		}
		t.groups = append(t.groups, g)
		t.wantsKeyFrame = false
	}
	g := t.groups[len(t.groups)-1]
	t.total, t.bytes = t.total+o.size(), t.bytes+o.size()
	o.end, g.objects = t.total, append(g.objects, o)
	t.mediaTime = max(t.mediaTime, mediaTime)
	t.trim(o.added)
	t.mu.Broadcast()
	return nil
}

func newEntry(group uint64, mediaTime time.Duration, wallclock time.Time) msf.Entry {
	return msf.Entry{
		MediaTime: mediaTime.Round(time.Millisecond).Milliseconds(),
		Location:  msf.Location{group, 0}, Wallclock: wallclock.UnixMilli(),
	}
}

// trim drops old groups. If the current one alone is over the limit, as when an
// encoder sends no key frames, it loses its start.
func (t *track) trim(now time.Time) {
	for {
		g := t.groups[0]
		full := t.bytes > t.maxBytes
		drop := g.objects
		if len(t.groups) == 1 {
			drop = drop[:len(drop)/2]
		} else if now.Sub(g.closed) > t.keep {
			full = true
		}
		if !full || len(drop) == 0 || t.lossless && t.owes(wire.Location{Group: g.id, Object: g.first + uint64(len(drop)) - 1}) {
			return
		}
		for _, o := range drop {
			t.bytes -= o.size()
		}
		if len(t.groups) == 1 {
			g.first, g.objects = g.first+uint64(len(drop)), slices.Clone(g.objects[len(drop):])
			continue
		}
		// A lossless stream has had all of the group, and only its FIN is due.
		if !t.lossless {
			g.evict()
		}
		t.evicted = &wire.Location{Group: g.id, Object: g.next() - 1}
		t.groups[0], t.groups = nil, t.groups[1:]
		t.keepPromise(g)
	}
}

func (t *track) end() {
	t.mu.Do(func() {
		if n := len(t.groups); n > 0 && !t.ended {
			t.groups[n-1].closed = time.Now()
		}
		t.ended = true
	})
}

// entries returns the media timeline of the last groups that are cached.
func (t *track) entries(most int) (all []msf.Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, g := range t.groups[max(0, len(t.groups)-most):] {
		all = append(all, g.entry)
	}
	return all
}

// cursor numbers a track's objects as MSF asks: groups count up from the wall
// clock, so that a restarted publisher never reuses one (6.1).
type cursor struct {
	next    wire.Location
	started bool
}

func newCursor(after cursor) cursor {
	return cursor{next: wire.Location{Group: max(uint64(time.Now().UnixMilli()), after.next.Group+1)}}
}

func (c *cursor) take(startsGroup bool) wire.Location {
	if startsGroup && c.started {
		c.next = wire.Location{Group: c.next.Group + 1}
	}
	at := c.next
	c.next, c.started = at.Next(), true
	return at
}

// maxDatagram is the largest object that fits a datagram on any path, with its header.
const maxDatagram = 1100

// wireObject returns the object as one kind of session sees it. An object is a datagram
// for every subscriber and every FETCH, or for none (MOQT, 11.2.1).
func (t *track) wireObject(at wire.Location, o *object, coding varint.Coding) (w wire.Object, head []byte) {
	f := &o.forms[coding]
	w = wire.Object{Location: at, Priority: t.priority, Properties: f.properties, Payload: o.payload}
	w.Datagram = t.mapping == Datagrams && o.size()-media.ObjectOverhead+int64(len(o.forms[varint.QUIC].properties)) <= maxDatagram
	if t.mapping != StreamPerGroup && !w.Datagram {
		w.Subgroup = at.Object
	}
	return w, f.head
}
