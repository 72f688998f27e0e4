package track

import (
	"context"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/reorder"
)

// receiver makes a track's requests on one session, and is their moqt.Receiver.
type receiver struct {
	*Subscriber
	session moqt.Session
	coding  varint.Coding
}

func (s *Subscriber) receiverOn(session moqt.Session) *receiver {
	return &receiver{Subscriber: s, session: session, coding: session.Info().Varint}
}

func (r *receiver) Begin(s *moqt.Stream) {
	r.update(func(now time.Time) {
		if s.Group >= r.until {
			s.Stop()
		} else {
			r.order.BeginStream(s, now)
		}
	})
}

func (r *receiver) End(s *moqt.Stream, complete bool) {
	// A LOCMAF group is one stream, whether or not its header says so.
	endsGroup := s.EndsGroup || r.Track.LocmafVersion != ""
	r.update(func(time.Time) { r.order.EndStream(s, complete, endsGroup) })
}

func (r *receiver) Object(ctx context.Context, _ *moqt.Stream, w *wire.Object) error {
	return r.take(ctx, w, false)
}

func (r *receiver) fetched(ctx context.Context, w *wire.Object) error { return r.take(ctx, w, true) }

func (r *receiver) newObject(w *wire.Object) packaging.Object {
	return packaging.Object{
		Location: w.Location, Payload: w.Payload, Properties: w.Properties, Priority: w.Priority,
		Coding: r.coding, Timescale: w.Timescale, Config: w.Config, Arrival: time.Since(r.Epoch),
	}
}

// take adds an object, once there is room for it.
func (r *receiver) take(ctx context.Context, w *wire.Object, fetched bool) error {
	o := &reorder.Object{Object: r.newObject(w), Arrived: time.Now(), Fetched: fetched, Gap: w.Status == wire.Unknown}
	r.Lock.Lock()
	defer r.Lock.Unlock()
	if err := r.awaitRoom(ctx, o); err != nil {
		return err
	}
	now := time.Now()
	o.Held = now.Sub(r.held) < heldTime
	r.lastArrival = now
	r.stats.bytes += len(w.Payload)
	switch {
	case w.Group >= r.until: // another rendition has that group
	case o.Gap && !fetched: // only a FETCH can state a gap
	case w.Status == wire.Normal, o.Gap:
		r.order.Add(o)
		if w.EndsGroup {
			r.order.EndGroup(w.Next(), now)
		}
	default: // the status is the end of the group or the track
		r.order.EndGroup(w.Location, now)
	}
	r.advance(now)
	return r.err
}
