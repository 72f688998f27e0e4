package moqt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// FetchResponse is the publisher's end of a FETCH.
type FetchResponse struct {
	Track  wire.Track // unless it is a joining fetch
	Range  wire.Fetch
	Params wire.Params
	// Context ends when the subscriber cancels, or the session ends.
	Context context.Context

	session *session
	ch      channel
	request *wire.Message
}

func (s *session) serveFetch(ch channel, m *wire.Message, h *Handler) error {
	return h.Fetch(&FetchResponse{
		Track: m.Track, Range: m.Fetch, Params: m.Params, Context: ch.context(), session: s, ch: ch, request: m,
	})
}

// Accept sends FETCH_OK and opens the stream for the objects.
func (f *FetchResponse) Accept(answer Fetched) (ObjectWriter, error) {
	s := f.session
	ok := reply(f.request, wire.FetchOK)
	ok.Fetch.End = answer.End
	ok.EndOfTrack = answer.EndOfTrack
	if !f.Params.NoProperties {
		ok.Timescale = answer.Timescale
	}
	if err := f.ch.send(ok); err != nil {
		return nil, err
	}
	s.tasks.Go("fetch update reader", func() {
		refused := s.answerUpdates(f.ch, nil)
		if refused {
			f.ch.finish()
		}
	})
	return s.openFetchStream(f.Context, f.request.RequestID, f.Params.Order)
}

func (s *session) openFetchStream(ctx context.Context, requestID uint64, order uint8) (ObjectWriter, error) {
	w, err := s.openWriter(ctx)
	if err != nil {
		return nil, err
	}
	state := wire.Fetched{Descending: order == wire.Descending}
	w.pending = s.dialect.AppendFetchHeader(w.pending, requestID)
	w.appendFields = func(dst []byte, o *wire.Object, size int) []byte {
		return s.dialect.AppendFetched(dst, &state, o, size)
	}
	return w, nil
}

// fetchStreamTimeout bounds the wait for the stream that FETCH_OK promises, once
// a stream that may have been it is reset before its header. Until then there is
// no limit, as it may be queued behind other data.
const fetchStreamTimeout = 10 * time.Second

// fetchStream is a fetch's data stream, read up to its first object.
type fetchStream struct {
	*wire.Reader
	stop func()
}

// awaitedStream is the fetch stream of one of our requests.
type awaitedStream struct {
	*session
	id         uint64
	arrival    chan fetchStream
	lostBefore uint64 // routes.lost, when the request was sent
	onArrival  func() // if set, is told that the stream has come
}

func (s *session) newAwaitedStream() *awaitedStream {
	return &awaitedStream{session: s, arrival: make(chan fetchStream, 1)}
}

// expect is called before the request is sent. release must follow.
func (a *awaitedStream) expect(requestID uint64) {
	a.mu.Do(func() {
		a.id = requestID
		a.lostBefore = a.routes.lost
		a.routes.fetches[requestID] = a.arrival
	})
}

func (a *awaitedStream) release() {
	a.mu.Do(func() {
		if a.routes.fetches[a.id] == a.arrival {
			delete(a.routes.fetches, a.id)
		}
		if len(a.arrival) > 0 {
			(<-a.arrival).stop()
		}
	})
}

// read returns nil after the last object. Each gets the track's properties.
func (a *awaitedStream) read(ctx context.Context, order uint8, track TrackState, deliver func(*wire.Object) error) (err error) {
	a.mu.Await(ctx, 0, func() bool { return len(a.arrival) > 0 || a.routes.lost > a.lostBefore })
	select {
	case stream := <-a.arrival:
		if a.onArrival != nil {
			a.onArrival()
		}
		a.tasks.AfterFunc(ctx, stream.stop)
		state := wire.Fetched{Descending: order == wire.Descending}
		err = a.readObjects(stream.Reader, func(o *wire.Object) (uint64, error) { return stream.Fetched(&state, o) },
			func(o *wire.Object) error {
				o.Timescale = track.Timescale
				o.Config = track.Config
				return deliver(o)
			})
	case <-time.After(fetchStreamTimeout):
		err = fmt.Errorf("a stream was reset, and the objects of a FETCH did not begin within the limit of %v after it", fetchStreamTimeout)
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return a.explain(err)
}

func (s *session) Fetch(ctx context.Context, track wire.Track, f wire.Fetch, p wire.Params,
	deliver func(*wire.Object) error,
) (Fetched, error) {
	if s.dialect.Fills && f.End.Group < f.Start.Group {
		// A Location Filter cannot say this, so the peer cannot be left to refuse it.
		return Fetched{}, Reject(wire.InvalidRange, "the range ends before it starts")
	}
	ctx, cancel := task.Either(ctx, s.ctx)
	defer cancel()
	stream := s.newAwaitedStream()
	defer stream.release()
	ch, _, err := s.request(ctx, &wire.Message{Kind: wire.FetchRequest, Track: track, Fetch: f, Params: p}, stream.expect)
	if err != nil {
		return Fetched{}, err
	}
	ok, err := s.response(ctx, ch, wire.FetchOK, wire.RequestOK) // moq-relay sends the latter
	if err != nil {
		return Fetched{}, err
	}
	if err := stream.read(ctx, p.Order, stateIn(ok), deliver); err != nil {
		return Fetched{}, err
	}
	ch.finish()
	return Fetched{End: ok.Fetch.End, EndOfTrack: ok.EndOfTrack, Timescale: ok.Timescale}, nil
}
