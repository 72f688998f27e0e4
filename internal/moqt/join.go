package moqt

import (
	"context"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Join says what a subscription is to bring from before its start. That is its fill.
type Join struct {
	// From is the first group. Without it, that is the current one.
	From *uint64
	// Fill takes those objects, in order. It may block, as Receiver.Object may.
	Fill func(context.Context, *wire.Object) error
	// The fill is given up if it has not begun within Patience, or if it then stops for
	// Stall. 0 is no limit.
	Patience, Stall time.Duration
}

// fill is the state of a subscription's fill.
type fill struct {
	ctx  context.Context // ends with it
	stop context.CancelFunc
	// whole says that the peer has sent all that it has. It is set before ctx ends.
	whole atomic.Bool
}

// Join sends a joining FETCH without waiting for SUBSCRIBE_OK, which saves a round trip. A
// peer that has no FETCH, or nothing to fetch, leaves the subscription to start where it does.
func (s *session) Join(ctx context.Context, track wire.Track, j Join, r Receiver) (*Subscription, error) {
	var sub *Subscription
	asked := make(chan struct{})
	defer close(asked)
	numbers := &renumbering{Receiver: r, largest: func() *wire.Location {
		<-asked
		if sub == nil {
			return nil
		}
		state, _ := sub.Accepted()
		return state.Largest
	}}
	sub, err := s.Subscribe(ctx, track, wire.Params{Filter: &wire.Filter{Type: wire.LargestObject}}, numbers)
	if err != nil {
		return nil, err
	}
	ctx, stop := task.Either(ctx, s.ctx)
	sub.fill = &fill{ctx: ctx, stop: stop}
	s.tasks.Go("joining fetch", func() {
		defer stop()
		defer numbers.endFill()
		sub.fill.whole.Store(s.fetchFill(sub, j, numbers) == nil)
	})
	return sub, nil
}

func (s *session) fetchFill(sub *Subscription, j Join, numbers *renumbering) error {
	fetch := wire.Fetch{Type: wire.RelativeJoiningFetch, JoiningID: sub.ID}
	if j.From != nil {
		fetch = wire.Fetch{Type: wire.AbsoluteJoiningFetch, JoiningID: sub.ID, JoiningStart: *j.From}
	}
	ctx := sub.fill.ctx
	deadline := task.Limit(j.Patience, sub.fill.stop)
	defer deadline.Stop()
	deliver := func(o *wire.Object) error {
		deadline.Stop()
		numbers.noteFill(o)
		err := j.Fill(ctx, o)
		if j.Stall > 0 {
			deadline.Reset(j.Stall)
		}
		return err
	}
	_, err := s.Fetch(ctx, wire.Track{}, fetch, wire.Params{}, deliver)
	if !HasCode(err, wire.InvalidJoiningRequestID) {
		return err
	}
	// The FETCH has overtaken the SUBSCRIBE.
	if _, err := sub.Accepted(); err != nil {
		return err
	}
	_, err = s.Fetch(ctx, wire.Track{}, fetch, wire.Params{}, deliver)
	return err
}

// AwaitFill returns when a subscription from Join has had its fill, or will get no more of it.
// After a timeout other than 0, it gives the rest up. It reports whether all of it came.
func (s *Subscription) AwaitFill(timeout time.Duration) (whole bool) {
	if s.fill == nil {
		return false
	}
	defer task.Limit(timeout, s.fill.stop).Stop()
	<-s.fill.ctx.Done()
	return s.fill.whole.Load()
}

// StopFill gives up the rest of the fill.
func (s *Subscription) StopFill() {
	if s.fill != nil {
		s.fill.stop()
	}
}
