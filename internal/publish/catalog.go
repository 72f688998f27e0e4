package publish

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/codec/warp"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/task"
)

// CatalogFormat says how the catalog is written.
type CatalogFormat int

// The formats. CatalogAuto is MSF -01 if a track is LOCMAF 0.3, else MSF -00.
const (
	CatalogAuto CatalogFormat = iota
	CatalogMSF00
	CatalogMSF01
	CatalogWARP
	CatalogMSF02
)

const (
	// catalogPatience is how long the first catalog waits for a pad that has no
	// data yet. Some players read no later one.
	catalogPatience = 5 * time.Second
	// catalogInterval is how often a caller repeats the catalog, for those who
	// join at a relay that does not replay it.
	catalogInterval = 2 * time.Second
)

// catalog is the state of the catalog track, guarded by Broadcast.mu.
type catalog struct {
	track *cache.Track
	cursor
	custom  map[string]json.RawMessage
	phase   catalogPhase
	wanted  bool         // somebody has subscribed to it
	current catalogForms // as last published
}

type catalogPhase int

const (
	// catalogGathering holds the first catalog back until every pad has a track or has ended.
	catalogGathering catalogPhase = iota
	// catalogLive publishes each change at once.
	catalogLive
	// catalogComplete follows the end of the broadcast, and publishes no further change.
	catalogComplete
)

// catalogForms is one catalog for the sessions of each varint.Coding. They differ only in what
// LOCMAF 0.2 tracks say of their integers.
type catalogForms [2]*msf.Catalog

// either serves where the coding does not matter.
func (f catalogForms) either() *msf.Catalog { return f[varint.VI64] }

func (c *catalog) published() bool { return c.current.either() != nil }
func (c *catalog) complete() bool  { return c.phase == catalogComplete }

// stopGathering lets the catalog go out, whatever pads it lacks.
func (c *catalog) stopGathering() {
	if c.phase == catalogGathering {
		c.phase = catalogLive
	}
}

func (b *Broadcast) openCatalog() {
	c := &b.catalog
	*c = catalog{track: b.newCatalogTrack(b.config.CatalogName), cursor: newCursor(c.cursor), custom: c.custom}
	b.tracks = map[string]*cache.Track{c.track.Name: c.track}
	b.firstGroup = c.next.Group
	clear(b.aligned)
	b.openHangCatalog()
}

// tendCatalog does what the catalog needs by the clock: it bounds the wait for the first, and
// has a caller repeat it.
func (b *Broadcast) tendCatalog() {
	c := &b.catalog
	onAir := func() bool { return !c.complete() && len(b.declarations()) > 0 }
	for b.mu.Await(b.ctx, 0, onAir) {
		punctual := b.mu.Await(b.ctx, catalogPatience, c.published)
		if punctual {
			task.Sleep(b.ctx, catalogInterval)
		}
		if b.ctx.Err() != nil {
			return
		}
		if !punctual {
			b.config.Events.Warn(fmt.Errorf("a pad had no data within %v, so the first catalog goes out without its track; "+
				"a later one will add it", catalogPatience))
		}
		var err, advice error
		b.mu.Do(func() {
			if !punctual {
				c.stopGathering()
			}
			if !c.complete() {
				err = b.publishCatalog(!b.config.Listen)
			}
			advice = b.hang.takeAdvice()
		})
		if advice != nil {
			b.config.Events.Warn(advice)
		}
		if err != nil {
			b.config.Fail(err)
		}
	}
}

// declaration is a track and what the catalog says of it.
type declaration struct {
	packaging.Description
	track  *cache.Track
	length func() time.Duration // of what is cached
	jitter time.Duration        // the duration of its first object
	// peakBitrate is that of a key frame, if nothing else was there to go by.
	peakBitrate int64
	legacy      *cache.Track // its twin for hang, if it is LOC
	original    *declaration // of a twin in LOCMAF 0.3
}

