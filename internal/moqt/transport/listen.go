package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/webtransport-go"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// SetupTimeout bounds the time from the handshake to a working session.
const SetupTimeout = 10 * time.Second

// Listener accepts raw QUIC and WebTransport on one UDP port.
type Listener struct {
	// MaxConns limits the connections at once.
	MaxConns int
	// OnCertificate is told of each later certificate, or why there is none.
	OnCertificate func(hash string, err error)

	endpoint  Endpoint
	identity  identity
	socket    *net.UDPConn
	transport *quic.Transport
	listener  *quic.Listener
	conns     atomic.Int64
}

// Listen binds the port. Call Serve or Close to free it.
func Listen(e Endpoint) (*Listener, error) {
	l := &Listener{endpoint: e, identity: identity{trust: e.Trust, host: e.Host}}
	if err := l.identity.refresh(time.Now()); err != nil {
		return nil, err
	}
	address, err := net.ResolveUDPAddr("udp", e.Address())
	if err == nil {
		l.socket, err = net.ListenUDP("udp", address)
	}
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen on %s: the port is in use; stop the other program or choose another port in uri",
			e.Address())
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s: %w; give uri an address of this machine", e.Address(), err)
	}
	l.transport = &quic.Transport{Conn: l.socket}
	l.listener, err = l.transport.Listen(&tls.Config{
		MinVersion:     tls.VersionTLS13,
		NextProtos:     append(slices.Clone(e.ALPNs), http3.NextProtoH3),
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return l.identity.current.Load(), nil },
	}, quicConfig())
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// Port returns the bound port.
func (l *Listener) Port() int { return int(l.socket.LocalAddr().(*net.UDPAddr).AddrPort().Port()) }

// CertHash returns the SHA-256 of the current certificate, in hex.
func (l *Listener) CertHash() string { return l.identity.hash() }

// Close frees the port.
func (l *Listener) Close() {
	_ = l.transport.Close()
	_ = l.socket.Close()
}

// Serve calls handle for each connection, each in a goroutine of its own, and
// returns when ctx has ended and they have. handle closes its connection.
func (l *Listener) Serve(ctx context.Context, fail func(error), handle func(*Conn)) {
	defer l.Close()
	tasks := task.Group{Fail: fail}
	defer tasks.Wait()
	tasks.Go("certificate renewal", func() { l.renew(ctx) })
	for {
		conn, err := l.listener.Accept(ctx)
		if err != nil {
			return
		}
		if l.conns.Add(1) > int64(l.MaxConns) {
			l.conns.Add(-1)
			_ = conn.CloseWithError(wire.InternalError, fmt.Sprintf("the limit of %d connections (max-connections) is reached", l.MaxConns))
			continue
		}
		tasks.Go("connection", func() {
			defer l.conns.Add(-1)
			defer conn.CloseWithError(0, "") //nolint:errcheck // it is closed either way
			if alpn := conn.ConnectionState().TLS.NegotiatedProtocol; alpn != http3.NextProtoH3 {
				handle(&Conn{quic: conn, ALPN: alpn, server: true})
			} else if c := l.acceptWebTransport(ctx, &tasks, conn); c != nil {
				handle(c)
			}
		})
	}
}

func (l *Listener) renew(ctx context.Context) {
	for task.Sleep(ctx, time.Hour) {
		before := l.CertHash()
		if err := l.identity.refresh(time.Now()); err != nil || l.CertHash() != before {
			l.OnCertificate(l.CertHash(), err)
		}
	}
}

// acceptWebTransport returns the first session on an HTTP/3 connection.
func (l *Listener) acceptWebTransport(ctx context.Context, tasks *task.Group, conn *quic.Conn) *Conn {
	accepted := make(chan *Conn, 1)
	var taken atomic.Bool
	server := &webtransport.Server{
		H3: &http3.Server{}, Config: webConfig(), ApplicationProtocols: l.endpoint.ALPNs,
		// Any page may play the broadcast; auth-token is what restricts it.
		CheckOrigin: func(*http.Request) bool { return true },
	}
	server.H3.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		offered := strings.Join(r.Header.Values("WT-Available-Protocols"), ",")
		if offered != "" && !slices.ContainsFunc(l.endpoint.ALPNs, func(p string) bool { return strings.Contains(offered, p) }) {
			w.WriteHeader(http.StatusNotAcceptable)
		} else if taken.Swap(true) {
			w.WriteHeader(http.StatusTooManyRequests)
		} else if session, err := server.Upgrade(w, r); err != nil {
			w.WriteHeader(http.StatusBadRequest)
		} else {
			accepted <- &Conn{quic: conn, session: session, server: true, ALPN: chosenProtocol(session.SessionState().ApplicationProtocol, l.endpoint.ALPNs)}
		}
	})
	webtransport.ConfigureHTTP3Server(server.H3)
	tasks.Go("HTTP/3", func() {
		defer server.Close() //nolint:errcheck // its one connection has ended
		_ = server.ServeQUICConn(conn)
	})
	select {
	case c := <-accepted:
		return c
	case <-conn.Context().Done():
	case <-ctx.Done():
	case <-time.After(SetupTimeout):
		_ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeRequestIncomplete),
			fmt.Sprintf("no WebTransport session came within the limit of %v", SetupTimeout))
	}
	return nil
}
