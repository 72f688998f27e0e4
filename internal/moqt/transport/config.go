package transport

import (
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt/congestion"
)

// Endpoint says where and how to call or listen.
type Endpoint struct {
	Host string
	Port int
	Path string // with its query
	// A caller tries raw QUIC first, unless one of these rules it out.
	OnlyQUIC, OnlyWebTransport bool
	ALPNs                      []string // in order of preference
	Trust                      Trust
	IdleTimeout                time.Duration // 0 for DefaultIdleTimeout
	Reno                       bool          // in place of the live congestion controller
	// MaxBandwidth, if not 0, bounds the bits that each connection with the live controller sends in a second.
	MaxBandwidth int64
	// BindAddress, if valid, is the local address of the socket.
	BindAddress netip.Addr
	DSCP        int
	// Bind, if set, makes the sockets. A simulated network sets it.
	Bind func(*net.UDPAddr) (net.PacketConn, error)
}

// Address returns the host and port.
func (e Endpoint) Address() string { return net.JoinHostPort(e.Host, strconv.Itoa(e.Port)) }

// webURL returns the URL of a WebTransport request, in which an IPv6 zone is escaped.
func (e Endpoint) webURL() string {
	return "https://" + strings.Replace(e.Address(), "%", "%25", 1) + e.Path
}

// What a peer may have open at once.
const (
	MaxRequests = 512
	// RequestWindow is what flow control allows. It is above MaxRequests, so
	// that a request too many gets a refusal and does not wait in silence.
	RequestWindow  = 2 * MaxRequests
	MaxDataStreams = 1024
	receiveWindow  = 16 << 20

	// A caller gets only these until it is let in. The window holds the largest SETUP.
	lobbyWindow  = 128 << 10
	lobbyStreams = 16
)

const (
	// DefaultIdleTimeout is how long a connection may be silent.
	DefaultIdleTimeout = 5 * time.Second
	// KeepAlive is the longest that one of ours is silent.
	KeepAlive        = time.Second
	handshakeTimeout = 2 * time.Second
	// safePacketSize passes every path that QUIC may use (RFC 9000, 14).
	safePacketSize = 1200
)

func (e Endpoint) callerConfig() *quic.Config {
	idle := e.IdleTimeout
	if idle == 0 {
		idle = DefaultIdleTimeout
	}
	config := &quic.Config{
		HandshakeIdleTimeout:             handshakeTimeout,
		MaxIdleTimeout:                   idle,
		KeepAlivePeriod:                  min(KeepAlive, idle/5),
		MaxIncomingStreams:               RequestWindow,
		MaxIncomingUniStreams:            MaxDataStreams,
		InitialStreamReceiveWindow:       2 << 20,
		InitialConnectionReceiveWindow:   receiveWindow,
		MaxConnectionReceiveWindow:       2 * receiveWindow,
		InitialPacketSize:                safePacketSize,
		EnableDatagrams:                  true,
		EnableStreamResetPartialDelivery: true,
		// webtransport-go demands it, so the other carriers must call released.
		RequireStreamCreditRelease: true,
		// quic-go by itself never lowers a packet size that it has raised.
		DisablePathMTUDiscovery: !e.Live(),
	}
	if e.Live() {
		any(config).(hookedConfig).SetCongestionControl(func() controller {
			c := congestion.New()
			c.MaxBandwidth = e.MaxBandwidth
			return c
		})
	}
	// quic-go's tracer ends the process if it cannot make the folder.
	if dir := os.Getenv("QLOGDIR"); dir != "" && os.MkdirAll(dir, 0o750) == nil {
		config.Tracer = newTrace
	}
	return config
}

// listenerConfig is callerConfig with little room for a caller that is not yet let in.
// Without the hooks the window grows as it is used, and the stream limits cannot grow.
func (e Endpoint) listenerConfig() *quic.Config {
	config := e.callerConfig()
	config.InitialConnectionReceiveWindow = lobbyWindow
	config.AllowConnectionWindowIncrease = func(conn *quic.Conn, _ uint64) bool { return isAdmitted(conn.Context()) }
	if Hooked() {
		config.MaxIncomingStreams = lobbyStreams
		config.MaxIncomingUniStreams = lobbyStreams
	}
	return config
}
