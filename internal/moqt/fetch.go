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
	Track  wire.Track // of a standalone fetch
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
	s, ok := f.session, reply(f.request, wire.FetchOK)
	ok.Fetch.End, ok.EndOfTrack, ok.Timescale = answer.End, answer.EndOfTrack, answer.Timescale
	if err := f.ch.send(ok); err != nil {
		return nil, err
	}
	s.tasks.Go("fetch update reader", func() { s.answerUpdates(f.ch, nil) })
	w, err := s.openWriter(f.Context)
	if err != nil {
		return nil, err
	}
	state := wire.Fetched{Descending: f.Params.Order == wire.Descending}
	w.pending = s.dialect.AppendFetchHeader(w.pending, f.request.RequestID)
	w.fields = func(dst []byte, o *wire.Object, size int) []byte {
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

func (s *session) Fetch(ctx context.Context, track wire.Track, f wire.Fetch, p wire.Params,
	deliver func(*wire.Object) error,
) (Fetched, error) {
	ctx, cancel := task.Either(ctx, s.ctx)
	defer cancel()
	m := &wire.Message{Kind: wire.FetchRequest, Track: track, Fetch: f, Params: p}
	arrival := make(chan fetchStream, 1)
	var lost uint64
	ch, _, err := s.request(ctx, m, func(id uint64) { s.mu.Do(func() { s.routes.fetches[id], lost = arrival, s.routes.lost }) })
	defer s.mu.Do(func() {
		if s.routes.fetches[m.RequestID] == arrival {
			delete(s.routes.fetches, m.RequestID)
		}
		if len(arrival) > 0 {
			(<-arrival).stop()
		}
	})
	if err != nil {
		return Fetched{}, err
	}
	ok, err := s.response(ctx, ch, wire.FetchOK, wire.RequestOK) // moq-relay sends the latter
	if err != nil {
		return Fetched{}, err
	}
	s.mu.Await(ctx, 0, func() bool { return len(arrival) > 0 || s.routes.lost > lost })
	select {
	case stream := <-arrival:
		s.tasks.AfterFunc(ctx, stream.stop)
		state := wire.Fetched{Descending: p.Order == wire.Descending}
		err = s.readObjects(stream.Reader, func(o *wire.Object) (uint64, error) { return stream.Fetched(&state, o) },
			func(o *wire.Object) error {
				o.Timescale = ok.Timescale
				return deliver(o)
			})
	case <-time.After(fetchStreamTimeout):
		err = fmt.Errorf("a stream was reset, and the objects of a FETCH did not begin within the limit of %v after it", fetchStreamTimeout)
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if !errors.Is(err, io.EOF) {
		return Fetched{}, s.explain(err)
	}
	ch.finish()
	return Fetched{End: ok.Fetch.End, EndOfTrack: ok.EndOfTrack, Timescale: ok.Timescale}, nil
}
