// Package deliver is the publisher's end of one session. It offers the broadcast, and serves
// SUBSCRIBE and FETCH from the tracks in the cache.
//
// publish makes a Peer for each session. Peer.mu guards its list of subscriptions, and each
// track's own lock guards the progress of those that read it. Neither is taken under the other.
// A sender's lock may be taken under its track's, and a rank's under any.
package deliver

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/task"
)

// Config holds the settings that all peers share.
type Config struct {
	Namespace     wire.Namespace
	CatalogName   string
	Listen        bool
	Offer         Offer
	CacheDuration time.Duration
	Counters      *Counters
	Events        endpoint.Events
	Fail          func(error)
}

// Counters are sums over all peers.
type Counters struct{ Objects, DroppedGroups atomic.Uint64 }

// Host is the broadcast.
type Host interface {
	// Track returns a catalog's track, or one that it declares. If there is none, it waits
	// for the first catalog and then returns nil.
	Track(ctx context.Context, name string) *cache.Track
	// AwaitTracks is for a peer that pushes them. It returns the catalog's track and those that it
	// declares, once one of them is not among those known.
	AwaitTracks(ctx context.Context, known []*cache.Track) []*cache.Track
	Subscribed(*cache.Track)
	// KeyFrameWanted follows the setting of a track's WantsKeyFrame. It must not block.
	KeyFrameWanted()
}

// Peer is the publisher's side of one session.
type Peer struct {
	config   *Config
	host     Host
	session  moqt.Session
	coding   varint.Coding
	hasFills bool // its draft does
	address  string
	ctx      context.Context // ends with the use of the session
	fail     context.CancelCauseFunc
	tasks    task.Group
	// alias is the namespace that a redirect has given the broadcast here.
	alias atomic.Pointer[wire.Namespace]

	mu         task.Cond
	priorities map[*subscription]int // of those that are open; the lowest goes first
	ended      []*subscription       // the last that are over, which a joining fetch may trail
	fetches    int                   // that are being answered
	playedBy   time.Time
}

// maxEnded bounds Peer.ended.
const maxEnded = 8

// NewPeer returns one that lasts as long as ctx. Serve must follow.
func NewPeer(ctx context.Context, s moqt.Session, config *Config, host Host) *Peer {
	info := s.Info()
	p := &Peer{
		config: config, host: host, session: s,
		coding: info.Varint, hasFills: info.Fills, address: info.Peer, priorities: map[*subscription]int{},
	}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	p.tasks.Fail = config.Fail
	p.rename(info.Redirect)
	return p
}

// Serve is the rest of an endpoint.Use.
func (p *Peer) Serve(working func()) error {
	defer p.tasks.Wait()
	defer p.fail(nil)
	handler := moqt.Handler{Subscribe: p.subscribe, Fetch: p.fetch, TrackStatus: p.trackStatus}
	if p.config.Listen { // a relay that is called would hear of the namespace twice
		handler.Namespaces = func() []wire.Namespace { return []wire.Namespace{p.config.Namespace} }
	}
	p.session.Handle(handler)
	if err := p.offer(working); err != nil {
		return err
	}
	<-p.ctx.Done()
	return context.Cause(p.ctx)
}

// Info describes the session.
func (p *Peer) Info() moqt.Info { return p.session.Info() }

// patience is how far apart two requests may arrive that were sent together.
func (p *Peer) patience() time.Duration { return 2*p.Info().SmoothedRTT + 30*time.Millisecond }

// PlayedBy returns when the lossless tracks that have ended are over, if each plays from its
// subscription. It is zero if there is none, or the peer is known to read at once.
func (p *Peer) PlayedBy() time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.playedBy
}

// AwaitIdle waits until it has no subscription and no fetch, and reports whether that has come.
func (p *Peer) AwaitIdle(ctx context.Context, patience time.Duration) bool {
	return p.mu.Await(ctx, patience, func() bool { return len(p.priorities) == 0 && p.fetches == 0 })
}

// Subscriptions returns how many it has.
func (p *Peer) Subscriptions() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.priorities)
}

// Backlogs returns, for each track that it takes, the bytes that wait for the path.
func (p *Peer) Backlogs() map[*cache.Track]int64 {
	p.mu.Lock()
	subscriptions := slices.Collect(maps.Keys(p.priorities))
	p.mu.Unlock()
	backlogs := map[*cache.Track]int64{}
	for _, sub := range subscriptions {
		sub.track.Mu.Lock()
		if sub.forward {
			backlogs[sub.track.Original()] += sub.awaitingPath()
		}
		sub.track.Mu.Unlock()
	}
	return backlogs
}

// recent returns its subscriptions, and the last that are over. The caller holds mu.
func (p *Peer) recent() []*subscription {
	return slices.Concat(slices.Collect(maps.Keys(p.priorities)), p.ended)
}

func (p *Peer) find(ctx context.Context, name wire.Track) (*cache.Track, error) {
	if !slices.Equal(name.Namespace, p.namespace()) {
		return nil, moqt.Reject(wire.DoesNotExist, "there is no namespace %q here, only %q", name.Namespace, p.namespace())
	}
	t := p.host.Track(ctx, name.Name)
	if t == nil {
		return nil, moqt.Reject(wire.DoesNotExist, "there is no track %q here; the catalog is %q", name.Name, p.config.CatalogName)
	}
	return t, nil
}

func (p *Peer) trackStatus(name wire.Track) (*wire.Location, error) {
	t, err := p.find(p.ctx, name)
	if err != nil {
		return nil, err
	}
	return t.LockedLargest(), nil
}

func (p *Peer) subscribe(pub moqt.Publication) error {
	t, err := p.find(pub.Context(), pub.Track())
	if err != nil {
		return err
	}
	return p.deliver(t, pub, nil)
}

// stateOf returns what a subscription is told at its start.
func stateOf(t *cache.Track, largest *wire.Location) moqt.TrackState {
	return moqt.TrackState{Largest: largest, Timescale: t.Timescale, DynamicGroups: t.DynamicGroups}
}

// deliver serves a subscription until it is over. told is as for attach.
func (p *Peer) deliver(t *cache.Track, pub moqt.Publication, told *wire.Location) error {
	sub := &subscription{peer: p, track: t, pub: pub, began: time.Now(), rank: newRank(), fills: make(chan fill, maxWaitingFills)}
	sub.takesTurns = t.Standalone != nil && p.Info().Quirks().KeepsOneChain
	if err := sub.attach(told); err != nil {
		return err
	}
	sub.debugf("subscribed at %v", sub.joining)
	defer sub.debugf("the subscription is over")
	defer t.Detach(sub)
	defer p.mu.Do(func() {
		delete(p.priorities, sub)
		p.rankAll()
		p.ended = append(p.ended[max(0, len(p.ended)+1-maxEnded):], sub)
	})
	p.setPriority(sub, pub.Params().Priority)
	if p.coding == varint.QUIC && t.OnQUICPeer != nil {
		t.OnQUICPeer()
	}
	if t.OnRelay != nil && !p.Info().Quirks().IsPlayer {
		t.OnRelay()
	}
	p.host.Subscribed(t)
	ctx, release := task.Either(pub.Context(), p.ctx)
	defer release()
	update := func(params wire.Params) *wire.Location { return sub.update(ctx, params) }
	if err := pub.Accept(stateOf(t, sub.joining), update); err != nil {
		return err
	}
	sub.run(ctx)
	return nil
}
