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
func (in *intake) subscribe(ctx context.Context, from *uint64) error {
	ctx, cancel := context.WithCancelCause(ctx)
	fill := task.Group{Fail: in.Tasks.Fail}
	defer fill.Wait()
	defer cancel(nil)
	var flowing bool
	in.update(func(time.Time) {
		_, flowing = in.order.Next()
		in.request = request{from: in.request.from, rejoins: flowing}
		in.order.Phase = reorder.Negotiating
		if flowing || in.From == 0 {
			in.order.Renew()
		}
	})
	switching := in.From != 0 && !flowing
	whole := from != nil || in.order.Lossless
	sub, err := in.ask(ctx, from, switching, whole)
	if err != nil {
		return err
	}
	state, err := in.accepted(sub, cancel)
	if err != nil {
		return err
	}
	maySkip := !flowing && !switching && !whole && in.Broadcast.HidesCached()
	in.update(func(now time.Time) {
		in.request.subscription = sub
		in.request.timescale = state.Timescale
		in.request.config = state.Config
		in.request.largest = state.Largest
		in.request.joining = maySkip
		in.order.Phase = reorder.Fetching
		if maySkip {
			in.order.Phase = reorder.Joining
		}
		switch {
		case switching:
			in.request.largest = nil // its frames go on from the last rendition's
			in.order.StartAt(in.From, now)
		case from == nil && state.Largest != nil:
			in.order.StartAt(state.Largest.Group, now)
		}
	})
	fill.Go("fill wait", func() { in.awaitFill(sub) })
	err = sub.Wait()
	if err == nil {
		fill.Wait()
	}
	return err
}

func (in *intake) ask(ctx context.Context, from *uint64, switching, whole bool) (*moqt.Subscription, error) {
	if switching {
		filter := &wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: in.From}}
		return in.session.Subscribe(ctx, in.name(), wire.Params{Filter: filter}, in)
	}
	j := moqt.Join{From: from, Fill: in.fetched, Patience: fillTimeout + in.Latency, Stall: fillTimeout + in.Latency}
	if whole {
		j.Patience = 2*answerTimeout + in.Latency
		j.Stall = 0
	}
	return in.session.Join(ctx, in.name(), j, in)
}

func (s *Subscriber) awaitFill(sub *moqt.Subscription) {
	var whole bool
	defer s.update(func(time.Time) {
		if s.request.subscription != sub {
			return
		}
		s.order.Phase = reorder.Following
		if next, _ := s.order.Next(); whole && s.request.largest != nil && next == *s.request.largest && next.Object > 0 {
			s.order.MayEnd()
		}
	})
	whole = sub.AwaitFill(0)
}

// canContinue reports whether a departing subscription is playing. If not, it ends it.
func (s *Subscriber) canContinue(old *departure) bool {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	if _, flowing := s.order.Next(); !flowing || s.order.Phase != reorder.Following {
		old.cancel()
	}
	return old.ctx.Err() == nil
}

// takeOver subscribes beside a departing subscription. Both feed the one order, which
// drops what comes twice, so the pad sees nothing of the change.
func (in *intake) takeOver(ctx context.Context, old *departure) error {
	ctx, cancel := context.WithCancelCause(ctx)
	tasks := task.Group{Fail: in.Tasks.Fail}
	defer tasks.Wait()
	defer cancel(nil)
	// The old session may close before it has brought all that precedes the new one.
	fill := func(ctx context.Context, w *wire.Object) error { return in.take(ctx, w, false) }
	sub, err := in.session.Join(ctx, in.name(), moqt.Join{Fill: fill}, in)
	if err != nil {
		return err
	}
	state, err := in.accepted(sub, cancel)
	if err != nil {
		return err
	}
	in.update(func(now time.Time) {
		in.request.subscription = sub
		in.request.largest = nil
		if state.Largest != nil {
			in.order.Reaches(*state.Largest, now)
		}
	})
	// The new peer may number its groups from lower down.
	defer tasks.AfterFunc(old.ctx, func() { in.update(func(time.Time) { in.order.Renew() }) })()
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
