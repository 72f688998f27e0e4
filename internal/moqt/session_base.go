package moqt

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/mengelbart/moqtransport"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// base is what the sessions of all drafts share.
type base struct {
	conn    *transport.Conn
	config  Config
	info    Info
	began   time.Time
	ctx     context.Context
	cancel  context.CancelCauseFunc
	tasks   task.Group
	leaving chan string // has the URI of the peer's GOAWAY

	mu      task.Cond // guards info and handler
	handler *Handler
}

func (b *base) init(conn *transport.Conn, config Config, info Info) {
	info.Transport = conn.Protocol().String()
	info.Peer = conn.Peer()
	info.ID = conn.ID()
	info.Redirect = config.Redirect
	b.conn = conn
	b.config = config
	b.info = info
	b.began = time.Now()
	b.leaving = make(chan string, 1)
	b.ctx, b.cancel = context.WithCancelCause(context.Background())
	b.tasks.Fail = func(err error) {
		config.Fail(err)
		_ = b.abort(wire.Errorf(wire.InternalError, "internal error"))
	}
	b.tasks.Go("session watch", func() {
		select {
		case <-conn.Context().Done():
			b.cancel(conn.Err())
		case <-b.ctx.Done():
		}
		b.closeConn()
	})
}

func (b *base) closeConn() {
	if e, ok := errors.AsType[*wire.SessionError](context.Cause(b.ctx)); ok && !e.Remote {
		_ = b.conn.CloseWithError(e.Code, e.Reason)
	} else {
		_ = b.conn.CloseWithError(wire.NoError, "")
	}
}

// abort ends the session if err is a reason to, and returns err. Other errors
// concern one stream, or are the echo of a session that has already ended.
func (b *base) abort(err error) error {
	if _, ok := errors.AsType[*wire.SessionError](err); ok {
		b.cancel(err)
	}
	return err
}

// explain prefers the reason why the session ended to a stream's echo of it.
func (b *base) explain(err error) error {
	if err == nil || IsRequestError(err) {
		return err
	}
	if b.conn.Closed(err) {
		<-b.ctx.Done()
	}
	if b.ctx.Err() != nil {
		return context.Cause(b.ctx)
	}
	return err
}

func (b *base) Info() Info {
	b.mu.Lock()
	defer b.mu.Unlock()
	info := b.info
	info.ConnectionStats = b.conn.Stats()
	info.Reception = b.conn.Reception()
	info.Delivered = b.conn.Delivered()
	info.Age = time.Since(b.began)
	return info
}

func (b *base) Context() context.Context { return b.ctx }
func (b *base) GoingAway() <-chan string { return b.leaving }
func (b *base) Handle(h Handler)         { b.mu.Do(func() { b.handler = &h }) }
func (b *base) isServer() bool           { return b.conn.Perspective() == moqtransport.PerspectiveServer }

func (b *base) Close(reason string) {
	b.cancel(&wire.SessionError{Code: wire.NoError, Reason: reason})
	b.closeConn()
	b.tasks.Wait()
}

// noteGoAway passes the URI on, unless an earlier one has yet to be taken.
func (b *base) noteGoAway(uri string) {
	select {
	case b.leaving <- uri:
	default:
	}
}

// admit asks whether a listener takes a caller's SETUP.
func (b *base) admit(peer wire.Setup) error {
	path := b.conn.Path
	if peer.Path != nil {
		path = *peer.Path
	}
	if err := b.config.Admit(path, peer.Token); err != nil {
		return err
	}
	path, _, _ = strings.Cut(path, "?") // a query may hold a token
	b.mu.Do(func() {
		b.info.Path = path
		b.info.Replaces = peer.Replaces
	})
	return nil
}

// awaitHandler returns nil if the session ends first.
func (b *base) awaitHandler() (h *Handler) {
	b.mu.Await(b.ctx, 0, func() bool {
		h = b.handler
		return h != nil
	})
	return h
}
