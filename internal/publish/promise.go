package publish

// FETCH_OK promises a range. Its groups outlast the cache for a reader that is slow or
// paused, as far as a second max-cache-size holds them for all readers together.

import (
	"math"
	"slices"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

// part is one group's share of a FETCH. It holds no objects, so that they can be freed.
type part struct {
	last wire.Location
	gone bool // it stands for all that had left the cache before the FETCH came
}

// promise returns the FETCH_OK for a range, and its parts, which must be released.
func (t *track) promise(want span) (parts []part, answer moqt.Fetched, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	largest := t.largest()
	switch {
	case largest == nil || largest.Before(want.start):
		return nil, answer, moqt.Reject(wire.InvalidRange, "the range has not been published yet")
	case want.end.Group < t.groups[0].id:
		return nil, answer, moqt.Reject(wire.InvalidRange,
			"the range is no longer cached; the oldest group is %d, and cache-duration sets how many are kept", t.groups[0].id)
	}
	answer = moqt.Fetched{End: want.end, Timescale: t.timescale}
	if largest.Before(want.end) {
		answer.End, answer.EndOfTrack = largest.Next(), t.ended
	} else if answer.End.Object == math.MaxUint64 {
		answer.End.Object = 0
	}
	if t.evicted != nil && !t.evicted.Before(want.start) {
		parts = append(parts, part{last: *t.evicted, gone: true})
	}
	for g := t.from(want.start.Group); g != nil && g.id <= answer.End.Group; g = t.from(g.id + 1) {
		last := wire.Location{Group: g.id, Object: g.next() - 1}
		if !last.Before(want.end) {
			last.Object = want.end.Object - 1
		}
		parts = append(parts, part{last: last})
		g.fetches++
	}
	return parts, answer, nil
}

// groupOf returns nil for a part that is gone. The caller holds mu.
func (t *track) groupOf(p part) *group {
	if p.gone {
		return nil
	}
	if g := t.from(p.last.Group); g != nil && g.id == p.last.Group {
		return g
	}
	if i := slices.IndexFunc(t.promised, func(g *group) bool { return g.id == p.last.Group }); i >= 0 {
		return t.promised[i]
	}
	return nil
}

// objectsOf returns what is left of a part's group, and the ID at which that begins.
func (t *track) objectsOf(p part) (first uint64, objects []*object) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if g := t.groupOf(p); g != nil {
		return g.first, g.objects
	}
	return p.last.Object + 1, nil
}

func (t *track) release(parts ...part) {
	t.mu.Lock()
	defer t.mu.Unlock()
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

// keepPromise takes a group that is leaving the cache. The caller holds mu.
func (t *track) keepPromise(g *group) {
	if g.fetches == 0 {
		return
	}
	t.promised = append(t.promised, g)
	t.promisedBytes += g.bytesFrom(0)
	for t.promisedBytes > t.maxBytes {
		t.forget(0)
	}
}

func (t *track) forget(i int) {
	t.promisedBytes -= t.promised[i].bytesFrom(0)
	t.promised = slices.Delete(t.promised, i, i+1)
}
