package subscribe

// How a connection's catalog is asked for, and what it means when that ends.

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/catalog"
	"gstlocmaf/internal/task"
)

// retryInterval is the wait before the catalog is asked for again on one session.
const retryInterval = 200 * time.Millisecond

// follower applies the catalogs that come on one connection.
type follower struct {
	r     *Receiver
	conn  *connection
	claim func() error // makes it the connection in use, before its first catalog
	// claimed says that claim has succeeded.
	claimed bool
}

// follow returns when a connection is of no more use, with the reason.
func (r *Receiver) follow(conn *connection, claim func() error) error {
	f := &follower{r: r, conn: conn, claim: claim}
	if err := f.askUntilAnswered(); err != nil {
		return f.explain(err)
	}
	switch {
	case !f.claimed:
		return errors.New("the catalog track ended with no catalog")
	case conn.Current.Err() != nil:
		return context.Cause(conn.Current)
	case broadcast{r}.EndInDoubt(&conn.Connection) > 0:
		return errors.New("the catalog ended without saying that the broadcast is complete, so its publisher is taken to be lost")
	}
	return r.finish(conn)
}

// askUntilAnswered follows redirects within the session, and waits out refusals that may pass.
func (f *follower) askUntilAnswered() error {
	redirects := 0
	for {
		err := f.ask()
		if to := moqt.RedirectIn(err); to != nil && to.URI == "" && redirects < moqt.MaxRedirects {
			redirects++
			f.r.mu.Do(func() { f.conn.catalog = to.Name(f.conn.catalog) })
			continue
		}
		if !f.mayPass(err) || !task.Sleep(f.conn.Alive, max(retryInterval, moqt.RetryAfter(err))) {
			return err
		}
	}
}

// mayPass reports whether a refusal is worth asking again for. The peer may be pushing the
// catalog. Or it has called in and offered its namespace before it has any tracks, as aiomoqt
// does, and will not call again.
func (f *follower) mayPass(err error) bool {
	if moqt.HasCode(err, wire.DuplicateSubscription) {
		return true
	}
	return f.r.config.Listen && absent(err) && (!f.refusalsAreFinal() || moqt.Retryable(err))
}

func (f *follower) refusalsAreFinal() bool { return f.conn.Session.Info().Quirks().RefusalsAreFinal }

// ask follows the catalog to its end. A peer with none by MSF's name may have one by another.
func (f *follower) ask() error {
	err := f.subscribe(f.conn.catalog.Name, f.apply)
	if f.claimed || f.conn.catalog.Name != msf.CatalogTrack || !missing(err) {
		return err
	}
	other := f.askForOthers()
	if f.claimed || moqt.Refused(other) && !moqt.Unauthorized(other) {
		return other
	}
	return err
}

var errHasMSF = errors.New("the publisher has an MSF catalog by now")

// askForOthers follows the first of catalog.Others that the peer has.
func (f *follower) askForOthers() (err error) {
	apply := func(c *msf.Catalog) error {
		if c.Custom[hang.FieldMSF] != nil {
			return errHasMSF // it began between the two requests
		}
		return f.apply(c)
	}
	for _, name := range catalog.Others {
		err = f.subscribe(name, apply)
		if !missing(err) {
			break
		}
	}
	return err
}

func (f *follower) subscribe(name string, apply func(*msf.Catalog) error) error {
	handler := catalog.Handler{
		Variables: f.r.config.URL.Params, Text: f.r.variables.note, Catalog: apply, Unreadable: f.unreadable, Fail: f.r.config.Fail,
	}
	return catalog.Follow(f.conn.Alive, f.conn.Session, wire.Track{Namespace: f.conn.catalog.Namespace, Name: name}, handler)
}

func (f *follower) apply(c *msf.Catalog) error {
	if !f.claimed {
		if err := f.claim(); err != nil {
			return err
		}
		f.claimed = true
		if err := f.r.variables.check(); err != nil {
			f.r.config.Events.Warn(err)
		}
	}
	return f.r.applyCatalog(f.conn, c)
}

func (f *follower) unreadable(err error) error {
	if !f.claimed {
		return transport.Refuse(fmt.Errorf("%w; check the publisher", err))
	}
	f.r.config.Events.Warn(fmt.Errorf("%w; the catalog before it stays in force", err))
	return nil
}

// explain adds to the error for a missing catalog what the peer has instead.
func (f *follower) explain(err error) error {
	if !absent(err) {
		return err
	}
	err = fmt.Errorf("the peer has no catalog in namespace %q: %w%s", f.conn.catalog.Namespace, err, f.r.discover(f.conn))
	// A relay may get the namespace later, but another moqsink never will.
	if f.refusalsAreFinal() && moqt.HasCode(err, wire.DoesNotExist) {
		return transport.Refuse(fmt.Errorf("%w; check the namespace after # in uri", err))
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
	refused := moqt.IsRequestError(err)
	return refused && !moqt.Unauthorized(err) && !moqt.HasCode(err, wire.DuplicateSubscription) && moqt.RedirectIn(err) == nil
}
