package transport

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"time"
	"unsafe"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/webtransport-go"

	"gstlocmaf/internal/moqt/wire"
)

// webSession is the carrier on webtransport-go. It is the only session on its
// connection.
type webSession struct {
	*webtransport.Session
	conn *quic.Conn
}

const noHTTPError = quic.ApplicationErrorCode(http3.ErrCodeNoError)

func (webSession) Protocol() moqtransport.Protocol { return moqtransport.ProtocolWebTransport }

func (w webSession) AcceptStream(ctx context.Context) (moqtransport.Stream, error) {
	return adaptWeb(w.Session.AcceptStream(ctx))
}

func (w webSession) AcceptUniStream(ctx context.Context) (moqtransport.ReceiveStream, error) {
	return adaptWeb(w.Session.AcceptUniStream(ctx))
}

func (w webSession) OpenStreamSync(ctx context.Context) (moqtransport.Stream, error) {
	return adaptWeb(w.Session.OpenStreamSync(ctx))
}

func (w webSession) OpenUniStreamSync(ctx context.Context) (moqtransport.SendStream, error) {
	return adaptWeb(w.Session.OpenUniStreamSync(ctx))
}

// close gives the capsule that holds the reason time to arrive. A peer shows
// that it has by closing the connection.
func (w webSession) close(code uint64, reason string) error {
	if w.Context().Err() == nil {
		wait := min(2*w.conn.ConnectionStats().SmoothedRTT+300*time.Millisecond, time.Second)
		deadline := time.AfterFunc(wait, func() { _ = w.conn.CloseWithError(noHTTPError, reason) })
		defer deadline.Stop()
		_ = w.CloseWithError(webtransport.SessionErrorCode(code), reason)
		<-w.conn.Context().Done()
	}
	return w.conn.CloseWithError(noHTTPError, reason)
}

func (w webSession) cause() error {
	var own error
	if w.Context().Err() != nil {
		_, own = w.OpenUniStream() // only a failed call reveals the session's error
	}
	if e, ok := errors.AsType[*webtransport.SessionError](own); ok {
		return &wire.SessionError{Code: uint64(e.ErrorCode), Reason: e.Message, Remote: e.Remote}
	}
	// Any other hides the cause, such as a timeout, if the connection has one.
	return cmp.Or(context.Cause(w.conn.Context()), own)
}

type webCode = webtransport.StreamErrorCode

func adaptWeb(inner identified, err error) (*stream, error) {
	s, err := adapt[webCode](inner, err)
	if err != nil {
		return nil, err
	}
	if w, ok := inner.(webSender); ok {
		s.sender = expiringSender{w}
		s.scheduler = schedulerOf(inner)
		s.reset = func(code uint32) {
			_ = w.SetWriteDeadline(expired) // first, as CancelWrite may have a header to write
			w.CancelWrite(webCode(code))
		}
	}
	return s, nil
}

// When a peer ends its session, webtransport-go holds each write until it has the
// reason. Close does not free that write, and a deadline does.
var expired = time.Unix(1, 0)

type webSender interface {
	sender
	CancelWrite(webCode)
	SetWriteDeadline(time.Time) error
}

// expiringSender frees a waiting write when it is closed.
type expiringSender struct{ webSender }

func (e expiringSender) Close() error {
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
