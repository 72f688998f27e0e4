package publish

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
)

// serve is the endpoint.Use of a publisher.
func (b *Broadcast) serve(ctx context.Context, s moqt.Session, working func()) error {
	config := b.peerConfig
	config.Namespace = b.endpoint.Namespace()
	p := deliver.NewPeer(ctx, s, &config, host{b})
	b.mu.Do(func() { b.peers = append(b.peers, p) })
	defer b.mu.Do(func() { b.peers = slices.DeleteFunc(b.peers, func(other *deliver.Peer) bool { return other == p }) })
	err := p.Serve(func() {
		b.mu.Do(func() { b.accepted = true })
		working()
	})
	b.mu.Do(func() { b.lastErr = err })
	return err
}

// host is a Broadcast as the deliver.Host of its peers.
type host struct{ b *Broadcast }

func (h host) Track(ctx context.Context, name string) (t *cache.Track) {
	h.b.mu.Await(ctx, 0, func() bool {
		t = cmp.Or(h.b.tracks[name], h.b.hang.tracks[name])
		return t != nil || h.b.catalog.published()
	})
	return t
}

func (h host) AwaitTracks(ctx context.Context, known []*cache.Track) (all []*cache.Track) {
	var err error
	h.b.mu.Do(func() {
		if !h.b.pushes {
			h.b.pushes = true
			err = h.b.updateCatalog()
		}
	})
	if err != nil {
		h.b.config.Fail(err)
	}
	h.b.mu.Await(ctx, 0, func() bool {
		all = slices.Collect(maps.Values(h.b.tracks))
		return slices.ContainsFunc(all, func(t *cache.Track) bool { return !slices.Contains(known, t) })
	})
	return all
}

func (h host) Subscribed(t *cache.Track) {
	var advice, err error
	h.b.mu.Do(func() {
		if !t.IsCatalog {
			h.b.watched = true
		} else if !h.b.catalog.wanted {
			h.b.catalog.wanted = true
			err = h.b.updateCatalog()
		}
		advice = h.b.hang.subscribed(t)
	})
	if advice != nil {
		h.b.config.Events.Warn(advice)
	}
	if err != nil {
		h.b.config.Fail(err)
	}
}

func (h host) KeyFrameWanted() {
	select {
	case h.b.keyFrameWanted <- struct{}{}:
	default:
	}
}
