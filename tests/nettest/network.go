package nettest

import (
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/quic-go/quic-go/testutils/simnet"
)

// Network is a path in memory, for tests in a synctest bubble. Sockets are near or far,
// and all packets between the two sides share its link. An address is only a port.
type Network struct {
	out, back *line

	mu       sync.Mutex
	nodes    map[int]*node // by the port that others see
	lastPort int
}

// node is a socket, and its simnet.Router.
type node struct {
	*Network
	receiver simnet.PacketReceiver
	far      bool
	caller   bool
	port     int // guarded by mu; 0 once it is cut off
}

// NewNetwork starts a network that lasts until the test ends.
func NewNetwork(t testing.TB, c Conditions, seed uint64) *Network {
	return &Network{out: newLine(t, c, 2*seed), back: newLine(t, c, 2*seed+1), nodes: map[int]*node{}, lastPort: 10000}
}

// Near makes a socket on one side.
func (n *Network) Near(a *net.UDPAddr) (net.PacketConn, error) { return n.bind(a, false), nil }

// Far makes a socket on the other.
func (n *Network) Far(a *net.UDPAddr) (net.PacketConn, error) { return n.bind(a, true), nil }

// Set changes the conditions.
func (n *Network) Set(c Conditions) {
	n.out.set(c)
	n.back.set(c)
}

// Load returns what has gone from near to far.
func (n *Network) Load() Load { return n.out.load() }

// Rebind gives each caller another port, as a NAT may. A caller is a socket that asked
// for no port.
func (n *Network) Rebind() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.unplugCallers() {
		n.lastPort++
		s.port = n.lastPort
		n.nodes[s.port] = s
	}
}

// Sever cuts off the callers so far for good, and lets new ones through.
func (n *Network) Sever() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.unplugCallers()
}

func (n *Network) unplugCallers() (callers []*node) {
	for port, s := range n.nodes {
		if s.caller {
			delete(n.nodes, port)
			s.port = 0
			callers = append(callers, s)
		}
	}
	return callers
}

func loopback(port int) *net.UDPAddr { return &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port} }

func (n *Network) bind(a *net.UDPAddr, far bool) net.PacketConn {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &node{Network: n, far: far, port: a.Port, caller: a.Port == 0}
	if s.caller {
		n.lastPort++
		s.port = n.lastPort
	}
	n.nodes[s.port] = s
	return simnet.NewBlockingSimConn(loopback(s.port), s)
}

func (s *node) AddNode(_ net.Addr, receiver simnet.PacketReceiver) { s.receiver = receiver }

func (s *node) SendPacket(p simnet.Packet) error {
	s.mu.Lock()
	from, to := s.port, s.nodes[p.To.(*net.UDPAddr).Port]
	s.mu.Unlock()
	if from == 0 || to == nil {
		return nil
	}
	p.From, p.Data = loopback(from), slices.Clone(p.Data)
	deliver := func() { to.receiver.RecvPacket(p) }
	switch {
	case s.far == to.far:
		deliver()
	case s.far:
		s.back.send(len(p.Data), deliver)
	default:
		s.out.send(len(p.Data), deliver)
	}
	return nil
}
