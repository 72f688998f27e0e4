package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/webtransport-go"

	"gstlocmaf/internal/task"
)

// Dial makes one attempt to connect. fail is told of a panic.
func Dial(ctx context.Context, e Endpoint, fail func(error)) (*Conn, error) {
	config, err := e.Trust.clientConfig(e.Host)
	if err != nil {
		return nil, Refuse(err)
	}
	var conn *Conn
	if !e.OnlyWebTransport {
		config.NextProtos = e.ALPNs
		conn, err = dialQUIC(ctx, e, config, fail)
	}
	fallBack := !e.OnlyQUIC && noCommonProtocol(err)
	if e.OnlyWebTransport || fallBack {
		conn, err = dialWeb(ctx, e, config, fail)
	}
	mismatch, isMismatch := errors.AsType[*DraftMismatch](err)
	switch {
	case isMismatch && mismatch.Theirs != nil:
		return nil, Refuse(mismatch)
	case isMismatch, noCommonProtocol(err):
		return nil, Refuse(e.mismatch(probeDrafts(ctx, e, config, fail)))
	}
	return conn, explainCertificate(e, err)
}

func dialWeb(ctx context.Context, e Endpoint, config *tls.Config, fail func(error)) (*Conn, error) {
	config = config.Clone()
	config.NextProtos = []string{http3.NextProtoH3}
	conn, err := dialQUIC(ctx, e, config, fail)
	if err != nil {
		return nil, err
	}
	err = conn.upgrade(ctx, e, fail)
	// Some peers accept a session with no protocol, where they have none of those offered.
	if err == nil && conn.ALPN == "" && !e.OnlyWebTransport {
		theirs := probeDrafts(ctx, e, config, fail)
		if slices.ContainsFunc(theirs, isNumbered) {
			err = e.mismatch(theirs)
		}
	}
	if err != nil {
		_ = conn.CloseWithError(0, "")
		return nil, err
	}
	conn.ALPN = chosenProtocol(conn.ALPN, e.ALPNs)
	return conn, nil
}

func noCommonProtocol(err error) bool {
	const noApplicationProtocol = 0x100 + 120 // the TLS alert, as a QUIC error
	e, ok := errors.AsType[*quic.TransportError](err)
	return ok && e.ErrorCode == noApplicationProtocol
}

func dialQUIC(ctx context.Context, e Endpoint, config *tls.Config, fail func(error)) (*Conn, error) {
	r := race{lookup: e.lookup, tasks: task.Group{Fail: fail}, dial: func(ctx context.Context, to netip.Addr) (*Conn, error) {
		return dialAddress(ctx, e, netip.AddrPortFrom(to, uint16(e.Port)), config)
	}}
	return r.run(ctx)
}

// lookup returns the host's addresses of one family, "ip6" or "ip4".
func (e Endpoint) lookup(ctx context.Context, family string) ([]netip.Addr, error) {
	inFamily := func(a netip.Addr) bool { return a.Unmap().Is4() == (family == "ip4") }
	if literal, err := netip.ParseAddr(e.Host); err == nil {
		if !inFamily(literal) {
			return nil, nil
		}
		return []netip.Addr{literal.Unmap()}, nil
	}
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, family, e.Host)
	if _, onlyOtherFamily := errors.AsType[*net.AddrError](err); onlyOtherFamily {
		return nil, nil
	}
	for i, a := range addresses {
		addresses[i] = a.Unmap()
	}
	return addresses, err
}

// localAddress returns where a caller's socket is bound. A call to loopback opens no port beyond it.
func (e Endpoint) localAddress(to netip.Addr) (netip.Addr, error) {
	switch local := e.BindAddress; {
	case local.IsValid() && !local.IsUnspecified() && local.Is4() != to.Is4():
		return local, fmt.Errorf("bind-address %v cannot reach %v; give both the same version of IP", local, to)
	case local.IsValid() || !to.IsLoopback():
		return local, nil
	case to.Is4():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
	}
	return netip.IPv6Loopback(), nil
}

func dialAddress(ctx context.Context, e Endpoint, to netip.AddrPort, config *tls.Config) (*Conn, error) {
	local, err := e.localAddress(to.Addr())
	if err != nil {
		return nil, err
	}
	ctx, giveUp := context.WithCancelCause(ctx) // which means nothing once the handshake is over
	defer giveUp(nil)
	socket, err := e.bind(net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, 0)), func(err error) {
		giveUp(fmt.Errorf("this machine has no route to %v: %w", to.Addr(), err))
	})
	if e.BindAddress.IsValid() && errors.Is(err, syscall.EADDRNOTAVAIL) {
		return nil, fmt.Errorf("bind-address %v is not an address of this machine", local)
	}
	if err != nil {
		return nil, err
	}
	t := &quic.Transport{Conn: socket}
	release := sync.OnceFunc(func() {
		_ = t.Close()
		_ = socket.Close()
	})
	conn, err := t.Dial(ctx, net.UDPAddrFromAddrPort(to), config, e.callerConfig())
	if err != nil {
		release()
		return nil, err
	}
	alpn := conn.ConnectionState().TLS.NegotiatedProtocol
	return &Conn{quic: conn, loss: countLoss(conn), carrier: rawQUIC{conn}, ALPN: alpn, release: release}, nil
}

// upgrade opens a WebTransport session on an HTTP/3 connection.
func (c *Conn) upgrade(ctx context.Context, e Endpoint, fail func(error)) error {
	stopWatching := context.AfterFunc(ctx, func() { _ = c.quic.CloseWithError(0, "") })
	defer stopWatching()
	response, protocol, err := c.connect(ctx, e, fail) //nolint:bodyclose // the body is the session's own stream
	if _, ok := errors.AsType[*webtransport.RequirementsNotMetError](err); ok {
		return Refuse(fmt.Errorf("%s speaks an older WebTransport: %w; use raw QUIC with moqt+q://", e.Address(), err))
	}
	switch {
	case err == nil:
		c.ALPN = protocol
		return nil
	case response == nil, response.StatusCode/100 == 2:
		return err
	case response.StatusCode == http.StatusNotAcceptable:
		return e.mismatch(listedProtocols(response.Header))
	}
	return statusError(e, response)
}

// chosenProtocol falls back on the oldest draft, for a peer that predates
// negotiation.
func chosenProtocol(negotiated string, offered []string) string {
	return cmp.Or(negotiated, slices.Min(offered))
}

// connect sends the CONNECT request, and returns the protocol that was chosen.
func (c *Conn) connect(ctx context.Context, e Endpoint, fail func(error)) (response *http.Response, protocol string, err error) {
	if !c.quic.ConnectionState().SupportsStreamResetPartialDelivery.Remote {
		older := newDraft02Session(c.quic, fail)
		c.carrier = older
		response, err = older.connect(ctx, e)
		if err == nil {
			protocol = draft02Protocol(response, e.ALPNs)
		}
		return response, protocol, err
	}
	client, err := (&webtransport.Transport{ApplicationProtocols: e.ALPNs}).NewClientConn(c.quic)
	if err != nil {
		return nil, "", err
	}
	response, session, err := client.Dial(ctx, e.webURL(), nil)
	if err == nil {
		c.carrier = webSession{session, c.quic}
		protocol = session.SessionState().ApplicationProtocol
	}
	return response, protocol, err
}
