// Package nettest makes a bad network on loopback, for tests.
package nettest

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	mt "gstlocmaf/internal/mediatest"
)

func listen(t testing.TB) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	mt.Must(t, err)
	_ = conn.SetReadBuffer(4 << 20)
	return conn
}

// FreeAddress returns a loopback address on which nothing listens.
func FreeAddress(t testing.TB) string {
	t.Helper()
	conn := listen(t)
	defer conn.Close() //nolint:errcheck // nothing was written
	return conn.LocalAddr().String()
}

// Conditions apply to each direction by itself.
type Conditions struct {
	Delay time.Duration // one way
	Loss  float64       // from 0 to 1
	Rate  int           // bits per second, or 0 for no limit
}

// queueTime is how much a limited link buffers before it drops.
const queueTime = 60 * time.Millisecond

// Proxy forwards UDP between one client at a time and a server.
type Proxy struct {
	// Address is where the client sends.
	Address string

	mu         sync.Mutex
	conditions Conditions
	client     netip.AddrPort
}

// NewProxy starts a proxy to a loopback address, until the test ends.
func NewProxy(t testing.TB, server string, c Conditions) *Proxy {
	t.Helper()
	front, back, target := listen(t), listen(t), netip.MustParseAddrPort(server)
	p := &Proxy{Address: front.LocalAddr().String(), conditions: c}
	var wg sync.WaitGroup
	wg.Go(func() {
		p.forward(front, back, 1, func(from netip.AddrPort) netip.AddrPort {
			p.client = from
			return target
		})
	})
	wg.Go(func() { p.forward(back, front, 2, func(netip.AddrPort) netip.AddrPort { return p.client }) })
	t.Cleanup(func() {
		_, _ = front.Close(), back.Close()
		wg.Wait()
	})
	return p
}

// Set changes the conditions.
func (p *Proxy) Set(c Conditions) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conditions = c
}

func (p *Proxy) forward(in, out *net.UDPConn, seed uint64, route func(from netip.AddrPort) netip.AddrPort) {
	type packet struct {
		data []byte
		to   netip.AddrPort
		due  time.Time
	}
	line := make(chan packet, 1<<14)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer close(line)
	wg.Go(func() {
		for packet := range line {
			time.Sleep(time.Until(packet.due))
			_, _ = out.WriteToUDPAddrPort(packet.data, packet.to)
		}
	})
	random := rand.New(rand.NewPCG(seed, 0))
	var free time.Time // when the link has sent what it holds
	for {
		data := make([]byte, 1500)
		n, from, err := in.ReadFromUDPAddrPort(data)
		if err != nil {
			return
		}
		p.mu.Lock()
		c, to := p.conditions, route(from)
		p.mu.Unlock()
		now := time.Now()
		if c.Rate == 0 || free.Before(now) {
			free = now
		}
		if random.Float64() < c.Loss || free.Sub(now) > queueTime {
			continue
		}
		if c.Rate > 0 {
			free = free.Add(time.Duration(8*n) * time.Second / time.Duration(c.Rate))
		}
		line <- packet{data[:n], to, free.Add(c.Delay)}
	}
}
