// Package publish is the work of moqsink: it turns streams into tracks, keeps
// their recent groups and the catalog, and delivers them to each subscriber.
package publish

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Config holds the settings of a broadcast.
type Config struct {
	moqt.Config
	Events      moqt.Events
	Namespace   wire.Namespace
	CatalogName string
	Offer       Offer

	CacheDuration time.Duration
	MaxCacheSize  int64 // bytes, for each track
	GroupDuration time.Duration
	// WaitForSubscriber holds each track's media until it has a subscriber.
	WaitForSubscriber bool

	CatalogFormat  CatalogFormat
	CatalogFields  string // custom root fields, as a JSON object
	FragmentObject bool   // a CMAF object is a whole group, not a chunk
	Timeline       TimelineMode
	LicenseURL     string
	// VOD keeps the tracks after the end, and serves them for VODDuration, or if
	// that is 0 until Close.
	VOD         bool
	VODDuration time.Duration
}

// Broadcast is one namespace of tracks, and the sessions that it is served on.
type Broadcast struct {
	config   Config
	endpoint *moqt.Endpoint
	ctx      context.Context
	stop     context.CancelFunc
	tasks    task.Group

	sentObjects, droppedGroups atomic.Uint64

	mu         task.Cond
	sources    []*Source
	tracks     map[string]*track // the catalog's own, and those that it declares
	catalog    catalog
	peers      []*peer
	watched    bool // some media track has had a subscriber
	firstGroup uint64
	aligned    map[int]*alignment // by alternate group
}

// Start begins to listen or call. Errors after it go to config.Fail.
func Start(config Config) (*Broadcast, error) {
	b := &Broadcast{config: config, tracks: map[string]*track{}, aligned: map[int]*alignment{}}
	b.tasks.Fail = config.Fail
	var err error
	if b.catalog.custom, err = parseFields("catalog-fields", config.CatalogFields); err != nil {
		return nil, err
	}
	b.openCatalog()
	if b.endpoint, err = moqt.Open(config.Config, config.Events); err != nil {
		return nil, err
	}
	b.ctx, b.stop = context.WithCancel(context.Background())
	b.tasks.Go("publisher endpoint", func() { b.endpoint.Run(b.ctx, b.serve) })
	b.tasks.Go("catalog timer", b.tendCatalog)
	return b, nil
}

func parseFields(property, text string) (fields map[string]json.RawMessage, err error) {
	if strings.TrimSpace(text) != "" {
		if err = json.Unmarshal([]byte(text), &fields); err != nil {
			return nil, fmt.Errorf(`%s is not a JSON object: %w; write it as {"com.example-tier": "premium"}`, property, err)
		}
	}
	return fields, nil
}

// Close ends every session at once.
func (b *Broadcast) Close() {
	b.stop()
	b.tasks.Wait()
	b.endpoint.Close()
}

func (b *Broadcast) newTrack(name string, priority uint8) *track {
	t := &track{name: name, priority: priority, keep: b.config.CacheDuration, maxBytes: b.config.MaxCacheSize}
	if b.config.VOD {
		t.keep = math.MaxInt64
	}
	return t
}

func (b *Broadcast) noteSubscriber(t *track) {
	if t.name != b.config.CatalogName {
		b.mu.Do(func() { b.watched = true })
	}
}

// subscriberPatience is how long a held track waits for a subscriber of its own
// once another has one. Holding it for good would stall a shared upstream.
const subscriberPatience = 2 * time.Second

// hold waits until a track has a subscriber.
func (b *Broadcast) hold(ctx context.Context, t *track) error {
	b.mu.Await(ctx, 0, func() bool { return b.watched })
	t.mu.Await(ctx, subscriberPatience, func() bool {
		return slices.ContainsFunc(t.deliveries, func(d *delivery) bool { return d.forward })
	})
	return context.Cause(ctx)
}

// How long the end of a live broadcast waits for a subscriber to take what is
// queued, and then for a peer to close that gives no sign of having had it.
const (
	drainTimeout = 5 * time.Second
	lingerTime   = 500 * time.Millisecond
)

// End finishes the broadcast as MSF says (9.3), and returns when subscribers
// have had all of it. A Source that writes again starts it anew.
func (b *Broadcast) End(ctx context.Context) error {
	var tracks []*track
	var lossless bool
	var err error
	task.Sleep(ctx, b.headStart())
	b.mu.Do(func() {
		for _, t := range b.tracks {
			t.mu.Do(func() { lossless = lossless || t.lossless })
			tracks = append(tracks, t)
		}
		err = b.endCatalog()
	})
	for _, t := range tracks {
		t.end()
	}
	switch {
	case b.config.VOD && b.config.VODDuration == 0:
		<-ctx.Done()
	case b.config.VOD:
		task.Sleep(ctx, b.config.VODDuration)
	}
	drain := ctx
	if !lossless {
		var cancel context.CancelFunc
		drain, cancel = context.WithTimeout(ctx, drainTimeout)
		defer cancel()
	}
	for _, t := range tracks {
		t.mu.Await(drain, 0, func() bool { return len(t.deliveries) == 0 })
	}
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
		if info := p.session.Info(); info.Implementation != moqt.Implementation {
			longest = max(longest, 300*time.Millisecond+2*info.SmoothedRTT)
		}
	}
	return longest
}

// awaitPeers gives what was written time to arrive, since closing a QUIC
// connection discards the rest. moqsrc says when it has all, by closing.
func (b *Broadcast) awaitPeers(ctx context.Context) {
	var patience time.Duration
	b.mu.Await(ctx, 0, func() bool {
		return !slices.ContainsFunc(b.peers, func(p *peer) bool {
			info := p.session.Info()
			patience = max(patience, lingerTime+6*info.SmoothedRTT)
			return info.Implementation == moqt.Implementation
		})
	})
	b.mu.Await(ctx, max(patience, lingerTime), func() bool { return len(b.peers) == 0 })
}

// Stats are a broadcast's counters.
type Stats struct {
	moqt.Stats
	Subscribers, Subscriptions int
	Objects, DroppedGroups     uint64
	CachedBytes                int64
}

// Stats returns the counters.
func (b *Broadcast) Stats() Stats {
	s := Stats{Stats: b.endpoint.Stats(), Objects: b.sentObjects.Load(), DroppedGroups: b.droppedGroups.Load()}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.peers {
		p.active.Lock()
		s.Subscribers, s.Subscriptions = s.Subscribers+min(1, len(p.ranks)), s.Subscriptions+len(p.ranks)
		p.active.Unlock()
	}
	for _, t := range b.tracks {
		t.mu.Lock()
		s.CachedBytes += t.bytes
		t.mu.Unlock()
	}
	return s
}
