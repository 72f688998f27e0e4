package moqt

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Subscription is the subscriber's end of a subscription.
type Subscription struct {
	// ID is the Request ID, which a joining fetch refers to.
	ID uint64

	track    wire.Track
	receiver Receiver
	ctx      context.Context // ends with the subscription; its cause is the result
	end      context.CancelCauseFunc
	accepted chan struct{}
	state    TrackState
	update   func(wire.Params) error
	fill     *fill // nil unless it is from Join
	// updated gets the LARGEST_OBJECT that answers the first update, if that asked for a fill.
	updated chan *wire.Location

	mu           task.Cond
	opened, open uint64 // subgroup streams
	flowing      bool   // a stream has begun to deliver
	done         error  // what PUBLISH_DONE said, once it has come
}

var errEnded = errors.New("the subscription has ended")

func newSubscription(ctx context.Context, r Receiver) *Subscription {
	sub := &Subscription{receiver: r, accepted: make(chan struct{})}
	sub.ctx, sub.end = context.WithCancelCause(ctx)
	return sub
}

// Accepted waits for the publisher's answer.
func (s *Subscription) Accepted() (TrackState, error) {
	select {
	case <-s.accepted:
	case <-s.ctx.Done():
		select {
		case <-s.accepted:
		default:
			return TrackState{}, context.Cause(s.ctx)
		}
	}
	return s.state, nil
}

// Update sends a REQUEST_UPDATE for an accepted subscription. A publisher that
// refuses it ends the subscription.
func (s *Subscription) Update(p wire.Params) error { return s.update(p) }

// Wait returns when the subscription is over and its Receiver has had all that
// will come. It returns nil if the track or the requested range has ended.
func (s *Subscription) Wait() error {
	<-s.ctx.Done()
	s.mu.Await(context.Background(), 0, func() bool { return s.open == 0 })
	err, done := context.Cause(s.ctx), s.publishDone()
	// A publisher may close while we still wait for the streams that PUBLISH_DONE
	// counted. The track has ended all the same.
	if closed, ok := errors.AsType[*wire.SessionError](err); ok && closed.Remote && done != nil {
		err = done
	}
	if !errors.Is(err, errEnded) {
		return err
	}
	return nil
}

// publishDone returns what PUBLISH_DONE said, or nil if it has not come.
func (s *Subscription) publishDone() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.done
}

func doneError(status uint64, reason string) error {
	// moq-relay reports a normal end with HTTP's 200.
	if status == wire.TrackEnded || status == wire.SubscriptionEnded || status == 200 {
		return errEnded
	}
	return &DoneError{Status: status, Reason: reason}
}

// offer is a PUBLISH that waits for Subscribe to take it up.
type offer struct {
	ch      channel
	request *wire.Message
	taken   *Subscription
}

// offerTimeout is how long a pushed track waits for someone to want it.
const offerTimeout = time.Minute

func (s *session) servePublish(ch channel, m *wire.Message, h *Handler) error {
	if m.Mandatory {
		return Reject(wire.UnsupportedExtension, "a mandatory track property is not supported")
	}
	o := &offer{ch: ch, request: m}
	s.mu.Do(func() { s.offers = append(s.offers, o) })
	err := h.Offer(m.Track)
	if err == nil {
		s.mu.Await(ch.context(), offerTimeout, func() bool { return o.taken != nil })
		err = Reject(wire.Uninterested, "the track is not wanted")
	}
	var sub *Subscription
	s.mu.Do(func() {
		sub, s.offers = o.taken, slices.DeleteFunc(s.offers, func(other *offer) bool { return other == o })
	})
	if sub == nil {
		return err
	}
	<-sub.ctx.Done()
	ch.cancel()
	return nil
}

func (s *session) Subscribe(ctx context.Context, track wire.Track, p wire.Params, r Receiver) (*Subscription, error) {
	return s.subscribe(ctx, track, p, r, nil)
}

