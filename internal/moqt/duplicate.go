package moqt

// Up to draft 18, a session has at most one subscription to a track (5.1).

import (
	"context"
	"time"

	"gstlocmaf/internal/moqt/wire"
)

// cancellationTime is how long a cancellation may trail the next SUBSCRIBE, beside a few round trips.
const cancellationTime = time.Second

// conflictingPublication returns the one that forbids another of the track, or nil. The caller holds mu.
func (s *session) conflictingPublication(track wire.Track) *publication {
	if s.dialect.Fills {
		return nil
	}
	for _, p := range s.published {
		if !p.Track().Equal(track) {
			continue
		}
		// One that was cancelled just before may not have been released yet.
		cancelled := p.ch != nil && p.ch.context().Err() != nil
		if !cancelled {
			return p
		}
	}
	return nil
}

// awaitCancellation gives the peer's earlier subscription to a track time to end. QUIC does not
// order streams, so a SUBSCRIBE can overtake the cancellation that was sent before it.
func (s *session) awaitCancellation(ctx context.Context, track wire.Track) {
	s.mu.Await(ctx, roundTrips(s.conn, cancellationTime), func() bool {
		p := s.conflictingPublication(track)
		return p == nil || p.request.Kind != wire.Subscribe
	})
}
