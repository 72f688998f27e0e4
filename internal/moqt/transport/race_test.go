package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
)

var errNoRoute = errors.New("no route")

// An address's last digit says what calling it does. Any other answers.
const (
	isSilent = iota + 2
	hasNoRoute
	refuses
)

func TestAddressesAreRaced(t *testing.T) {
	const ms = time.Millisecond
	const refusal = "CRYPTO_ERROR 0x178 (remote): tls: no application protocol"
	for name, c := range map[string]struct {
		addresses      string
		delay6, delay4 time.Duration // of the lookups
		tried, result  string
	}{
		"IPv6 leads":                      {"192.0.2.1 2001:db8::1", 0, 0, "2001:db8::1@0s", "connected@10ms"},
		"but not on loopback":             {"::1 127.0.0.1", 0, 0, "127.0.0.1@0s", "connected@10ms"},
		"silence costs a short wait":      {"2001:db8::2 192.0.2.1", 0, 0, "2001:db8::2@0s 192.0.2.1@250ms", "connected@260ms"},
		"no route costs none":             {"2001:db8::3 192.0.2.1", 0, 0, "2001:db8::3@0s 192.0.2.1@0s", "connected@10ms"},
		"IPv4 waits a little for IPv6":    {"192.0.2.1 2001:db8::1", 30 * ms, 0, "2001:db8::1@30ms", "connected@40ms"},
		"and no longer":                   {"192.0.2.1 2001:db8::1", time.Minute, 0, "192.0.2.1@50ms", "connected@60ms"},
		"IPv6 does not wait for IPv4":     {"192.0.2.1 2001:db8::1", 0, time.Minute, "2001:db8::1@0s", "connected@10ms"},
		"a late address joins":            {"192.0.2.2 2001:db8::1", 400 * ms, 0, "192.0.2.2@50ms 2001:db8::1@400ms", "connected@410ms"},
		"a refusal is not the end":        {"2001:db8::4 192.0.2.1", 0, 0, "2001:db8::4@0s 192.0.2.1@10ms", "connected@20ms"},
		"but silence after it is short":   {"2001:db8::4 192.0.2.2", 0, 0, "2001:db8::4@0s 192.0.2.2@10ms", refusal + "@270ms"},
		"silence says more than no route": {"2001:db8::2 192.0.2.3", 0, 0, "2001:db8::2@0s 192.0.2.3@250ms", "timeout: no recent network activity@2s"},
		"which says more than a lookup":   {"192.0.2.3", 0, 0, "192.0.2.3@0s", "no route@0s"},
		"a name with no address":          {"", 0, 0, "", "lookup : no such host@0s"},
		"the families take turns": {
			"2001:db8::2 2001:db8:1::1 192.0.2.2", 0, 0, "2001:db8::2@0s 192.0.2.2@250ms 2001:db8:1::1@500ms", "connected@510ms",
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				began := time.Now()
				var mu sync.Mutex
				var tried []string
				r := race{tasks: task.Group{Fail: func(err error) { t.Error(err) }}}
				r.lookup = func(ctx context.Context, family string) (found []netip.Addr, err error) {
					task.Sleep(ctx, map[string]time.Duration{"ip6": c.delay6, "ip4": c.delay4}[family])
					for text := range strings.FieldsSeq(c.addresses) {
						if a := netip.MustParseAddr(text); a.Is6() == (family == "ip6") {
							found = append(found, a)
						}
					}
					if found == nil {
						err = &net.DNSError{Err: "no such host"}
					}
					return found, err
				}
				r.dial = func(ctx context.Context, to netip.Addr) (*Conn, error) {
					mu.Lock()
					tried = append(tried, fmt.Sprint(to, "@", time.Since(began)))
					mu.Unlock()
					return callByLastDigit(ctx, to)
				}
				_, err := r.run(t.Context())
				if err == nil {
					err = errors.New("connected")
				}
				same(t, strings.Join(tried, " "), c.tried)
				same(t, fmt.Sprint(err, "@", time.Since(began)), c.result)
			})
		})
	}
}

func callByLastDigit(ctx context.Context, to netip.Addr) (*Conn, error) {
	switch to.As16()[15] {
	case isSilent:
		task.Sleep(ctx, handshakeTimeout)
		return nil, &quic.IdleTimeoutError{}
	case hasNoRoute:
		return nil, errNoRoute
	}
	time.Sleep(10 * time.Millisecond)
	if to.As16()[15] == refuses {
		return nil, &quic.TransportError{Remote: true, ErrorCode: 0x178}
	}
	return &Conn{}, nil
}

// unroutable is a socket on a machine that has no route.
type unroutable struct{ net.PacketConn }

func (unroutable) WriteTo([]byte, net.Addr) (int, error) { return 0, syscall.ENETUNREACH }

func TestLocalFailureToSendIsNoAnswer(t *testing.T) {
	_, err := dial(t, Endpoint{Port: 1, Bind: func(a *net.UDPAddr) (net.PacketConn, error) {
		conn, err := net.ListenUDP("udp", a)
		return unroutable{conn}, err
	}})
	mt.WantError(t, err, "unreachable")
	same(t, isRefusalByPeer(err), false)
	same(t, errors.As(err, new(Refusal)), false)
}