// subscribe makes fill expect the stream that p.Fill asks for, if it asks for one.
func (s *session) subscribe(ctx context.Context, track wire.Track, p wire.Params, r Receiver, fill *awaitedStream) (*Subscription, error) {
	var expectFill func(uint64)
	if p.Fill != nil && fill != nil {
		expectFill = fill.expect
	}
	ctx, release := task.Either(ctx, s.ctx)
	sub := newSubscription(ctx, r)
	sub.track = track
	var (
		ch     channel
		answer *wire.Message // SUBSCRIBE_OK, or the PUBLISH in its place
		err    error
	)
	s.mu.Do(func() {
		s.routes.unanswered++
		for _, o := range s.offers {
			if o.taken == nil && answer == nil && o.request.Track.Equal(track) {
				o.taken, ch, answer = sub, o.ch, o.request
			}
		}
	})
	if answer != nil {
		sub.ID = answer.RequestID
		err = s.acceptOffer(sub, ch, answer, p, expectFill)
	} else {
		m := &wire.Message{Kind: wire.Subscribe, Track: track, Params: p}
		ch, _, err = s.request(sub.ctx, m, expectFill)
		sub.ID = m.RequestID
	}
	if err != nil {
		release()
		s.answered(nil)
		return nil, s.explain(err)
	}
	sub.update = func(p wire.Params) error { return ch.update(&wire.Message{Kind: wire.RequestUpdate, Params: p}, nil) }
	s.tasks.Go("subscription", func() {
		defer release()
		sub.end(s.explain(s.follow(sub, ch, answer)))
	})
	return sub, nil
}

// acceptOffer answers a PUBLISH, and states the subscription's parameters.
func (s *session) acceptOffer(sub *Subscription, ch channel, publish *wire.Message, p wire.Params, expectFill func(uint64)) error {
	ok := reply(publish, wire.PublishOK)
	p.Forward = new(true)
	if !s.dialect.Fills {
		ok.Params = p
		return ch.send(ok)
	}
	if err := ch.send(ok); err != nil {
		return err
	}
	p.Order = 0 // an update cannot change it
	// The track has moved on by the time the update comes, so nothing in that may be relative.
	if p.Filter != nil && p.Filter.Type == wire.LargestObject {
		p.Filter = nil
	}
	paused := publish.Params.Forward != nil && !*publish.Params.Forward
	switch largest := publish.Params.Largest; {
	case p.Fill == nil:
	case largest == nil && !paused: // the subscription brings the track from its start
		p.Fill = nil
	case largest != nil && p.Fill.Filter != nil && p.Fill.Filter.Type == wire.RelativeStart:
		p.Fill.Filter = Join{From: &largest.Group}.filter()
	}
	if p.Fill != nil {
		sub.updated = make(chan *wire.Location, 1)
	}
	return ch.update(&wire.Message{Kind: wire.RequestUpdate, Params: p}, expectFill)
}

// stateIn returns what the answer to a request, or a PUBLISH, says of its track.
func stateIn(m *wire.Message) TrackState {
	return TrackState{Largest: m.Params.Largest, Timescale: m.Timescale, Config: m.Config, DynamicGroups: m.DynamicGroups}
}

// follow reads a subscription's messages and returns how it ended.
func (s *session) follow(sub *Subscription, ch channel, answer *wire.Message) (err error) {
	if answer == nil {
		answer, err = s.response(sub.ctx, ch, wire.SubscribeOK)
		if err != nil {
			s.answered(nil)
			return err
		}
	}
	sub.state = stateIn(answer)
	close(sub.accepted)
	err = s.addRoute(answer.Alias, sub)
	if err != nil {
		return err
	}
	defer s.removeRoute(answer.Alias, sub)
	for _, o := range s.answered(&answer.Alias) {
		_ = sub.receiver.Object(sub.ctx, nil, o)
	}
	for {
		m, err := ch.receive()
		switch {
		case errors.Is(err, io.EOF):
			m = &wire.Message{Reason: "it closed the request with no PUBLISH_DONE"}
		case err != nil:
			return err
		case m.Kind == wire.RequestOK, m.Kind == wire.RequestError: // for an update
			select {
			case sub.updated <- m.Params.Largest:
			default:
			}
			continue
		case m.Kind == wire.PublishStateNotify:
			continue
		case m.Kind == wire.RequestUpdate:
			_ = ch.send(reply(m, wire.RequestOK))
			continue
		case m.Kind != wire.PublishDone:
			return s.abort(wire.Violation("unexpected %s", m.Kind))
		}
		done := doneError(m.Code, m.Reason)
		sub.mu.Do(func() { sub.done = done })
		s.drain(sub, m.Count)
		ch.finish()
		return done
	}
}

// drain waits for the streams that PUBLISH_DONE overtook. The count cannot be
// relied on: a stream may be reset before its header, and relays give 0.
func (s *session) drain(sub *Subscription, count uint64) {
	patience := roundTrips(s.conn, lingerTime)
	if count == 0 {
		patience = roundTrips(s.conn, lingerTime/5)
	}
	for more := true; more; {
		var seen uint64
		idle := sub.mu.Await(sub.ctx, 0, func() bool {
			seen = sub.opened
			return sub.open == 0
		})
		more = idle && (count == 0 || seen < count) && sub.mu.Await(sub.ctx, patience, func() bool { return sub.opened > seen })
	}
}
