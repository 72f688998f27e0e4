// Package publish is the work of moqsink, which alone calls it: it turns streams into the tracks
// of a broadcast, and keeps their catalog. Each pad has a Source, whose packaging.Writer makes
// the objects for a cache.Track. Each session has a deliver.Peer, which sends them.
//
// Broadcast.mu guards both catalogs, the lists of sources, tracks and peers, and what each Source
// has declared. It is taken before a track's or a peer's lock. The rest of a Source belongs to
// its pad's streaming thread.
package publish

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/mend"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
	"gstlocmaf/internal/task"
)

// Choices that the packages beneath define.
type (
	Mapping = cache.Mapping
	Offer   = deliver.Offer
)

// Their values.
const (
	StreamPerGroup  = cache.StreamPerGroup
	StreamPerObject = cache.StreamPerObject
	Datagrams       = cache.Datagrams

	OfferAuto      = deliver.OfferAuto
	OfferNamespace = deliver.OfferNamespace
	OfferTracks    = deliver.OfferTracks
)

// Config holds the settings of a broadcast.
type Config struct {
	endpoint.Config
	Events      endpoint.Events
	Namespace   wire.Namespace // at the start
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
	DRMSystems     []msf.DRMSystem
	TargetLatency  time.Duration // or 0
	// CMAFTwins offers each LOCMAF track as plain CMAF too, and LOCMAFTwins each 0.2 track as 0.3.
	CMAFTwins, LOCMAFTwins bool
	// VOD keeps the tracks after the end, and serves them for VODDuration, or if
	// that is 0 until Close.
	VOD         bool
	VODDuration time.Duration
	// Linger, unless it is 0, is how long another implementation gets to read the last of a lossless track.
	Linger time.Duration
	// Unmended leaves the strays and jumps of live input in, as other publishers do. It is for testing subscribers.
	Unmended bool
}

// Broadcast is one namespace of tracks, and the sessions that it is served on.
type Broadcast struct {
	config   Config
	endpoint *endpoint.Endpoint
	ctx      context.Context
	stop     context.CancelFunc
	tasks    task.Group

	peerConfig     deliver.Config
	counters       deliver.Counters
	faults         media.Faults
	feed           mend.Feed
	pacer          pacer
	encrypted      atomic.Bool   // some object is encrypted under the namespace
	keyFrameWanted chan struct{} // wakes the steering

	mu         task.Cond
	sources    []*Source
	tracks     map[string]*cache.Track // the catalog's own, and those that it declares
	catalog    catalog
	hang       hangCatalog
	peers      []*deliver.Peer
	watched    bool               // some media track has had a subscriber
	pushes     bool               // its tracks, with PUBLISH
	accepted   bool               // by some peer that it has called
	lastErr    error              // why the last session ended
	firstGroup uint64             // of the tracks in the first catalog
	aligned    map[int]*alignment // by alternate group
}

// Start begins to listen or call. Errors after it go to config.Fail.
func Start(config Config) (*Broadcast, error) {
	b := &Broadcast{config: config, tracks: map[string]*cache.Track{}, aligned: map[int]*alignment{}}
	b.tasks.Fail = config.Fail
	b.pushes = config.Offer == OfferTracks && !config.Listen
	b.feed = mend.Feed{Warn: config.Events.Warn, Debugf: config.Events.Debugf, Faults: &b.faults}
	b.keyFrameWanted = make(chan struct{}, 1)
	b.peerConfig = deliver.Config{
		CatalogName: config.CatalogName, Listen: config.Listen, Offer: config.Offer,
		CacheDuration: config.CacheDuration, Counters: &b.counters, Events: config.Events, Fail: config.Fail,
	}
	var err error
	b.catalog.custom, err = parseFields(config.CatalogFields)
	if err != nil {
		return nil, err
	}
	b.openCatalog()
	config.Config.Namespace = config.Namespace
	b.endpoint, err = endpoint.Open(config.Config, config.Events)
	if err != nil {
		return nil, err
	}
	b.ctx, b.stop = context.WithCancel(context.Background())
	b.tasks.Go("publisher endpoint", func() { b.endpoint.Run(b.ctx, b.serve) })
	b.tasks.Go("catalog timer", b.tendCatalog)
	b.tasks.Go("steering", b.steer)
	return b, nil
}

