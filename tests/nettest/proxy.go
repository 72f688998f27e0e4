// Package nettest makes a bad network for tests, on loopback or on simulated time.
package nettest

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	mt "gstlocmaf/tests/mediatest"
)

func listen(t testing.TB) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	mt.Must(t, err)
	_ = conn.SetReadBuffer(4 << 20)
	return conn
}

var portsTried atomic.Int64

// FreeAddress returns a loopback address on which nothing listens. Its port is below those that
// the kernel hands out, so no caller's socket takes it before the test does.
func FreeAddress(t testing.TB) string {
	t.Helper()
	const first, count, perProcess = 10000, 20000, 97
	for range count {
		port := first + (os.Getpid()*perProcess+int(portsTried.Add(1)))%count
		if conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: port, IP: net.IPv4(127, 0, 0, 1)}); err == nil {
			mt.Must(t, conn.Close())
			return conn.LocalAddr().String()
		}
	}
	t.Fatal("no UDP port is free")
	return ""
}

// Proxy is a path on loopback. Any number of clients share its link in each direction.
type Proxy struct {
	// Address is where the clients send.
	Address string

	t        testing.TB
	front    *net.UDPConn
	server   netip.AddrPort
	up, down *line
	readers  sync.WaitGroup

	mu      sync.Mutex
	backs   map[netip.AddrPort]*net.UDPConn // what the server sees of each client
	severed map[netip.AddrPort]bool
}

// NewProxy starts a proxy to a loopback address, until the test ends.
func NewProxy(t testing.TB, server string, c Conditions) *Proxy {
	t.Helper()
	return newProxy(t, server, newLine(t, c, 1), newLine(t, c, 2))
}

// Beside starts a proxy to another server, over the same link.
func (p *Proxy) Beside(server string) *Proxy { return newProxy(p.t, server, p.up, p.down) }

func newProxy(t testing.TB, server string, up, down *line) *Proxy {
	p := &Proxy{
		t: t, front: listen(t), server: netip.MustParseAddrPort(server), up: up, down: down,
		backs: map[netip.AddrPort]*net.UDPConn{}, severed: map[netip.AddrPort]bool{},
	}
	p.Address = p.front.LocalAddr().String()
	var accepting sync.WaitGroup
	accepting.Go(func() { read(p.front, p.fromClient) })
	t.Cleanup(func() {
		_ = p.front.Close()
		accepting.Wait()
		p.Rebind()
		p.readers.Wait()
	})
	return p
}

// Set changes the conditions.
func (p *Proxy) Set(c Conditions) {
	p.up.set(c)
	p.down.set(c)
}

// Load returns what has gone toward the server, and toward the clients.
func (p *Proxy) Load() (up, down Load) { return p.up.load(), p.down.load() }

// Rebind gives each client a new port at the server, as a NAT may.
func (p *Proxy) Rebind() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, back := range p.backs {
		_ = back.Close()
	}
	clear(p.backs)
}

// Sever cuts off the clients so far for good, and lets new ones through.
func (p *Proxy) Sever() {
	p.mu.Lock()
	for client := range p.backs {
		p.severed[client] = true
	}
	p.mu.Unlock()
	p.Rebind()
}

func read(conn *net.UDPConn, take func(data []byte, from netip.AddrPort)) {
	buffer := make([]byte, 1500)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		take(slices.Clone(buffer[:n]), from)
	}
}

func (p *Proxy) fromClient(data []byte, client netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.severed[client] {
		return
	}
	back := p.backs[client]
	if back == nil {
		back = listen(p.t)
		p.backs[client] = back
		p.readers.Go(func() {
			read(back, func(data []byte, _ netip.AddrPort) {
				p.down.send(len(data), func() { _, _ = p.front.WriteToUDPAddrPort(data, client) })
			})
		})
	}
	p.up.send(len(data), func() { _, _ = back.WriteToUDPAddrPort(data, p.server) })
}
