package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/quic-go/quicvarint"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// The numbers of WebTransport over HTTP/3, drafts 2 to 7.
const (
	settingEnable      = 0x2b603742
	settingMaxSessions = 0xc671706a
	bidiSignal         = 0x41
	uniSignal          = 0x54
	closeCapsule       = 0x2843
	firstErrorCode     = 0x52e4a40fa8db
)

// olderSession is the carrier for a client of the WebTransport that browsers
// speak, for servers such as moq-relay that lack the RESET_STREAM_AT which
// webtransport-go demands. It is the only session on its connection.
type olderSession struct {
	conn    *quic.Conn
	tasks   task.Group
	request *http3.RequestStream
	bidi    chan *quic.Stream
	uni     chan *quic.ReceiveStream
	closed  atomic.Pointer[wire.SessionError] // the server's reason
}

func newOlderSession(conn *quic.Conn, fail func(error)) *olderSession {
	s := &olderSession{conn: conn, bidi: make(chan *quic.Stream), uni: make(chan *quic.ReceiveStream)}
	s.tasks.Fail = func(err error) {
		fail(err)
		_ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeInternalError), "internal error")
	}
	return s
}

// connect returns the response even if it is a refusal.
func (s *olderSession) connect(ctx context.Context, e Endpoint) (*http.Response, error) {
	conn := s.conn
	target, err := url.Parse("https://" + e.Address() + e.Path)
	if err != nil {
		return nil, Refuse(fmt.Errorf("the path in the URI is not valid: %w", errors.Unwrap(err)))
	}
	client := (&http3.Transport{
		EnableDatagrams: true, AdditionalSettings: map[uint64]uint64{settingEnable: 1, settingMaxSessions: 1},
	}).NewRawClientConn(conn)
	sortStreams(s, conn.AcceptStream, bidiSignal, s.bidi, client.HandleBidirectionalStream)
	sortStreams(s, conn.AcceptUniStream, uniSignal, s.uni, client.HandleUnidirectionalStream)
	select {
	case <-client.ReceivedSettings():
	case <-conn.Context().Done():
		return nil, context.Cause(conn.Context())
	}
	if !client.Settings().EnableExtendedConnect {
		return nil, Refuse(fmt.Errorf("%s speaks HTTP/3 but not WebTransport; check the URI", e.Address()))
	}
	s.request, err = client.OpenRequestStream(ctx)
	if err != nil {
		return nil, err
	}
	err = s.request.SendRequestHeader(&http.Request{
		Method: http.MethodConnect, Proto: "webtransport", Host: target.Host, URL: target,
		Header: http.Header{"Wt-Available-Protocols": {`"` + strings.Join(e.ALPNs, `", "`) + `"`}},
	})
	if err != nil {
		return nil, err
	}
	response, err := s.request.ReadResponse()
	if err != nil {
		return nil, err
	}
	if response.StatusCode/100 != 2 {
		return response, fmt.Errorf("received status %d", response.StatusCode)
	}
	s.tasks.Go("older session watch", s.awaitClose)
	return response, nil
}

// olderProtocol returns the server's choice among the offered protocols, if any.
func olderProtocol(response *http.Response, offered []string) string {
	if chosen, _ := strconv.Unquote(response.Header.Get("Wt-Protocol")); slices.Contains(offered, chosen) {
		return chosen
	}
	return ""
}

// sortStreams passes the session's streams to ours, less their header, and
// leaves the others to HTTP/3.
func sortStreams[S peekable](s *olderSession, accept func(context.Context) (S, error), signal uint64, ours chan<- S, other func(S)) {
	sort := func(stream S) {
		if first, err := quicvarint.Peek(stream); err != nil {
			return
		} else if first != signal {
			other(stream)
			return
		}
		r := quicvarint.NewReader(stream)
		for range 2 { // the signal and the session's ID
			if _, err := quicvarint.Read(r); err != nil {
				return
			}
		}
		select {
		case ours <- stream:
		case <-s.Context().Done():
		}
	}
	s.tasks.Go("older stream accept", func() {
		for {
			stream, err := accept(s.Context())
			if err != nil {
				return
			}
			s.tasks.Go("older stream", func() { sort(stream) })
		}
	})
}

type peekable interface {
	io.Reader
	quicvarint.Peeker
}

