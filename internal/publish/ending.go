package publish

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
	"gstlocmaf/internal/task"
)

const (
	// drainTimeout is how long the end of a live broadcast waits for what is queued to be taken.
	drainTimeout = 5 * time.Second
	// lingerTime is how long it then waits for a peer to close that gives no sign of having had that.
	lingerTime = 500 * time.Millisecond
	// stallTimeout is how long a viewer may take nothing once vod-duration is over.
	stallTimeout = 10 * time.Second
	// playerDelay is how long after it has subscribed a player is given to begin.
	playerDelay = 2 * time.Second
	// longWait is enough to look like a hang.
	longWait = 30 * time.Second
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
	case b.config.VOD && slices.ContainsFunc(tracks, hasMedia):
		b.serveOnDemand(ctx)
	case slices.ContainsFunc(tracks, func(t *cache.Track) bool { return t.Lossless }):
		b.deliverAll(ctx, tracks)
	default:
		drain, cancel := context.WithTimeout(ctx, drainTimeout)
		defer cancel()
		b.drain(drain, tracks)
	}
	if ctx.Err() == nil && slices.ContainsFunc(tracks, hasMedia) {
		b.warnIfUnheard()
	}
	if err != nil {
		return err
	}
	return context.Cause(ctx)
}

// warnIfUnheard is for a caller that ends before its timeout could tell why no peer has taken it.
func (b *Broadcast) warnIfUnheard() {
	var why error
	b.mu.Do(func() {
		if !b.config.Listen && !b.accepted && !b.watched {
			why = cmp.Or(b.lastErr, errors.New("check uri, or set wait-for-subscriber=true"))
		}
	})
	if why != nil {
		b.config.Events.Warn(fmt.Errorf("the broadcast has ended before any peer accepted it, so nobody has had it: %w", why))
	}
}

func hasMedia(t *cache.Track) bool { return !t.IsCatalog && t.LockedLargest() != nil }

// serveOnDemand returns after vod-duration. A viewer may seek, so it does not close when it has had all.
func (b *Broadcast) serveOnDemand(ctx context.Context) {
	if b.config.VODDuration == 0 {
		<-ctx.Done()
		return
	}
	task.Sleep(ctx, b.config.VODDuration)
	viewers := task.Group{Fail: b.config.Fail}
	for _, p := range b.currentPeers() {
		viewers.Go("last viewer", func() { b.letFinish(ctx, p) })
	}
	viewers.Wait()
	b.awaitPlayers(ctx)
	b.linger(ctx)
}

// letFinish waits for a viewer to take what it has asked for, for as long as it goes on taking it.
func (b *Broadcast) letFinish(ctx context.Context, p *deliver.Peer) {
	const trickle = 1 << 10 // keeps a connection open
	for taken, since := p.Info().Delivered, time.Now(); time.Since(since) < stallTimeout; {
		if isIdle := p.AwaitIdle(ctx, time.Second); isIdle || ctx.Err() != nil {
			return
		}
		if now := p.Info().Delivered; now-taken > trickle {
			taken, since = now, time.Now()
		}
	}
	b.config.Events.Warn(fmt.Errorf("vod-duration is over, and %s has paused short of what it asked for; "+
		"raise vod-duration to let it finish", p.Info().Peer))
}

func (b *Broadcast) currentPeers() []*deliver.Peer {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.peers)
}

// deliverAll waits for the subscribers of lossless tracks however slow they are, but not in silence.
func (b *Broadcast) deliverAll(ctx context.Context, tracks []*cache.Track) {
	slow, cancel := context.WithTimeout(ctx, longWait)
	defer cancel()
	stop := b.tasks.AfterFunc(slow, func() {
		if ctx.Err() == nil {
			b.config.Events.Warn(errors.New("EOS waits for a subscriber that is paused or slow, or may still be reading at playing speed, " +
				"since a lossless broadcast drops nothing; if it is a relay, stop the pipeline or set linger"))
		}
	})
	defer stop()
	b.drain(ctx, tracks)
}

// drain waits until the tracks have been sent, and have had time to be read.
func (b *Broadcast) drain(ctx context.Context, tracks []*cache.Track) {
	for _, t := range tracks {
		t.AwaitNoReaders(ctx)
	}
	b.awaitPlayers(ctx)
	b.mu.Await(ctx, 0, func() bool { // moqsrc says when it has all, by closing
		return !slices.ContainsFunc(b.peers, func(p *deliver.Peer) bool { return p.Info().Quirks().ClosesWhenDone })
	})
	b.linger(ctx)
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

// awaitPlayers keeps each session of another implementation open until that closes it, or has had the time to play
// its lossless tracks. QUIC does not say when a peer has read what it has received, and some then discard it.
func (b *Broadcast) awaitPlayers(ctx context.Context) {
	began := time.Now()
	for _, p := range b.currentPeers() {
		played := p.PlayedBy()
		if played.IsZero() {
			continue
		}
		deadline := played.Add(playerDelay)
		if b.config.Linger > 0 {
			deadline = began.Add(b.config.Linger)
		}
		if wait := time.Until(deadline); wait > 0 {
			b.mu.Await(ctx, wait, func() bool { return !slices.Contains(b.peers, p) })
		}
	}
}

// linger gives what was written time to arrive, since closing a QUIC connection discards the rest.
func (b *Broadcast) linger(ctx context.Context) {
	patience := lingerTime
	b.mu.Do(func() {
		for _, p := range b.peers {
			patience = max(patience, lingerTime+6*p.Info().SmoothedRTT)
		}
	})
	b.mu.Await(ctx, patience, func() bool { return len(b.peers) == 0 })
}
