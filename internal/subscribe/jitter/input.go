package jitter

import (
	"context"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/jitter/reorder"
)

// Input is a Track as the moqt.Receiver of its requests on one session.
type Input struct {
	*Track
	Coding varint.Coding // the session's
}

// Begin implements moqt.Receiver.
func (in Input) Begin(s *moqt.Stream) {
	in.update(func(now time.Time) {
		if s.Group >= in.until {
			s.Stop()
		} else {
			in.order.BeginStream(s, now)
		}
	})
}

// End implements moqt.Receiver. A LOCMAF group is one stream, whether or not its header says so.
func (in Input) End(s *moqt.Stream, complete bool) {
	in.update(func(time.Time) { in.order.EndStream(s, complete, s.EndsGroup || in.LocmafVersion != "") })
}

// Object implements moqt.Receiver.
func (in Input) Object(ctx context.Context, _ *moqt.Stream, w *wire.Object) error {
	return in.take(ctx, w, false)
}

// Fetched takes an object of a FETCH.
func (in Input) Fetched(ctx context.Context, w *wire.Object) error { return in.take(ctx, w, true) }

// Describe returns an object as a packaging.Reader takes it.
func (in Input) Describe(w *wire.Object) packaging.Object {
	return packaging.Object{
		Location: w.Location, Payload: w.Payload, Properties: w.Properties, Priority: w.Priority,
		Coding: in.Coding, Timescale: w.Timescale, Config: w.Config, Arrival: in.b.wall(),
	}
}

// take adds an object, once there is room for it.
func (in Input) take(ctx context.Context, w *wire.Object, fetched bool) error {
	o := &reorder.Object{Object: in.Describe(w), Arrived: time.Now(), Fetched: fetched, Gap: w.Status == wire.Unknown}
	in.b.mu.Lock()
	defer in.b.mu.Unlock()
	if err := in.awaitRoom(ctx, o); err != nil {
		return err
	}
	now := time.Now()
	o.Held = now.Sub(in.held) < heldTime
	in.lastArrival = now
	in.sample.Bytes += len(w.Payload)
	switch {
	case w.Group >= in.until: // another rendition has that group
	case o.Gap && !fetched: // only a FETCH can state a gap
	case w.Status == wire.Normal, o.Gap:
		in.order.Add(o)
		if w.EndsGroup {
			in.order.EndGroup(w.Next(), now)
		}
	default: // the status is the end of the group or the track
		in.order.EndGroup(w.Location, now)
	}
	in.advance(now)
	return in.err
}