func (d *declaration) traits() *packaging.Packaging { return packaging.Named(d.Packaging) }

// declarations returns the tracks in the order of their pads.
func (b *Broadcast) declarations() (all []*declaration) {
	for _, s := range b.sources {
		all = append(all, s.declared...)
	}
	return all
}

// render returns the catalog for the sessions of one integer coding.
func (b *Broadcast) render(coding varint.Coding) *msf.Catalog {
	c := &msf.Catalog{Custom: b.catalog.custom, IsComplete: b.catalog.complete()}
	if !c.IsComplete || !b.config.VOD {
		c.GeneratedAt = time.Now().UnixMilli()
	}
	all := b.withLOCMAFTwins(b.declarations())
	for _, d := range all {
		t := d.Track
		switch {
		case d.original != nil:
			t.Bitrate = d.original.Bitrate // which may have been measured since
		case t.LocmafVersion == string(codec.V03):
			c.Format = msf.Draft01
		case t.LocmafVersion == string(codec.V02):
			t.Custom = maps.Clone(t.Custom)
			t.SetCustom(media.FieldVarint, coding.String())
		}
		// MSF -02 asks for no such list (8.3), and a track that left it would invalidate the catalog.
		needsDepends := t.EventType != "" && b.config.CatalogFormat != CatalogMSF02
		if needsDepends && t.Depends == nil {
			t.Depends = b.catalog.dependencies(t.Name, all)
		}
		if d.traits().Indexes {
			t.Depends = withTwinsNames(t.Depends, all)
		}
		t.TargetLatency = b.config.TargetLatency.Milliseconds()
		if c.IsComplete {
			t.IsLive, t.TargetLatency = false, 0 // only a live track may have one
			t.TrackDuration = d.length().Round(time.Millisecond).Milliseconds()
		}
		if !c.IsComplete || b.config.VOD {
			c.Tracks = append(c.Tracks, t)
			c.ContentProtections = append(c.ContentProtections, d.Protections...)
		}
	}
	switch b.config.CatalogFormat {
	case CatalogMSF00:
		c.Format = msf.Draft00
	case CatalogMSF01:
		c.Format = msf.Draft01
	case CatalogMSF02:
		c.Format = msf.Draft02
	}
	if demandsBitrate := c.Format != msf.Draft00; demandsBitrate {
		for i := range c.Tracks {
			c.Tracks[i].Bitrate = cmp.Or(c.Tracks[i].Bitrate, cmp.Or(all[i].original, all[i]).peakBitrate)
		}
	}
	return c
}

// dependencies returns the media tracks that there were when an event timeline
// was first declared, since a declaration may not change (5.4).
func (c *catalog) dependencies(name string, all []*declaration) (names []string) {
	if current := c.current.either(); current != nil && current.Find(name) != nil {
		return current.Find(name).Depends
	}
	for _, d := range all {
		if d.Codec != "" && !d.track.IsTwin() {
			names = append(names, d.Name)
		}
	}
	return names
}

// updateCatalog publishes what has changed. The caller holds mu.
func (b *Broadcast) updateCatalog() error {
	if b.catalog.complete() {
		return nil
	}
	return b.publishCatalog(false)
}

// endCatalog publishes the last catalog. The caller holds mu.
func (b *Broadcast) endCatalog() error {
	if b.catalog.complete() {
		return nil
	}
	b.catalog.phase = catalogComplete
	return b.publishCatalog(true)
}