// awaitClose ends the connection when the server ends the session.
func (s *olderSession) awaitClose() {
	defer s.conn.CloseWithError(noHTTPError, "") //nolint:errcheck // it may be closed already
	r := quicvarint.NewReader(s.request)
	for {
		kind, err := quicvarint.Read(r)
		size, sizeErr := quicvarint.Read(r)
		if err != nil || sizeErr != nil {
			return
		}
		if kind != closeCapsule {
			_, _ = io.CopyN(io.Discard, r, int64(size))
			continue
		}
		if body, _ := io.ReadAll(io.LimitReader(r, min(int64(size), 4+1024))); len(body) >= 4 {
			s.closed.Store(&wire.SessionError{Code: uint64(binary.BigEndian.Uint32(body)), Reason: string(body[4:]), Remote: true})
		}
		return
	}
}

func (s *olderSession) close(_ uint64, reason string) error {
	defer s.tasks.Wait()
	return s.conn.CloseWithError(noHTTPError, reason)
}

func (s *olderSession) cause() error {
	if reason := s.closed.Load(); reason != nil {
		return reason
	}
	e, ok := errors.AsType[*quic.ApplicationError](context.Cause(s.conn.Context()))
	if ok && !e.Remote && e.ErrorCode == quic.ApplicationErrorCode(http3.ErrCodeClosedCriticalStream) {
		return errors.New("the server dropped the session with no reason, as moq-relay does when it refuses a token " +
			"(moqt+q:// shows the reason)")
	}
	return context.Cause(s.Context())
}

func (*olderSession) Protocol() moqtransport.Protocol { return moqtransport.ProtocolWebTransport }
func (s *olderSession) Context() context.Context      { return s.conn.Context() }
func (s *olderSession) SendDatagram(b []byte) error   { return s.request.SendDatagram(b) }

func (s *olderSession) ReceiveDatagram(ctx context.Context) ([]byte, error) {
	return s.request.ReceiveDatagram(ctx)
}

func (s *olderSession) AcceptStream(ctx context.Context) (moqtransport.Stream, error) {
	return acceptOlder(ctx, s, s.bidi)
}

func (s *olderSession) AcceptUniStream(ctx context.Context) (moqtransport.ReceiveStream, error) {
	return acceptOlder(ctx, s, s.uni)
}

func acceptOlder[S identified](ctx context.Context, s *olderSession, from <-chan S) (*stream, error) {
	select {
	case inner := <-from:
		return adaptOlder(inner, nil)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-s.conn.Context().Done():
		return nil, context.Cause(s.conn.Context())
	}
}

// adaptOlder moves a stream's error codes into the range that HTTP/3 leaves them.
func adaptOlder(inner identified, err error) (*stream, error) {
	s, err := adapt[quicCode](inner, err)
	if err != nil {
		return nil, err
	}
	convert := func(code uint32) quicCode { return firstErrorCode + quicCode(code) + quicCode(code/0x1e) }
	if r, ok := inner.(interface{ CancelRead(quicCode) }); ok {
		s.stop = func(code uint32) { r.CancelRead(convert(code)) }
	}
	if w, ok := inner.(interface{ CancelWrite(quicCode) }); ok {
		s.reset = func(code uint32) { w.CancelWrite(convert(code)) }
	}
	return s, nil
}

func (s *olderSession) OpenStreamSync(ctx context.Context) (moqtransport.Stream, error) {
	opened, err := adaptOlder(s.conn.OpenStreamSync(ctx))
	return s.begin(opened, bidiSignal, err)
}

func (s *olderSession) OpenUniStreamSync(ctx context.Context) (moqtransport.SendStream, error) {
	opened, err := adaptOlder(s.conn.OpenUniStreamSync(ctx))
	return s.begin(opened, uniSignal, err)
}

// begin makes a new stream's header go out with its first write, so that
// opening a stream never waits for flow control.
func (s *olderSession) begin(opened *stream, signal uint64, err error) (*stream, error) {
	if err == nil {
		header := quicvarint.Append(quicvarint.Append(nil, signal), uint64(s.request.StreamID()))
		opened.sender = &headed{sender: opened.sender, header: header}
	}
	return opened, err
}

type headed struct {
	sender
	header []byte
}

func (h *headed) Write(b []byte) (int, error) {
	if h.header == nil {
		return h.sender.Write(b)
	}
	size, joined := len(h.header), append(h.header, b...)
	h.header = nil
	n, err := h.sender.Write(joined)
	return max(0, n-size), err
}
