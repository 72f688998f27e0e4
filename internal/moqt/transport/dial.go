package transport

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
	"github.com/quic-go/webtransport-go"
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
		conn, err = dialQUIC(ctx, e, config)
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
		return nil, Refuse(e.mismatch(probeDrafts(ctx, e, config)))
	}
	return conn, explainCertificate(e, err)
}

func dialWeb(ctx context.Context, e Endpoint, config *tls.Config, fail func(error)) (*Conn, error) {
	config = config.Clone()
	config.NextProtos = []string{http3.NextProtoH3}
	conn, err := dialQUIC(ctx, e, config)
	if err != nil {
		return nil, err
	}
	err = conn.upgrade(ctx, e, fail)
	// Some peers accept a session with no protocol, where they have none of those offered.
	if err == nil && conn.ALPN == "" && !e.OnlyWebTransport {
		theirs := probeDrafts(ctx, e, config)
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

// explainCertificate adds the remedy to an error that is about the peer's certificate.
func explainCertificate(e Endpoint, err error) error {
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return Refuse(fmt.Errorf("the certificate of %s is not trusted: %w; set ca-file, or cert-hash=%x if that is "+
			"the hash that the listener reports, or tls-verify=false for a test",
			e.Address(), bad.Err, sha256.Sum256(bad.UnverifiedCertificates[0].Raw)))
	}
	return err
}

func dialQUIC(ctx context.Context, e Endpoint, config *tls.Config) (conn *Conn, err error) {
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", e.Host)
	// UDP gives no quick sign that a route is dead, so try the likelier first.
	slices.SortStableFunc(addresses, func(a, b netip.Addr) int { return a.Unmap().BitLen() - b.Unmap().BitLen() })
	for _, address := range addresses {
		conn, err = dialAddress(ctx, e, netip.AddrPortFrom(address.Unmap(), uint16(e.Port)), config)
		_, answered := errors.AsType[*quic.TransportError](err)
		if err == nil || answered || ctx.Err() != nil {
			break
		}
	}
	return conn, err
}

func dialAddress(ctx context.Context, e Endpoint, to netip.AddrPort, config *tls.Config) (*Conn, error) {
	local := &net.UDPAddr{}
	if to.Addr().IsLoopback() {
		local.IP = net.IPv6loopback
		if to.Addr().Is4() {
			local.IP = net.IPv4(127, 0, 0, 1)
		}
	}
	socket, err := e.bind(local)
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
	return &Conn{quic: conn, carrier: rawQUIC{conn}, ALPN: conn.ConnectionState().TLS.NegotiatedProtocol, release: release}, nil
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
	response, session, err := client.Dial(ctx, "https://"+e.Address()+e.Path, nil)
	if err == nil {
		c.carrier = webSession{session, c.quic}
		protocol = session.SessionState().ApplicationProtocol
	}
	return response, protocol, err
}
