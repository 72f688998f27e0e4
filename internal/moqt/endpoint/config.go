package endpoint

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

// Config holds the connection settings of either end.
type Config struct {
	transport.Endpoint
	Listen         bool
	Token          string        // sent by a caller, demanded by a listener
	TokenType      byte          // 0 for a type that both ends have agreed on
	Timeout        time.Duration // until a session works; 0 leaves a caller's first without a limit
	Reconnect      bool
	MaxConnections int
	MaxObjectSize  int
	// Namespace is the broadcast's. Update takes another for a new uri, and a shared port sends
	// a caller to the listener whose namespace it offers.
	Namespace wire.Namespace
	// Subscriber says that this end takes the broadcast. Only such listeners share a port.
	Subscriber bool
	// Ports, if set, lets a listener share a port with others that have the same Ports.
	Ports *Ports
	// Admit, if set, has the last word on each of a listener's callers.
	Admit func(address, path string, token []byte) bool
	// ReadsPaths, if set, reports whether Admit is the application's, which then knows what a path means.
	ReadsPaths func() bool
	// Fail is told of a panic, and of whatever makes an Endpoint give up.
	Fail func(error)
	// UnansweredAdvice, if set, is the remedy for a peer that connects and then answers nothing.
	UnansweredAdvice string

	redirect *moqt.Redirect // that led to this address
	replaces string         // as in moqt.Config
}

// SetURL takes the address and transport from an MSF URL.
func (c *Config) SetURL(u *msf.URL) {
	c.Host = u.Host
	c.Port = u.Port
	c.Path = u.Path
	c.OnlyQUIC = u.Connection == msf.QUIC
	c.OnlyWebTransport = u.Connection == msf.WebTransport
}

// moveTo is SetURL for the URI of a GOAWAY or a redirect. An empty one changes nothing.
func (c *Config) moveTo(uri string) error {
	if uri == "" {
		return nil
	}
	u, err := msf.ParseURL(uri)
	if err != nil {
		return fmt.Errorf("the peer names another address that cannot be used: %w", err)
	}
	c.SetURL(u)
	return nil
}

// SetToken takes the token that the user gave, or else the URL's.
func (c *Config) SetToken(token string, u *msf.URL) {
	const commonAccessToken = 1
	c.Token = token
	c.TokenType = 0
	if token == "" && u.Token != nil {
		c.Token = string(u.Token)
		c.TokenType = commonAccessToken
	}
}

// takeURI copies what says where the broadcast is.
func (c *Config) takeURI(from *Config) {
	c.Host = from.Host
	c.Port = from.Port
	c.Path = from.Path
	c.OnlyQUIC = from.OnlyQUIC
	c.OnlyWebTransport = from.OnlyWebTransport
	c.Namespace = from.Namespace
}

func (c *Config) hasURIOf(other *Config) bool {
	sameTransport := c.OnlyQUIC == other.OnlyQUIC && c.OnlyWebTransport == other.OnlyWebTransport
	return sameTransport && c.Path == other.Path && c.hasNameOf(other)
}

// hasNameOf reports whether both lead to one namespace at one address.
func (c *Config) hasNameOf(other *Config) bool {
	return c.Address() == other.Address() && slices.Equal(c.Namespace, other.Namespace)
}

// takeCredentials copies that by which the two ends know each other.
func (c *Config) takeCredentials(from *Config) {
	c.Token = from.Token
	c.TokenType = from.TokenType
	c.Trust.CertHash = from.Trust.CertHash
}

func (c *Config) hasCredentialsOf(other *Config) bool {
	return c.Token == other.Token && c.TokenType == other.TokenType && c.Trust.CertHash == other.Trust.CertHash
}

// SetDrafts takes a list such as "18,16", in order of preference.
func (c *Config) SetDrafts(list string) error {
	c.ALPNs = nil
	for name := range strings.SplitSeq(list, ",") {
		draft, _ := strconv.Atoi(strings.TrimSpace(name))
		alpn, ok := moqt.ALPN(draft)
		if !ok {
			return fmt.Errorf("drafts names %q; list any of 22, 18, 16 and 11, separated by commas", name)
		}
		c.ALPNs = append(c.ALPNs, alpn)
	}
	return nil
}

// SetBindAddress takes an IP address, or nothing for any.
func (c *Config) SetBindAddress(text string) error {
	text = strings.Trim(text, "[] ")
	address, err := netip.ParseAddr(text)
	if err != nil && text != "" {
		return fmt.Errorf("bind-address %q is not an IP address; give one of this machine's, with no port", text)
	}
	c.BindAddress = address.Unmap()
	return nil
}

// session returns a caller's settings.
func (c *Config) session() moqt.Config {
	return moqt.Config{
		Authority: c.Address(), Path: c.Path, Token: c.Token, TokenType: c.TokenType,
		MaxObjectSize: func() int { return c.MaxObjectSize }, Fail: c.Fail, Redirect: c.redirect, Replaces: c.replaces,
	}
}

// opens reports whether a caller's token is the one that a listener demands.
func opens(token []byte, demanded string) bool {
	return demanded == "" || subtle.ConstantTimeCompare(token, []byte(demanded)) == 1
}

// leastBandwidth sends a packet in a fifth of a second.
const leastBandwidth = 50_000

func (c *Config) check() error {
	if c.Token != "" && slices.Contains(c.ALPNs, moqt.ALPN11) {
		return errors.New("auth-token needs MOQT draft 16 or later; take 11 out of drafts")
	}
	// moqtransport keeps the version that it answers with in an int, and panics if that is too short.
	if c.Listen && bits.UintSize < 64 && slices.Contains(c.ALPNs, moqt.ALPN11) {
		return errors.New("a listener cannot speak MOQT draft 11 in a 32-bit build; take 11 out of drafts, or be the caller")
	}
	if c.MaxBandwidth != 0 && c.MaxBandwidth < leastBandwidth {
		return fmt.Errorf("max-bandwidth=%d leaves no room for a handshake; give at least %d, in bits per second", c.MaxBandwidth, leastBandwidth)
	}
	if c.Listen {
		return nil
	}
	return c.Trust.Check()
}
