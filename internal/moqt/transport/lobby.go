package transport

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/quic-go/quic-go"

	"gstlocmaf/internal/moqt/wire"
)

// LobbySize bounds the callers that have shaken hands and are not yet let in.
const LobbySize = 256

// lobby holds a listener's callers until they have shown who they are. They take none
// of the Places meanwhile, and a full lobby makes room, so it cannot be blocked.
type lobby struct {
	strangers atomic.Int64 // connections that are not let in, handshakes included

	mu      sync.Mutex
	waiting []*quic.Conn // oldest first
}

// Places limits the connections that are let in at once, through any number of listeners.
type Places struct {
	Max int

	mu    sync.Mutex
	taken int
}

func (p *Places) take() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.taken >= p.Max {
		return wire.Errorf(wire.InternalError, "the limit of %d connections (max-connections) is reached", p.Max)
	}
	p.taken++
	return nil
}

func (p *Places) free() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.taken--
}

// visit is the lobby's note on a connection. It is kept in that one's context.
type visit struct {
	places  atomic.Pointer[Places] // of which it has one, once it is let in
	uncount func()                 // takes it out of the count of strangers
}

type visitKey struct{}

func visitOf(ctx context.Context) *visit { return ctx.Value(visitKey{}).(*visit) }

func isAdmitted(ctx context.Context) bool { return visitOf(ctx).places.Load() != nil }

// beginHandshake counts a new connection as a stranger until it ends or is let in.
func (l *lobby) beginHandshake(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	l.strangers.Add(1)
	v := &visit{uncount: sync.OnceFunc(func() { l.strangers.Add(-1) })}
	context.AfterFunc(ctx, v.uncount)
	return context.WithValue(ctx, visitKey{}, v), nil
}

// crowded reports whether a caller must prove its address before it costs any memory.
func (l *lobby) crowded(net.Addr) bool { return l.strangers.Load() >= LobbySize }

// enter adds a connection that has shaken hands. leave must follow.
func (l *lobby) enter(conn *quic.Conn) {
	evicted := l.add(conn)
	if evicted != nil {
		_ = evicted.CloseWithError(wire.InternalError, fmt.Sprintf("over %d callers have yet to send SETUP; call again", LobbySize))
	}
}

// leave frees the place of a connection that has ended, in the lobby or beyond it.
func (l *lobby) leave(conn *quic.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(conn)
	if places := visitOf(conn.Context()).places.Load(); places != nil {
		places.free()
	}
}

// add makes room at the cost of the oldest caller from the host that has the most.
func (l *lobby) add(conn *quic.Conn) (evicted *quic.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = append(l.waiting, conn)
	if len(l.waiting) <= LobbySize {
		return nil
	}
	counts := map[netip.Addr]int{}
	for _, c := range l.waiting {
		counts[hostOf(c)]++
	}
	evicted = slices.MaxFunc(l.waiting, func(a, b *quic.Conn) int { return counts[hostOf(a)] - counts[hostOf(b)] })
	l.remove(evicted)
	return evicted
}

func hostOf(conn *quic.Conn) netip.Addr { return conn.RemoteAddr().(*net.UDPAddr).AddrPort().Addr() }

func (l *lobby) remove(conn *quic.Conn) {
	l.waiting = slices.DeleteFunc(l.waiting, func(other *quic.Conn) bool { return other == conn })
}

// admit moves a connection from the lobby to one of the places.
func (l *lobby) admit(conn *quic.Conn, places *Places) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Contains(l.waiting, conn) {
		return wire.Errorf(wire.InternalError, "the connection has ended")
	}
	if err := places.take(); err != nil {
		return err
	}
	l.remove(conn)
	v := visitOf(conn.Context())
	v.places.Store(places)
	v.uncount()
	raiseLimits(conn)
	return nil
}
