package moqt

import (
	"context"
	"errors"
	"time"

	"github.com/mengelbart/moqtransport"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// session11 speaks draft 11 through moqtransport's Session. That has no
// properties, statuses, resets or usable FETCH, and drops objects when its queue
// is full; the Receiver sees such losses as gaps in the object IDs.
type session11 struct {
	base
	inner *moqtransport.Session
}

var errDraft11 = Reject(wire.NotSupported, "that needs MOQT draft 16 or later")

func newSession11(ctx context.Context, conn *transport.Conn, config Config) (Session, error) {
	s := &session11{}
	s.init(conn, config, Info{Draft: 11, Varint: varint.QUIC})
	s.inner = &moqtransport.Session{
		InitialMaxRequestID: 2 * transport.MaxRequests,
		Handler:             moqtransport.HandlerFunc(s.handle),
		SubscribeHandler:    moqtransport.SubscribeHandlerFunc(s.handleSubscribe),
	}
	ctx, cancel := context.WithTimeout(ctx, transport.SetupTimeout)
	defer cancel()
	stopWatching := context.AfterFunc(ctx, func() { s.cancel(context.Cause(ctx)) })
	defer stopWatching()
	err := s.inner.Run(conn)
	if err == nil && s.isServer() {
		err = s.abort(s.admit(wire.Setup{Path: s.path()}))
		if err != nil {
			s.closeConn()
			_ = s.inner.Close()
		}
	}
	if err != nil {
		err = s.explain(err)
		s.Close("setup failed")
		return nil, err
	}
	s.tasks.Go("draft 11 close", func() {
		<-s.ctx.Done()
		s.closeConn()
		_ = s.inner.Close()
	})
	return s, nil
}

// path returns the PATH of a caller on raw QUIC.
func (s *session11) path() *string {
	if s.conn.Protocol() != moqtransport.ProtocolQUIC {
		return nil
	}
	return new(s.inner.Path())
}

// spawn runs f for one of the library's goroutines, unless Close has begun.
func (s *session11) spawn(f func()) {
	s.mu.Do(func() {
		if s.ctx.Err() == nil {
			s.tasks.Go("draft 11 request", f)
		}
	})
}

// Close waits for the lock so that no spawn is under way when it waits for all.
func (s *session11) Close(reason string) {
	s.mu.Do(func() { s.cancel(&wire.SessionError{Reason: reason}) })
	s.base.Close(reason)
}

func (s *session11) handle(w moqtransport.ResponseWriter, m *moqtransport.Message) {
	h := s.awaitHandler()
	if m.Method == moqtransport.MessageGoAway {
		s.noteGoAway(m.NewSessionURI)
		return
	}
	if w == nil || h == nil {
		return
	}
	reason := "not supported"
	if m.Method == moqtransport.MessageAnnounce && h.Offer != nil {
		err := h.Offer(wire.Track{Namespace: m.Namespace})
		if err == nil {
			_ = w.Accept()
			return
		}
		if refusal, ok := errors.AsType[*RequestError](err); ok {
			reason = refusal.Reason
		}
	}
	_ = w.Reject(wire.NotSupported, reason)
}

// handleSubscribe must have answered by the time it returns.
func (s *session11) handleSubscribe(w *moqtransport.SubscribeResponseWriter, m *moqtransport.SubscribeMessage) {
	h := s.awaitHandler()
	if h == nil || h.Subscribe == nil {
		return
	}
	p := &publication11{session: s, writer: w, request: m, answer: make(chan func(), 1), answered: make(chan struct{})}
	s.spawn(func() {
		err := h.Subscribe(p)
		if e, ok := errors.AsType[*RequestError](err); ok {
			const trackDoesNotExist = 0x4
			p.answer <- func() { _ = w.Reject(trackDoesNotExist, e.Reason) }
		}
	})
	select {
	case answer := <-p.answer:
		answer()
	case <-s.ctx.Done():
	}
	close(p.answered)
}

func (s *session11) GoAway(string) error { return errDraft11 }

func (s *session11) PublishNamespace(ctx context.Context, n wire.Namespace, _ func()) error {
	ctx, cancel := task.Either(ctx, s.ctx)
	defer cancel()
	return s.explain(s.inner.Announce(ctx, n))
}

func (s *session11) Namespaces(context.Context, func(wire.Namespace)) error { return errDraft11 }

func (s *session11) Publish(context.Context, wire.Track, TrackState) (Publication, error) {
	return nil, errDraft11
}

func (s *session11) Fetch(context.Context, wire.Track, wire.Fetch, wire.Params, func(*wire.Object) error) (Fetched, error) {
	return Fetched{}, errDraft11
}

func (s *session11) Join(ctx context.Context, track wire.Track, _ Join, r Receiver) (*Subscription, error) {
	return s.Subscribe(ctx, track, wire.Params{}, r)
}

func (s *session11) Subscribe(ctx context.Context, track wire.Track, _ wire.Params, r Receiver) (*Subscription, error) {
	ctx, release := task.Either(ctx, s.ctx)
	sub := newSubscription(ctx, r)
	sub.update = func(wire.Params) error { return errDraft11 }
	s.tasks.Go("draft 11 subscription", func() {
		defer release()
		err := s.follow(sub, track)
		sub.end(s.explain(err))
	})
	return sub, nil
}

func (s *session11) follow(sub *Subscription, track wire.Track) error {
	remote, err := s.inner.Subscribe(sub.ctx, track.Namespace, track.Name)
	if e, ok := errors.AsType[moqtransport.ProtocolError](err); ok {
		return &RequestError{Code: wire.DoesNotExist, Reason: e.Error()}
	}
	if err != nil {
		return err
	}
	close(sub.accepted)
	for {
		o, err := remote.ReadObject(sub.ctx)
		if o != nil {
			// A status arrives as an empty object, and no media object is empty.
			object := wire.Object{Location: wire.Location{Group: o.GroupID, Object: o.ObjectID}, Payload: o.Payload}
			if len(o.Payload) == 0 {
				object.Status = wire.EndOfGroup
			}
			_ = sub.receiver.Object(sub.ctx, nil, &object)
			continue
		}
		if done, ok := errors.AsType[*moqtransport.ErrSubscribeDone](err); ok {
			return doneError(done.Status, done.Reason)
		}
		_ = remote.Close()
		return err
	}
}

type publication11 struct {
	session  *session11
	writer   *moqtransport.SubscribeResponseWriter
	request  *moqtransport.SubscribeMessage
	answer   chan func() // for handleSubscribe to call, in the library's goroutine
	answered chan struct{}
}

func (p *publication11) ID() uint64               { return p.request.RequestID }
func (p *publication11) Params() wire.Params      { return wire.Params{Order: wire.Ascending} }
func (p *publication11) Context() context.Context { return p.session.ctx }

func (p *publication11) Track() wire.Track {
	return wire.Track{Namespace: p.request.Namespace, Name: p.request.Track}
}

func (p *publication11) Accept(TrackState, func(wire.Params) *wire.Location) error {
	p.answer <- func() { _ = p.writer.Accept() }
	<-p.answered
	// The library discards a stream that overtakes its SUBSCRIBE_OK.
	sleepRoundTrips(p.session.ctx, p.session.conn, 20*time.Millisecond)
	return p.session.ctx.Err()
}

func (p *publication11) OpenSubgroup(_ context.Context, s wire.Subgroup) (ObjectWriter, error) {
	subgroup, err := p.writer.OpenSubgroup(s.Group, s.ID, s.Priority)
	return &writer11{subgroup: subgroup, endsGroup: s.EndsGroup}, err
}

func (p *publication11) OpenFill(context.Context, *wire.Fill) (ObjectWriter, error) {
	return nil, errDraft11
}

func (p *publication11) SendDatagram(*wire.Object, []byte) error {
	return transport.ErrDatagramTooLarge
}

func (p *publication11) Done(status uint64, reason string) {
	// The library abandons what is still queued when SUBSCRIBE_DONE comes.
	if sleepRoundTrips(p.session.ctx, p.session.conn, lingerTime/2) {
		_ = p.writer.CloseWithError(status, reason)
	}
}

type writer11 struct {
	subgroup  *moqtransport.Subgroup
	endsGroup bool
	next      uint64
}

func (w *writer11) Write(o *wire.Object, head []byte) error {
	w.next = o.Object + 1
	_, err := w.subgroup.WriteObject(o.Object, append(head[:len(head):len(head)], o.Payload...))
	return err
}

// Close marks the end of a group with an empty object, as the library hides FIN.
func (w *writer11) Close() error {
	if w.endsGroup {
		_, _ = w.subgroup.WriteObject(w.next, nil)
	}
	return w.subgroup.Close()
}

func (w *writer11) Flush() error    { return nil }
func (w *writer11) Reset(uint32)    { _ = w.subgroup.Close() }
func (w *writer11) SetUrgency(int8) {}

func (w *writer11) AwaitDelivery(context.Context) error { return nil }
