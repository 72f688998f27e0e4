// Package transport dials and accepts the connections beneath MOQT: raw QUIC,
// or WebTransport on the same port. moqt calls it, and gets a Conn for either.
//
// A Conn leaves what differs to its carrier: rawQUIC, webSession, or draft02Session for a
// server with the older WebTransport. A Listener keeps each new caller in its lobby, with
// small limits, until moqt has read that one's SETUP and calls Conn.Admit.
//
// The lobby's mu guards who waits. A Conn's mu guards only how far
// it has closed. Neither is held during I/O.
package transport

import (
	"context"
	"errors"
	"net"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/webtransport-go"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Conn is a raw QUIC connection or a WebTransport session. It is a
// moqtransport.Connection whose streams that send are also Writers.
type Conn struct {
	// ALPN is the MOQT protocol that was negotiated, such as "moqt-18".
	ALPN string
	// Path is that of a WebTransport caller's request, with its query.
	Path string
	carrier

	quic    *quic.Conn
	loss    *lossCounter
	server  bool
	release func() // frees the socket of a connection that we dialled
	admit   func(*Places) error

	mu    task.Cond
	state connState // guarded by mu
}

type connState int

const (
	open connState = iota
	closing
	closed
)

var _ moqtransport.Connection = (*Conn)(nil)

// carrier is what differs between raw QUIC and each kind of WebTransport.
type carrier interface {
	Protocol() moqtransport.Protocol
	// Context ends with the connection.
	Context() context.Context
	AcceptStream(context.Context) (moqtransport.Stream, error)
	AcceptUniStream(context.Context) (moqtransport.ReceiveStream, error)
	// These wait until the peer allows another stream.
	OpenStreamSync(context.Context) (moqtransport.Stream, error)
	OpenUniStreamSync(context.Context) (moqtransport.SendStream, error)
	SendDatagram([]byte) error
	ReceiveDatagram(context.Context) ([]byte, error)

	close(code uint64, reason string) error
	// cause says why the connection ended.
	cause() error
}

// OpenStream is OpenStreamSync for the life of the connection.
func (c *Conn) OpenStream() (moqtransport.Stream, error) { return c.OpenStreamSync(c.Context()) }

// OpenUniStream is OpenUniStreamSync for the life of the connection, so that
// moqtransport's Session waits at the peer's stream limit instead of failing.
func (c *Conn) OpenUniStream() (moqtransport.SendStream, error) {
	return c.OpenUniStreamSync(c.Context())
}

// ErrDatagramTooLarge is returned for a datagram that does not fit a packet.
var ErrDatagramTooLarge = errors.New("the datagram does not fit a packet")

// SendDatagram queues a datagram.
func (c *Conn) SendDatagram(b []byte) error {
	err := c.carrier.SendDatagram(b)
	if _, ok := errors.AsType[*quic.DatagramTooLargeError](err); ok {
		return ErrDatagramTooLarge
	}
	return err
}

// CloseWithError ends the connection and frees what it holds. A later call waits
// for the first, whose reason it would otherwise cut off.
func (c *Conn) CloseWithError(code uint64, reason string) error {
	var first bool
	c.mu.Do(func() {
		first = c.state == open
		if first {
			c.state = closing
		}
	})
	if !first {
		c.mu.Await(context.Background(), 0, func() bool { return c.state == closed })
		return nil
	}
	defer c.mu.Do(func() { c.state = closed })
	if c.release != nil {
		defer c.release()
	}
	return c.close(code, reason)
}

// Err says why the connection ended. A close by either side's application is a
// *wire.SessionError.
func (c *Conn) Err() error {
	err := c.cause()
	if e, ok := errors.AsType[*quic.ApplicationError](err); ok {
		return &wire.SessionError{Code: uint64(e.ErrorCode), Reason: e.ErrorMessage, Remote: e.Remote}
	}
	return err
}

// Closed reports whether the error of a stream or call means that the whole
// connection has ended, or is about to.
func (c *Conn) Closed(err error) bool {
	_, web := errors.AsType[*webtransport.SessionError](err)
	return web || errors.Is(err, net.ErrClosed) || c.Context().Err() != nil
}

// Perspective tells the server from the client.
func (c *Conn) Perspective() moqtransport.Perspective {
	if c.server {
		return moqtransport.PerspectiveServer
	}
	return moqtransport.PerspectiveClient
}

// Peer returns the peer's address.
func (c *Conn) Peer() string { return c.quic.RemoteAddr().String() }

// ID is the same at both ends, and nobody else can know it (RFC 8446, 7.5).
func (c *Conn) ID() string {
	state := c.quic.ConnectionState().TLS
	id, _ := state.ExportKeyingMaterial("EXPORTER-gst-locmaf-connection", nil, 16)
	return string(id)
}

// Stats returns the QUIC connection's counters.
func (c *Conn) Stats() quic.ConnectionStats { return c.quic.ConnectionStats() }

// Delivered returns the bytes that the peer has acknowledged. With Reno it is a guess,
// which takes what is in flight for delivered.
func (c *Conn) Delivered() uint64 {
	if controller := controllerOf(c.quic); controller != nil {
		return controller.Delivered()
	}
	stats := c.Stats()
	return stats.BytesSent - min(stats.BytesLost, stats.BytesSent)
}

// Admit gives a caller that has shown who it is one of the places, or
// returns the *wire.SessionError that says there is none.
func (c *Conn) Admit(places *Places) error { return c.admit(places) }
