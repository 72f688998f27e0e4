package subscribe

import (
	"cmp"
	"slices"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

// object is an object that has arrived.
type object struct {
	wire.Location
	payload, properties []byte
	priority            uint8
	coding              varint.Coding // of the session that brought it
	timescale           uint64        // the track property, or 0
	fetched             bool          // so nothing more will come before it
	gap                 bool          // it only marks where the objects that a fetch lacks end
	arrived             time.Time
	running             time.Duration // the pipeline's time of arrival
}

func (o *object) size() int {
	return media.ObjectOverhead + len(o.payload) + len(o.properties)
}

// partial is a group that is still being put in order.
type partial struct {
	id      uint64
	objects []*object // by ID
	since   time.Time // when it was first heard of
	open    []*moqt.Stream
	seen    uint64 // one more than the highest Object ID
	ended   bool   // nothing follows seen
	broken  bool   // a stream was reset
	checked uint64 // the group that was next when follows was last asked, plus one
}

// maxPartials bounds the groups that wait, against a peer that opens streams
// and sends nothing.
const maxPartials = 4096

// maxStartWait bounds the wait for a group before the first that was heard of.
const maxStartWait = 500 * time.Millisecond

// losslessWait is the least wait for a group of a lossless track that has not begun.
const losslessWait = 5 * time.Second

// order restores the order of one track's objects. It waits for a missing one no
// longer than latency after something later has arrived.
type order struct {
	latency time.Duration
	// lossless says that the publisher drops nothing, so an open stream is waited for.
	lossless bool
	// repeats says that each group repeats those before, so a missing one is no loss.
	repeats bool
	// follows, if set, reports whether a group's first object comes straight after the
	// last that was taken, although so many Group IDs lie between.
	follows func(first *object, skipped uint64) bool
	// held says that downstream is holding the publisher back, so nothing is late.
	held bool

	groups   []*partial // by ID
	next     wire.Location
	started  bool // next is known
	joining  bool // where to start is still being negotiated
	fetching bool // a joining fetch is bringing the start
	fresh    bool // the subscription is new, so earlier groups will not come
	flowing  bool // an object has been taken
	lost     bool // since the last one was
	progress time.Time

	longest   uint64 // the most objects that a group has had
	marksEnds bool   // the publisher says where its groups end
	bytes     int
	fetched   int // how many of the objects that wait were fetched

	lostGroups uint64    // in whole or in part
	counted    uint64    // the last group in that count, plus one
	cause      lossCause // of the last
}

// group returns a group's state, or nil if its turn has passed.
func (r *order) group(id uint64, now time.Time) *partial {
	// A publisher that starts again from a lower ID is not to be waited out.
	if r.fresh && r.started && id+1 < r.next.Group {
		r.discard()
		r.started, r.lost = false, true
	}
	i, found := slices.BinarySearchFunc(r.groups, id, func(g *partial, id uint64) int { return cmp.Compare(g.id, id) })
	switch {
	case found:
		return r.groups[i]
	case r.started && id < r.next.Group, len(r.groups) >= maxPartials && i > 0:
		return nil
	}
	r.groups = slices.Insert(r.groups, i, &partial{id: id, since: now})
	return r.groups[i]
}

func (r *order) discard() {
	for len(r.groups) > 0 {
		r.dropGroup()
	}
}

func (r *order) dropGroup() {
	g := r.groups[0]
	for len(g.objects) > 0 {
		r.take(g)
	}
	for _, s := range g.open {
		s.Stop()
	}
	r.groups[0], r.groups = nil, r.groups[1:]
}

// begin notes a stream, and stops it if it comes too late.
func (r *order) begin(s *moqt.Stream, now time.Time) *partial {
	g := r.group(s.Group, now)
	if g == nil {
		s.Stop()
		return nil
	}
	g.open = append(g.open, s)
	return g
}

// finish notes the end of a stream, and whether that ends the group.
func (r *order) finish(g *partial, s *moqt.Stream, complete, endsGroup bool) {
	g.open = slices.DeleteFunc(g.open, func(other *moqt.Stream) bool { return other == s })
	g.broken = g.broken || !complete
	g.ended = g.ended || complete && endsGroup
}

// endGroup notes that a group has no object from a location on.
func (r *order) endGroup(at wire.Location, now time.Time) {
	if g := r.group(at.Group, now); g != nil {
		g.seen, g.ended, r.marksEnds = max(g.seen, at.Object), true, true
	}
}

// reaches notes that a group has at least the objects up to a location.
func (r *order) reaches(at wire.Location, now time.Time) {
	if g := r.group(at.Group, now); g != nil {
		g.seen = max(g.seen, at.Object+1)
	}
}

// add takes an object, unless it is a duplicate or too late.
func (r *order) add(o *object) {
	g := r.group(o.Group, o.arrived)
	if g == nil || r.started && o.Before(r.next) {
		return
	}
	i, found := len(g.objects), false
	if i > 0 && g.objects[i-1].Object >= o.Object {
		i, found = slices.BinarySearchFunc(g.objects, o.Object, func(o *object, id uint64) int { return cmp.Compare(o.Object, id) })
	}
	if found {
		return
	}
	g.objects, g.seen, r.bytes = slices.Insert(g.objects, i, o), max(g.seen, o.Object+1), r.bytes+o.size()
	if o.fetched {
		r.fetched++
	}
}

// needs reports whether nothing can be taken until this object is added.
func (r *order) needs(o *object) bool {
	return o.fetched && r.fetched == 0 || r.started && o.Location == r.next
}

// startAt moves on to a group, if that is ahead.
func (r *order) startAt(id uint64, now time.Time) {
	if r.group(id, now); r.started && id <= r.next.Group {
		return
	}
	for len(r.groups) > 0 && r.groups[0].id < id {
		r.dropGroup()
	}
	r.skipTo(id)
}

func (r *order) skipTo(id uint64) {
	if r.started && id != r.next.Group {
		r.lose(r.next.Group)
	}
	r.next, r.started = wire.Location{Group: id}, true
}

func (r *order) lose(group uint64) {
	if r.flowing && r.counted != group+1 {
		r.lostGroups++
		r.counted = group + 1
		switch {
		case r.fresh:
			r.cause = unsubscribed
		case r.fetching, r.lossless:
			r.cause = uncached
		default:
			r.cause = late
		}
	}
	r.lost = true
}

func (r *order) take(g *partial) *object {
	o := g.objects[0]
	g.objects[0], g.objects, r.bytes = nil, g.objects[1:], r.bytes-o.size()
	if o.fetched {
		r.fetched--
	}
	return o
}

// pop returns the next object, and whether any were lost before it. With none to
// give, it says when to ask again, or zero if only an arrival can help. With
// drain, nothing more is expected.
func (r *order) pop(now time.Time, drain bool) (o *object, lost bool, retry time.Time) {
	for len(r.groups) > 0 && (!r.joining || drain) {
		g := r.groups[0]
		if !r.started {
			// Nothing said where the track starts, and a burst sends its newest group first.
			if retry = g.since.Add(min(r.latency/4, maxStartWait)); !drain && r.fetched == 0 && now.Before(retry) {
				return nil, false, retry
			}
			r.skipTo(g.id)
		}
		if len(g.objects) > 0 && (g.objects[0].Location == r.next || g.objects[0].fetched) {
			o = r.take(g)
			// A fetch may skip groups, which then do not exist. A hole in one is a loss.
			if o.gap || o.Object > 0 && o.Location != r.next {
				r.lose(o.Group)
			}
			r.next = o.Next()
			if o.gap {
				continue
			}
			lost = r.lost && r.flowing
			r.lost, r.flowing, r.fresh = false, true, false
			return o, lost, time.Time{}
		}
		if g.id == r.next.Group && r.whole(g, drain) {
			r.leave(g)
			continue
		}
		if r.onlyIDsSkip(g) {
			r.next = wire.Location{Group: g.id}
			continue
		}
		since, overtaken := r.overtakenSince(g)
		if !drain && (!overtaken || r.fetching || r.held || r.lossless && g.id == r.next.Group && len(g.open) > 0) {
			break
		}
		hopeless := g.id == r.next.Group && g.broken && len(g.open) == 0 && len(g.objects) == 0 || g.id != r.next.Group && r.fresh
		if retry = later(since, r.progress).Add(r.patience()); !drain && !hopeless && now.Before(retry) {
			return nil, false, retry
		}
		r.giveUp(g)
	}
	return nil, false, time.Time{}
}

func (r *order) patience() time.Duration {
	if r.lossless && r.flowing {
		return max(r.latency, losslessWait)
	}
	return r.latency
}

// onlyIDsSkip reports whether nothing is missing before a group that has not the next ID.
// Group IDs need not be consecutive (MOQT, 2.3.1).
func (r *order) onlyIDsSkip(g *partial) bool {
	if g.id == r.next.Group || g.checked == r.next.Group+1 || r.follows == nil || len(g.objects) == 0 || g.objects[0].Object != 0 {
		return false
	}
	g.checked = r.next.Group + 1
	return r.follows(g.objects[0], g.id-r.next.Group)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// whole reports whether all of the current group has been taken.
func (r *order) whole(g *partial, drain bool) bool {
	switch {
	case len(g.objects) > 0 || r.next.Object < g.seen:
		return false
	case r.fetched > 0:
		return true // the fetch has moved on to a later group
	case r.fetching && !drain:
		return false
	case g.ended:
		return true
	}
	// Where nothing marks the end, a group that is as long as any other and has
	// a successor is taken to be whole.
	return !r.marksEnds && !g.broken && len(g.open) == 0 && len(r.groups) > 1 && r.longest > 0 && g.seen >= r.longest
}

func (r *order) leave(g *partial) {
	g.open = nil // only its FIN can be outstanding
	r.dropGroup()
	r.longest, r.next = max(r.longest, g.seen), wire.Location{Group: g.id + 1}
}

// overtakenSince returns when the first thing came that is after the missing
// object.
func (r *order) overtakenSince(g *partial) (since time.Time, overtaken bool) {
	switch {
	case g.id != r.next.Group:
		return g.since, true
	case len(g.objects) > 0:
		return g.objects[0].arrived, true
	case len(r.groups) > 1:
		return r.groups[1].since, true
	}
	return time.Time{}, false
}

func (r *order) giveUp(g *partial) {
	switch {
	case g.id != r.next.Group && r.repeats:
		r.next = wire.Location{Group: g.id}
	case g.id != r.next.Group:
		r.skipTo(g.id)
	case len(g.objects) > 0:
		r.lose(g.id)
		r.next = g.objects[0].Location
	default:
		if len(g.open) > 0 || g.broken || g.ended || r.marksEnds || g.seen == 0 {
			r.lose(g.id)
		}
		r.dropGroup()
		r.longest, r.next = max(r.longest, g.seen), wire.Location{Group: g.id + 1}
	}
}
