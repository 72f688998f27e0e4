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
	writer *messageWriter

	order    sync.Mutex // Request IDs and their limits must leave in order
	nextID   uint64     // guarded by order
	ownLimit uint64     // written under order and mu

	// Guarded by mu.
	peerLimit uint64
	channels  map[uint64]*sharedChannel
	finished  uint64 // the peer's requests that are over and not yet credited
}

func (c *sharedControl) send(m *wire.Message) error { return c.writer.send(m) }

// start exchanges SETUP. The client opens the stream, and speaks first.
func (c *sharedControl) start() error {
	open := c.conn.OpenStreamSync
	own, expected := wire.ClientSetup, wire.ServerSetup
	if c.isServer() {
		open = c.conn.AcceptStream
		own, expected = expected, own
	}
	stream, err := open(c.ctx)
	if err != nil {
		return err
	}
	c.writer = newMessageWriter(c.dialect, stream)
	c.ownLimit = 2 * transport.RequestWindow // the peer has every other ID
	setup := &wire.Message{Kind: own, Setup: c.ownSetup()}
	setup.Setup.MaxRequestID = c.ownLimit
	if !c.isServer() {
		if err := c.send(setup); err != nil {
			return err
		}
	}
	r := c.dialect.NewReader(stream)
	m, err := r.Message()
	if err != nil {
		return err
	}
	if m.Kind != expected {
		return wire.Violation("the control stream begins with %s", m.Kind)
	}
	c.peerLimit = m.Setup.MaxRequestID
	if err := c.acceptSetup(m.Setup); err != nil {
		return err
	}
	if c.isServer() {
		if err := c.send(setup); err != nil {
			return err
		}
	}
	c.tasks.Go("control reader", func() { c.readControl(r, c.dispatch) })
	c.acceptRequestStreams(c.serveStream)
	return nil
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
	c.mu.Do(func() {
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
	c.mu.Do(func() {
		c.finished++
		due = c.finished == transport.MaxRequests/4
		if due {
			c.ownLimit += 2 * c.finished
			c.finished = 0
		}
	})
	if due {
		_ = c.send(&wire.Message{Kind: wire.MaxRequestID, Count: c.ownLimit})
	}
}

// dispatch takes each message of the control stream.
func (c *sharedControl) dispatch(m *wire.Message) error {
	switch m.Kind {
	case wire.GoAway:
		return c.acceptGoAway(m, true)
	case wire.RequestsBlocked:
		return nil
	case wire.MaxRequestID:
		return c.raisePeerLimit(m.Count)
	case wire.ClientSetup, wire.ServerSetup, wire.SubscribeNamespace, wire.NamespaceEntry, wire.NamespaceDone:
		return wire.Violation("%s on the control stream", m.Kind)
	case wire.RequestUpdate:
		if err := c.checkID(m.RequestID); err != nil {
			return err
		}
		c.credit()
		return c.deliver(m.ExistingID, m)
	}
	if m.Kind.OpensRequest() {
		return c.acceptRequest(m)
	}
	return c.deliver(m.RequestID, m)
}

func (c *sharedControl) raisePeerLimit(limit uint64) (err error) {
	c.mu.Do(func() {
		if limit <= c.peerLimit {
			err = wire.Violation("MAX_REQUEST_ID does not rise")
		}
		c.peerLimit = limit
	})
	return err
}

func (c *sharedControl) acceptRequest(m *wire.Message) error {
	if err := c.checkID(m.RequestID); err != nil {
		return err
	}
	ch := c.newChannel(m, false)
	c.tasks.Go("draft 16 request", func() {
		defer c.credit()
		c.serve(ch, m)
	})
	return nil
}

// deliver passes m to the request that has the ID, or that has sent an update with it.
func (c *sharedControl) deliver(id uint64, m *wire.Message) error {
	var ch *sharedChannel
	c.mu.Do(func() {
		ch = c.channels[id]
		if ch != nil && id != ch.id {
			delete(c.channels, id) // an update has one answer
		}
	})
	if ch == nil {
		return nil // it crossed our cancellation
	}
	return ch.enqueue(m)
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
		c.mu.Do(func() { limit = c.peerLimit })
		if c.nextID < limit {
			break
		}
		c.order.Unlock()
		_ = c.send(&wire.Message{Kind: wire.RequestsBlocked, Count: limit})
		if !c.mu.Await(ctx, 0, func() bool { return c.peerLimit > limit }) {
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
	own   bool // we made the request
	inbox chan *wire.Message
	alive context.Context
	end   context.CancelCauseFunc
	ended sync.Once
}

func (c *sharedControl) newChannel(m *wire.Message, own bool) *sharedChannel {
	ch := &sharedChannel{sharedControl: c, id: m.RequestID, kind: m.Kind, own: own, inbox: make(chan *wire.Message, 64)}
	ch.alive, ch.end = context.WithCancelCause(c.ctx)
	c.mu.Do(func() { c.channels[ch.id] = ch })
	return ch
}

func (c *sharedChannel) enqueue(m *wire.Message) error {
	switch {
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
		c.mu.Do(func() { c.channels[m.RequestID] = c })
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
	c.mu.Do(func() {
		for id, ch := range c.channels {
			if ch == c {
				delete(c.channels, id)
			}
		}
	})
}

func (c *sharedChannel) cancel() {
	c.ended.Do(func() {
		kind := c.cancellation()
		c.forget()
		if kind != "" {
			_ = c.send(&wire.Message{Kind: kind, RequestID: c.id})
		}
	})
}

// cancellation returns the message that cancels the request, or "" if none is due.
func (c *sharedChannel) cancellation() wire.Kind {
	switch {
	case c.alive.Err() != nil:
		return ""
	case c.kind == wire.Subscribe && c.own, c.kind == wire.Publish && !c.own:
		return wire.Unsubscribe
	case c.kind == wire.FetchRequest && c.own:
		return wire.FetchCancel
	case c.kind == wire.PublishNamespace && c.own:
		return wire.PublishNamespaceDone
	}
	return ""
}