// Update takes a new uri or token, as endpoint.Endpoint.Update does. A session keeps the namespace that it began with.
func (b *Broadcast) Update(config endpoint.Config) error {
	switch renames := !slices.Equal(config.Namespace, b.endpoint.Namespace()); {
	case renames && b.config.CatalogFormat == CatalogWARP:
		return errors.New("a WARP catalog has the namespace in its tracks' names, so it takes a restart of the element to change that")
	case renames && b.encrypted.Load():
		return errors.New("a track with a key is encrypted under its namespace, so it takes a restart of the element to change that")
	}
	return b.endpoint.Update(config)
}

// sealingName returns the name under which a source's objects are encrypted, if it has a key.
func (b *Broadcast) sealingName(s *Source) wire.Track {
	if s.settings.Key != nil {
		b.encrypted.Store(true)
	}
	return wire.Track{Namespace: b.endpoint.Namespace(), Name: s.track.Name}
}

// parseFields reads the catalog-fields of the element or of a pad.
func parseFields(text string) (fields map[string]json.RawMessage, err error) {
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	err = json.Unmarshal([]byte(text), &fields)
	if err != nil {
		return nil, fmt.Errorf(`catalog-fields is not a JSON object: %w; write it as {"com.example-tier": "premium"}`, err)
	}
	return fields, nil
}

// Close ends every session at once.
func (b *Broadcast) Close() {
	b.stop()
	b.tasks.Wait()
	b.endpoint.Close()
}

// newTrack returns the cache of a media track.
func (b *Broadcast) newTrack(s cache.Settings) *cache.Track {
	s.Keep = b.config.CacheDuration
	if b.config.VOD {
		s.Keep = math.MaxInt64
	}
	s.MaxBytes = b.config.MaxCacheSize
	return cache.New(s)
}

// newIndexTrack returns the cache of a catalog or timeline, whose old groups are of no use.
func (b *Broadcast) newIndexTrack(name string, priority uint8) *cache.Track {
	return cache.New(cache.Settings{Name: name, Priority: priority, Keep: time.Second, MaxBytes: b.config.MaxCacheSize})
}

func (b *Broadcast) newCatalogTrack(name string) *cache.Track {
	t := b.newIndexTrack(name, 0)
	t.IsCatalog = true
	return t
}

// subscriberPatience is how long a held track waits for a subscriber of its own
// once another has one. Holding it for good would stall a shared upstream.
const subscriberPatience = 2 * time.Second

// awaitSubscriber waits until a track has one, or another track has had one for a while.
func (b *Broadcast) awaitSubscriber(ctx context.Context, t *cache.Track) error {
	b.mu.Await(ctx, 0, func() bool { return b.watched })
	t.AwaitReader(ctx, subscriberPatience)
	return context.Cause(ctx)
}

// Stats are a broadcast's counters.
type Stats struct {
	endpoint.Stats
	Subscribers, Subscriptions  int
	Objects, DroppedGroups      uint64
	DroppedFrames, MendedFrames uint64
	CachedBytes                 int64
}

// Stats returns the counters.
func (b *Broadcast) Stats() Stats {
	s := Stats{Stats: b.endpoint.Stats(), Objects: b.counters.Objects.Load(), DroppedGroups: b.counters.DroppedGroups.Load()}
	s.DroppedFrames, s.MendedFrames = b.faults.Dropped.Load(), b.faults.Mended.Load()
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.peers {
		n := p.Subscriptions()
		s.Subscriptions += n
		if n > 0 {
			s.Subscribers++
		}
	}
	for _, t := range b.tracks {
		if !t.IsTwin() {
			s.CachedBytes += t.Size()
		}
	}
	return s
}