// publishCatalog publishes what has changed, or with repeat, all of the catalog.
// The caller holds mu.
func (b *Broadcast) publishCatalog(repeat bool) error {
	c := &b.catalog
	isAwaited := func(s *Source) bool { return s.declared == nil && !s.ended }
	if c.phase == catalogGathering && slices.ContainsFunc(b.sources, isAwaited) {
		return nil
	}
	if !c.complete() && slices.ContainsFunc(b.sources, (*Source).holdsCatalog) {
		return nil
	}
	for _, s := range b.sources {
		s.settleBitrate()
	}
	next := catalogForms{varint.VI64: b.render(varint.VI64), varint.QUIC: b.render(varint.QUIC)}
	if c.differsFrom(next.either()) {
		if err := checkReadable(next.either()); err != nil {
			return err
		}
	} else if !repeat {
		return nil
	}
	mayBeDelta := !repeat && c.published() && c.next.Object <= packaging.MaxDeltas
	o, independent, err := b.catalogObject(next, mayBeDelta)
	if err != nil {
		return err
	}
	// Ended tracks stay, for a subscriber that has yet to read the last catalog.
	if !c.complete() || !c.published() {
		b.tracks = map[string]*cache.Track{c.track.Name: c.track}
		for _, d := range b.withLOCMAFTwins(b.declarations()) {
			b.tracks[d.Name] = d.track
		}
	}
	c.current = next
	c.stopGathering()
	if err := b.updateHangCatalog(); err != nil {
		return err
	}
	at := c.take(independent)
	return c.track.Add(context.Background(), at, o, 0)
}

// differsFrom reports whether the tracks that were last published are not those of next.
func (c *catalog) differsFrom(next *msf.Catalog) bool {
	if !c.published() {
		return len(next.Tracks) > 0
	}
	return !reflect.DeepEqual(next.Tracks, c.current.either().Tracks)
}

// checkReadable keeps a catalog that is over a limit from failing every subscriber.
func checkReadable(c *msf.Catalog) error {
	text, err := c.Marshal()
	if err != nil {
		return err
	}
	_, err = new(msf.Reader).Read(text)
	if err != nil {
		return fmt.Errorf("subscribers %w; cut down catalog-fields, or the number of tracks", err)
	}
	return nil
}

// catalogObject returns a delta update, if one is allowed and can state the change, or else an
// independent catalog.
func (b *Broadcast) catalogObject(next catalogForms, mayBeDelta bool) (o packaging.Encoded, independent bool, err error) {
	if b.config.CatalogFormat == CatalogWARP {
		independent = !mayBeDelta || len(next.either().Tracks) == 0
		o.Payload = b.warpCatalog(next.either(), independent).Append(nil)
		return o, independent, nil
	}
	if mayBeDelta {
		delta, possible, err := next.marshalDelta(b.catalog.current)
		if possible || err != nil {
			return delta, false, err
		}
	}
	o, err = next.marshal()
	return o, true, err
}

func (f catalogForms) marshal() (o packaging.Encoded, err error) {
	for coding, c := range f {
		o.Forms[coding].Head, err = c.Marshal()
		if err != nil {
			return o, err
		}
	}
	return o, nil
}

func (f catalogForms) marshalDelta(previous catalogForms) (o packaging.Encoded, possible bool, err error) {
	for coding, c := range f {
		o.Forms[coding].Head, err = c.MarshalDelta(previous[coding])
		if err != nil || o.Forms[coding].Head == nil {
			return o, false, err
		}
	}
	return o, true, nil
}

func (b *Broadcast) warpCatalog(next *msf.Catalog, independent bool) *warp.Catalog {
	c := &warp.Catalog{}
	previous := &msf.Catalog{}
	if !independent {
		c.Parent = b.catalog.next.Object - 1
		previous = b.catalog.current.either()
	}
	prefix := b.config.Namespace.String() + "/"
	for _, t := range next.Tracks {
		if previous.Find(t.Name) == nil {
			c.Changes = append(c.Changes, warp.Change{Name: prefix + t.Name, Add: true, Init: t.InitData})
		}
	}
	for _, t := range previous.Tracks {
		if next.Find(t.Name) != nil {
			continue
		}
		last := cmp.Or(b.tracks[t.Name].LockedLargest(), &wire.Location{})
		c.Changes = append(c.Changes, warp.Change{Name: prefix + t.Name, LastGroup: last.Group, LastObject: last.Object})
	}
	return c
}
