package track

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// fillTimeout bounds a silence while the start of the current group comes.
const fillTimeout = 3 * time.Second

var errAnotherBroadcast = errors.New("the new peer has another broadcast, which is to be joined from the start of a group")

// subscribe joins the live track, and returns at its end. It does so beside a draining subscription if that
// has something to hand over. Both then feed the one order, so the pad sees nothing of the change.
func (r requester) subscribe(ctx context.Context, from *uint64, old *draining) error {
	ctx, cancel := context.WithCancelCause(ctx)
	tasks := task.Group{Fail: r.tasks.Fail}
	defer tasks.Wait()
	defer cancel(nil)
	if old != nil && !r.IsFollowing() {
		old.cancel()
	}
	takesOver := old != nil && old.ctx.Err() == nil
	sub, err := r.ask(ctx, from, takesOver)
	if err != nil {
		return err
	}
	timer := time.AfterFunc(answerTimeout, func() { cancel(fmt.Errorf("SUBSCRIBE had no answer in %v", answerTimeout)) })
	state, err := sub.Accepted()
	timer.Stop()
	if err != nil {
		return err
	}
	r.Debugf("subscribed; the largest object is %+v", state.Largest)
	defer tasks.AfterFunc(r.Listed, func() { r.narrow(sub) })()
	if r.Before != nil && r.switchPriority() != nil {
		defer tasks.AfterFunc(r.Before, func() { _ = sub.Update(wire.Params{Priority: new(uint8(wire.DefaultPriority))}) })()
	}
	if takesOver {
		if !r.TakenOver(sub, state) {
			old.cancel()
			return errAnotherBroadcast
		}
		defer tasks.AfterFunc(old.ctx, r.Interrupted)()
		sub.AwaitFill(fillTimeout)
		return sub.Wait()
	}
	r.Subscribed(sub, state, from != nil)
	fill := task.Group{Fail: r.tasks.Fail}
	fill.Go("fill wait", func() { r.Filled(sub, sub.AwaitFill(0)) })
	if err = sub.Wait(); err != nil {
		cancel(nil)
	}
	fill.Wait()
	return err
}

// ask sends the SUBSCRIBE. Its fill begins at the group from if that is set, and else at the current one.
// A switch of rendition needs none.
func (r requester) ask(ctx context.Context, from *uint64, takesOver bool) (*moqt.Subscription, error) {
	if takesOver {
		// The old session may close before it has brought all that precedes the new one.
		fill := func(ctx context.Context, w *wire.Object) error { return r.input.Object(ctx, nil, w) }
		return r.conn.Session.Join(ctx, r.name(), moqt.Join{Order: r.groupOrder(), Fill: fill}, r.input)
	}
	switching, lossless, latency := r.Subscribing()
	if switching {
		filter := &wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: r.From}}
		return r.conn.Session.Subscribe(ctx, r.name(), wire.Params{Filter: filter, Priority: r.switchPriority(), Order: r.groupOrder()}, r.input)
	}
	j := moqt.Join{From: from, Order: r.groupOrder(), Fill: r.input.Fetched, Patience: fillTimeout + latency, Stall: fillTimeout + latency}
	if from != nil || lossless { // all of the fill is wanted, however late
		j.Patience, j.Stall = 2*answerTimeout+latency, 0
	}
	return r.conn.Session.Join(ctx, r.name(), j, r.input)
}

// groupOrder asks for the oldest group first where a step down can cure a backlog. With the newest
// first, the end of a group would be starved although it could still be in time.
func (r requester) groupOrder() uint8 {
	if r.MayStepDown {
		return wire.Ascending
	}
	return 0
}

// switchPriority puts a new rendition of video after the rest of the old one, which is due sooner, until
// that has come. A trial comes last.
func (r requester) switchPriority() *uint8 {
	switch {
	case r.OnTrial:
		return new(uint8(math.MaxUint8))
	case r.Kind() == media.KindVideo:
		return new(uint8(wire.DefaultPriority + 1))
	}
	return nil
}

// narrow tells the publisher to stop before the group at which another rendition takes over.
func (r requester) narrow(sub *moqt.Subscription) {
	if until, ok := r.Until(); ok {
		last := wire.Location{Group: until - 1}
		_ = sub.Update(wire.Params{Filter: &wire.Filter{Type: wire.AbsoluteRange, Start: last, EndGroup: last.Group}})
	}
}
