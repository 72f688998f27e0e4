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
		sub.fill.whole.Store(s.fetchFill(sub, track, j, numbers) == nil)
	})
	return sub, nil
}

func (s *session) fetchFill(sub *Subscription, track wire.Track, j Join, numbers *renumbering) error {
	fetch := wire.Fetch{Type: wire.RelativeJoiningFetch, JoiningID: sub.ID}
	if j.From != nil {
		fetch = wire.Fetch{Type: wire.AbsoluteJoiningFetch, JoiningID: sub.ID, JoiningStart: *j.From}
	}
	ctx := sub.fill.ctx
	deadline := task.Limit(j.Patience, sub.fill.stop)
	defer deadline.Stop()
	var next *wire.Location
	deliver := func(o *wire.Object) error {
		deadline.Stop()
		numbers.noteFill(o)
		next = new(o.Next())
		err := j.Fill(ctx, o)
		if j.Stall > 0 {
			deadline.Reset(j.Stall)
		}
		return err
	}
	_, err := s.Fetch(ctx, wire.Track{}, fetch, wire.Params{}, deliver)
	overtook := HasCode(err, wire.InvalidJoiningRequestID) // the SUBSCRIBE
	if err != nil && !overtook {
		return err
	}
	state, err := sub.Accepted()
	if err == nil && overtook {
		_, err = s.Fetch(ctx, wire.Track{}, fetch, wire.Params{}, deliver)
	}
	if err != nil {
		return err
	}
	// A relay can name a largest object that is not yet in its cache, and then stop short of it.
	if largest := state.Largest; largest != nil && next != nil && next.Group == largest.Group && next.Object <= largest.Object {
		_, _ = s.Fetch(ctx, track, wire.Fetch{Type: wire.StandaloneFetch, Start: *next, End: largest.Next()}, wire.Params{}, deliver)
	}
	return nil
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
