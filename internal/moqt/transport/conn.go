// Package transport dials and accepts the connections beneath MOQT: raw QUIC,
// or WebTransport on the same port.
package transport

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"reflect"
	"sync"
	"time"
	"unsafe"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/quic-go/qlog"
	"github.com/quic-go/webtransport-go"

	"gstlocmaf/internal/moqt/wire"
)

// What a peer may have open at once, and how soon it must answer.
const (
	MaxRequests = 512
	// RequestWindow is what flow control allows. It is above MaxRequests, so
	// that a request too many gets a refusal and does not wait in silence.
	RequestWindow    = 2 * MaxRequests
	MaxDataStreams   = 1024
	IdleTimeout      = 5 * time.Second
	handshakeTimeout = 2 * time.Second
)

func quicConfig() *quic.Config {
	config := &quic.Config{
		HandshakeIdleTimeout:             handshakeTimeout,
		MaxIdleTimeout:                   IdleTimeout,
		KeepAlivePeriod:                  IdleTimeout / 5,
		MaxIncomingStreams:               RequestWindow,
		MaxIncomingUniStreams:            MaxDataStreams,
		InitialStreamReceiveWindow:       2 << 20,
		InitialConnectionReceiveWindow:   16 << 20,
		MaxConnectionReceiveWindow:       32 << 20,
		EnableDatagrams:                  true,
		EnableStreamResetPartialDelivery: true,
	}
	// quic-go's tracer ends the process if it cannot make the folder.
	if dir := os.Getenv("QLOGDIR"); dir != "" && os.MkdirAll(dir, 0o750) == nil {
		config.Tracer = qlog.DefaultConnectionTracer
	}
	return config
}

// Conn is a raw QUIC connection or a WebTransport session. It is a
// moqtransport.Connection whose streams that send are also Writers.
type Conn struct {
	// ALPN is the MOQT protocol that was negotiated, such as "moqt-18".
	ALPN string

	quic    *quic.Conn
	session *webtransport.Session // nil for raw QUIC
	older   *olderSession         // in place of session, with an older server
	server  bool
	release func() // frees the socket of a connection that we dialled
	closed  sync.Once
}

var _ moqtransport.Connection = (*Conn)(nil)

// Writer is the sending side of a stream.
type Writer interface {
	moqtransport.SendStream
	// Context ends when the stream is closed, reset, or stopped by the peer.
	Context() context.Context
	// SetUrgency ranks the stream from 0, which is sent first, to 7.
	SetUrgency(urgency int8)
}

// stream adapts the four stream types of quic-go and webtransport-go.
type stream struct {
	io.Reader
	sender
	id          quic.StreamID
	stop, reset func(uint32)
	scheduler   scheduler
}

type sender interface {
	io.WriteCloser
	Context() context.Context
}

type scheduler interface {
	SetPriority(urgency int8, incremental bool)
}

func (s *stream) StreamID() uint64  { return uint64(s.id) }
func (s *stream) Stop(code uint32)  { s.stop(code) }
func (s *stream) Reset(code uint32) { s.reset(code) }

func (s *stream) SetUrgency(urgency int8) {
	if s.scheduler != nil {
		s.scheduler.SetPriority(urgency, false)
	}
}

// adapt wraps a stream whose error codes have the type Code.
func adapt[Code ~uint32 | ~uint64](inner interface{ StreamID() quic.StreamID }, err error) (*stream, error) {
	if err != nil {
		return nil, err
	}
	s := &stream{id: inner.StreamID()}
	s.Reader, _ = inner.(io.Reader)
	s.sender, _ = inner.(sender)
	if r, ok := inner.(interface{ CancelRead(Code) }); ok {
		s.stop = func(code uint32) { r.CancelRead(Code(code)) }
	}
	if w, ok := inner.(interface{ CancelWrite(Code) }); ok {
		s.reset = func(code uint32) { w.CancelWrite(Code(code)) }
		s.scheduler = schedulerOf(inner)
	}
	if w, ok := inner.(webSender); ok {
		s.sender = expiring{w}
		s.reset = func(code uint32) {
			_ = w.SetWriteDeadline(expired) // first, as CancelWrite may have a header to write
			w.CancelWrite(webCode(code))
		}
	}
	if r, ok := inner.(webReceiver); ok {
		s.stop = func(code uint32) {
			r.CancelRead(webCode(code))
			_ = r.SetReadDeadline(expired)
		}
	}
	return s, nil
}

// When a peer ends its session, webtransport-go holds each read and write until
// it has the reason. It never tells a stream that we have cancelled or closed, so
// only a deadline frees that one.
var expired = time.Unix(1, 0)

type webSender interface {
	sender
	CancelWrite(webCode)
	SetWriteDeadline(time.Time) error
}

type webReceiver interface {
	CancelRead(webCode)
	SetReadDeadline(time.Time) error
}

type expiring struct{ webSender }

func (e expiring) Close() error {
	_ = e.SetWriteDeadline(expired)
	return e.webSender.Close()
}

// schedulerOf finds the QUIC stream inside a WebTransport stream, which does
// not expose priority. If a later version hides it elsewhere, it returns nil.
func schedulerOf(inner any) scheduler {
	if s, ok := inner.(scheduler); ok {
		return s
	}
	for _, name := range []string{"sendStr", "str"} {
		if f := reflect.ValueOf(inner).Elem().FieldByName(name); f.IsValid() {
			return schedulerOf(reflect.NewAt(f.Type(), unsafe.Pointer(f.UnsafeAddr())).Elem().Interface())
		}
	}
	return nil
}

