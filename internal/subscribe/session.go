package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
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
	catalog wire.Track // its name here, which a redirect may have changed
	ctx     context.Context
	drop    context.CancelCauseFunc
	// current ends with ctx, or when another link takes over. After GOAWAY, that is sooner.
	current context.Context
	replace context.CancelFunc
	ready   bool // guarded by Receiver.mu
}

// awaitLink returns a link once there is one and the pipeline plays.
func (r *Receiver) awaitLink(ctx context.Context) (l *link) {
	r.mu.Await(ctx, 0, func() bool {
		if r.link != nil && r.link.ready && r.link.current.Err() == nil && r.playing.Load() && ctx.Err() == nil {
			l = r.link
		}
		return l != nil
	})
	return l
}

// use is the moqt.Use of a subscriber.
func (r *Receiver) use(ctx context.Context, s moqt.Session, working func()) error {
	l := &link{session: s}
	l.catalog = s.Info().Redirect.Name(wire.Track{Namespace: r.config.URL.Namespace, Name: r.config.CatalogName})
	l.ctx, l.drop = context.WithCancelCause(ctx)
	l.current, l.replace = context.WithCancel(l.ctx)
	defer l.drop(nil)
	if r.config.Listen {
		return r.useCaller(l)
	}
	r.answerOffers(l)
	return r.follow(l, func() error {
		working()
		r.mu.Do(func() { r.takeOver(l) })
		return nil
	})
}

// follow applies a link's catalogs. Before the first, claim makes it the link in use.
func (r *Receiver) follow(l *link, claim func() error) error {
	linked := false
	apply := func(c *msf.Catalog) error {
		if !linked {
			if err := claim(); err != nil {
				return err
			}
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
	ours := func() bool { return l.session.Info().Implementation == moqt.Implementation }
	// The peer may be pushing the catalog. Or it has called in and offered its namespace
	// before it has any tracks, as aiomoqt does, and will not call again.
	askAgain := func(err error) bool {
		return moqt.HasCode(err, wire.DuplicateSubscription) || r.config.Listen && absent(err) && (!ours() || moqt.Retryable(err))
	}
	err := r.followCatalog(l, l.catalog, apply, unreadable)
	for redirects := 0; ; {
		if to := moqt.RedirectIn(err); to != nil && to.URI == "" && redirects < moqt.MaxRedirects {
			redirects++
			l.catalog = to.Name(l.catalog)
		} else if !askAgain(err) || !task.Sleep(l.ctx, max(retryInterval, moqt.RetryAfter(err))) {
			break
		}
		err = r.followCatalog(l, l.catalog, apply, unreadable)
	}
	switch {
	case err == nil && !linked:
		return errors.New("the catalog track ended with no catalog")
	case err == nil && l.current.Err() != nil:
		return context.Cause(l.current)
	case err == nil && r.endInDoubt(l) > 0:
		return errors.New("the catalog ended without saying that the broadcast is complete, so its publisher is taken to be lost")
	case err == nil:
		return r.finish(l)
	case !absent(err):
		return err
	}
	err = fmt.Errorf("the peer has no catalog in namespace %q: %w", l.catalog.Namespace, err)
	// A relay may get the namespace later, but another moqsink never will.
	if ours() && moqt.HasCode(err, wire.DoesNotExist) {
		return transport.Refuse(fmt.Errorf("%w; check the namespace after # in uri", err))
	}
	return err
}

// endInDoubt is moqt.EndInDoubt for a caller that plays a live broadcast and could wait
// for another publisher. Otherwise it is 0.
func (r *Receiver) endInDoubt(l *link) time.Duration {
	r.mu.Lock()
	c := r.catalog
	r.mu.Unlock()
	if r.config.Listen || !r.config.Reconnect || c.IsComplete || !slices.ContainsFunc(c.Tracks, func(t msf.Track) bool { return t.IsLive }) {
		return 0
	}
	return moqt.EndInDoubt(l.session)
}

// takeOver makes l the link in use. A caller's old one is going away, and serves on until
// its Endpoint ends it. A listener's has fallen silent. The caller holds mu.
func (r *Receiver) takeOver(l *link) {
	if old := r.link; old != nil {
		old.replace()
		if r.config.Listen {
			old.drop(errors.New("another publisher has called"))
		}
		r.links++
	}
	r.link = l
}

// finish ends the broadcast, and returns once the session is of no more use. One
// that can still be sought in is of use until the element stops.
func (r *Receiver) finish(from *link) error {
	var lanes []*lane
	var seekable bool
	r.mu.Do(func() {
		r.complete, lanes = true, slices.Clone(r.lanes)
		seekable = r.catalog.IsComplete && len(r.catalog.Tracks) > 0
	})
	if len(lanes) == 0 {
		return transport.Fatal(errors.New("the broadcast has already ended; start the publisher again"))
	}
	for _, l := range lanes {
		l.close(false, false)
	}
	unfinished := func(l *lane) bool { return !l.received() }
	r.mu.Await(from.current, 0, func() bool { return !seekable && !slices.ContainsFunc(r.lanes, unfinished) })
	if seekable && slices.ContainsFunc(lanes, unfinished) {
		<-from.ctx.Done()
		return context.Cause(from.ctx) // the next session can fetch the rest
	}
	for _, l := range lanes {
		for _, f := range l.feeds() {
			f.end(nil)
		}
	}
	return nil
}

// answerOffers accepts the peer's offers of our namespace. The channel is closed at the
// first that includes the catalog.
func (r *Receiver) answerOffers(l *link) <-chan struct{} {
	offered := make(chan struct{})
	note := sync.OnceFunc(func() { close(offered) })
	ours := l.catalog
	l.session.Handle(moqt.Handler{Offer: func(t wire.Track) error {
		if len(t.Namespace) > len(ours.Namespace) || !slices.Equal(t.Namespace, ours.Namespace[:len(t.Namespace)]) {
			return moqt.Reject(wire.Uninterested, "only the namespace %q is wanted here", ours.Namespace)
		}
		if t.Name == "" || t.Name == ours.Name {
			note()
		}
		return nil
	}})
	return offered
}

// absent reports whether the peer said that it does not have a track.
func absent(err error) bool {
	_, refused := errors.AsType[*moqt.RequestError](err)
	return refused && !moqt.Unauthorized(err) && !moqt.HasCode(err, wire.DuplicateSubscription) && moqt.RedirectIn(err) == nil
}
