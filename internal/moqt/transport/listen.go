package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/webtransport-go"

	"gstlocmaf/internal/task"
)

const (
	// SetupTimeout bounds the time from the handshake to a working session.
	SetupTimeout = 10 * time.Second
	// maxHeaderBytes bounds a WebTransport request, which comes before any token is checked.
	maxHeaderBytes = 16 << 10
)

// Listener accepts raw QUIC and WebTransport on one UDP port.
type Listener struct {
	// OnCertificate is told of each later certificate, or why there is none.
	OnCertificate func(hash string, err error)
	// OnMismatch, if set, is told of a WebTransport caller that has none of the drafts.
	OnMismatch func(*DraftMismatch)

	endpoint  Endpoint
	identity  identity
	socket    net.PacketConn
	transport *quic.Transport
	listener  *quic.EarlyListener
	lobby     lobby
}

// Listen binds the port. Call Serve or Close to free it.
func Listen(e Endpoint) (*Listener, error) { return listen(e, nil) }

// Successor is Listen with the same certificate, so that the hash which callers have pinned stays good.
func (l *Listener) Successor(e Endpoint) (*Listener, error) {
	return listen(e, l.identity.current.Load())
}

func listen(e Endpoint, cert *tls.Certificate) (*Listener, error) {
	l := &Listener{endpoint: e, identity: identity{trust: e.Trust, host: e.Host}}
	l.identity.current.Store(cert)
	if err := l.identity.refresh(time.Now()); err != nil {
		return nil, err
	}
	var err error
	l.socket, err = e.bindListener()
	if err != nil {
		return nil, err
	}
	l.transport = &quic.Transport{Conn: l.socket, ConnContext: l.lobby.beginHandshake, VerifySourceAddress: l.lobby.crowded}
	l.listener, err = l.transport.ListenEarly(&tls.Config{
		MinVersion:     tls.VersionTLS13,
		NextProtos:     append(slices.Clone(e.ALPNs), http3.NextProtoH3),
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return l.identity.current.Load(), nil },
	}, e.listenerConfig())
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// ErrPortInUse is wrapped by the error for a port that another socket has.
var ErrPortInUse = errors.New("the port is in use")

// ListenAddress returns the URL's port, at its host unless there is a BindAddress.
func (e Endpoint) ListenAddress() (netip.AddrPort, error) {
	named, err := net.ResolveUDPAddr("udp", e.Address())
	switch {
	case !e.BindAddress.IsValid() && err != nil:
		return netip.AddrPort{}, fmt.Errorf("cannot listen on %s: %w; give uri an address of this machine", e.Address(), err)
	case !e.BindAddress.IsValid():
		return netip.AddrPortFrom(named.AddrPort().Addr().Unmap(), uint16(e.Port)), nil
	case err == nil && named.IP.IsLoopback() && !e.BindAddress.IsLoopback(): // else the name may be known only to callers
		return netip.AddrPort{}, fmt.Errorf("uri keeps this listener to loopback, and bind-address is %v; "+
			"give uri the name that callers use", e.BindAddress)
	}
	return netip.AddrPortFrom(e.BindAddress, uint16(e.Port)), nil
}

func (e Endpoint) bindListener() (net.PacketConn, error) {
	address, err := e.ListenAddress()
	if err != nil {
		return nil, err
	}
	setting := "uri"
	if e.BindAddress.IsValid() {
		setting = "bind-address"
		e.Host = e.BindAddress.String()
	}
	socket, err := e.bind(net.UDPAddrFromAddrPort(address), nil)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen on %s: %w; stop the other program or choose another port in uri", e.Address(), ErrPortInUse)
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s: %w; give %s an address of this machine", e.Address(), err, setting)
	}
	return socket, nil
}

// Difference names a setting that keeps two listeners from having one socket, or is "".
func (e Endpoint) Difference(other Endpoint) string {
	switch {
	case e.Trust.CertFile != other.Trust.CertFile:
		return "cert-file"
	case e.Trust.KeyFile != other.Trust.KeyFile:
		return "key-file"
	case !slices.Equal(e.ALPNs, other.ALPNs):
		return "drafts"
	case e.IdleTimeout != other.IdleTimeout:
		return "idle-timeout"
	case e.DSCP != other.DSCP:
		return "qos-dscp"
	case e.Reno != other.Reno:
		return "congestion-control"
	case e.MaxBandwidth != other.MaxBandwidth:
		return "max-bandwidth"
	}
	return ""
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
		tasks.Go("connection", func() {
			defer conn.CloseWithError(0, "") //nolint:errcheck // it is closed either way
			l.serve(ctx, &tasks, conn, handle)
		})
	}
}

