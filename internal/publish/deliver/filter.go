package deliver

// Where a subscription starts and ends, by its first parameters and its updates.

import (
	"cmp"
	"context"
	"math"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
)

// startState says whether a subscription may begin to send.
type startState int

const (
	// startUndecided waits for a joining fetch or a fill, which would bring the start of the group.
	startUndecided startState = iota
	// startFetched has had a joining fetch, which covers everything up to joining.
	startFetched
	startFinal
)

// update takes a REQUEST_UPDATE, and returns the largest location as of then.
func (sub *subscription) update(ctx context.Context, p wire.Params) *wire.Location {
	if p.Priority != nil {
		sub.peer.setPriority(sub, p.Priority)
	}
	sub.track.Mu.Lock()
	restarts := !sub.forward || p.Filter != nil
	oldStart := sub.start
	sub.apply(p)
	if p.Filter != nil && sub.start != oldStart && !sub.peer.hasFills {
		sub.startState = startFinal // a joining fetch may not move it again
	}
	startsAtLargest := sub.startState != startFinal || restarts && isLargestObject(sub.params.Filter)
	if p.Fill != nil && startsAtLargest {
		sub.startAfterFill()
	}
	largest := sub.track.Largest()
	f, wanted := sub.planFill(p.Fill)
	sub.track.Mu.Broadcast()
	sub.track.Mu.Unlock()
	if wanted {
		select {
		case sub.fills <- f:
		case <-ctx.Done():
		}
	}
	return largest
}

// apply takes the subscriber's first or updated parameters. The caller holds track.Mu.
func (sub *subscription) apply(p wire.Params) {
	t := sub.track
	sub.params.Filter = cmp.Or(p.Filter, sub.params.Filter)
	sub.params.ObjectTimeout = cmp.Or(p.ObjectTimeout, sub.params.ObjectTimeout)
	sub.params.SubgroupTimeout = cmp.Or(p.SubgroupTimeout, sub.params.SubgroupTimeout)
	largest := t.Largest()
	switch {
	case p.Forward == nil || *p.Forward == sub.forward:
	case *p.Forward:
		sub.resume(largest)
	default:
		sub.pause()
	}
	if p.Filter != nil {
		sub.setFilter(p.Filter, largest)
	}
	if asksForNewGroup(p, largest) {
		sub.wantKeyFrame()
	}
	for _, s := range sub.senders {
		inRange := sub.start.Group <= s.group.ID && s.group.ID <= sub.end.Group
		if !inRange {
			s.cancel(errUnwanted)
		}
	}
}

func (sub *subscription) pause() {
	sub.forward = false
	sub.pausedIn = nil
	for _, s := range sub.senders {
		s.cancel(errUnwanted)
		sub.pausedIn = new(s.group.ID)
	}
}

// resume goes on from the start of the current group, even if the pause has reset that one's stream.
func (sub *subscription) resume(largest *wire.Location) {
	sub.forward = true
	if largest == nil {
		return
	}
	sub.joining = largest
	sub.start = wire.Location{Group: max(sub.start.Group, largest.Group)}
	if sub.pausedIn != nil && *sub.pausedIn == largest.Group {
		sub.unbegun = largest.Group
	}
}

// asksForNewGroup reports whether there is a NEW_GROUP_REQUEST that the current group does not meet.
func asksForNewGroup(p wire.Params, largest *wire.Location) bool {
	if p.NewGroup == nil || largest == nil {
		return false
	}
	return *p.NewGroup == 0 || *p.NewGroup > largest.Group
}

func isLargestObject(f *wire.Filter) bool { return f != nil && f.Type == wire.LargestObject }

func (sub *subscription) setFilter(f *wire.Filter, largest *wire.Location) {
	reached := *cmp.Or(largest, &wire.Location{})
	first, last := f.Range(reached)
	sub.end = last
	absolute := f.Type == wire.AbsoluteStart || f.Type == wire.AbsoluteRange
	namesStart := f.Type != wire.LargestObject && f.Type != wire.Unfiltered
	current := wire.Location{Group: reached.Group}
	startIsCached := largest != nil && namesStart && first.Group >= sub.track.From(0).ID
	startsAtCurrent := f.Type == wire.LargestObject || largest == nil || sub.start.Group > current.Group
	switch {
	case startIsCached, largest == nil && absolute:
		// A start in the cache is honoured, which makes a switch seamless.
		sub.start = first
	case sub.peer.hasFills && startsAtCurrent:
		// The start of the filter that this one replaces must not live on.
		sub.start = current
	}
}

// endsWithin reports whether the filter ends at one of a group's objects.
func (sub *subscription) endsWithin(g *cache.Group) bool {
	return g.ID == sub.end.Group && sub.end.Object < math.MaxUint64
}

// attach adds the subscription to its track, at the start of the current group. told is the
// largest location in the PUBLISH of a pushed track.
func (sub *subscription) attach(told *wire.Location) error {
	t := sub.track
	p := sub.pub.Params()
	t.Mu.Lock()
	defer t.Mu.Unlock()
	sub.params = p
	sub.forward = true
	sub.end = wire.Location{Group: math.MaxUint64, Object: math.MaxUint64}
	sub.joining = t.Largest()
	// PUBLISH_OK comes a round trip later, in which a group may have ended.
	toldIsRecent := told != nil && told.Group+1 >= sub.joining.Group
	if toldIsRecent && told.Group >= t.From(0).ID {
		sub.joining = told
	}
	sub.firstTime, _ = t.Progress()
	if sub.joining != nil {
		g := t.From(sub.joining.Group)
		sub.start.Group = g.ID
		sub.firstTime = media.Milliseconds(uint64(max(0, g.Entry.MediaTime)))
	}
	sub.apply(p)
	past := sub.end.Group < sub.start.Group || sub.joining != nil && sub.end.Group < sub.joining.Group
	if past && !sub.peer.hasFills {
		return moqt.Reject(wire.InvalidRange, "the range ends before the current group")
	}
	mayAskForRest := isLargestObject(p.Filter)
	if sub.peer.hasFills {
		mayAskForRest = told != nil // only a pushed track's subscriber asks later, in an update
	}
	if sub.joining == nil || !mayAskForRest {
		sub.startState = startFinal
	}
	if p.Fill != nil && isLargestObject(p.Filter) {
		sub.startAfterFill()
	}
	if f, wanted := sub.planFill(p.Fill); wanted {
		sub.fills <- f
	}
	t.Attach(sub)
	if sub.forward {
		sub.wantKeyFrame()
	}
	return nil
}

// settle decides where a Largest Object subscription starts. Strictly that is
// after the largest object, and a joining fetch or a fill brings the rest. A subscriber
// that asks for neither, as Shaka Player does not, gets the whole group.
func (sub *subscription) settle(ctx context.Context) {
	t := sub.track
	t.Mu.Await(ctx, sub.peer.patience(), func() bool { return sub.startState != startUndecided })
	t.Mu.Do(func() {
		if sub.startState == startFetched {
			sub.start = sub.joining.Next()
		}
		sub.startState = startFinal
	})
}
