package subscribe

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

const (
	// retryInterval is the wait before a request is made again on one session.
	retryInterval = 200 * time.Millisecond
	// answerTimeout bounds the wait for an answer, and for a track that the
	// catalog declares but the peer does not know yet.
	answerTimeout = 5 * time.Second
	// fetchTimeout bounds the wait for the start of the current group.
	fetchTimeout = 3 * time.Second
)

func (f *feed) name() wire.Track {
	return wire.Track{Namespace: f.source.namespace, Name: f.source.Name}
}

func (f *feed) intake(s moqt.Session) *intake {
	return &intake{feed: f, info: s.Info(), streams: map[*moqt.Stream]*partial{}}
}

// run gets the track's objects until it ends, over as many sessions as it takes.
func (f *feed) run(ranges []msf.Range) {
	var failingSince time.Time
	for {
		s, ctx := f.r.awaitSession(f.ctx)
		if s == nil {
			return
		}
		ctx, release := task.Either(f.ctx, ctx)
		began := time.Now()
		err := f.request(ctx, s, &ranges)
		interrupted := ctx.Err() != nil || s.Context().Err() != nil
		release()
		if interrupted && err != nil || failingSince.IsZero() || f.arrivedSince(began) {
			failingSince = time.Now()
		}
		if _, done := errors.AsType[*moqt.DoneError](err); done && f.expired() {
			err = nil // moq-relay reports even an orderly end as an error
		}
		_, final := errors.AsType[outOfRange](err)
		if err == nil || !interrupted && (final || moqt.Refused(err) || time.Since(failingSince) > answerTimeout) {
			if err != nil {
				err = fmt.Errorf("cannot receive track %q: %w", f.source.Name, err)
			}
			f.end(err)
			return
		}
		if !interrupted {
			task.Sleep(f.ctx, retryInterval)
		}
	}
}

func (f *feed) arrivedSince(t time.Time) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.probe.lastFrame.After(t)
}

func (f *feed) request(ctx context.Context, s moqt.Session, ranges *[]msf.Range) error {
	var from *uint64
	if len(*ranges) > 0 {
		var err error
		if from, err = f.fetchRanges(ctx, s, *ranges); from == nil || err != nil {
			return err
		}
		*ranges = nil // after a loss of the session, it goes on live
	}
	return f.subscribe(ctx, s, from)
}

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
			if from == nil {
				defer time.AfterFunc(fetchTimeout+f.r.config.Latency, cancel).Stop()
			}
			fetchJoining(ctx, s, sub, from, func(w *wire.Object) error { return in.take(ctx, w, true) })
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
