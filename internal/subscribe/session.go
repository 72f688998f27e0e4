package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// link is a session that has delivered a catalog, and so can be asked for tracks.
type link struct {
	session moqt.Session
	ctx     context.Context
	drop    context.CancelCauseFunc
	ready   bool // guarded by Receiver.mu
}

// awaitSession returns a session once there is one and the pipeline plays.
func (r *Receiver) awaitSession(ctx context.Context) (s moqt.Session, alive context.Context) {
	r.mu.Await(ctx, 0, func() bool {
		if r.link != nil && r.link.ready && r.link.ctx.Err() == nil && r.playing.Load() && ctx.Err() == nil {
			s, alive = r.link.session, r.link.ctx
		}
		return s != nil
	})
	return s, alive
}

// use is the moqt.Use of a subscriber.
func (r *Receiver) use(ctx context.Context, s moqt.Session, working func()) (err error) {
	l := &link{session: s}
	l.ctx, l.drop = context.WithCancelCause(ctx)
	defer l.drop(nil)
	first := task.Limit(r.config.Timeout, func() { l.drop(fmt.Errorf("no catalog came within %v", r.config.Timeout)) })
	defer first.Stop()
	if !r.config.Listen {
		first.Stop() // a caller's Endpoint keeps the time
	}
	r.awaitOffer(l.ctx, s)

	linked := false
	apply := func(c *msf.Catalog) error {
		first.Stop()
		working()
		if !linked {
			r.takeOver(l)
			linked = true
		}
		return r.applyCatalog(l, c)
	}
	unreadable := func(err error) error {
		if linked {
			r.config.Events.Warn(fmt.Errorf("%w; the catalog before it stays in force", err))
			return nil
		}
		return transport.Refuse(fmt.Errorf("%w; check the publisher", err))
	}
	err = r.followCatalog(l.ctx, s, apply, unreadable)
	// The peer may be pushing the catalog. Or it has called in and offered its
	// namespace before it has any tracks, as aiomoqt does, and will not call again.
	early := func() bool {
		return r.config.Listen && !linked && absent(err) && s.Info().Implementation != moqt.Implementation
	}
	for (moqt.HasCode(err, wire.DuplicateSubscription) || early()) && task.Sleep(l.ctx, retryInterval) {
		err = r.followCatalog(l.ctx, s, apply, unreadable)
	}
	switch {
	case err == nil && !linked:
		err = errors.New("the catalog track ended with no catalog")
	case err == nil:
		err = r.finish(l.ctx)
	case absent(err):
		err = fmt.Errorf("the peer has no catalog in namespace %q: %w", wire.Namespace(r.config.URL.Namespace), err)
		// A relay may get the namespace later, but another moqsink never will.
		if s.Info().Implementation == moqt.Implementation && moqt.HasCode(err, wire.DoesNotExist) {
			err = transport.Refuse(fmt.Errorf("%w; check the namespace after # in uri", err))
		}
	}
	if r.config.Listen && err != nil && r.ctx.Err() == nil {
		r.callerFailed(l, linked, err)
	}
	return err
}

// takeOver makes l the session in use. A publisher that calls again after a
// crash need not wait for its old session to time out.
func (r *Receiver) takeOver(l *link) {
	r.mu.Do(func() {
		if r.link != nil {
			r.link.drop(errors.New("another publisher has called"))
			r.links++
		}
		r.link = l
	})
}

// callerFailed decides what a listener makes of a publisher's failure.
func (r *Receiver) callerFailed(l *link, linked bool, err error) {
	r.mu.Lock()
	current := r.link == l
	r.mu.Unlock()
	switch _, fatal := errors.AsType[transport.Refusal](err); {
	case current && fatal:
		r.config.Fail(err)
	case current && !r.config.Reconnect:
		r.config.Fail(fmt.Errorf("lost the publisher: %w; set reconnect=true to wait for it to call again", err))
	case !linked:
		r.config.Events.Warn(fmt.Errorf("a caller from %s was turned away: %w", l.session.Info().Peer, err))
	}
}

// finish ends the broadcast, and returns once the session is of no more use. One
// that can still be sought in is of use until the element stops.
func (r *Receiver) finish(ctx context.Context) error {
	var lanes []*lane
	var seekable bool
	r.mu.Do(func() {
		r.complete, lanes = true, slices.Clone(r.lanes)
		seekable = r.catalog.IsComplete && len(r.catalog.Tracks) > 0
	})
	if len(lanes) == 0 {
		return transport.Refuse(errors.New("the broadcast has already ended; start the publisher again"))
	}
	for _, l := range lanes {
		l.close(false, false)
	}
	r.mu.Await(ctx, 0, func() bool {
		return !seekable && !slices.ContainsFunc(r.lanes, func(l *lane) bool { return !l.received() })
	})
	for _, l := range lanes {
		for _, f := range l.feeds() {
			f.end(nil)
		}
	}
	return nil
}

// awaitOffer waits for a publisher that has called in to say what it has. One
// that says nothing is asked anyway.
func (r *Receiver) awaitOffer(ctx context.Context, s moqt.Session) {
	var offered task.Cond
	var ready bool
	ours := r.config.URL.Namespace
	s.Handle(moqt.Handler{Offer: func(t wire.Track) error {
		if len(t.Namespace) > len(ours) || !slices.Equal(t.Namespace, ours[:len(t.Namespace)]) {
			return moqt.Reject(wire.Uninterested, "only the namespace %q is wanted here", wire.Namespace(ours))
		}
		offered.Do(func() { ready = ready || t.Name == "" || t.Name == r.config.CatalogName })
		return nil
	}})
	if r.config.Listen {
		offered.Await(ctx, time.Second, func() bool { return ready })
	}
}

// absent reports whether the peer said that it does not have a track.
func absent(err error) bool {
	_, refused := errors.AsType[*moqt.RequestError](err)
	return refused && !moqt.Unauthorized(err) && !moqt.HasCode(err, wire.DuplicateSubscription)
}
