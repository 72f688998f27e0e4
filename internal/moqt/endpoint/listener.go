package endpoint

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// movingTime is how long a listener serves on at the uri that it has left. A caller that
// is already trying the new one gets there in that time.
const movingTime = maxBackoff + time.Second

var errListenerMoved = errors.New("the listener has moved to another uri")

// Moved reports whether a listener has ended a session because either end was given a new uri.
func Moved(why error) bool {
	closed, ok := errors.AsType[*wire.SessionError](why)
	return errors.Is(why, errListenerMoved) || ok && !closed.Remote && closed.Reason == errNewURI.Error()
}

// listener is the part of an Endpoint that only a listener has.
type listener struct {
	ports   *Ports
	places  transport.Places
	running chan struct{} // closed when runCtx and owner are set
	runCtx  context.Context
	owner   Use

	// bindings has the present one last. It is guarded by Endpoint.updating.
	bindings []*binding
}

func (e *Endpoint) openListener(config *Config) error {
	e.ports = config.Ports
	if e.ports == nil {
		e.ports = new(Ports)
	}
	e.places.Max = config.MaxConnections
	e.running = make(chan struct{})
	address, err := config.ListenAddress()
	if err != nil {
		return err
	}
	b, err := e.ports.bind(e, config, address, nil)
	if err != nil {
		return err
	}
	e.bindings = []*binding{b}
	b.announce()
	return nil
}

func (b *binding) announce() { b.events.Listening(b.port.listener.Port(), b.port.listener.CertHash()) }

func (e *Endpoint) listen(ctx context.Context, owner Use) {
	defer e.Close()
	e.runCtx = ctx
	e.owner = owner
	close(e.running)
	<-ctx.Done()
}

// accept gives the owner a session that has been let in.
func (b *binding) accept(s moqt.Session) {
	select {
	case <-b.running:
	case <-b.ctx.Done():
		return
	}
	config := b.settings()
	if config.Subscriber { // it plays one publisher, and that is now this one
		for _, old := range b.formerBindings() {
			old.cancel(errListenerMoved)
		}
	}
	b.closeReplaced(s.Info().Replaces)
	path := s.Info().Path
	if err := config.checkPath(path); err != nil {
		b.warnOfCaller("path "+path, err)
	}
	ctx, release := task.Either(b.runCtx, b.ctx)
	defer release()
	_ = b.use(ctx, s, b.owner, func() {})
}

// closeReplaced ends the session, if there is one, that a caller has come to take over from.
func (e *Endpoint) closeReplaced(id string) {
	if id == "" {
		return
	}
	e.mu.Lock()
	sessions := slices.Clone(e.sessions)
	e.mu.Unlock()
	for _, s := range sessions {
		if s.Info().ID == id {
			s.Close(errNewURI.Error())
		}
	}
}

func (b *binding) formerBindings() []*binding {
	b.updating.Lock()
	defer b.updating.Unlock()
	return slices.Clone(b.bindings[:max(0, slices.Index(b.bindings, b))])
}

// rebind gives a listener new settings, and a new binding if they need one. It returns that if it is
// on another port. The caller holds updating.
func (e *Endpoint) rebind(config *Config) (moved *binding, err error) {
	old := e.bindings[len(e.bindings)-1]
	address, err := old.addressFor(config)
	if err != nil {
		return nil, err
	}
	if address == old.port.address && slices.Equal(config.Namespace, old.namespace) {
		e.config.Store(config)
		return nil, nil
	}
	b, err := e.ports.bind(e, config, address, old)
	if err != nil {
		return nil, err
	}
	time.AfterFunc(movingTime, func() { old.cancel(errListenerMoved) })
	e.forgetBindings()
	e.bindings = append(e.bindings, b)
	if b.port == old.port {
		return nil, nil
	}
	return b, nil
}

// addressFor returns where new settings have a binding's listener listen.
func (b *binding) addressFor(config *Config) (netip.AddrPort, error) {
	present := b.port.address
	if config.Address() == b.settings().Address() {
		return present, nil
	}
	address, err := config.ListenAddress()
	if address == netip.AddrPortFrom(present.Addr(), uint16(b.port.listener.Port())) {
		return present, nil // which may have been asked for as port 0
	}
	return address, err
}

// forgetBindings drops those that are over. The caller holds updating.
func (e *Endpoint) forgetBindings() {
	e.bindings = slices.DeleteFunc(e.bindings, func(b *binding) (over bool) {
		e.ports.mu.Do(func() { over = b.isOver() })
		if over {
			b.wait()
		}
		return over
	})
}

// checkNewToken returns a warning of whoever a change of token does not keep out.
func (e *Endpoint) checkNewToken(before string) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch token := e.settings().Token; {
	case token == before:
		return nil
	case token == "":
		return errors.New("this listener no longer demands a token, since neither auth-token nor uri has one")
	case len(e.sessions) == 0:
		return nil
	}
	return fmt.Errorf("the new auth-token is demanded of later callers only, and those that are connected (%d) stay; "+
		"restart the element to put them out", len(e.sessions))
}

func (e *Endpoint) warnOfCaller(key string, err error) {
	e.mu.Lock()
	due := e.reminder.DueFor(key)
	e.mu.Unlock()
	if due {
		e.events.Warn(err)
	}
}
