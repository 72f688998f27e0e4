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
	// RequestKeyFrames lets subscribers cause a key frame.
	RequestKeyFrames bool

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
	keyFrameWanted             chan struct{} // wakes the steering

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
	b.tasks.Fail, b.keyFrameWanted = config.Fail, make(chan struct{}, 1)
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
	b.tasks.Go("steering", b.steer)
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
		s.CachedBytes += t.bytes + t.promisedBytes
		t.mu.Unlock()
	}
	return s
}
