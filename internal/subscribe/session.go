package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/catalog"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

// retryInterval is the wait before the catalog is asked for again on one session.
const retryInterval = 200 * time.Millisecond

// link is a session that has delivered a catalog, and so can be asked for tracks.
type link struct {
	track.Link
	catalog wire.Track              // its name here, which a redirect may have changed
	drop    context.CancelCauseFunc // ends Alive
	replace context.CancelFunc      // ends Current

	// Guarded by Receiver.mu.
	ready   bool
	offered []wire.Namespace // besides ours
}

// use is the moqt.Use of a subscriber.
func (r *Receiver) use(ctx context.Context, s moqt.Session, working func()) error {
	l := &link{Link: track.Link{Session: s}}
	l.catalog = s.Info().Redirect.Name(wire.Track{Namespace: r.config.URL.Namespace, Name: r.config.CatalogName})
	l.Alive, l.drop = context.WithCancelCause(ctx)
	l.Current, l.replace = context.WithCancel(l.Alive)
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
	ours := func() bool { return l.Session.Info().Implementation == moqt.Implementation }
	// The peer may be pushing the catalog. Or it has called in and offered its namespace
	// before it has any tracks, as aiomoqt does, and will not call again.
	askAgain := func(err error) bool {
		return moqt.HasCode(err, wire.DuplicateSubscription) || r.config.Listen && absent(err) && (!ours() || moqt.Retryable(err))
	}
	handler := catalog.Handler{Variables: r.config.URL.Params, Catalog: apply, Unreadable: unreadable, Fail: r.config.Fail}
	ask := func() error {
		err := catalog.Follow(l.Alive, l.Session, l.catalog, handler)
		if linked || l.catalog.Name != msf.CatalogTrack || !missing(err) {
			return err
		}
		if other := followOthers(l, handler); linked || moqt.Refused(other) && !moqt.Unauthorized(other) {
			return other
		}
		return err
	}
	err := ask()
	for redirects := 0; ; {
		if to := moqt.RedirectIn(err); to != nil && to.URI == "" && redirects < moqt.MaxRedirects {
			redirects++
			l.catalog = to.Name(l.catalog)
		} else if !askAgain(err) || !task.Sleep(l.Alive, max(retryInterval, moqt.RetryAfter(err))) {
			break
		}
		err = ask()
	}
	switch {
	case err == nil && !linked:
		return errors.New("the catalog track ended with no catalog")
	case err == nil && l.Current.Err() != nil:
		return context.Cause(l.Current)
	case err == nil && broadcast{r}.EndInDoubt(&l.Link) > 0:
		return errors.New("the catalog ended without saying that the broadcast is complete, so its publisher is taken to be lost")
	case err == nil:
		return r.finish(l)
	case !absent(err):
		return err
	}
	err = fmt.Errorf("the peer has no catalog in namespace %q: %w%s", l.catalog.Namespace, err, r.discover(l))
	// A relay may get the namespace later, but another moqsink never will.
	if ours() && moqt.HasCode(err, wire.DoesNotExist) {
		return transport.Refuse(fmt.Errorf("%w; check the namespace after # in uri", err))
	}
	return err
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
	var outputs []*output
	var seekable bool
	r.mu.Do(func() {
		r.complete = true
		outputs = slices.Clone(r.outputs)
		seekable = isOnDemand(r.catalog)
	})
	if len(outputs) == 0 {
		return transport.Fatal(errors.New("the broadcast has already ended; start the publisher again"))
	}
	for _, o := range outputs {
		o.close((*track.Subscriber).Expire)
	}
	r.mu.Await(from.Current, 0, func() bool { return !seekable && !slices.ContainsFunc(r.outputs, (*output).receiving) })
	if seekable && slices.ContainsFunc(outputs, (*output).receiving) {
		<-from.Alive.Done()
		return context.Cause(from.Alive) // the next session can fetch the rest
	}
	for _, o := range outputs {
		o.eachTrack(func(s *track.Subscriber) { s.End(nil) })
	}
	return nil
}

var errHasMSF = errors.New("the publisher has an MSF catalog by now")

// followOthers follows the first of catalog.Others that the peer has.
func followOthers(l *link, h catalog.Handler) (err error) {
	apply := h.Catalog
	h.Catalog = func(c *msf.Catalog) error {
		if c.Custom[hang.FieldMSF] != nil {
			return errHasMSF // it began between the two requests
		}
		return apply(c)
	}
	for _, name := range catalog.Others {
		err = catalog.Follow(l.Alive, l.Session, wire.Track{Namespace: l.catalog.Namespace, Name: name}, h)
		if !missing(err) {
			break
		}
	}
	return err
}

// missing reports whether a subscription's end says that there is no such track. Some peers
// accept it before they know.
func missing(err error) bool {
	_, ended := errors.AsType[*moqt.DoneError](err)
	return absent(err) && !moqt.Retryable(err) || moqt.HasCode(err, wire.DoesNotExist) || ended && !moqt.Unauthorized(err)
}

// absent reports whether the peer said that it does not have a track.
func absent(err error) bool {
	_, refused := errors.AsType[*moqt.RequestError](err)
	return refused && !moqt.Unauthorized(err) && !moqt.HasCode(err, wire.DuplicateSubscription) && moqt.RedirectIn(err) == nil
}
