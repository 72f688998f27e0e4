package moqt

import (
	"context"
	"crypto/subtle"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// base is what the sessions of all drafts share.
type base struct {
	conn    *transport.Conn
	config  Config
	info    Info
	began   time.Time
	ctx     context.Context
	cancel  context.CancelCauseFunc
	tasks   task.Group
	leaving chan string

	mu      task.Cond
	handler *Handler
}

func (b *base) init(conn *transport.Conn, config Config, info Info) {
	info.Transport, info.Peer, info.Redirect = conn.Protocol().String(), conn.Peer(), config.redirect
	b.conn, b.config, b.info, b.began, b.leaving = conn, config, info, time.Now(), make(chan string, 1)
	b.ctx, b.cancel = context.WithCancelCause(context.Background())
	b.tasks.Fail = func(err error) {
		config.Fail(err)
		_ = b.abort(wire.Errorf(wire.InternalError, "internal error"))
	}
	b.tasks.Go("session watch", func() {
		select {
		case <-conn.Context().Done():
			b.cancel(conn.Err())
		case <-b.ctx.Done():
		}
		b.closeConn()
	})
}

func (b *base) closeConn() {
	if e, ok := errors.AsType[*wire.SessionError](context.Cause(b.ctx)); ok && !e.Remote {
		_ = b.conn.CloseWithError(e.Code, e.Reason)
	} else {
		_ = b.conn.CloseWithError(wire.NoError, "")
	}
}

// abort ends the session if err is a reason to, and returns err. Other errors
// concern one stream, or are the echo of a session that has already ended.
func (b *base) abort(err error) error {
	if _, ok := errors.AsType[*wire.SessionError](err); ok {
		b.cancel(err)
	}
	return err
}

// explain prefers the reason why the session ended to a stream's echo of it.
func (b *base) explain(err error) error {
	if _, ok := errors.AsType[*RequestError](err); ok || err == nil {
		return err
	}
	if b.conn.Closed(err) {
		<-b.ctx.Done()
	}
	if b.ctx.Err() != nil {
		return context.Cause(b.ctx)
	}
	return err
}

func (b *base) Info() Info {
	b.mu.Lock()
	defer b.mu.Unlock()
	info := b.info
	info.ConnectionStats, info.Delivered, info.Age = b.conn.Stats(), b.conn.Delivered(), time.Since(b.began)
	return info
}

func (b *base) Context() context.Context { return b.ctx }
func (b *base) GoingAway() <-chan string { return b.leaving }
func (b *base) Handle(h Handler)         { b.mu.Do(func() { b.handler = &h }) }
func (b *base) isServer() bool           { return b.conn.Perspective() == moqtransport.PerspectiveServer }

func (b *base) Close(reason string) {
	b.cancel(&wire.SessionError{Code: wire.NoError, Reason: reason})
	b.closeConn()
	b.tasks.Wait()
}

// admit decides whether a listener lets a caller in.
func (b *base) admit(peer wire.Setup) error {
	path := b.conn.Path
	if peer.Path != nil {
		path = *peer.Path
	}
	switch {
	case b.config.Token != "" && subtle.ConstantTimeCompare(peer.Token, []byte(b.config.Token)) != 1:
		return wire.Errorf(wire.Unauthorized, "the authorization token is missing or wrong")
	case b.config.Admit != nil && !b.config.Admit(b.conn.Peer(), path, peer.Token):
		return wire.Errorf(wire.Unauthorized, "the listener's application refused this caller")
	}
	path, _, _ = strings.Cut(path, "?") // a query may hold a token
	b.mu.Do(func() { b.info.Path = path })
	return b.conn.Admit()
}

// awaitHandler returns nil if the session ends first.
func (b *base) awaitHandler() (h *Handler) {
	b.mu.Await(b.ctx, 0, func() bool {
		h = b.handler
		return h != nil
	})
	return h
}

// session speaks any draft that a wire.Dialect describes.
type session struct {
	base
	dialect *wire.Dialect
	control control
	reading atomic.Int64 // bytes of the objects that are arriving
	serving atomic.Int64 // the peer's requests

	// Guarded by mu.
	setUp, sentGoAway, gotGoAway bool
	nextAlias                    uint64
	nextPeerID                   uint64   // above every request of the peer
	recent                       []uint64 // the peer's latest Request IDs, which may come in any order
	published                    []*publication
	offers                       []*offer
	prefixes                     map[channel]wire.Namespace // of the peer's SUBSCRIBE_NAMESPACEs
	routes                       routes
}

func newSession(ctx context.Context, conn *transport.Conn, d *wire.Dialect, config Config) (Session, error) {
	s := &session{dialect: d, routes: newRoutes(), prefixes: map[channel]wire.Namespace{}}
	s.init(conn, config, Info{Draft: d.Draft, Fills: d.Fills, Varint: d.Varint})
	s.nextPeerID = 1 - s.firstID()
	if d.RequestStreams {
		s.control = &streamControl{session: s, nextID: s.firstID()}
	} else {
		s.control = &sharedControl{session: s, nextID: s.firstID(), channels: map[uint64]*sharedChannel{}}
	}
	defer context.AfterFunc(ctx, func() { s.cancel(context.Cause(ctx)) })()
	s.tasks.Go("setup timer", func() {
		if !s.mu.Await(s.ctx, transport.SetupTimeout, func() bool { return s.setUp }) {
			s.cancel(wire.Errorf(wire.ControlMessageTimeout, "no SETUP came within the limit of %v", transport.SetupTimeout))
		}
	})
	s.tasks.Go("stream accept", s.acceptUniStreams)
	s.tasks.Go("datagram reader", s.readDatagrams)
	err := s.control.start()
	// A client with request streams saves a round trip by not waiting (3.3).
	if err == nil && (s.isServer() || !d.RequestStreams) && !s.awaitSetup() {
		err = context.Cause(s.ctx)
	}
	if err != nil {
		if _, reset := errors.AsType[*quic.StreamError](err); reset {
			task.Sleep(s.ctx, time.Second) // a peer that refuses us may drop the stream first
		}
		err = s.explain(s.abort(err))
		s.Close("setup failed")
		return nil, err
	}
	return s, nil
}

// firstID is 0 for a client, whose Request IDs are even, and 1 for a server.
func (s *session) firstID() uint64 {
	if s.isServer() {
		return 1
	}
	return 0
}

func (s *session) awaitSetup() bool { return s.mu.Await(s.ctx, 0, func() bool { return s.setUp }) }

func (s *session) ownSetup() wire.Setup {
	setup := wire.Setup{Implementation: Implementation}
	if s.isServer() {
		return setup
	}
	if s.config.Token != "" {
		setup.Token, setup.TokenType = []byte(s.config.Token), s.config.TokenType
	}
	if s.conn.Protocol() == moqtransport.ProtocolQUIC {
		setup.Path, setup.Authority = new(s.config.Path), new(s.config.Address())
	}
	return setup
}

func (s *session) acceptSetup(peer wire.Setup) error {
	addressed := s.isServer() && s.conn.Protocol() == moqtransport.ProtocolQUIC
	switch {
	case peer.Path != nil && !addressed:
		return wire.Errorf(wire.InvalidPath, "only a client on raw QUIC may send PATH")
	case peer.Authority != nil && !addressed:
		return wire.Errorf(wire.InvalidAuthority, "only a client on raw QUIC may send AUTHORITY")
	case s.isServer():
		if err := s.admit(peer); err != nil {
			return err
		}
	}
	s.mu.Do(func() { s.setUp, s.info.Implementation = true, peer.Implementation })
	return nil
}

// readControl passes each message of a control stream to handle.
func (s *session) readControl(r *wire.Reader, handle func(*wire.Message) error) {
	for {
		m, err := r.Message()
		if err == nil {
			err = handle(m)
		}
		if err == nil {
			continue
		}
		if _, ok := errors.AsType[*wire.SessionError](err); !ok {
			// A closing WebTransport session resets its streams first. Give its
			// reason the time to arrive.
			if !errors.Is(err, io.EOF) && !task.Sleep(s.ctx, time.Second) {
				return
			}
			err = wire.Violation("the control stream was closed")
		}
		s.cancel(err)
		return
	}
}

func (s *session) GoAway(uri string) error {
	m := &wire.Message{Kind: wire.GoAway, URI: uri}
	s.mu.Do(func() { s.sentGoAway, m.RequestID = true, s.nextPeerID })
	return s.control.send(m)
}

func (s *session) acceptGoAway(m *wire.Message, onControlStream bool) (err error) {
	s.mu.Do(func() {
		switch {
		case m.URI != "" && s.isServer():
			err = wire.Violation("a client's GOAWAY has a URI")
		case onControlStream && s.gotGoAway:
			err = wire.Violation("a second GOAWAY")
		}
		s.gotGoAway = s.gotGoAway || onControlStream
	})
	if err == nil {
		// Moving one request is done by moving them all.
		select {
		case s.leaving <- m.URI:
		default:
		}
	}
	return err
}
