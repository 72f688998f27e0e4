package subscribe

import (
	"context"
	"errors"
	"slices"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/track"
)

// connection is a session that has delivered a catalog, and so can be asked for tracks.
type connection struct {
	track.Connection
	catalog wire.Track              // its name here, which a redirect changes under Receiver.mu
	drop    context.CancelCauseFunc // ends Alive
	replace context.CancelFunc      // ends Current

	// Guarded by Receiver.mu.
	ready   bool
	offered []wire.Namespace // besides ours
}

// use is the endpoint.Use of a subscriber.
func (r *Receiver) use(ctx context.Context, s moqt.Session, working func()) error {
	conn := &connection{Connection: track.Connection{Session: s}}
	conn.catalog = s.Info().Redirect.Name(wire.Track{Namespace: r.config.URL.Namespace, Name: r.config.CatalogName})
	conn.Alive, conn.drop = context.WithCancelCause(ctx)
	conn.Current, conn.replace = context.WithCancel(conn.Alive)
	defer conn.drop(nil)
	if r.config.Listen {
		return r.useCaller(conn)
	}
	r.answerOffers(conn)
	return r.follow(conn, func() error {
		working()
		r.mu.Do(func() { r.takeOver(conn) })
		return nil
	})
}

// takeOver makes conn the connection in use. A caller's old one is going away, and serves on until
// its Endpoint ends it. A listener's has fallen silent. The caller holds mu.
func (r *Receiver) takeOver(conn *connection) {
	if old := r.conn; old != nil {
		old.replace()
		if r.config.Listen {
			old.drop(errors.New("another publisher has called"))
		}
		r.takeovers++
	}
	r.conn = conn
}

// finish ends the broadcast, and returns once the session is of no more use. One
// that can still be sought in is of use until the element stops.
func (r *Receiver) finish(from *connection) error {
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
	needless := func() bool { return !seekable && !slices.ContainsFunc(r.outputs, (*output).receiving) }
	r.mu.Await(from.Current, 0, needless)
	if seekable && slices.ContainsFunc(outputs, (*output).receiving) {
		<-from.Alive.Done()
		return context.Cause(from.Alive) // the next session can fetch the rest
	}
	for _, o := range outputs {
		o.eachTrack(func(s *track.Subscriber) { s.End(nil) })
	}
	return nil
}
