package catalog

// A joiner gets its group from the start: a catalog, and the deltas that have changed it since.

import (
	"context"
	"time"

	"gstlocmaf/internal/moqt/wire"
)

// replayGap is the silence that ends a replay. Some relays send a group from its start
// on the subscription itself, and do not say how far it goes.
const replayGap = 20 * time.Millisecond

// skipHistory waits for the catalog that is in force, and drops those that led up to it,
// whose tracks may be gone. largest is that of SUBSCRIBE_OK, or nil.
func (f *follower) skipHistory(ctx context.Context, largest *wire.Location) {
	f.mu.Await(ctx, 0, f.hasNews)
	ctx, cancel := context.WithTimeout(ctx, fillTimeout)
	defer cancel()
	isCurrent := func() bool { return f.ended || largest != nil && !f.latest.Before(*largest) }
	if largest != nil {
		f.mu.Await(ctx, 0, func() bool { return isCurrent() || f.filled })
	}
	for replaying := true; replaying; {
		var last wire.Location
		f.mu.Do(func() { last = f.latest })
		f.mu.Await(ctx, replayGap, func() bool { return isCurrent() || f.latest != last })
		f.mu.Do(func() { replaying = !isCurrent() && f.latest != last && ctx.Err() == nil })
	}
	f.mu.Do(func() {
		keep := 1
		if n := len(f.results); n > 0 && f.results[n-1].IsComplete && len(f.results[n-1].Tracks) == 0 {
			keep = 2 // the tracks that have just ended can still be played
		}
		f.results = f.results[max(0, len(f.results)-keep):]
	})
}
