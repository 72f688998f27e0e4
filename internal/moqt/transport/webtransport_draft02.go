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

// draft02Session is the carrier for a client of the WebTransport that browsers
// speak, for servers such as moq-relay that lack the RESET_STREAM_AT which
// webtransport-go demands. It is the only session on its connection.
type draft02Session struct {
	conn    *quic.Conn
	tasks   task.Group
	request *http3.RequestStream
	bidi    chan *quic.Stream
	uni     chan *quic.ReceiveStream
	closed  atomic.Pointer[wire.SessionError] // the server's reason
}

func newDraft02Session(conn *quic.Conn, fail func(error)) *draft02Session {
	s := &draft02Session{conn: conn, bidi: make(chan *quic.Stream), uni: make(chan *quic.ReceiveStream)}
	s.tasks.Fail = func(err error) {
		fail(err)
		_ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeInternalError), "internal error")
	}
	return s
}

// connect returns the response even if it is a refusal.
func (s *draft02Session) connect(ctx context.Context, e Endpoint) (*http.Response, error) {
	conn := s.conn
	target, err := url.Parse(e.webURL())
	if err != nil {
		return nil, Refuse(fmt.Errorf("the path in the URI is not valid: %w", errors.Unwrap(err)))
	}
	client := (&http3.Transport{
		EnableDatagrams: true, AdditionalSettings: map[uint64]uint64{settingEnable: 1, settingMaxSessions: 1},
	}).NewRawClientConn(conn)
	demuxStreams(s, conn.AcceptStream, bidiSignal, s.bidi, client.HandleBidirectionalStream)
	demuxStreams(s, conn.AcceptUniStream, uniSignal, s.uni, client.HandleUnidirectionalStream)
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
		Header: http.Header{"Wt-Available-Protocols": {protocolList(e.ALPNs)}},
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

// draft02Protocol returns the server's choice among the offered protocols, if any.
func draft02Protocol(response *http.Response, offered []string) string {
	if chosen, _ := strconv.Unquote(response.Header.Get("Wt-Protocol")); slices.Contains(offered, chosen) {
		return chosen
	}
	return ""
}

// demuxStreams passes the session's streams to ours, less their header, and
// leaves the others to HTTP/3.
func demuxStreams[S peekable](s *draft02Session, accept func(context.Context) (S, error), signal uint64, ours chan<- S, other func(S)) {
	route := func(stream S) {
		first, err := quicvarint.Peek(stream)
		if err != nil {
			return
		}
		if first != signal {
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
			stream, err := released(accept(s.Context()))
			if err != nil {
				return
			}
			s.tasks.Go("older stream", func() { route(stream) })
		}
	})
}

type peekable interface {
	io.Reader
	quicvarint.Peeker
	incoming
}

// awaitClose ends the connection when the server ends the session.
func (s *draft02Session) awaitClose() {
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
		const codeSize, maxReason = 4, 1024
		body, _ := io.ReadAll(io.LimitReader(r, min(int64(size), codeSize+maxReason)))
		if len(body) >= codeSize {
			s.closed.Store(&wire.SessionError{Code: uint64(binary.BigEndian.Uint32(body)), Reason: string(body[codeSize:]), Remote: true})
		}
		return
	}
}

func (s *draft02Session) close(_ uint64, reason string) error {
	defer s.tasks.Wait()
	return s.conn.CloseWithError(noHTTPError, reason)
}

func (s *draft02Session) cause() error {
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

func (*draft02Session) Protocol() moqtransport.Protocol { return moqtransport.ProtocolWebTransport }
func (s *draft02Session) Context() context.Context      { return s.conn.Context() }
func (s *draft02Session) SendDatagram(b []byte) error   { return s.request.SendDatagram(b) }

func (s *draft02Session) ReceiveDatagram(ctx context.Context) ([]byte, error) {
	return s.request.ReceiveDatagram(ctx)
}

func (s *draft02Session) AcceptStream(ctx context.Context) (moqtransport.Stream, error) {
	return acceptDraft02(ctx, s, s.bidi)
}

func (s *draft02Session) AcceptUniStream(ctx context.Context) (moqtransport.ReceiveStream, error) {
	return acceptDraft02(ctx, s, s.uni)
}

func acceptDraft02[S identified](ctx context.Context, s *draft02Session, from <-chan S) (*stream, error) {
	select {
	case inner := <-from:
		return adaptDraft02(inner, nil)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-s.conn.Context().Done():
		return nil, context.Cause(s.conn.Context())
	}
}

// adaptDraft02 moves a stream's error codes into the range that HTTP/3 leaves them.
func adaptDraft02(inner identified, err error) (*stream, error) {
	s, err := adapt[quicCode](inner, err)
	if err != nil {
		return nil, err
	}
	// One code in every 0x1f is reserved (RFC 9114, 8.1), and is passed over.
	convert := func(code uint32) quicCode { return firstErrorCode + quicCode(code) + quicCode(code/0x1e) }
	if r, ok := inner.(interface{ CancelRead(quicCode) }); ok {
		s.stop = func(code uint32) { r.CancelRead(convert(code)) }
	}
	if w, ok := inner.(interface{ CancelWrite(quicCode) }); ok {
		s.reset = func(code uint32) { w.CancelWrite(convert(code)) }
	}
	return s, nil
}

func (s *draft02Session) OpenStreamSync(ctx context.Context) (moqtransport.Stream, error) {
	opened, err := adaptDraft02(s.conn.OpenStreamSync(ctx))
	return s.withHeader(opened, bidiSignal, err)
}

func (s *draft02Session) OpenUniStreamSync(ctx context.Context) (moqtransport.SendStream, error) {
	opened, err := adaptDraft02(s.conn.OpenUniStreamSync(ctx))
	return s.withHeader(opened, uniSignal, err)
}

// withHeader makes a new stream's header go out with its first write, so that
// opening a stream never waits for flow control.
func (s *draft02Session) withHeader(opened *stream, signal uint64, err error) (*stream, error) {
	if err == nil {
		header := quicvarint.Append(quicvarint.Append(nil, signal), uint64(s.request.StreamID()))
		opened.sender = &headerSender{sender: opened.sender, header: header}
	}
	return opened, err
}

// headerSender puts a header before the first write.
type headerSender struct {
	sender
	header []byte
}

func (h *headerSender) Write(b []byte) (int, error) {
	if h.header == nil {
		return h.sender.Write(b)
	}
	size := len(h.header)
	joined := append(h.header, b...)
	h.header = nil
	n, err := h.sender.Write(joined)
	return max(0, n-size), err
}
