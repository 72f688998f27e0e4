package moqt

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"gstlocmaf/internal/moqt/wire"
)

// publication is the Publication of a SUBSCRIBE from the peer, or of a PUBLISH of ours.
type publication struct {
	session *session
	ch      channel
	request *wire.Message
	params  wire.Params
	alias   uint64
	streams atomic.Uint64 // that were opened, for PUBLISH_DONE

	ctx  context.Context // ends with ch, or when an update is refused
	fail context.CancelCauseFunc
}

var errUpdateRefused = errors.New("an update was refused")

func (p *publication) bind(ch channel) {
	p.ch = ch
	p.ctx, p.fail = context.WithCancelCause(ch.context())
}

// newPublication allows one subscription to each track, up to draft 18 (5.1). ch is nil for a track that
// we are about to push.
func (s *session) newPublication(m *wire.Message, ch channel) (*publication, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conflictingPublication(m.Track) != nil {
		return nil, &RequestError{Code: wire.DuplicateSubscription, Reason: "the track already has a subscription", Retry: true}
	}
	p := &publication{session: s, request: m, params: m.Params, alias: s.nextAlias}
	if ch != nil {
		p.bind(ch)
	}
	s.published = append(s.published, p)
	s.nextAlias++
	return p, nil
}

func (p *publication) release() {
	s := p.session
	s.mu.Do(func() {
		s.published = slices.DeleteFunc(s.published, func(other *publication) bool { return other == p })
	})
}

func (s *session) serveSubscribe(ch channel, m *wire.Message, h *Handler) error {
	s.awaitCancellation(ch.context(), m.Track)
	p, err := s.newPublication(m, ch)
	if err != nil {
		return err
	}
	defer p.release()
	stopWatching := s.tasks.AfterFunc(ch.context(), p.release)
	defer stopWatching()
	return h.Subscribe(p)
}

func (s *session) Publish(ctx context.Context, track wire.Track, state TrackState) (Publication, error) {
	m := &wire.Message{Kind: wire.Publish, Track: track, Timescale: state.Timescale, DynamicGroups: state.DynamicGroups}
	m.Params = wire.Params{Largest: state.Largest, Forward: new(true)}
	p, err := s.newPublication(m, nil)
	if err != nil {
		return nil, err
	}
	m.Alias = p.alias
	ch, stop, err := s.request(ctx, m, nil)
	if err != nil {
		p.release()
		return nil, err
	}
	ok, err := s.response(ctx, ch, wire.PublishOK, wire.RequestOK)
	stop()
	if err != nil {
		p.release()
		return nil, s.noteHeld(err)
	}
	p.params = ok.Params
	p.params.Fill = nil // PUBLISH_OK has no Request ID for a fill's stream to bear
	s.mu.Do(func() { p.bind(ch) })
	s.tasks.AfterFunc(ch.context(), p.release)
	return p, nil
}

func (p *publication) ID() uint64               { return p.request.RequestID }
func (p *publication) Track() wire.Track        { return p.request.Track }
func (p *publication) Params() wire.Params      { return p.params }
func (p *publication) Context() context.Context { return p.ctx }

func (p *publication) Accept(state TrackState, update func(wire.Params) *wire.Location) error {
	if p.request.Kind == wire.Subscribe {
		ok := reply(p.request, wire.SubscribeOK)
		ok.Alias = p.alias
		if !p.session.Info().Quirks().OldParameters {
			ok.Params.Largest = state.Largest
		}
		if !p.params.NoProperties {
			ok.Timescale = state.Timescale
			ok.DynamicGroups = state.DynamicGroups
		}
		if err := p.ch.send(ok); err != nil {
			return err
		}
	}
	p.session.tasks.Go("update reader", func() {
		refused := p.session.answerUpdates(p.ch, update)
		if refused {
			p.fail(errUpdateRefused) // PUBLISH_DONE has to wait until the streams are closed
		}
	})
	return nil
}

func (p *publication) OpenSubgroup(ctx context.Context, header wire.Subgroup) (ObjectWriter, error) {
	w, err := p.session.openWriter(ctx)
	if err != nil {
		return nil, err
	}
	p.streams.Add(1)
	d := p.session.dialect
	header.Alias = p.alias
	w.pending = d.AppendSubgroup(w.pending, &header)
	w.appendFields = func(dst []byte, o *wire.Object, size int) []byte { return d.AppendObject(dst, &header, o, size) }
	return w, nil
}

func (p *publication) OpenFill(ctx context.Context, f *wire.Fill) (ObjectWriter, error) {
	w, err := p.session.openFetchStream(ctx, f.RequestID, f.Order)
	if err == nil {
		p.streams.Add(1)
	}
	return w, err
}

func (p *publication) SendDatagram(o *wire.Object, head []byte) error {
	b := p.session.dialect.AppendDatagram(make([]byte, 0, 64+len(head)+len(o.Payload)), p.alias, o)
	return p.session.conn.SendDatagram(append(append(b, head...), o.Payload...))
}

func (p *publication) Done(status uint64, reason string) {
	if errors.Is(context.Cause(p.ctx), errUpdateRefused) {
		status = wire.UpdateFailed
		reason = errUpdateRefused.Error()
	}
	if p.session.Info().Quirks().DropsAtPublishDone {
		sleepRoundTrips(p.Context(), p.session.conn, lingerTime)
	}
	p.release()
	if p.ch.context().Err() == nil {
		done := reply(p.request, wire.PublishDone)
		done.Code = status
		done.Count = p.streams.Load()
		done.Reason = reason
		_ = p.ch.send(done)
	}
	p.ch.finish()
}
