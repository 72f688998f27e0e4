package moqt

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Join says what a subscription is to bring from before its start. That is its fill.
type Join struct {
	// From is the first group. Without it, that is the current one.
	From *uint64
	// Order is the subscription's group order, or 0 for the publisher's choice.
	Order uint8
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

// Join asks for the fill without waiting for SUBSCRIBE_OK, which saves a round trip. A peer
// that has no FETCH, or nothing to fetch, leaves the subscription to start where it does.
func (s *session) Join(ctx context.Context, track wire.Track, j Join, r Receiver) (*Subscription, error) {
	var sub *Subscription
	asked := make(chan struct{}) // closed once sub is set; an object can come sooner
	defer close(asked)
	numbers := &renumbering{Receiver: r, largest: func() *wire.Location {
		<-asked
		if sub == nil {
			return nil
		}
		state, _ := sub.Accepted()
		return state.Largest
	}}
	params := wire.Params{Filter: &wire.Filter{Type: wire.LargestObject}, Order: j.Order}
	if s.dialect.Fills {
		params.Fill = &wire.Fill{Params: wire.Params{Filter: j.filter()}}
	}
	stream := s.newAwaitedStream()
	sub, err := s.subscribe(ctx, track, params, numbers, stream)
	if err != nil {
		stream.release()
		return nil, err
	}
	ctx, stop := task.Either(ctx, s.ctx)
	sub.fill = &fill{ctx: ctx, stop: stop}
	s.tasks.Go("fill", func() {
		defer stop()
		defer stream.release()
		defer numbers.endFill()
		f := &filler{session: s, sub: sub, track: track, Join: j, numbers: numbers, deadline: task.Limit(j.Patience, stop)}
		defer f.deadline.Stop()
		var err error
		if s.dialect.Fills {
			err = f.readStream(ctx, stream)
		} else {
			err = f.fetch(ctx)
		}
		sub.fill.whole.Store(err == nil)
	})
	return sub, nil
}

func (j Join) filter() *wire.Filter {
	if j.From == nil {
		return &wire.Filter{Type: wire.RelativeStart}
	}
	return &wire.Filter{Type: wire.AbsoluteStart, Start: wire.Location{Group: *j.From}}
}

// filler gets a subscription's fill. It belongs to one goroutine.
type filler struct {
	Join
	session  *session
	sub      *Subscription
	track    wire.Track
	numbers  *renumbering
	deadline *time.Timer
	next     *wire.Location // after the last object that has come
}

func (f *filler) deliver(o *wire.Object) error {
	f.deadline.Stop()
	f.numbers.noteFill(o)
	f.next = new(o.Next())
	err := f.Fill(f.sub.fill.ctx, o)
	if f.Stall > 0 {
		f.deadline.Reset(f.Stall)
	}
	return err
}

var errNoFill = errors.New("the track has nothing before the subscription")

// readStream takes the stream that FILL_PARAMETERS asked for. An empty range has none.
func (f *filler) readStream(ctx context.Context, stream *awaitedStream) error {
	state, err := f.sub.Accepted()
	if err != nil {
		return err
	}
	largest := state.Largest
	if !f.startsBy(largest) {
		largest = f.sub.largestAtUpdate(ctx)
	}
	if !f.startsBy(largest) {
		return errNoFill
	}
	stream.onArrival = func() { f.sub.mu.Do(func() { f.sub.streamsSeen++ }) } // PUBLISH_DONE counts it
	if err := stream.read(ctx, wire.Ascending, state, f.deliver); err != nil {
		return err
	}
	f.fetchRest(ctx, largest)
	return nil
}

// startsBy reports whether a track that has reached largest has anything for the fill.
func (j Join) startsBy(largest *wire.Location) bool {
	return largest != nil && (j.From == nil || *j.From <= largest.Group)
}

// largestAtUpdate returns how far a pushed track had come when the publisher took the update
// that asked for the fill. It is nil if no update did.
func (s *Subscription) largestAtUpdate(ctx context.Context) *wire.Location {
	if s.updated == nil {
		return nil
	}
	select {
	case largest := <-s.updated:
		return largest
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	if len(s.updated) > 0 {
		return <-s.updated
	}
	return nil
}

// fetch sends a joining FETCH.
func (f *filler) fetch(ctx context.Context) error {
	fetch := wire.Fetch{Type: wire.RelativeJoiningFetch, JoiningID: f.sub.ID}
	if f.From != nil {
		fetch = wire.Fetch{Type: wire.AbsoluteJoiningFetch, JoiningID: f.sub.ID, JoiningStart: *f.From}
	}
	_, err := f.session.Fetch(ctx, wire.Track{}, fetch, wire.Params{}, f.deliver)
	overtook := HasCode(err, wire.InvalidJoiningRequestID) // the SUBSCRIBE
	if err != nil && !overtook {
		return err
	}
	state, err := f.sub.Accepted()
	if err == nil && overtook {
		_, err = f.session.Fetch(ctx, wire.Track{}, fetch, wire.Params{}, f.deliver)
	}
	if err != nil {
		return err
	}
	f.fetchRest(ctx, state.Largest)
	return nil
}

// fetchRest completes a fill. A relay can name a largest object that is not yet in its cache,
// and then stop short of it.
func (f *filler) fetchRest(ctx context.Context, largest *wire.Location) {
	if f.stoppedShortOf(largest) {
		rest := wire.Fetch{Type: wire.StandaloneFetch, Start: *f.next, End: largest.Next()}
		_, _ = f.session.Fetch(ctx, f.track, rest, wire.Params{}, f.deliver)
	}
}

// stoppedShortOf reports whether the fill has reached the group of largest, but not that object.
func (f *filler) stoppedShortOf(largest *wire.Location) bool {
	if largest == nil || f.next == nil {
		return false
	}
	return f.next.Group == largest.Group && f.next.Object <= largest.Object
}

// AwaitFill returns when a subscription from Join has had its fill, or will get no more of it.
// After a timeout other than 0, it gives the rest up. It reports whether all of it came.
func (s *Subscription) AwaitFill(timeout time.Duration) (whole bool) {
	if s.fill == nil {
		return false
	}
	deadline := task.Limit(timeout, s.fill.stop)
	defer deadline.Stop()
	<-s.fill.ctx.Done()
	return s.fill.whole.Load()
}

// StopFill gives up the rest of the fill.
func (s *Subscription) StopFill() {
	if s.fill != nil {
		s.fill.stop()
	}
}
