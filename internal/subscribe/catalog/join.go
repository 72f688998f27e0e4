package catalog

// A joiner gets its group from the start: a catalog, and the deltas that have changed it since.

import (
	"context"
	"time"

	"gstlocmaf/internal/moqt/wire"
)

// Some relays send a group from its start on the subscription itself. These silences end such a replay.
const (
	// replayGap is for one whose end is not known. Each join there waits it out.
	replayGap = 20 * time.Millisecond
	// repairGap is for one that is short of the largest object, as when a packet is lost.
	repairGap = 500 * time.Millisecond
)

// skipHistory waits for the catalog that is in force, and drops those that led up to it,
// whose tracks may be gone. largest is that of SUBSCRIBE_OK, or nil.
func (f *follower) skipHistory(ctx context.Context, largest *wire.Location) {
	f.mu.Await(ctx, 0, f.hasNews)
	ctx, cancel := context.WithTimeout(ctx, fillTimeout)
	defer cancel()
	isCurrent := func() bool { return f.ended || largest != nil && !f.latest.Before(*largest) }
	gap := replayGap
	if largest != nil {
		f.mu.Await(ctx, 0, func() bool { return isCurrent() || f.filled })
		gap = repairGap
	}
	for replaying := true; replaying; {
		var last wire.Location
		f.mu.Do(func() { last = f.latest })
		f.mu.Await(ctx, gap, func() bool { return isCurrent() || f.latest != last })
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
