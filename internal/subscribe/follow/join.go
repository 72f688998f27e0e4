package follow

// A joiner gets its group from the start: a catalog, and the deltas that have changed it since.

import (
	"context"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/wire"
)

// Some relays send a group from its start on the subscription itself. These silences end such a replay.
// Nothing on the wire marks its end, so both are defaults, and docs/elements.md states them.
const (
	// replayGap is for one whose end is not known. Each join there waits it out.
	replayGap = 20 * time.Millisecond
	// repairGap is for one that is short of the largest object, as when a packet is lost.
	repairGap = 500 * time.Millisecond
)

// skipHistory waits for the catalog that is in force, and drops those that led up to it,
// whose tracks may be gone. largest is that of SUBSCRIBE_OK, or nil.
func (f *follower) skipHistory(ctx context.Context, largest *wire.Location) {
	f.await(ctx, 0, f.hasNews)
	ctx, cancel := context.WithTimeout(ctx, fillTimeout)
	defer cancel()
	isCurrent := func() bool { return largest != nil && !f.latest.Before(*largest) }
	gap := replayGap
	if largest != nil {
		f.await(ctx, 0, func() bool { return isCurrent() || f.fill == nil })
		gap = repairGap
	}
	f.await(ctx, gap, isCurrent)
	f.results = withoutHistory(f.results, largest != nil)
}

// withoutHistory drops catalogs before the current one. Unless they are known to be older than
// the subscription, only a track that is gone shows that.
func withoutHistory(catalogs []*msf.Catalog, known bool) []*msf.Catalog {
	current := len(catalogs) - 1
	if current > 0 && catalogs[current].IsComplete && len(catalogs[current].Tracks) == 0 {
		current-- // the tracks that have just ended can still be played
	}
	isGone := func(t msf.Track) bool { return catalogs[current].Find(t.Name) == nil }
	for i := current - 1; i >= 0; i-- {
		if known || slices.ContainsFunc(catalogs[i].Tracks, isGone) {
			return catalogs[i+1:]
		}
	}
	return catalogs
}
