package playout

// How the first offset is found.

import (
	"cmp"
	"slices"
	"time"

	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
)

// start fixes the offset once every track has shown where it is, or has had its time to. It reports
// whether there is one.
func (t *Timeline) start(now Now) bool {
	if t.started {
		return true
	}
	leaders := slices.DeleteFunc(slices.Clone(t.tracks), func(k *Track) bool { return !k.leads() })
	begun := slices.DeleteFunc(slices.Clone(leaders), func(k *Track) bool { return !k.isReady() })
	if len(begun) == 0 {
		return false
	}
	if t.ready == nil {
		t.ready = new(now.Wall)
	}
	if slices.ContainsFunc(leaders, func(k *Track) bool { return !k.Ended && len(leaders) > 1 && k.isAwaited(begun, now) }) {
		return false
	}
	// A cached frame gives only an upper bound, so until there is a fresh one the lowest serves.
	t.transit = slices.MinFunc(begun, func(a, b *Track) int { return cmp.Compare(a.Transit(), b.Transit()) }).Transit()
	t.findTransit(now.Wall)
	t.started, t.slewed = true, now.Wall
	t.offset = t.transit + now.Running - now.Wall
	if !t.HidesCached() {
		t.showAll(begun, now)
	}
	t.Upset(now.Wall)
	t.debugf("playing with an offset of %v", t.offset)
	return true
}

// isReady reports whether a track has come to where it is to be shown from.
func (k *Track) isReady() bool {
	switch t := k.timeline; {
	case t.within != nil:
		return k.entry != nil
	case t.HidesCached():
		return k.fresh || k.hasEdge || k.Ended && k.first != nil
	}
	return k.first != nil
}

func (k *Track) isAwaited(begun []*Track, now Now) bool {
	t := k.timeline
	waited := now.Wall - *t.ready
	switch {
	case !t.HidesCached() && !k.isReady():
		return waited < discont.LongestLag || k.isSeeking(now)
	case k.fresh || t.within != nil:
		return false
	}
	// A jump within a cached group, or a track with a clock of its own, shows only at the group's end,
	// and a recording cannot be mended afterwards. But a sink that follows the clock would keep the
	// wait as delay, so there it takes tracks that are too far apart to be right.
	isFar := func(other *Track) bool {
		return (other.shifted(other.first) - k.shifted(k.first)).Abs() > discont.Unrelated
	}
	isArriving := t.mode() == WholeGroups && now.Wall-k.latest.Arrival < discont.Period/2
	return waited < t.patience() || isArriving && (!t.config.Clocked || slices.ContainsFunc(begun, isFar))
}

// patience is how long a player waits for each track's first fresh frame. The latency pays for it.
func (t *Timeline) patience() time.Duration { return min(t.config.Latency, discont.Period) / 2 }

// isSeeking reports whether frames are still coming that lead up to the start of the range.
func (k *Track) isSeeking(now Now) bool {
	return k.timeline.within != nil && k.entry == nil && k.latest != nil && now.Wall-k.latest.Arrival < discont.LongestLag
}

// showAll raises the offset so that the earliest frame is due now.
func (t *Timeline) showAll(begun []*Track, now Now) {
	var starts []time.Duration
	for _, k := range begun {
		age := k.Transit() - t.transit
		switch isIdle := !k.fresh && k.hasEdge && age > discont.LongestLag; {
		case t.within != nil:
			starts = append(starts, *k.entry)
		case !isIdle:
			starts = append(starts, k.shifted(k.first))
		case k.kind == media.KindVideo:
			k.moved += age // the picture stands still, so what led up to it moves to just before the live edge
			starts = append(starts, k.shifted(k.first))
		}
	}
	offset := now.Running - slices.Min(starts)
	if offset > t.offset || t.within != nil {
		t.offset = offset
	}
}
