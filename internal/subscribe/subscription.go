package subscribe

import (
	"context"
	"fmt"
	"math"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// joinFetch returns the fetch that joins a subscription at a group, or at the
// current one.
func joinFetch(sub *moqt.Subscription, from *uint64) wire.Fetch {
	if from != nil {
		return wire.Fetch{Type: wire.AbsoluteJoiningFetch, JoiningID: sub.ID, JoiningStart: *from}
	}
	return wire.Fetch{Type: wire.RelativeJoiningFetch, JoiningID: sub.ID}
}

// fetchJoining brings what precedes a subscription. It is sent without waiting
// for SUBSCRIBE_OK, which saves a round trip. A peer that has no FETCH, or
// nothing to fetch, just leaves the subscription to start where it does.
func fetchJoining(ctx context.Context, s moqt.Session, sub *moqt.Subscription, from *uint64, deliver func(*wire.Object) error) {
	_, err := s.Fetch(ctx, wire.Track{}, joinFetch(sub, from), wire.Params{}, deliver)
	if moqt.HasCode(err, wire.InvalidJoiningRequestID) {
		if _, err := sub.Accepted(); err == nil {
			_, _ = s.Fetch(ctx, wire.Track{}, joinFetch(sub, from), wire.Params{}, deliver)
		}
	}
}

// accepted waits for the answer to a subscription, and cancels it if none comes.
func accepted(sub *moqt.Subscription, cancel context.CancelCauseFunc) (moqt.TrackState, error) {
	timer := time.AfterFunc(answerTimeout, func() { cancel(fmt.Errorf("SUBSCRIBE had no answer in %v", answerTimeout)) })
	defer timer.Stop()
	return sub.Accepted()
}

// subscribe joins the live track: at the group from if that is set, else at the
// group where a switch was to happen, else at the current one.
func (f *feed) subscribe(ctx context.Context, s moqt.Session, from *uint64) error {
	ctx, cancel := context.WithCancelCause(ctx)
	fetches := task.Group{Fail: f.r.config.Fail}
	defer fetches.Wait()
	defer cancel(nil)
	filter, switching := &wire.Filter{Type: wire.LargestObject}, false
	f.update(func(time.Time) {
		if switching = f.from != 0 && !f.order.flowing; switching {
			filter = &wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: f.from}}
		}
		f.byFetch = false
		f.order.joining, f.order.fetching, f.order.fresh = true, !switching, !switching
	})
	in := f.intake(s)
	sub, err := s.Subscribe(ctx, f.name(), wire.Params{Filter: filter}, in)
	if err != nil {
		return err
	}
	if !switching {
		fetches.Go("joining fetch", func() {
			defer f.update(func(time.Time) { f.order.fetching = false })
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			// Where all of it is wanted, only its start has a deadline.
			whole, patience := from != nil || f.order.lossless, fetchTimeout
			if whole {
				patience = 2 * answerTimeout
			}
			deadline := time.AfterFunc(patience+f.r.config.Latency, cancel)
			defer deadline.Stop()
			fetchJoining(ctx, s, sub, from, func(w *wire.Object) error {
				if whole {
					deadline.Stop()
				}
				return in.take(ctx, w, true)
			})
		})
	}
	state, err := accepted(sub, cancel)
	if err != nil {
		return err
	}
	unsure := f.r.peerHidesLargest.Load()
	f.update(func(now time.Time) {
		f.subscription, f.timescale, f.order.joining = sub, state.Timescale, false
		f.edge, f.join, f.joinDue = nil, &join{}, !switching
		switch {
		case switching:
			f.order.startAt(f.from, now)
		case from != nil:
		case state.Largest != nil:
			f.edge = state.Largest
			f.order.startAt(f.edge.Group, now)
		default:
			f.join.unsure = unsure
		}
	})
	if err = sub.Wait(); err == nil {
		fetches.Wait()
	}
	return err
}

// canContinue reports whether a departing subscription is playing. If not, it ends it.
func (f *feed) canContinue(old *departure) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.order.flowing || f.order.joining || f.order.fetching {
		old.cancel()
	}
	return old.ctx.Err() == nil
}

// takeOver subscribes beside a departing subscription. Both feed the one order, which
// drops what comes twice, so the pad sees nothing of the change.
func (f *feed) takeOver(ctx context.Context, s moqt.Session, old *departure) error {
	ctx, cancel := context.WithCancelCause(ctx)
	tasks := task.Group{Fail: f.r.config.Fail}
	defer tasks.Wait()
	defer cancel(nil)
	in := f.intake(s)
	sub, err := s.Subscribe(ctx, f.name(), wire.Params{Filter: &wire.Filter{Type: wire.LargestObject}}, in)
	if err != nil {
		return err
	}
	state, err := accepted(sub, cancel)
	if err != nil {
		return err
	}
	f.update(func(now time.Time) {
		f.subscription = sub
		if state.Largest != nil {
			f.order.reaches(*state.Largest, now)
		}
	})
	// The new peer may number its groups from lower down.
	defer tasks.AfterFunc(old.ctx, func() { f.update(func(time.Time) { f.order.fresh = true }) })()
	// The old session may close before it has brought all that precedes the new one.
	fetching, stop := context.WithTimeout(ctx, fetchTimeout)
	defer stop()
	fetchJoining(fetching, s, sub, nil, func(w *wire.Object) error { return in.take(fetching, w, false) })
	return sub.Wait()
}

// stopBefore makes the feed end before a group, so that another can take over.
func (f *feed) stopBefore(group uint64) {
	var sub *moqt.Subscription
	f.update(func(time.Time) { f.until, sub = group, f.subscription })
	if sub != nil {
		last := wire.Location{Group: group - 1}
		_ = sub.Update(wire.Params{Filter: &wire.Filter{Type: wire.AbsoluteRange, Start: last, EndGroup: last.Group}})
	}
}

const noEnd = math.MaxUint64
