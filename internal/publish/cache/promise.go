package cache

// FETCH_OK promises a range. Its groups outlast the cache for a reader that is slow or
// paused, as far as a second max-cache-size holds them for all readers together.

import (
	"math"
	"slices"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

// Range is a range of locations. End is exclusive.
type Range struct{ Start, End wire.Location }

// RangeOf returns the range between two locations that are inclusive.
func RangeOf(first, last wire.Location) Range {
	if last.Object < math.MaxUint64 {
		last = last.Next()
	}
	return Range{first, last}
}

// Last returns the last location in the range.
func (r Range) Last() wire.Location {
	return wire.Location{Group: r.End.Group, Object: r.End.Object - 1}
}

// Part is one group's share of a FETCH. It holds no objects, so that they can be freed.
type Part struct {
	Last wire.Location
	Gone bool // it stands for all that had left the cache before the FETCH came
}

// Promise returns the FETCH_OK for a range, and its parts, which must be released.
func (t *Track) Promise(want Range) (parts []Part, answer moqt.Fetched, err error) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	largest := t.Largest()
	switch {
	case largest == nil || largest.Before(want.Start):
		return nil, answer, moqt.Reject(wire.InvalidRange, "the range has not been published yet")
	case want.End.Group < t.groups[0].ID:
		return nil, answer, moqt.Reject(wire.InvalidRange,
			"the range is no longer cached; the oldest group is %d, and cache-duration sets how many are kept", t.groups[0].ID)
	}
	answer = moqt.Fetched{End: want.End, Timescale: t.Timescale}
	if largest.Before(want.End) {
		answer.End = largest.Next()
		answer.EndOfTrack = t.ended
	} else if answer.End.Object == math.MaxUint64 {
		answer.End.Object = 0 // which on the wire means the whole group
	}
	if t.evicted != nil && !t.evicted.Before(want.Start) {
		parts = append(parts, Part{Last: *t.evicted, Gone: true})
	}
	for g := t.From(want.Start.Group); g != nil && g.ID <= answer.End.Group; g = t.From(g.ID + 1) {
		last := g.last()
		if !last.Before(want.End) {
			last.Object = want.End.Object - 1
		}
		parts = append(parts, Part{Last: last})
		g.fetches++
	}
	return parts, answer, nil
}

// groupOf returns nil for a part that is gone. The caller holds Mu.
func (t *Track) groupOf(p Part) *Group {
	if p.Gone {
		return nil
	}
	if g := t.From(p.Last.Group); g != nil && g.ID == p.Last.Group {
		return g
	}
	if i := slices.IndexFunc(t.promised, func(g *Group) bool { return g.ID == p.Last.Group }); i >= 0 {
		return t.promised[i]
	}
	return nil
}

// ObjectsOf returns what is left of a part's group, prepared up to the part's end, and the ID at
// which that begins.
func (t *Track) ObjectsOf(p Part) (first uint64, objects []*Object) {
	t.Mu.Lock()
	g := t.groupOf(p)
	if g != nil {
		first, objects = g.First, g.Objects
	}
	t.Mu.Unlock()
	end := p.Last.Object + 1
	if g == nil {
		return end, nil
	}
	if err := t.Prepare(g, end); err != nil {
		return end, nil
	}
	return first, objects
}

// Release ends the promise of parts.
func (t *Track) Release(parts ...Part) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for _, p := range parts {
		g := t.groupOf(p)
		if g == nil {
			continue
		}
		g.fetches--
		if i := slices.Index(t.promised, g); i >= 0 && g.fetches == 0 {
			t.forget(i)
		}
	}
}

// keepPromise takes a group that is leaving the cache. The caller holds Mu.
func (t *Track) keepPromise(g *Group) {
	if g.fetches == 0 {
		return
	}
	t.promised = append(t.promised, g)
	t.promisedBytes += g.BytesFrom(0)
	for t.promisedBytes > t.MaxBytes {
		t.forget(0)
	}
}

// forget frees one of the promised groups.
func (t *Track) forget(i int) {
	t.promisedBytes -= t.promised[i].BytesFrom(0)
	t.promised = slices.Delete(t.promised, i, i+1)
}