type (
	quicCode = quic.StreamErrorCode
	webCode  = webtransport.StreamErrorCode
)

// AcceptStream waits for a bidirectional stream.
func (c *Conn) AcceptStream(ctx context.Context) (moqtransport.Stream, error) {
	if c.session != nil {
		return adapt[webCode](c.session.AcceptStream(ctx))
	}
	if c.older != nil {
		return acceptOlder(ctx, c.older, c.older.bidi)
	}
	return adapt[quicCode](c.quic.AcceptStream(ctx))
}

// AcceptUniStream waits for a unidirectional stream.
func (c *Conn) AcceptUniStream(ctx context.Context) (moqtransport.ReceiveStream, error) {
	if c.session != nil {
		return adapt[webCode](c.session.AcceptUniStream(ctx))
	}
	if c.older != nil {
		return acceptOlder(ctx, c.older, c.older.uni)
	}
	return adapt[quicCode](c.quic.AcceptUniStream(ctx))
}

// OpenStreamSync opens a bidirectional stream, once the peer allows.
func (c *Conn) OpenStreamSync(ctx context.Context) (moqtransport.Stream, error) {
	if c.session != nil {
		return adapt[webCode](c.session.OpenStreamSync(ctx))
	}
	if c.older != nil {
		return c.older.openStream(ctx)
	}
	return adapt[quicCode](c.quic.OpenStreamSync(ctx))
}

// OpenUniStreamSync opens a unidirectional stream, once the peer allows.
func (c *Conn) OpenUniStreamSync(ctx context.Context) (moqtransport.SendStream, error) {
	if c.session != nil {
		return adapt[webCode](c.session.OpenUniStreamSync(ctx))
	}
	if c.older != nil {
		return c.older.openUniStream(ctx)
	}
	return adapt[quicCode](c.quic.OpenUniStreamSync(ctx))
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
func (c *Conn) SendDatagram(b []byte) (err error) {
	switch {
	case c.session != nil:
		err = c.session.SendDatagram(b)
	case c.older != nil:
		err = c.older.request.SendDatagram(b)
	default:
		err = c.quic.SendDatagram(b)
	}
	if _, ok := errors.AsType[*quic.DatagramTooLargeError](err); ok {
		return ErrDatagramTooLarge
	}
	return err
}

// ReceiveDatagram waits for a datagram.
func (c *Conn) ReceiveDatagram(ctx context.Context) ([]byte, error) {
	if c.session != nil {
		return c.session.ReceiveDatagram(ctx)
	}
	if c.older != nil {
		return c.older.request.ReceiveDatagram(ctx)
	}
	return c.quic.ReceiveDatagram(ctx)
}

// CloseWithError ends the connection and frees what it holds. A later call waits
// for the first, whose reason it would otherwise cut off.
func (c *Conn) CloseWithError(code uint64, reason string) (err error) {
	c.closed.Do(func() {
		if c.session != nil {
			c.closeSession(code, reason)
		}
		if c.Protocol() == moqtransport.ProtocolWebTransport {
			code = uint64(http3.ErrCodeNoError)
		}
		if err = c.quic.CloseWithError(quic.ApplicationErrorCode(code), reason); c.release != nil {
			c.release()
		}
	})
	return err
}

// closeSession gives the capsule that holds the reason time to arrive. A peer
// shows that it has by closing the connection.
func (c *Conn) closeSession(code uint64, reason string) {
	if c.session.Context().Err() != nil {
		return
	}
	wait := min(2*c.Stats().SmoothedRTT+300*time.Millisecond, time.Second)
	defer time.AfterFunc(wait, func() { _ = c.quic.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeNoError), reason) }).Stop()
	_ = c.session.CloseWithError(webtransport.SessionErrorCode(code), reason)
	<-c.quic.Context().Done()
}

// Context ends with the connection.
func (c *Conn) Context() context.Context {
	if c.session != nil {
		return c.session.Context()
	}
	return c.quic.Context()
}

// Err says why the connection ended. A close by either side's application is a
// *wire.SessionError.
func (c *Conn) Err() error {
	if c.older != nil && c.older.err() != nil {
		return c.older.err()
	}
	err := context.Cause(c.quic.Context())
	if c.session != nil && c.session.Context().Err() != nil {
		// Only a failed call reveals the session's error.
		_, own := c.session.OpenUniStream()
		if e, ok := errors.AsType[*webtransport.SessionError](own); ok {
			return &wire.SessionError{Code: uint64(e.ErrorCode), Reason: e.Message, Remote: e.Remote}
		}
		// Any other hides the cause, such as a timeout, if the connection has one.
		err = cmp.Or(context.Cause(c.quic.Context()), own)
	}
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

// Protocol tells raw QUIC from WebTransport.
func (c *Conn) Protocol() moqtransport.Protocol {
	if c.session != nil || c.older != nil {
		return moqtransport.ProtocolWebTransport
	}
	return moqtransport.ProtocolQUIC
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

// Stats returns the QUIC connection's counters.
func (c *Conn) Stats() quic.ConnectionStats { return c.quic.ConnectionStats() }
