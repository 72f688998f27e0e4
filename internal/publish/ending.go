package publish

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/task"
)

// How long the end of a live broadcast waits for a subscriber to take what is
// queued, and then for a peer to close that gives no sign of having had it.
const (
	drainTimeout = 5 * time.Second
	lingerTime   = 500 * time.Millisecond
)

// End finishes the broadcast as MSF says (9.3), and returns when subscribers
// have had all of it. A Source that writes again starts it anew.
func (b *Broadcast) End(ctx context.Context) error {
	task.Sleep(ctx, b.headStart())
	var tracks []*cache.Track
	var err error
	b.mu.Do(func() {
		tracks = append(slices.Collect(maps.Values(b.tracks)), b.hang.track)
		err = b.endCatalog()
	})
	for _, t := range tracks {
		t.End()
	}
	switch {
	case b.config.VOD && b.config.VODDuration == 0:
		<-ctx.Done()
	case b.config.VOD:
		task.Sleep(ctx, b.config.VODDuration)
	}
	lossless := slices.ContainsFunc(tracks, func(t *cache.Track) bool { return t.Lossless })
	drain := ctx
	if !lossless {
		var cancel context.CancelFunc
		drain, cancel = context.WithTimeout(ctx, drainTimeout)
		defer cancel()
	}
	for _, t := range tracks {
		t.AwaitNoReaders(drain)
	}
	b.awaitSlowReaders(drain)
	b.awaitPeers(drain)
	if err != nil {
		return err
	}
	return context.Cause(ctx)
}

// headStart is how long the last objects get before the last catalog, which would
// overtake them. aiomoqt discards an object whose track has left the catalog.
func (b *Broadcast) headStart() (longest time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.peers {
		if info := p.Info(); !info.Quirks().ClosesWhenDone {
			longest = max(longest, 300*time.Millisecond+2*info.SmoothedRTT)
		}
	}
	return longest
}

// awaitSlowReaders waits for peers that may still be reading a lossless track, or until they close.
func (b *Broadcast) awaitSlowReaders(ctx context.Context) {
	const long = 30 * time.Second // enough to look like a hang
	b.mu.Lock()
	wait := time.Until(b.readBy())
	b.mu.Unlock()
	if wait > long {
		b.config.Events.Warn(fmt.Errorf("EOS waits up to %v for a peer that may still be reading at playing speed, "+
			"or until it closes; if it is a relay, the pipeline can be stopped now", wait.Round(time.Second)))
	}
	if wait > 0 {
		b.mu.Await(ctx, wait, func() bool { return time.Now().After(b.readBy()) })
	}
}

// readBy returns when the last peer will have read all. The caller holds mu.
func (b *Broadcast) readBy() (last time.Time) {
	for _, p := range b.peers {
		if at := p.ReadBy(); at.After(last) {
			last = at
		}
	}
	return last
}

// awaitPeers gives what was written time to arrive, since closing a QUIC
// connection discards the rest. moqsrc says when it has all, by closing.
func (b *Broadcast) awaitPeers(ctx context.Context) {
	patience := lingerTime
	b.mu.Await(ctx, 0, func() bool {
		for _, p := range b.peers {
			info := p.Info()
			patience = max(patience, lingerTime+6*info.SmoothedRTT)
			if info.Quirks().ClosesWhenDone {
				return false
			}
		}
		return true
	})
	b.mu.Await(ctx, patience, func() bool { return len(b.peers) == 0 })
}
