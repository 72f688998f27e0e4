package moqt

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// lingerTime is how long, beyond the round trips, a peer gets to act on a
// message before we give up on what is left of its request.
const lingerTime = time.Second

// roundTrips returns the time of three, and some more.
func roundTrips(conn *transport.Conn, plus time.Duration) time.Duration {
	return 3*conn.Stats().SmoothedRTT + plus
}

func sleepRoundTrips(ctx context.Context, conn *transport.Conn, plus time.Duration) bool {
	return task.Sleep(ctx, roundTrips(conn, plus))
}

// awaitClose follows a request that the peer has dropped, and reports whether ctx or the session ends too.
// A session that closes takes its streams first, and gives its reason afterwards.
func (s *session) awaitClose(ctx context.Context) bool {
	ctx, release := task.Either(ctx, s.ctx)
	defer release()
	return !task.Sleep(ctx, roundTrips(s.conn, lingerTime/10))
}

// checkID takes the ID of one of the peer's requests.
func (s *session) checkID(id uint64) (err error) {
	s.mu.Do(func() {
		if id%2 == s.firstID() || slices.Contains(s.recentPeerIDs, id) {
			err = wire.Errorf(wire.InvalidRequestID, "request ID %d is repeated or has the wrong parity", id)
		}
		s.recentPeerIDs = append(s.recentPeerIDs[max(0, len(s.recentPeerIDs)-transport.RequestWindow):], id)
		s.nextPeerID = max(s.nextPeerID, id+2)
	})
	return err
}

// serve answers one of the peer's requests, and returns when it is over.
func (s *session) serve(ch channel, m *wire.Message) {
	defer ch.finish()
	serving := s.serving.Add(1)
	defer s.serving.Add(-1)
	h := s.awaitHandler()
	if h == nil {
		return
	}
	err := s.refusal(m, serving)
	if err == nil {
		err = s.callHandler(ch, m, h)
	}
	if e, ok := errors.AsType[*RequestError](err); ok {
		_ = ch.send(e.message(m))
	}
}

// refusal returns the reason, if any, why no handler is to see a request. serving counts it.
func (s *session) refusal(m *wire.Message, serving int64) error {
	var leaving bool
	s.mu.Do(func() { leaving = s.sentGoAway })
	switch {
	case leaving:
		return Reject(wire.GoingAway, "this session is going away")
	case serving > transport.MaxRequests:
		return Reject(wire.ExcessiveLoad, "the limit of %d requests at once is reached; use another connection", transport.MaxRequests)
	case isReserved(m.Track.Namespace):
		return Reject(wire.DoesNotExist, "the namespace is reserved")
	case hasRangeFilter(m.Params):
		return errRangeFilter
	}
	return nil
}

func isReserved(n wire.Namespace) bool { return len(n) > 0 && (n[0] == "." || n[0] == ".session") }

func (s *session) callHandler(ch channel, m *wire.Message, h *Handler) error {
	switch {
	case m.Kind == wire.SubscribeNamespace && h.Namespaces != nil:
		return s.serveNamespaces(ch, m, h)
	case m.Kind == wire.Subscribe && h.Subscribe != nil:
		return s.serveSubscribe(ch, m, h)
	case m.Kind == wire.FetchRequest && h.Fetch != nil:
		return s.serveFetch(ch, m, h)
	case m.Kind == wire.Publish && h.Offer != nil:
		return s.servePublish(ch, m, h)
	case m.Kind == wire.PublishNamespace && h.Offer != nil:
		return s.servePublishNamespace(ch, m, h)
	case m.Kind == wire.TrackStatus && h.TrackStatus != nil:
		return serveTrackStatus(ch, m, h)
	}
	return Reject(wire.NotSupported, "this endpoint does not support %s", m.Kind)
}

func serveTrackStatus(ch channel, m *wire.Message, h *Handler) error {
	largest, err := h.TrackStatus(m.Track)
	if err != nil {
		return err
	}
	ok := reply(m, wire.RequestOK)
	ok.Params.Largest = largest
	_ = ch.send(ok)
	return nil
}

func reply(to *wire.Message, kind wire.Kind) *wire.Message {
	return &wire.Message{Kind: kind, RequestID: to.RequestID}
}

// Our SETUP has no MAX_FILTER_RANGES, which is to allow none (draft 22, 3.3.2).
var errRangeFilter = &RequestError{Code: wire.InvalidFilter, Reason: "this endpoint takes no Range Filters"}

func hasRangeFilter(p wire.Params) bool { return p.RangeFilter || p.Fill != nil && p.Fill.RangeFilter }

// nextUpdate returns nil once the peer has no more to say.
func (s *session) nextUpdate(ch channel) *wire.Message {
	m, err := ch.receive()
	if err != nil {
		return nil
	}
	if m.Kind != wire.RequestUpdate {
		s.cancel(wire.Violation("unexpected %s", m.Kind))
		return nil
	}
	return m
}

// answerUpdates accepts each REQUEST_UPDATE until the peer has no more to say, or one is refused.
func (s *session) answerUpdates(ch channel, apply func(wire.Params) *wire.Location) (refused bool) {
	for {
		m := s.nextUpdate(ch)
		if m == nil {
			return false
		}
		if hasRangeFilter(m.Params) {
			_ = ch.send(errRangeFilter.message(m))
			return true
		}
		ok := reply(m, wire.RequestOK)
		if apply != nil {
			ok.Params.Largest = apply(m.Params)
		}
		_ = ch.send(ok)
	}
}

// request sends m, and cancels the request when ctx ends unless stop is called.
func (s *session) request(ctx context.Context, m *wire.Message, before func(uint64)) (ch channel, stop func() bool, err error) {
	opening, cancel := task.Either(ctx, s.ctx)
	defer cancel()
	ch, err = s.control.open(opening, m, before)
	if err != nil {
		return nil, nil, s.explain(err)
	}
	return ch, s.tasks.AfterFunc(ctx, ch.cancel), nil
}

// response returns the answer to a request if it is of one of the kinds.
func (s *session) response(ctx context.Context, ch channel, kinds ...wire.Kind) (*wire.Message, error) {
	m, err := ch.receive()
	switch {
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case err != nil:
		s.awaitClose(ctx)
		if errors.Is(err, io.EOF) {
			err = errCancelled
		}
	case m.Kind == wire.RequestError && m.URI != "" && s.isServer():
		err = s.abort(wire.Violation("a client's REDIRECT has a URI"))
	case m.Kind == wire.RequestError:
		ch.finish()
		s.awaitSetup() // who the peer is bears on what its refusal means
		return nil, requestErrorOf(m)
	case !slices.Contains(kinds, m.Kind):
		err = s.abort(wire.Violation("%s where %s is due", m.Kind, kinds[0]))
	case m.Mandatory:
		err = transport.Refuse(errors.New("the track needs a MOQT extension that is not supported"))
	default:
		return m, nil
	}
	ch.cancel()
	return nil, s.explain(err)
}
