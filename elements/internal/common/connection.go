package common

import (
	"cmp"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
)

var (
	uri = gstx.Discreet("uri", "MSF URL: moqt://host:port/path#namespace--catalog; "+
		"moqt+q forces raw QUIC, and moqt+wt or https forces WebTransport", "moqt://127.0.0.1:4443#live--catalog").WhilePlaying()
	listen = gstx.Enum("mode", "Whether to call the address in uri or to listen on it", "GstLocmafMoqMode",
		gstx.Choice[bool]{Nick: "caller", Description: "Call a relay or a listener"},
		gstx.Choice[bool]{Nick: "listener", Description: "Accept raw QUIC and WebTransport on one UDP port", Value: true})
	drafts      = gstx.String("drafts", "MOQT drafts to speak, in order of preference: any of 22, 18, 16 and 11", "18,16")
	timeout     = gstx.Uint("timeout", "Limit on making a connection and getting its catalog, in milliseconds (0 = none on the first)", 0, 1<<31-1, 10000)
	idleTimeout = gstx.Uint("idle-timeout", "Silence after which a connection counts as lost, in milliseconds; the lower of the two ends' applies",
		500, 3600000, int(transport.DefaultIdleTimeout.Milliseconds()))
	reconnect   = gstx.Bool("reconnect", "Carry on after losing a connection that has worked", true)
	certFile    = gstx.String("cert-file", "A listener's certificate chain in PEM; without one it makes its own", "")
	keyFile     = gstx.String("key-file", "The private key for cert-file, in PEM", "")
	caFile      = gstx.String("ca-file", "Certificates in PEM that a caller trusts instead of the system's", "")
	certHash    = gstx.String("cert-hash", "SHA-256 of the listener's certificate in hex: a caller pins it, a listener reports it", "")
	tlsVerify   = gstx.Bool("tls-verify", "Verify the listener's certificate", true)
	authToken   = gstx.String("auth-token", "Token that a caller sends and a listener demands", "").WhilePlaying().Secret()
	maxConns    = gstx.Uint("max-connections", "Most connections that a listener accepts at once", 1, 1<<20, 1024)
	bindAddress = gstx.String("bind-address", "Local IP address of the socket; by default any for a caller, and the host in uri for a listener", "")
	qosDSCP     = gstx.Int("qos-dscp", "Differentiated services code point of the packets that are sent (-1 = the system's default)", -1, 63, -1)

	// ConnectionProperties are those of both moqsink and moqsrc.
	ConnectionProperties = []gstx.Spec{
		uri, listen, drafts, timeout, idleTimeout, reconnect, certFile, keyFile, caFile, certHash, tlsVerify, authToken, maxConns, MaxObjectSize,
		bindAddress, qosDSCP,
	}
)

// ports are those that the elements of this process listen on.
var ports endpoint.Ports

// CheckURI vets the value of the uri property.
func CheckURI(text string) error {
	_, err := parseURI(text)
	return err
}

func parseURI(text string) (*msf.URL, error) {
	u, err := msf.ParseURL(text)
	if err == nil && u.Namespace == nil {
		u.Namespace = []string{"live"}
		u.Track = msf.CatalogTrack
	}
	return u, err
}

// Connection reads an element's connection properties, and warns of what its URI will not do.
func Connection(e *gstx.Element) (c endpoint.Config, u *msf.URL, err error) {
	o := &e.Object
	u, err = parseURI(uri.Get(o))
	if err != nil {
		return c, nil, err
	}
	c = endpoint.Config{
		Listen: listen.Get(o), Timeout: time.Duration(timeout.Get(o)) * time.Millisecond, Reconnect: reconnect.Get(o),
		MaxConnections: maxConns.Get(o), MaxObjectSize: MaxObjectSize.Get(o), Ports: &ports,
		Admit:      func(address, path string, token []byte) bool { return admit(e, address, path, token) },
		ReadsPaths: func() bool { return peerConnecting.HasHandler(e) },
		Fail: func(err error) {
			e.AwaitStartup()
			e.Fail(causeOf(err), err)
		},
	}
	certHash.Withdraw(o) // that of an earlier run as a listener
	c.Trust = transport.Trust{CertFile: certFile.Get(o), KeyFile: keyFile.Get(o), CAFile: caFile.Get(o), Insecure: !tlsVerify.Get(o)}
	c.IdleTimeout = time.Duration(idleTimeout.Get(o)) * time.Millisecond
	setURI(&c, u, authToken.Get(o), certHash.Get(o))
	c.DSCP = max(qosDSCP.Get(o), 0)
	warnings, err := c.CheckURL(uri.Get(o), e.HasProperty)
	for _, warning := range warnings {
		e.Warn(warning)
	}
	return c, u, cmp.Or(err, c.SetDrafts(drafts.Get(o)), c.SetBindAddress(bindAddress.Get(o)))
}

// setURI takes all that a URI sets. token and hash are the properties of those names.
func setURI(c *endpoint.Config, u *msf.URL, token, hash string) {
	c.SetURL(u)
	c.Namespace = u.Namespace
	c.SetToken(token, u)
	c.Trust.CertHash = hash
	if hash, given := u.Params["cert-hash"]; given && !c.Listen {
		c.Trust.CertHash = hash
	}
}

func causeOf(err error) gstx.Cause {
	if moqt.Unauthorized(err) {
		return gstx.AuthorizationError
	}
	return gstx.ConnectionError
}

// ParseKey reads a key property, which may be empty.
func ParseKey(text string) ([]byte, error) {
	if text == "" {
		return nil, nil
	}
	key, err := hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(text), "0x"))
	if err != nil || len(key) < 16 {
		return nil, errors.New("key is not valid; give at least 16 bytes as hex digits")
	}
	return key, nil
}

// ParseList reads a property that lists names between commas.
func ParseList(text string) (names []string) {
	for name := range strings.SplitSeq(text, ",") {
		name = strings.TrimSpace(name)
		if name != "" {
			names = append(names, name)
		}
	}
	return names
}
