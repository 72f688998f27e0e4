package moqt

import (
	"context"
	"io"
	"sync"

	"github.com/mengelbart/moqtransport"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

// sharedControl puts all requests on one stream, as drafts up to 16 do.
type sharedControl struct {
	*session
	*messageWriter
	order    sync.Mutex // Request IDs and their limits must leave in order
	nextID   uint64     // guarded by order
	ownLimit uint64     // written under order and session.mu

	// Guarded by session.mu.
	peerLimit uint64
	channels  map[uint64]*sharedChannel
	finished  uint64 // the peer's requests that are over and not yet credited
}

func (c *sharedControl) start() error {
	open, own, expected := c.conn.OpenStreamSync, wire.ClientSetup, wire.ServerSetup
	if c.isServer() {
		open, own, expected = c.conn.AcceptStream, expected, own
	}
	stream, err := open(c.ctx)
	if err != nil {
		return err
	}
	c.messageWriter = newMessageWriter(c.session.dialect, stream)
	c.ownLimit = 2 * transport.RequestWindow
	setup := &wire.Message{Kind: own, Setup: c.ownSetup()}
	setup.Setup.MaxRequestID = c.ownLimit
	if !c.isServer() {
		if err := c.send(setup); err != nil {
			return err
		}
	}
	r := c.session.dialect.NewReader(stream)
	m, err := r.Message()
	if err != nil {
		return err
	}
	if m.Kind != expected {
		return wire.Violation("the control stream begins with %s", m.Kind)
	}
	c.peerLimit = m.Setup.MaxRequestID
	err = c.acceptSetup(m.Setup)
	if err == nil && c.isServer() {
		err = c.send(setup)
	}
	if err == nil {
		c.tasks.Go("control reader", func() { c.readControl(r, c.dispatch) })
		c.acceptRequestStreams(c.serveStream)
	}
	return err
}

// serveStream answers SUBSCRIBE_NAMESPACE, the one request with its own stream.
func (c *sharedControl) serveStream(stream moqtransport.Stream) {
	defer c.credit()
	c.serveRequestStream(newStreamChannel(c.session, stream, nil, c.checkID),
		func(k wire.Kind) bool { return k == wire.SubscribeNamespace })
}

// checkID does not demand the very next ID, because SUBSCRIBE_NAMESPACE takes
// one on another stream.
func (c *sharedControl) checkID(id uint64) (err error) {
	c.session.mu.Do(func() {
		switch {
		case c.channels[id] != nil:
			err = wire.Errorf(wire.InvalidRequestID, "request ID %d is repeated", id)
		case id >= c.ownLimit:
			err = wire.Errorf(wire.TooManyRequests, "request ID %d is not below MAX_REQUEST_ID, %d", id, c.ownLimit)
		}
	})
	if err != nil {
		return err
	}
	return c.session.checkID(id)
}

// credit lets the peer replace a request that is over.
func (c *sharedControl) credit() {
	c.order.Lock()
	defer c.order.Unlock()
	var due bool
	c.session.mu.Do(func() {
		c.finished++
		if c.finished == transport.MaxRequests/4 {
			c.ownLimit, c.finished, due = c.ownLimit+2*c.finished, 0, true
		}
	})
	if due {
		_ = c.send(&wire.Message{Kind: wire.MaxRequestID, Count: c.ownLimit})
	}
}

func (c *sharedControl) dispatch(m *wire.Message) (err error) {
	id := m.RequestID
	switch m.Kind {
	case wire.GoAway:
		return c.acceptGoAway(m, true)
	case wire.RequestsBlocked:
		return nil
	case wire.MaxRequestID:
		c.session.mu.Do(func() {
			if m.Count <= c.peerLimit {
				err = wire.Violation("MAX_REQUEST_ID does not rise")
			}
			c.peerLimit = m.Count
		})
		return err
	case wire.ClientSetup, wire.ServerSetup, wire.SubscribeNamespace, wire.NamespaceEntry, wire.NamespaceDone:
		return wire.Violation("%s on the control stream", m.Kind)
	case wire.RequestUpdate:
		err = c.checkID(id)
		if err != nil {
			return err
		}
		id = m.ExistingID
		c.credit()
	}
	if m.Kind.OpensRequest() {
		err = c.checkID(id)
		if err == nil {
			ch := c.newChannel(m, false)
			c.tasks.Go("draft 16 request", func() {
				defer c.credit()
				c.serve(ch, m)
			})
		}
		return err
	}
	var ch *sharedChannel
	c.session.mu.Do(func() {
		ch = c.channels[id]
		if ch != nil && id != ch.id {
			delete(c.channels, id) // an update has one answer
		}
	})
	return ch.deliver(m)
}

func (c *sharedControl) open(ctx context.Context, m *wire.Message, before func(uint64)) (channel, error) {
	if m.Kind == wire.SubscribeNamespace {
		return c.openStream(ctx, m)
	}
	var ch *sharedChannel
	err := c.sendNumbered(ctx, m, c, func() {
		ch = c.newChannel(m, true)
		if before != nil {
			before(m.RequestID)
		}
	})
	if err != nil {
		if ch != nil {
			ch.finish()
		}
		return nil, err
	}
	return ch, nil
}

func (c *sharedControl) openStream(ctx context.Context, m *wire.Message) (channel, error) {
	stream, err := c.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	ch := newStreamChannel(c.session, stream, nil, c.checkID)
	if err := c.sendNumbered(ctx, m, ch, func() {}); err != nil {
		ch.cancel()
		return nil, err
	}
	return ch, nil
}

// sendNumbered waits until the peer allows another Request ID, gives it to m,
// calls register and sends m.
func (c *sharedControl) sendNumbered(ctx context.Context, m *wire.Message, on interface{ send(*wire.Message) error }, register func()) error {
	for {
		c.order.Lock()
		var limit uint64
		c.session.mu.Do(func() { limit = c.peerLimit })
		if c.nextID < limit {
			break
		}
		c.order.Unlock()
		_ = c.send(&wire.Message{Kind: wire.RequestsBlocked, Count: limit})
		if !c.session.mu.Await(ctx, 0, func() bool { return c.peerLimit > limit }) {
			return context.Cause(ctx)
		}
	}
	defer c.order.Unlock()
	m.RequestID = c.nextID
	register()
	err := on.send(m)
	if err == nil {
		c.nextID += 2
	}
	return err
}

// sharedChannel is one request on the control stream.
type sharedChannel struct {
	*sharedControl
	id    uint64
	kind  wire.Kind
	own   bool
	inbox chan *wire.Message
	alive context.Context
	end   context.CancelCauseFunc
	ended sync.Once
}

func (c *sharedControl) newChannel(m *wire.Message, own bool) *sharedChannel {
	ch := &sharedChannel{sharedControl: c, id: m.RequestID, kind: m.Kind, own: own, inbox: make(chan *wire.Message, 64)}
	ch.alive, ch.end = context.WithCancelCause(c.ctx)
	c.session.mu.Do(func() { c.channels[ch.id] = ch })
	return ch
}

func (c *sharedChannel) deliver(m *wire.Message) error {
	switch {
	case c == nil: // it crossed our cancellation
	case m.Kind == wire.Unsubscribe, m.Kind == wire.FetchCancel,
		m.Kind == wire.PublishNamespaceDone, m.Kind == wire.PublishNamespaceCancel:
		c.end(errCancelled)
	case len(c.inbox) == cap(c.inbox):
		return wire.Violation("over %d messages wait on one request", cap(c.inbox))
	default:
		c.inbox <- m
	}
	return nil
}

func (c *sharedChannel) context() context.Context { return c.alive }

func (c *sharedChannel) update(m *wire.Message, before func(uint64)) error {
	m.ExistingID = c.id
	return c.sendNumbered(c.alive, m, c.sharedControl, func() {
		c.session.mu.Do(func() { c.channels[m.RequestID] = c })
		if before != nil {
			before(m.RequestID)
		}
	})
}

func (c *sharedChannel) receive() (*wire.Message, error) {
	select {
	case m := <-c.inbox:
		return m, nil
	case <-c.alive.Done():
		if len(c.inbox) > 0 {
			return <-c.inbox, nil
		}
		return nil, context.Cause(c.alive)
	}
}

func (c *sharedChannel) finish() { c.ended.Do(c.forget) }

func (c *sharedChannel) forget() {
	c.end(io.EOF)
	c.session.mu.Do(func() {
		for id, ch := range c.channels {
			if ch == c {
				delete(c.channels, id)
			}
		}
	})
}

func (c *sharedChannel) cancel() {
	c.ended.Do(func() {
		m := &wire.Message{RequestID: c.id}
		switch {
		case c.alive.Err() != nil:
		case c.kind == wire.Subscribe && c.own, c.kind == wire.Publish && !c.own:
			m.Kind = wire.Unsubscribe
		case c.kind == wire.FetchRequest && c.own:
			m.Kind = wire.FetchCancel
		case c.kind == wire.PublishNamespace && c.own:
			m.Kind = wire.PublishNamespaceDone
		}
		c.forget()
		if m.Kind != "" {
			_ = c.send(m)
		}
	})
}
