package track

import (
	"context"
	"fmt"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/reorder"
	"gstlocmaf/internal/task"
)

// accepted waits for the answer to a subscription, and cancels it if none comes.
func (s *Subscriber) accepted(sub *moqt.Subscription, cancel context.CancelCauseFunc) (moqt.TrackState, error) {
	timer := time.AfterFunc(answerTimeout, func() { cancel(fmt.Errorf("SUBSCRIBE had no answer in %v", answerTimeout)) })
	defer timer.Stop()
	state, err := sub.Accepted()
	if err == nil {
		s.debugf("subscribed; the largest object is %+v", state.Largest)
	}
	return state, err
}

// subscribe joins the live track: at the group from if that is set, else at the
// group where a switch was to happen, else at the current one.
func (r *receiver) subscribe(ctx context.Context, from *uint64) error {
	ctx, cancel := context.WithCancelCause(ctx)
	fill := task.Group{Fail: r.Tasks.Fail}
	defer fill.Wait()
	defer cancel(nil)
	var flowing bool
	r.update(func(time.Time) {
		_, flowing = r.order.Next()
		r.request = request{from: r.request.from, rejoins: flowing}
		r.order.Phase = reorder.Negotiating
		if flowing || r.From == 0 {
			r.order.Renew()
		}
	})
	switching := r.From != 0 && !flowing
	whole := from != nil || r.order.Lossless // all of the fill is wanted, however late
	sub, err := r.ask(ctx, from, switching, whole)
	if err != nil {
		return err
	}
	state, err := r.accepted(sub, cancel)
	if err != nil {
		return err
	}
	// A fill that would only be hidden is not worth waiting for, once the next group has come.
	maySkip := !flowing && !switching && !whole && r.Broadcast.HidesCached()
	r.update(func(now time.Time) {
		r.request.subscription = sub
		r.request.timescale = state.Timescale
		r.request.config = state.Config
		r.request.largest = state.Largest
		r.request.joining = maySkip
		r.order.Phase = reorder.Fetching
		if maySkip {
			r.order.Phase = reorder.Joining
		}
		switch {
		case switching:
			r.request.largest = nil // its frames go on from the last rendition's
			r.order.StartAt(r.From, now)
		case from == nil && state.Largest != nil:
			r.order.StartAt(state.Largest.Group, now)
		}
	})
	fill.Go("fill wait", func() { r.awaitFill(sub) })
	err = sub.Wait()
	if err == nil {
		fill.Wait()
	}
	return err
}

// ask sends the SUBSCRIBE, with a fill unless it is for a switch of rendition.
func (r *receiver) ask(ctx context.Context, from *uint64, switching, whole bool) (*moqt.Subscription, error) {
	if switching {
		filter := &wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: r.From}}
		return r.session.Subscribe(ctx, r.name(), wire.Params{Filter: filter}, r)
	}
	j := moqt.Join{From: from, Fill: r.fetched, Patience: fillTimeout + r.Latency, Stall: fillTimeout + r.Latency}
	if whole {
		j.Patience = 2*answerTimeout + r.Latency
		j.Stall = 0
	}
	return r.session.Join(ctx, r.name(), j, r)
}

// awaitFill lets the reorder buffer go on to live objects, once the fill is over.
func (s *Subscriber) awaitFill(sub *moqt.Subscription) {
	whole := sub.AwaitFill(0)
	s.update(func(time.Time) {
		if s.request.subscription != sub {
			return
		}
		s.order.Phase = reorder.Following
		next, _ := s.order.Next()
		lacksOnlyLargest := s.request.largest != nil && next == *s.request.largest && next.Object > 0
		if whole && lacksOnlyLargest {
			s.order.MayEnd()
		}
	})
}

// endUnlessPlaying ends a draining subscription that has nothing to hand over.
func (s *Subscriber) endUnlessPlaying(old *draining) {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	if _, flowing := s.order.Next(); !flowing || s.order.Phase != reorder.Following {
		old.cancel()
	}
}

// takeOver subscribes beside a draining subscription. Both feed the one order, which
// drops what comes twice, so the pad sees nothing of the change.
func (r *receiver) takeOver(ctx context.Context, old *draining) error {
	ctx, cancel := context.WithCancelCause(ctx)
	tasks := task.Group{Fail: r.Tasks.Fail}
	defer tasks.Wait()
	defer cancel(nil)
	// The old session may close before it has brought all that precedes the new one.
	fill := func(ctx context.Context, w *wire.Object) error { return r.take(ctx, w, false) }
	sub, err := r.session.Join(ctx, r.name(), moqt.Join{Fill: fill}, r)
	if err != nil {
		return err
	}
	state, err := r.accepted(sub, cancel)
	if err != nil {
		return err
	}
	r.update(func(now time.Time) {
		r.request.subscription = sub
		r.request.largest = nil
		if state.Largest != nil {
			r.order.Reaches(*state.Largest, now)
		}
	})
	// The new peer may number its groups from lower down.
	stop := tasks.AfterFunc(old.ctx, func() { r.update(func(time.Time) { r.order.Renew() }) })
	defer stop()
	sub.AwaitFill(fillTimeout)
	return sub.Wait()
}

// StopBefore makes the track end before a group, so that another can take over. The caller
// does not hold the lock.
func (s *Subscriber) StopBefore(group uint64) {
	var sub *moqt.Subscription
	s.update(func(time.Time) {
		s.until = group
		sub = s.request.subscription
	})
	if sub != nil {
		last := wire.Location{Group: group - 1}
		_ = sub.Update(wire.Params{Filter: &wire.Filter{Type: wire.AbsoluteRange, Start: last, EndGroup: last.Group}})
	}
}
