package moqt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Start sets a session up on a connection, as its client or its server. ctx bounds the setup alone.
func Start(ctx context.Context, conn *transport.Conn, c Config) (Session, error) {
	if d := dialects[conn.ALPN]; d != nil {
		return newSession(ctx, conn, d, c)
	}
	if conn.ALPN == ALPN11 {
		return newSession11(ctx, conn, c)
	}
	_ = conn.CloseWithError(wire.VersionNegotiation, "that protocol was not offered")
	return nil, transport.Refuse(fmt.Errorf("the peer chose the protocol %q, which was not offered", conn.ALPN))
}

// session speaks any draft that a wire.Dialect describes.
type session struct {
	base
	dialect *wire.Dialect
	control control
	reading atomic.Int64 // bytes of the objects that are arriving
	serving atomic.Int64 // the peer's requests

	// Guarded by mu.
	setUp         bool // the peer's SETUP has been accepted
	sentGoAway    bool
	gotGoAway     bool // on the control stream
	nextAlias     uint64
	nextPeerID    uint64   // above every request of the peer
	recentPeerIDs []uint64 // the peer's latest Request IDs, which may come in any order
	published     []*publication
	offers        []*offer
	prefixes      map[channel]wire.Namespace // of the peer's SUBSCRIBE_NAMESPACEs
	routes        routes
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
	stopWatching := context.AfterFunc(ctx, func() { s.cancel(context.Cause(ctx)) })
	defer stopWatching()
	s.tasks.Go("setup timer", func() {
		if !s.mu.Await(s.ctx, transport.SetupTimeout, func() bool { return s.setUp }) {
			s.cancel(wire.Errorf(wire.ControlMessageTimeout, "no SETUP came within the limit of %v", transport.SetupTimeout))
		}
	})
	s.tasks.Go("stream accept", s.acceptUniStreams)
	s.tasks.Go("datagram reader", s.readDatagrams)
	err := s.control.start()
	// A client with request streams saves a round trip by not waiting (3.3).
	needsPeerSetup := s.isServer() || !d.RequestStreams
	if err == nil && needsPeerSetup && !s.awaitSetup() {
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
	setup.Replaces = s.config.Replaces
	if s.config.Token != "" {
		setup.Token = []byte(s.config.Token)
		setup.TokenType = s.config.TokenType
	}
	if s.conn.Protocol() == moqtransport.ProtocolQUIC {
		setup.Path = new(s.config.Path)
		setup.Authority = new(s.config.Authority)
	}
	return setup
}

func (s *session) acceptSetup(peer wire.Setup) error {
	fromRawQUICClient := s.isServer() && s.conn.Protocol() == moqtransport.ProtocolQUIC
	switch {
	case peer.Path != nil && !fromRawQUICClient:
		return wire.Errorf(wire.InvalidPath, "only a client on raw QUIC may send PATH")
	case peer.Authority != nil && !fromRawQUICClient:
		return wire.Errorf(wire.InvalidAuthority, "only a client on raw QUIC may send AUTHORITY")
	case s.isServer():
		if err := s.admit(peer); err != nil {
			return err
		}
	}
	s.mu.Do(func() {
		s.setUp = true
		s.info.Implementation = peer.Implementation
	})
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
	s.mu.Do(func() {
		s.sentGoAway = true
		m.RequestID = s.nextPeerID
	})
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
		if onControlStream {
			s.gotGoAway = true
		}
	})
	if err == nil {
		s.noteGoAway(m.URI) // moving one request is done by moving them all
	}
	return err
}
