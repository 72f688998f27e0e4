package endpoint

// How a caller gets from a port's lobby to a listener.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// offerTime is how long a caller of a shared port has to offer a namespace, before its token alone may choose.
const offerTime = time.Second

// arrival is a caller of a port. A lone listener judges it at its SETUP. On a shared port it needs
// one of the listeners' tokens for that, and stays in the lobby until its offer says which is to judge it.
type arrival struct {
	port *port
	conn *transport.Conn

	// From its SETUP.
	path  string
	token []byte

	// Guarded by the port's mu.
	owner   *binding // held from when it is chosen
	offered bool
}

// serve returns when a connection is of no more use.
func (p *port) serve(ctx context.Context, conn *transport.Conn) {
	a := &arrival{port: p, conn: conn}
	defer func() {
		if b := a.chosen(); b != nil {
			b.release()
		}
	}()
	defer func() {
		if err := task.Recovered("connection", recover()); err != nil {
			a.fail(err)
		}
	}()
	s, err := moqt.Start(ctx, conn, moqt.Config{Admit: a.checkSetup, MaxObjectSize: a.maxObjectSize, Fail: a.fail})
	if err != nil {
		a.reportRefusal(err)
		return
	}
	defer s.Close("done")
	if a.chosen() == nil {
		s, err = a.route(ctx, s)
	}
	if err == nil {
		a.chosen().accept(s)
	}
}

func (a *arrival) chosen() *binding {
	a.port.mu.Lock()
	defer a.port.mu.Unlock()
	return a.owner
}

// choose makes b the owner. The caller holds the port's mu.
func (a *arrival) choose(b *binding) {
	a.owner = b
	b.holds++
}

// tell passes news to the owner, or to every listener while there is none.
func (a *arrival) tell(news func(*binding)) {
	if b := a.chosen(); b != nil {
		news(b)
	} else {
		a.port.tell(news)
	}
}

func (a *arrival) fail(err error) { a.tell(func(b *binding) { b.settings().Fail(err) }) }

func (a *arrival) maxObjectSize() int {
	if b := a.chosen(); b != nil {
		return b.settings().MaxObjectSize
	}
	return 0
}

// reportRefusal tells of a caller that never had a session.
func (a *arrival) reportRefusal(why error) {
	a.tell(func(b *binding) {
		if b.ctx.Err() == nil {
			b.events.Disconnected(moqt.Info{Peer: a.conn.Peer(), Transport: a.conn.Protocol().String()}, why)
		}
	})
}

// warn tells the listeners whose token the caller has shown that it is turned away.
func (a *arrival) warn(key string, why error) {
	a.port.tell(func(b *binding) {
		if a.opens(b) {
			b.warnOfCaller(key, fmt.Errorf("a caller from %s was turned away: %w", a.conn.Peer(), why))
		}
	})
}

func (a *arrival) opens(b *binding) bool { return opens(a.token, b.settings().Token) }

// opened returns the listeners whose token the caller has shown. The caller holds the port's mu.
func (a *arrival) opened() []*binding {
	return slices.DeleteFunc(a.port.listening(), func(b *binding) bool { return !a.opens(b) })
}

var errWrongToken = wire.Errorf(wire.Unauthorized, "the authorization token is missing or wrong")

func (a *arrival) checkSetup(path string, token []byte) (err error) {
	a.path = path
	a.token = token
	p := a.port
	p.mu.Do(func() {
		listening := p.listening()
		awaited := slices.ContainsFunc(p.absent, func(gone absentee) bool { return opens(token, gone.token) })
		switch {
		case len(listening) == 0:
			err = wire.Errorf(wire.InternalError, "the listener has left this port")
		case len(listening) == 1 && !awaited:
			a.choose(listening[0])
		case len(a.opened()) == 0 && !awaited:
			err = errWrongToken
		}
	})
	if b := a.chosen(); b != nil {
		return a.admit(b)
	}
	return err
}

// admit lets the caller out of the lobby, if its owner will have it.
func (a *arrival) admit(b *binding) error {
	switch ask := b.settings().Admit; {
	case !a.opens(b):
		return errWrongToken
	case ask != nil && !ask(a.conn.Peer(), a.path, a.token):
		if b.ctx.Err() != nil { // so the application was not asked
			return wire.Errorf(wire.InternalError, "the listener is stopping")
		}
		return wire.Errorf(wire.Unauthorized, "the listener's application refused this caller")
	}
	return a.conn.Admit(&b.places)
}

