package discont

// How a track finds its anchor when it is joined, or joined again.

import (
	"slices"
	"time"
)

// others returns the other tracks whose transit is known.
func (t *Track) others() []*Track {
	return slices.DeleteFunc(slices.Clone(t.feed.tracks), func(other *Track) bool { return other == t || !other.fresh })
}

// nearbyAnchor returns one that puts a transit within an encoder's lag of another track's, or nil.
func (t *Track) nearbyAnchor(transit time.Duration) *anchor {
	others := t.others()
	fits := func(a *anchor) bool {
		return slices.ContainsFunc(others, func(other *Track) bool { return (transit - a.shift - other.Transit()).Abs() <= LongestLag })
	}
	if fits(t.anchor) && !t.anchor.byArrival {
		return t.anchor
	}
	for _, other := range others {
		if fits(other.anchor) {
			return other.anchor
		}
	}
	return nil
}

// isGuessed reports whether it is only by their arrival that the track is in sync with the others.
func (t *Track) isGuessed() bool {
	return slices.ContainsFunc(t.others(), func(other *Track) bool {
		return other.anchor != t.anchor && (other.anchor.byArrival || t.anchor.byArrival)
	})
}

// Join follows the first fresh frame that is no stray, and any jump before that. It returns how far the frames so far must move,
// that one included. A jump among cached frames is left as it is, since the other tracks may be past it.
// mustRise says that some have been recorded already, so the other tracks move ahead instead.
func (t *Track) Join(mustRise bool) (moved time.Duration) {
	before, others := t.anchor.shift, t.others()
	t.anchor = t.first
	if len(others) > 0 && t.fresh {
		t.anchor = others[0].anchor
		apart := t.Transit() - others[0].Transit()
		if a := t.nearbyAnchor(t.meter.transit); a != nil {
			t.anchor = a
		} else if apart.Abs() > Unrelated {
			t.feed.debugf("%s: its timestamps are %v from those of %s, so it goes by its arrival", t.name, -apart, others[0].name)
			t.anchor = t.feed.newAnchor(t.anchor.shift + apart)
			t.anchor.byArrival = true
		}
	}
	if !t.anchor.byArrival {
		t.feed.latest = t.anchor
	}
	if back := before - t.anchor.shift; mustRise && back > 0 {
		t.feed.moveAhead(back)
	}
	t.reached += t.anchor.shift - before
	return t.anchor.shift - before
}

// rejoin takes the first frame of a later subscription. If that does not go on from the last, the
// publisher has restarted, and all tracks are anchored anew, whether or not theirs happen to.
func (t *Track) rejoin(f Frame) {
	feed, left := t.feed, t.last.Arrival
	t.rejoined = f.Arrival
	if feed.restart == nil || feed.restarted <= left {
		if !f.Restarted && !t.isBehind(f) && (!t.isTimed() || t.earliness(f) <= Correction+t.disorder(f)) {
			return
		}
		feed.debugf("%s: the timestamps begin again at %v, after %v", t.name, f.Time, t.newest)
		feed.restart, feed.restarted = feed.newAnchor(t.expected(f)+t.anchor.shift-f.Time), f.Arrival
		for _, other := range feed.tracks {
			if other != t && other.rejoined > left {
				other.restartWith(other.last)
			}
		}
	}
	t.restartWith(f)
}

func (t *Track) restartWith(f Frame) {
	t.resumeAt(f.Time)
	t.meter = meter{transit: f.Arrival - f.Time, last: f.Arrival - f.Time}
	t.owed = nil
	t.take(t.feed.restart, f, t.reached+t.length())
}
