package subscribe

// How a session's catalog is asked for, and what it means when that ends.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/catalog"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/follow"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

// follower brings the owner the catalogs of one session. Its fields belong to that session's goroutine.
type follower struct {
	r *Receiver
	track.Connection
	drop    context.CancelCauseFunc // ends Alive
	replace context.CancelFunc      // ends Current

	name    wire.Track          // the catalog's, which a redirect changes
	claim   func() error        // makes it the connection in use, before its first catalog
	offered chan wire.Namespace // besides ours
	unused  []string            // the URL's parameters that nothing has referred to, such as a misspelt one
}

// use is the endpoint.Use of a subscriber.
func (r *Receiver) use(ctx context.Context, s moqt.Session, working func()) error {
	f := &follower{r: r, Connection: track.Connection{Session: s}, offered: make(chan wire.Namespace, maxOffered)}
	f.name = s.Info().Redirect.Name(wire.Track{Namespace: r.endpoint.Namespace(), Name: r.config.CatalogName})
	f.unused = slices.DeleteFunc(r.config.OtherParams(r.config.URL), func(name string) bool {
		return name == "latency" || slices.ContainsFunc(r.config.URL.Ranges, func(r msf.Range) bool { return string(r.Axis) == name })
	})
	f.Alive, f.drop = context.WithCancelCause(ctx)
	f.Current, f.replace = context.WithCancel(f.Alive)
	defer f.drop(nil)
	if r.config.Listen {
		return f.useCaller()
	}
	f.claim = func() error {
		working()
		r.post(func(o *owner) { o.takeOver(f) })
		return nil
	}
	f.answerOffers()
	return f.follow()
}

// follow returns when the session is of no more use, with the reason.
func (f *follower) follow() error {
	switch err := f.askUntilAnswered(); {
	case err != nil:
		return f.explain(err)
	case f.Catalog == nil:
		return errors.New("the catalog track ended with no catalog")
	case f.Current.Err() != nil:
		return context.Cause(f.Current)
	case f.EndInDoubt() > 0:
		return errors.New("the catalog ended without saying that the broadcast is complete, so its publisher is taken to be lost")
	}
	return f.finish()
}

// finish ends the broadcast, and waits for its tracks. A session that can still be sought in is of use until the element stops.
func (f *follower) finish() error {
	tracks, err := call(f.r, func(o *owner) ([]*jitter.Track, error) { return o.finish(f) })
	if err != nil {
		return err
	}
	if isOnDemand(f.Catalog) {
		<-f.Alive.Done()
		if f.r.buffer.Stats().Receiving {
			return context.Cause(f.Alive) // the next session can fetch the rest
		}
	}
	for _, t := range tracks {
		select {
		case <-t.Receiving.Done():
		case <-f.Current.Done():
			t.End(nil)
		}
	}
	return nil
}

// askUntilAnswered follows redirects within the session, and waits out refusals that may pass.
func (f *follower) askUntilAnswered() error {
	for redirects := 0; ; {
		err := f.ask()
		if to := moqt.RedirectIn(err); to != nil && to.URI == "" && redirects < moqt.MaxRedirects {
			redirects++
			f.name = to.Name(f.name)
		} else if !f.mayPass(err) || !task.Sleep(f.Alive, max(track.RetryInterval, moqt.RetryAfter(err))) {
			return err
		}
	}
}

// mayPass reports whether a refusal is worth asking again for. The peer may be pushing the
// catalog. Or it has called in and offered its namespace before it has any tracks, as aiomoqt
// does, and will not call again.
func (f *follower) mayPass(err error) bool {
	mayHaveItLater := !f.Session.Info().Quirks().RefusalsAreFinal || moqt.Retryable(err)
	return moqt.HasCode(err, wire.DuplicateSubscription) || f.r.config.Listen && moqt.Absent(err) && mayHaveItLater
}

// ask follows the catalog to its end. A peer with none by MSF's name may have one by another.
func (f *follower) ask() error {
	err := f.subscribe(f.name.Name, f.apply)
	if f.Catalog != nil || f.name.Name != msf.CatalogTrack {
		return err
	}
	other := err
	for i := 0; i < len(catalog.Others) && moqt.Missing(other); i++ {
		other = f.subscribe(catalog.Others[i], func(c *msf.Catalog) error {
			if c.Custom[hang.FieldMSF] != nil { // it began between the two requests
				return errors.New("the publisher has an MSF catalog by now")
			}
			return f.apply(c)
		})
	}
	if f.Catalog != nil || moqt.Refused(other) && !moqt.Unauthorized(other) {
		return other
	}
	return err
}

func (f *follower) subscribe(name string, apply func(*msf.Catalog) error) error {
	return follow.Catalog(f.Alive, f.Session, wire.Track{Namespace: f.name.Namespace, Name: name}, follow.Handler{
		Variables: f.r.config.URL.Params, Catalog: apply, Unreadable: f.unreadable, Fail: f.r.config.Fail,
		Text: func(text []byte) {
			f.unused = slices.DeleteFunc(f.unused, func(name string) bool { return bytes.Contains(text, []byte("%"+name+"%")) })
		},
	})
}

func (f *follower) apply(c *msf.Catalog) error {
	config, first := &f.r.config, f.Catalog == nil
	if first {
		if err := f.claim(); err != nil {
			return err
		}
		f.claim = nil // it knows the follower before, and would keep every session alive
	}
	f.Catalog, f.Namespace = c, f.name.Namespace
	f.EndInDoubt = func() time.Duration {
		// Only a caller that plays a live broadcast could wait for another publisher.
		if config.Listen || !config.Reconnect || c.IsComplete || !slices.ContainsFunc(c.Tracks, func(t msf.Track) bool { return t.IsLive }) {
			return 0
		}
		return f.Session.Info().Quirks().EndInDoubt // which a catalog that overtakes the peer's SETUP is too soon to know
	}
	conn, unused := f.Connection, f.unused
	_, err := call(f.r, func(o *owner) (any, error) {
		if first && len(unused) > 0 {
			o.warnings.Warn("variables", fmt.Errorf("%q after # in uri has no effect, and the catalog has no variable of that name; "+
				"check the spelling, or set it as a property", unused))
		}
		return nil, o.applyCatalog(conn)
	})
	return err
}

func (f *follower) unreadable(err error) error {
	if f.Catalog == nil {
		return transport.Refuse(fmt.Errorf("%w; check the publisher", err))
	}
	f.r.config.Events.Warn(fmt.Errorf("%w; the catalog before it stays in force", err))
	return nil
}