// route finds the owner of a session on a shared port, and has it admitted.
func (a *arrival) route(ctx context.Context, s moqt.Session) (moqt.Session, error) {
	routed := &routedSession{Session: s, handled: make(chan struct{})}
	s.Handle(moqt.Handler{
		Namespaces: func() []wire.Namespace { return nil },
		Offer: func(t wire.Track) error {
			if err := a.chooseByOffer(t.Namespace); err != nil {
				return err
			}
			return routed.passOn(t)
		},
	})
	ctx, release := task.Either(ctx, s.Context())
	defer release()
	b, offered := a.awaitOwner(ctx)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if b == nil {
		err := fmt.Errorf("no namespace that is wanted on this shared port was offered within %v", transport.SetupTimeout)
		if !offered { // each offer has had its answer
			a.warn("no offer", err)
		}
		s.Close(err.Error())
		return nil, err
	}
	err := a.admit(b)
	if refusal, ok := errors.AsType[*wire.SessionError](err); ok {
		_ = a.conn.CloseWithError(refusal.Code, refusal.Reason)
		a.reportRefusal(err)
	}
	return routed, err
}

// awaitOwner returns nil if the caller has not shown in time whom it is for.
func (a *arrival) awaitOwner(ctx context.Context) (owner *binding, offered bool) {
	p := a.port
	isChosen := func() bool { return a.owner != nil }
	p.mu.Await(ctx, offerTime, isChosen)
	p.mu.Do(func() {
		if opened := a.opened(); !isChosen() && !a.offered && len(opened) == 1 {
			a.choose(opened[0])
		}
	})
	p.mu.Await(ctx, transport.SetupTimeout-offerTime, isChosen)
	p.mu.Lock()
	defer p.mu.Unlock()
	return a.owner, a.offered
}

// chooseByOffer returns the refusal of an offer that leads to no listener.
func (a *arrival) chooseByOffer(offer wire.Namespace) error {
	var wanting []*binding
	var chosen, awaited bool
	a.port.mu.Do(func() {
		a.offered = true
		wanting = a.wanting(offer)
		if a.owner == nil && len(wanting) == 1 {
			a.choose(wanting[0])
		}
		chosen = a.owner != nil
		awaited = slices.ContainsFunc(a.port.absent, func(gone absentee) bool {
			return covers(offer, gone.namespace) && opens(a.token, gone.token)
		})
	})
	reason := fmt.Sprintf("no listener on this port wants the namespace %.200q", offer)
	switch {
	case chosen:
		return nil
	case awaited:
		reason = fmt.Sprintf("the listener for the namespace %.200q has stopped", offer)
		return &moqt.RequestError{Code: wire.Uninterested, Reason: reason, Retry: true}
	case len(wanting) > 1:
		reason = fmt.Sprintf("the namespace %.200q is only the start of several that are wanted on this port", offer)
	}
	a.warn("offer "+offer.String(), fmt.Errorf("%s; check the namespace after # in its uri", reason))
	return moqt.Reject(wire.Uninterested, "%s", reason)
}

// wanting returns the listener of a namespace. Failing that, it returns those whose namespaces
// begin with it and whose token the caller has shown. The caller holds the port's mu.
func (a *arrival) wanting(offer wire.Namespace) []*binding {
	for _, b := range a.port.listening() {
		if slices.Equal(b.namespace, offer) {
			return []*binding{b}
		}
	}
	if slices.ContainsFunc(a.port.absent, func(gone absentee) bool { return slices.Equal(gone.namespace, offer) }) {
		return nil
	}
	return slices.DeleteFunc(a.opened(), func(b *binding) bool { return !covers(offer, b.namespace) })
}

func covers(offer, n wire.Namespace) bool {
	_, found := n.CutPrefix(offer)
	return found
}

// routedSession shows its owner's Handler the offers that came before it.
type routedSession struct {
	moqt.Session
	handler moqt.Handler
	handled chan struct{} // closed when handler is set
}

func (s *routedSession) Handle(h moqt.Handler) {
	s.handler = h
	close(s.handled)
	s.Session.Handle(h)
}

func (s *routedSession) passOn(t wire.Track) error {
	select {
	case <-s.handled:
	case <-s.Context().Done():
		return context.Cause(s.Context())
	}
	if s.handler.Offer == nil {
		return moqt.Reject(wire.NotSupported, "this endpoint takes no offers")
	}
	return s.handler.Offer(t)
}
