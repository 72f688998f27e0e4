package playout

// How the first offset is found.

import (
	"slices"
	"time"
)

// start fixes the offset once every track has shown where it is, or has had its time to.
func (t *Timeline) start(now Now) {
	leaders := slices.DeleteFunc(slices.Clone(t.leaders), func(k *Track) bool { return k.ended && k.first == nil })
	begun := slices.DeleteFunc(slices.Clone(leaders), func(k *Track) bool { return !t.isReady(k) })
	if len(begun) == 0 {
		return
	}
	if t.ready == nil {
		t.ready = new(now.Wall)
	}
	waited := now.Wall - *t.ready
	allFresh := !slices.ContainsFunc(leaders, func(k *Track) bool { return !k.fresh && !k.ended })
	switch {
	case len(begun) < len(leaders) && !t.hidesCached() && waited < startPatience:
		return
	case slices.ContainsFunc(leaders, func(k *Track) bool { return k.isSeeking(now) && !k.ended }):
		return
	case t.awaitsCachedGroups(begun, now):
		return
	case len(leaders) > 1 && !allFresh && t.config.Range == nil && waited < t.patience():
		return
	}
	t.state = t.findTransit(begun)
	t.offset = t.transit + now.Running - now.Wall
	t.slewed = now.Wall
	if !t.hidesCached() {
		t.showAll(begun, now)
	}
	t.debugf("playing with an offset of %v", t.offset)
}

// awaitsCachedGroups reports whether frames that will all be shown should wait for the rest of
// their groups. A jump within one, or a track with a clock of its own, shows only at its end, and
// a recording cannot be mended afterwards. But a sink that follows the clock would keep the wait
// as delay, so there it takes tracks that are too far apart to be right.
func (t *Timeline) awaitsCachedGroups(begun []*Track, now Now) bool {
	if t.hidesCached() || !t.isLive() || len(begun) < 2 {
		return false
	}
	arriving := func(k *Track) bool { return !k.fresh && !k.ended && now.Wall-k.latest.Arrival < maxPatience }
	far := func(k *Track) bool { return (k.first.lineTime() - begun[0].first.lineTime()).Abs() > unrelated }
	return slices.ContainsFunc(begun, arriving) && (!t.config.Clocked || slices.ContainsFunc(begun, far))
}

// isReady reports whether a track has come to where it is to be shown from.
func (t *Timeline) isReady(k *Track) bool {
	switch {
	case t.config.Range != nil:
		return k.reached != nil
	case t.hidesCached():
		return k.fresh || k.edge != nil || k.ended && k.first != nil
	}
	return k.first != nil
}

// findTransit takes that of the slowest track with fresh media. A cached frame gives only an
// upper bound, so with no fresh one the lowest serves.
func (t *Timeline) findTransit(begun []*Track) state {
	fresh := slices.DeleteFunc(slices.Clone(begun), func(k *Track) bool { return !k.fresh })
	t.transit = begun[0].meter.transit
	for _, k := range begun {
		t.transit = min(t.transit, k.meter.transit)
	}
	for _, k := range fresh {
		k.meter.trusted = true
		t.transit = max(t.transit, k.meter.transit)
	}
	if len(fresh) == 0 {
		return guessing
	}
	return playing
}

// showAll raises the offset so that the earliest frame is due now.
func (t *Timeline) showAll(begun []*Track, now Now) {
	var starts []time.Duration
	for _, k := range begun {
		age := k.meter.transit - t.transit
		switch stale := !k.fresh && k.edge != nil && age > staleTime; {
		case t.config.Range != nil:
			starts = append(starts, *k.reached)
		case !stale:
			starts = append(starts, k.first.lineTime())
		case k.kind == Video:
			// The picture stands still. What led up to it moves to just before the live edge.
			k.moveBacklog(age)
			starts = append(starts, k.first.lineTime())
		}
	}
	if len(starts) == 0 {
		return
	}
	if offset := now.Running - slices.Min(starts); offset > t.offset || t.state == guessing || t.config.Range != nil {
		t.offset = offset
	}
}

// confirm ends the guessing, at the first fresh frame of any track.
func (t *Timeline) confirm(k *Track) {
	k.meter.trusted = true
	t.state = playing
	t.survey()
}

// overshoot is told of a fresh frame before the start of the range, which is so beyond the
// live edge. There is then no time shift to keep.
func (t *Timeline) overshoot() {
	t.debugf("the seek to %v is past the live edge, so it goes there", t.config.Range.From)
	t.config.Range = nil
	t.ready = nil
	for _, k := range t.tracks {
		k.meter.trusted = false
	}
}
