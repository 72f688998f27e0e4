package moqt

import (
	"context"
	"errors"
	"io"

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

	mu          task.Cond
	streamsSeen uint64 // which PUBLISH_DONE has a count of
	streamsOpen uint64 // subgroup streams that are being read
	flowing     bool   // a stream has begun to deliver
	done        error  // what PUBLISH_DONE said, once it has come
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
	}
	if !task.IsClosed(s.accepted) {
		return TrackState{}, context.Cause(s.ctx)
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
	s.mu.Await(context.Background(), 0, func() bool { return s.streamsOpen == 0 })
	err := context.Cause(s.ctx)
	done := s.publishDone()
	// A publisher may close while we still wait for the streams that PUBLISH_DONE
	// counted. The track has ended all the same.
	if closed, ok := errors.AsType[*wire.SessionError](err); ok && closed.Remote && done != nil {
		err = done
	}
	if errors.Is(err, errEnded) {
		return nil
	}
	return err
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
		pushed *offer
		err    error
	)
	s.mu.Do(func() {
		s.routes.unanswered++
		pushed = s.takeOffer(sub)
	})
	if pushed != nil {
		ch = pushed.ch
		answer = pushed.request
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
		err := s.follow(sub, ch, answer)
		sub.end(s.explain(err))
	})
	return sub, nil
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
	early := s.answered(&answer.Alias)
	for _, o := range early {
		_ = sub.receiver.Object(sub.ctx, nil, o)
	}
	m, err := s.awaitPublishDone(sub, ch)
	if err != nil {
		return err
	}
	done := doneError(m.Code, m.Reason)
	sub.mu.Do(func() { sub.done = done })
	s.drain(sub, m.Count)
	ch.finish()
	return done
}

// awaitPublishDone takes the messages that come before that one, and returns it.
func (s *session) awaitPublishDone(sub *Subscription, ch channel) (*wire.Message, error) {
	for {
		m, err := ch.receive()
		switch {
		case errors.Is(err, io.EOF):
			return &wire.Message{Reason: "it closed the request with no PUBLISH_DONE"}, nil
		case err != nil:
			return nil, err
		case m.Kind == wire.PublishDone:
			return m, nil
		case m.Kind == wire.RequestOK, m.Kind == wire.RequestError: // for an update
			select {
			case sub.updated <- m.Params.Largest:
			default:
			}
		case m.Kind == wire.PublishStateNotify: // which needs no answer
		case m.Kind == wire.RequestUpdate:
			_ = ch.send(reply(m, wire.RequestOK))
		default:
			return nil, s.abort(wire.Violation("unexpected %s", m.Kind))
		}
	}
}

// drain waits for the streams that PUBLISH_DONE overtook. The count cannot be
// relied on: a stream may be reset before its header, and relays give 0.
func (s *session) drain(sub *Subscription, count uint64) {
	patience := roundTrips(s.conn, lingerTime)
	if count == 0 {
		patience = roundTrips(s.conn, lingerTime/5)
	}
	for {
		var seen uint64
		idle := sub.mu.Await(sub.ctx, 0, func() bool {
			seen = sub.streamsSeen
			return sub.streamsOpen == 0
		})
		allSeen := count != 0 && seen >= count
		if !idle || allSeen {
			return
		}
		another := sub.mu.Await(sub.ctx, patience, func() bool { return sub.streamsSeen > seen })
		if !another {
			return
		}
	}
}
