package moqt

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/mengelbart/moqtransport"

	"gstlocmaf/internal/moqt/wire"
)

// streamControl gives each request a stream, as drafts from 17 do.
type streamControl struct {
	*session
	writer *messageWriter

	// Guarded by mu.
	nextID     uint64
	peerOpened bool // the peer's control stream has come
}

func (c *streamControl) send(m *wire.Message) error { return c.writer.send(m) }

func (c *streamControl) start() error {
	stream, err := c.conn.OpenUniStreamSync(c.ctx)
	if err != nil {
		return err
	}
	c.writer = newMessageWriter(c.dialect, stream)
	c.acceptRequestStreams(c.serveStream)
	return c.send(&wire.Message{Kind: wire.PeerSetup, Setup: c.ownSetup()})
}

// readPeer reads the peer's control stream, which begins with SETUP.
func (c *streamControl) readPeer(r *wire.Reader) {
	var setupDue bool // never on a second control stream
	c.mu.Do(func() {
		setupDue = !c.peerOpened
		c.peerOpened = true
	})
	c.readControl(r, func(m *wire.Message) error {
		switch {
		case setupDue:
			setupDue = false
			return c.acceptSetup(m.Setup)
		case m.Kind == wire.GoAway:
			return c.acceptGoAway(m, true)
		}
		return wire.Violation("%s on a control stream", m.Kind)
	})
}

func (c *streamControl) takeID() (id uint64) {
	c.mu.Do(func() {
		id = c.nextID
		c.nextID += 2
	})
	return id
}

func (c *streamControl) open(ctx context.Context, m *wire.Message, before func(uint64)) (channel, error) {
	stream, err := c.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	m.RequestID = c.takeID()
	if before != nil {
		before(m.RequestID)
	}
	ch := c.newChannel(stream)
	if err := ch.send(m); err != nil {
		ch.cancel()
		return nil, err
	}
	return ch, nil
}

func (c *streamControl) newChannel(stream moqtransport.Stream) *streamChannel {
	return newStreamChannel(c.session, stream, c.takeID, c.checkID)
}

func (c *streamControl) serveStream(stream moqtransport.Stream) {
	c.serveRequestStream(c.newChannel(stream), wire.Kind.OpensRequest)
}

// acceptRequestStreams serves each of the peer's bidirectional streams, once
// its SETUP has been accepted.
func (s *session) acceptRequestStreams(serve func(moqtransport.Stream)) {
	s.tasks.Go("request accept", func() {
		for s.awaitSetup() {
			stream, err := s.conn.AcceptStream(s.ctx)
			if err != nil {
				return
			}
			s.tasks.Go("request", func() { serve(stream) })
		}
	})
}

func (s *session) serveRequestStream(ch *streamChannel, allowed func(wire.Kind) bool) {
	m, err := ch.receive()
	switch {
	case err != nil:
		ch.cancel()
	case !allowed(m.Kind):
		s.cancel(wire.Violation("a request stream begins with %s", m.Kind))
	default:
		s.serve(ch, m)
	}
}

// streamChannel is a request with a stream of its own.
type streamChannel struct {
	session *session
	writer  *messageWriter
	stream  moqtransport.Stream
	reader  *wire.Reader
	takeID  func() uint64 // nil in draft 16, where we send no update on such a stream
	checkID func(uint64) error
	ended   sync.Once
}

func newStreamChannel(s *session, stream moqtransport.Stream, takeID func() uint64, checkID func(uint64) error) *streamChannel {
	reader := s.dialect.NewReader(stream)
	reader.Fallback = s.fallbackDialect()
	return &streamChannel{
		session: s, writer: newMessageWriter(s.dialect, stream), stream: stream,
		reader: reader, takeID: takeID, checkID: checkID,
	}
}

func (c *streamChannel) send(m *wire.Message) error { return c.writer.send(m) }
func (c *streamChannel) context() context.Context   { return c.writer.stream.Context() }

func (c *streamChannel) update(m *wire.Message, before func(uint64)) error {
	m.RequestID = c.takeID()
	if before != nil {
		before(m.RequestID)
	}
	return c.send(m)
}

func (c *streamChannel) receive() (*wire.Message, error) {
	for {
		m, err := c.reader.Message()
		switch {
		case err != nil:
		case m.Kind == wire.GoAway:
			err = c.session.acceptGoAway(m, false)
			if err == nil {
				continue
			}
		case m.Kind.OpensRequest() || m.Kind == wire.RequestUpdate:
			err = c.checkID(m.RequestID)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			err = c.session.abort(err)
			c.cancel()
		}
		return m, err
	}
}

func (c *streamChannel) finish() {
	c.ended.Do(func() {
		c.writer.mu.Lock()
		defer c.writer.mu.Unlock()
		_ = c.stream.Close()
		// STOP_SENDING could overtake our last message and pass for a
		// cancellation, so the peer gets time to close its side first.
		c.session.tasks.Go("request linger", func() {
			_ = sleepRoundTrips(c.session.ctx, c.session.conn, lingerTime)
			c.stream.Stop(wire.Cancelled)
		})
	})
}

func (c *streamChannel) cancel() {
	c.ended.Do(func() {
		c.stream.Reset(wire.Cancelled)
		c.stream.Stop(wire.Cancelled)
	})
}