// serve takes a connection whose handshake is still under way.
func (l *Listener) serve(ctx context.Context, tasks *task.Group, conn *quic.Conn, handle func(*Conn)) {
	alpn := conn.ConnectionState().TLS.NegotiatedProtocol
	var sessions <-chan *Conn
	if alpn == http3.NextProtoH3 {
		// A client waits for our SETTINGS. Beside the handshake, they cost no round trip.
		sessions = l.serveHTTP3(tasks, conn)
	}
	// Until the handshake ends, the address may be forged and must not take a place.
	select {
	case <-conn.HandshakeComplete():
	case <-conn.Context().Done():
		return
	case <-ctx.Done():
		return
	}
	l.lobby.enter(conn)
	defer l.lobby.leave(conn)
	loss := countLoss(conn)
	admit := func(places *Places) error { return l.lobby.admit(conn, places) }
	if sessions == nil {
		handle(&Conn{quic: conn, loss: loss, carrier: rawQUIC{conn}, ALPN: alpn, server: true, admit: admit})
		return
	}
	select {
	case c := <-sessions:
		c.loss = loss
		c.admit = admit
		handle(c)
	case <-conn.Context().Done():
	case <-ctx.Done():
	case <-time.After(SetupTimeout):
		_ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeRequestIncomplete),
			fmt.Sprintf("no WebTransport session came within the limit of %v", SetupTimeout))
	}
}

// renew follows the certificate's files, or renews a generated one.
func (l *Listener) renew(ctx context.Context) {
	// The two files do not change at the same moment, so one failure is no news.
	const failuresToReport = 3
	failures := 0
	for task.Sleep(ctx, l.identity.interval()) {
		before := l.CertHash()
		err := l.identity.refresh(time.Now())
		if err != nil {
			failures++
		} else {
			failures = 0
		}
		if failures == failuresToReport || l.CertHash() != before {
			l.OnCertificate(l.CertHash(), err)
		}
	}
}

// serveHTTP3 yields the first WebTransport session on a connection.
func (l *Listener) serveHTTP3(tasks *task.Group, conn *quic.Conn) <-chan *Conn {
	accepted := make(chan *Conn, 1)
	var taken atomic.Bool
	server := &webtransport.Server{
		H3: &http3.Server{MaxHeaderBytes: maxHeaderBytes}, ApplicationProtocols: l.endpoint.ALPNs,
		// Safari refuses a session unless every limit is set. QUIC's own are tighter.
		Config: &webtransport.Config{MaxIncomingStreams: RequestWindow, MaxIncomingUniStreams: MaxDataStreams, MaxIncomingData: 1 << 60},
		// Any page may play the broadcast; auth-token is what restricts it.
		CheckOrigin: func(*http.Request) bool { return true },
	}
	server.H3.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		offered := r.Header.Values(availableProtocols)
		if offered != nil && !l.takesAny(offered) {
			l.reportMismatch(r.RemoteAddr, offered)
			w.Header().Set(availableProtocols, protocolList(l.endpoint.ALPNs))
			w.WriteHeader(http.StatusNotAcceptable)
			return
		}
		second := taken.Swap(true)
		if second {
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		session, err := server.Upgrade(w, r)
		if err != nil {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		alpn := chosenProtocol(session.SessionState().ApplicationProtocol, l.endpoint.ALPNs)
		accepted <- &Conn{quic: conn, carrier: webSession{session, conn}, ALPN: alpn, Path: r.URL.RequestURI(), server: true}
	})
	webtransport.ConfigureHTTP3Server(server.H3)
	tasks.Go("HTTP/3", func() {
		defer server.Close() //nolint:errcheck // its one connection has ended
		_ = server.ServeQUICConn(conn)
	})
	return accepted
}

// takesAny reports whether a caller offers any of the drafts.
func (l *Listener) takesAny(offered []string) bool {
	return slices.ContainsFunc(protocolsIn(offered), func(alpn string) bool { return slices.Contains(l.endpoint.ALPNs, alpn) })
}

// reportMismatch says nothing of a caller that offers no MOQT at all.
func (l *Listener) reportMismatch(caller string, offered []string) {
	theirs := protocolsIn(offered)
	if theirs != nil && l.OnMismatch != nil {
		l.OnMismatch(&DraftMismatch{Peer: "a caller from " + caller, Ours: l.endpoint.ALPNs, Theirs: theirs})
	}
}
