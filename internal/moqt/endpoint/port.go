package endpoint

// Which listeners are on which UDP port.

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Ports are the UDP ports of the listeners that have it in their Config. Subscribers that name
// the same address share a socket. The zero value is ready for use.
type Ports struct {
	mu   task.Cond
	open []*port
}

// port is one socket. It closes with its last binding.
type port struct {
	*Ports
	address  netip.AddrPort     // as it was asked for, so the port may be 0
	settings transport.Endpoint // of the first listener
	listener *transport.Listener
	stop     context.CancelFunc
	tasks    task.Group

	// Guarded by mu.
	bindings []*binding
	absent   []absentee // oldest first
}

// binding is a listener's use of a port under one namespace.
type binding struct {
	*Endpoint
	port      *port
	namespace wire.Namespace
	ctx       context.Context // ends its sessions
	cancel    context.CancelCauseFunc

	// Guarded by the port's mu.
	closed bool // to further callers
	holds  int  // of those that may call the Endpoint's owner; it stays on the port until there is none
}

// absentee is a listener that has left a port to others. Its publisher will call again, and would
// give up for good if it heard that its token is wrong.
type absentee struct {
	namespace wire.Namespace
	token     string
}

// maxAbsent bounds port.absent.
const maxAbsent = 1024

// bind puts a listener on the port at an address, with new settings. It closes from, the listener's
// present binding, if there is one. No caller sees one of these changes without the others.
func (ps *Ports) bind(e *Endpoint, config *Config, address netip.AddrPort, from *binding) (_ *binding, err error) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.find(address, from)
	for p != nil && len(p.bindings) == 0 {
		ps.mu.Unlock()
		p.awaitClose()
		ps.mu.Lock()
		p = ps.find(address, from)
	}
	if p == nil {
		p, err = ps.listen(address, config, from)
	} else {
		err = p.checkSharing(e, config)
	}
	if err != nil {
		return nil, err
	}
	b := &binding{Endpoint: e, port: p, namespace: config.Namespace}
	b.ctx, b.cancel = context.WithCancelCause(context.Background())
	p.bindings = append(p.bindings, b)
	p.absent = slices.DeleteFunc(p.absent, func(a absentee) bool { return slices.Equal(a.namespace, b.namespace) })
	if from != nil {
		from.close(from.port != p)
	}
	e.config.Store(config)
	return b, nil
}

// find returns the port at an address, or nil. Port 0 is each listener's own. The caller holds mu.
func (ps *Ports) find(address netip.AddrPort, from *binding) *port {
	for _, p := range ps.open {
		if p.address == address && (address.Port() != 0 || from != nil && from.port == p) {
			return p
		}
	}
	return nil
}

// listen opens a port. The caller holds mu, and gives it a binding.
func (ps *Ports) listen(address netip.AddrPort, config *Config, from *binding) (*port, error) {
	listen := transport.Listen
	if from != nil {
		listen = from.port.listener.Successor
	}
	l, err := listen(config.Endpoint)
	if err != nil {
		return nil, ps.explain(address, err)
	}
	p := &port{Ports: ps, address: address, settings: config.Endpoint, listener: l}
	p.tasks.Fail = p.fail
	l.OnMismatch = func(err *transport.DraftMismatch) {
		p.tell(func(b *binding) { b.warnOfCaller(fmt.Sprint("drafts ", err.Theirs), err) })
	}
	l.OnCertificate = func(hash string, err error) {
		p.tell(func(b *binding) {
			if err != nil {
				b.events.Warn(fmt.Errorf("%w; the one before stays in use", err))
			} else {
				b.events.Listening(l.Port(), hash)
			}
		})
	}
	ctx, stop := context.WithCancel(context.Background())
	p.stop = stop
	p.tasks.Go("listener", func() { l.Serve(ctx, p.fail, func(conn *transport.Conn) { p.serve(ctx, conn) }) })
	ps.open = append(ps.open, p)
	return p, nil
}

