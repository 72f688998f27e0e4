package jitter

// What a Track is told of the requests that bring its objects.

import (
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/jitter/reorder"
)

// request is the latest SUBSCRIBE, or FETCH of ranges.
type request struct {
	subscription    *moqt.Subscription // once it is accepted
	moqt.TrackState                    // Largest is nil unless the frames up to it are cached ones
	from            time.Duration      // the start of a range
	rejoins         bool               // it follows another, and has had no frame
	joining         bool               // its fill may be given up
}

// Fetching precedes the FETCH of ranges that start at a media time. It returns the group to go on with, if any has come.
func (t *Track) Fetching(from time.Duration) (next wire.Location, flowing bool) {
	t.update(func(time.Time) {
		t.order.Phase = reorder.Fetching
		t.request = request{from: from}
		next, flowing = t.order.Next()
	})
	return next, flowing
}

// Subscribing precedes a SUBSCRIBE. switching says that it is to start at From.
func (t *Track) Subscribing() (switching, lossless bool, latency time.Duration) {
	t.update(func(time.Time) {
		_, flowing := t.order.Next()
		switching = t.From != 0 && !flowing
		t.request = request{from: t.request.from, rejoins: flowing}
		t.order.Phase, latency = reorder.Negotiating, t.order.Latency
		if !switching {
			t.order.Renew()
		}
	})
	return switching, t.order.Lossless, latency
}

// Subscribed takes the answer. fromGroup says that the fill begins at a group of the caller's choice.
func (t *Track) Subscribed(sub *moqt.Subscription, state moqt.TrackState, fromGroup bool) {
	t.update(func(now time.Time) {
		_, flowing := t.order.Next()
		switching := t.From != 0 && !flowing
		t.request.subscription, t.request.TrackState = sub, state
		// A fill that would only be hidden is not worth waiting for, once the next group has come.
		t.request.joining = !flowing && !switching && !fromGroup && !t.order.Lossless && t.b.timeline.HidesCached()
		t.order.Phase = reorder.Fetching
		if t.request.joining {
			t.order.Phase = reorder.Joining
		}
		switch {
		case switching:
			t.request.Largest = nil // its frames go on from the last rendition's
			t.order.StartAt(t.From, now)
		case !fromGroup && state.Largest != nil:
			t.order.StartAt(state.Largest.Group, now)
		}
	})
}

// Filled lets the track go on to live objects. whole says that the fill has brought all that it should.
func (t *Track) Filled(sub *moqt.Subscription, whole bool) {
	t.update(func(time.Time) {
		if t.request.subscription != sub {
			return
		}
		t.order.Phase = reorder.Following
		next, _ := t.order.Next()
		if largest := t.request.Largest; whole && largest != nil && next == *largest && next.Object > 0 {
			t.order.MayEnd()
		}
	})
}

// IsFollowing reports whether a subscription is bringing live objects.
func (t *Track) IsFollowing() (following bool) {
	t.b.do(func() { following = t.isFollowing() })
	return following
}

func (t *Track) isFollowing() bool {
	_, flowing := t.order.Next()
	return flowing && !t.done && t.order.Phase == reorder.Following
}

// farGroups is more than two relays of one broadcast are ever apart.
const farGroups = 256

// TakenOver takes the answer to a subscription that runs beside the last. It is false if that
// numbers its groups quite otherwise, and so is of another broadcast.
func (t *Track) TakenOver(sub *moqt.Subscription, state moqt.TrackState) (goesOn bool) {
	t.update(func(now time.Time) {
		next, _ := t.order.Next()
		if at := state.Largest; at != nil && max(at.Group, next.Group)-min(at.Group, next.Group) > farGroups {
			return
		}
		goesOn = true
		t.request.subscription, t.request.Largest = sub, nil
		if state.Largest != nil {
			t.order.Reaches(*state.Largest, now)
		}
	})
	return goesOn
}

// Interrupted says that a subscription is gone. The next may number its groups from lower down.
func (t *Track) Interrupted() { t.update(func(time.Time) { t.order.Renew() }) }

// Until returns the group at which another rendition takes over, if one does.
func (t *Track) Until() (group uint64, ok bool) {
	t.b.do(func() { group = t.until })
	return group, group != noEnd
}
