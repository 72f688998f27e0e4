package common

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
)

var (
	uri = gstx.String("uri", "MSF URL: moqt://host:port/path#namespace--catalog; "+
		"moqt+q forces raw QUIC, and moqt+wt or https forces WebTransport", "moqt://127.0.0.1:4443#live--catalog")
	listen = gstx.Enum("mode", "Whether to call the address in uri or to listen on it", "GstLocmafMoqMode",
		gstx.Choice[bool]{Nick: "caller", Description: "Call a relay or a listener"},
		gstx.Choice[bool]{Nick: "listener", Description: "Accept raw QUIC and WebTransport on one UDP port", Value: true})
	drafts    = gstx.String("drafts", "MOQT drafts to speak, in order of preference: any of 18, 16 and 11", "18,16")
	timeout   = gstx.Uint("timeout", "Limit on the first connection and catalog, in milliseconds (0 = none)", 0, 1<<31-1, 10000)
	reconnect = gstx.Bool("reconnect", "Carry on after losing a connection that has worked", true)
	certFile  = gstx.String("cert-file", "A listener's certificate chain in PEM; without one it makes its own", "")
	keyFile   = gstx.String("key-file", "The private key for cert-file, in PEM", "")
	caFile    = gstx.String("ca-file", "Certificates in PEM that a caller trusts instead of the system's", "")
	certHash  = gstx.String("cert-hash", "SHA-256 of the listener's certificate in hex: a caller pins it, a listener reports it", "")
	tlsVerify = gstx.Bool("tls-verify", "Verify the listener's certificate", true)
	authToken = gstx.String("auth-token", "Token that a caller sends and a listener demands", "").Secret()
	maxConns  = gstx.Uint("max-connections", "Most connections that a listener accepts at once", 1, 1<<20, 1024)

	// ConnectionProperties are those of both moqsink and moqsrc.
	ConnectionProperties = []gstx.Spec{
		uri, listen, drafts, timeout, reconnect, certFile, keyFile, caFile, certHash, tlsVerify, authToken, maxConns, MaxObjectSize,
	}
)

// CheckURI vets the value of the uri property.
func CheckURI(text string) error {
	_, err := parseURI(text)
	return err
}

func parseURI(text string) (*msf.URL, error) {
	u, err := msf.ParseURL(text)
	if err == nil && u.Namespace == nil {
		u.Namespace, u.Track = []string{"live"}, msf.CatalogTrack
	}
	return u, err
}

// Connection reads an element's connection properties.
func Connection(e *gstx.Element) (c moqt.Config, u *msf.URL, err error) {
	o := &e.Object
	if u, err = parseURI(uri.Get(o)); err != nil {
		return c, nil, err
	}
	c = moqt.Config{
		Listen: listen.Get(o), Timeout: time.Duration(timeout.Get(o)) * time.Millisecond, Reconnect: reconnect.Get(o),
		MaxConnections: maxConns.Get(o), MaxObjectSize: MaxObjectSize.Get(o),
		Fail: func(err error) {
			e.AwaitStartup()
			e.Fail(causeOf(err), err)
		},
	}
	c.Trust = transport.Trust{
		CertFile: certFile.Get(o), KeyFile: keyFile.Get(o), CAFile: caFile.Get(o),
		CertHash: certHash.Get(o), Insecure: !tlsVerify.Get(o),
	}
	c.SetURL(u)
	c.SetToken(authToken.Get(o), u)
	return c, u, c.SetDrafts(drafts.Get(o))
}

func causeOf(err error) gstx.Cause {
	if moqt.Unauthorized(err) {
		return gstx.AuthorizationError
	}
	return gstx.ConnectionError
}

// Events turns what happens on an element's connections into bus messages.
func Events(e *gstx.Element) moqt.Events {
	return moqt.Events{
		Warn:      e.Warn,
		Connected: func(i moqt.Info) { e.Announce("moq-connected", peerFields(i)) },
		Disconnected: func(i moqt.Info, why error) {
			fields := peerFields(i)
			if why != nil {
				fields["reason"] = strings.ToValidUTF8(why.Error(), "?")
			}
			e.Announce("moq-disconnected", fields)
		},
		Listening: func(port int, hash string) {
			certHash.Set(&e.Object, hash)
			e.Announce("moq-listening", gstx.Fields{"port": port, "cert-hash": hash})
			e.Inform(fmt.Sprintf("listening on UDP port %d with cert-hash=%s", port, hash))
		},
	}
}

func peerFields(i moqt.Info) gstx.Fields {
	fields := gstx.Fields{"peer": i.Peer, "transport": i.Transport}
	if i.Draft != 0 {
		fields["draft"] = i.Draft
	}
	return fields
}

// ConnectionStats returns the fields that the stats of both ends have. Those of
// a session are the worst one's, and are left out while there is none.
func ConnectionStats(s moqt.Stats) gstx.Fields {
	fields := gstx.Fields{
		"connections": len(s.Sessions), "connections-total": s.Connections, "reconnects": s.Reconnects,
		"bytes-sent": s.BytesSent, "bytes-received": s.BytesReceived,
		"packets-sent": s.PacketsSent, "packets-lost": s.PacketsLost,
	}
	var worst time.Duration
	for _, i := range s.Sessions {
		if i.SmoothedRTT >= worst {
			worst = i.SmoothedRTT
			fields["rtt"], fields["draft"], fields["transport"] = uint64(worst), i.Draft, i.Transport
		}
	}
	if s.Measured {
		fields["send-bitrate"], fields["receive-bitrate"] = s.SendBitrate, s.ReceiveBitrate
	}
	return fields
}

// ParseKey reads a key property, which may be empty.
func ParseKey(text string) ([]byte, error) {
	key, err := hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(text), "0x"))
	switch {
	case text == "":
		return nil, nil
	case err != nil || len(key) < 16:
		return nil, errors.New("key is not valid; give at least 16 bytes as hex digits")
	}
	return key, nil
}

// ParseList reads a property that lists names between commas.
func ParseList(text string) (names []string) {
	for name := range strings.SplitSeq(text, ",") {
		if name = strings.TrimSpace(name); name != "" {
			names = append(names, name)
		}
	}
	return names
}