// explain names the listener of ours, if any, that has kept an address from being bound. The caller holds mu.
func (ps *Ports) explain(address netip.AddrPort, err error) error {
	i := slices.IndexFunc(ps.open, func(p *port) bool { return len(p.bindings) > 0 && p.listener.Port() == int(address.Port()) })
	if i < 0 || !errors.Is(err, transport.ErrPortInUse) {
		return err
	}
	return fmt.Errorf("cannot listen on %v: %w by a listener of this process that has asked for %v; "+
		"only the same address can be shared, and never port 0, so choose another port in uri",
		address, transport.ErrPortInUse, ps.open[i].address)
}

// checkSharing says why a listener cannot join those on the port. The caller holds mu.
func (p *port) checkSharing(e *Endpoint, config *Config) error {
	inUse := func(format string, args ...any) error {
		return fmt.Errorf("cannot listen on %s: %w %s, or choose another port in uri",
			config.Address(), transport.ErrPortInUse, fmt.Sprintf(format, args...))
	}
	for _, other := range p.listening() {
		switch {
		case other.Endpoint == e:
		case !other.settings().Subscriber:
			return inUse("by a moqsink of this process, which shares it with no other element; stop that one")
		case !config.Subscriber:
			return inUse("by a moqsrc of this process, and a moqsink cannot share it; stop that one")
		case slices.Equal(other.namespace, config.Namespace):
			return inUse("by another moqsrc for the namespace %q; give each its own after # in uri", config.Namespace)
		}
	}
	if name := p.settings.Difference(config.Endpoint); name != "" {
		return inUse("by an element of this process with another %s, which cannot differ on one socket; give both the same", name)
	}
	return nil
}

// listening returns the bindings that take callers. The caller holds mu.
func (p *port) listening() []*binding {
	return slices.DeleteFunc(slices.Clone(p.bindings), func(b *binding) bool { return b.closed })
}

// tell passes on what concerns every listener on the port.
func (p *port) tell(news func(*binding)) {
	var all []*binding
	p.mu.Do(func() { all = p.listening() })
	for _, b := range all {
		b.tell(news)
	}
}

func (p *port) fail(err error) { p.tell(func(b *binding) { b.settings().Fail(err) }) }

// awaitClose returns when a port that has no binding left is free.
func (p *port) awaitClose() {
	p.tasks.Wait()
	p.listener.Close() // a panic may have kept Serve from doing so
	p.mu.Do(func() { p.open = slices.DeleteFunc(p.open, func(other *port) bool { return other == p }) })
}

// tell calls news unless the binding has closed.
func (b *binding) tell(news func(*binding)) {
	var held bool
	b.port.mu.Do(func() {
		held = !b.closed
		if held {
			b.holds++
		}
	})
	if held {
		defer b.release()
		news(b)
	}
}

// release ends a hold.
func (b *binding) release() {
	b.port.mu.Do(func() {
		b.holds--
		b.removeIfOver()
	})
}

// close makes it take no further callers. The caller holds the port's mu.
func (b *binding) close(leavesPort bool) {
	if b.closed {
		return
	}
	b.closed = true
	switch p := b.port; {
	case len(p.listening()) == 0:
		p.absent = nil
	case leavesPort:
		p.absent = append(p.absent[max(0, len(p.absent)+1-maxAbsent):], absentee{b.namespace, b.settings().Token})
	}
	b.removeIfOver()
}

// isOver reports whether it is closed and has no session left. The caller holds the port's mu.
func (b *binding) isOver() bool { return b.closed && b.holds == 0 }

func (b *binding) removeIfOver() {
	if !b.isOver() {
		return
	}
	p := b.port
	p.bindings = slices.DeleteFunc(p.bindings, func(other *binding) bool { return other == b })
	if len(p.bindings) == 0 {
		p.stop()
	}
}

// wait returns when a closed binding is over, and its port is free unless others have it.
func (b *binding) wait() {
	var last bool
	b.port.mu.Await(context.Background(), 0, func() bool {
		last = len(b.port.bindings) == 0
		return b.isOver()
	})
	if last {
		b.port.awaitClose()
	}
}
