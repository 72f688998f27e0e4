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
	custom    map[string]json.RawMessage
	published bool
	impatient bool
	complete  bool
	current   [2]*msf.Catalog // by varint.Coding
}

func (b *Broadcast) openCatalog() {
	c := &b.catalog
	*c = catalog{track: b.newCatalogTrack(b.config.CatalogName), cursor: newCursor(c.cursor), custom: c.custom}
	b.tracks = map[string]*cache.Track{c.track.Name: c.track}
	b.firstGroup = c.next.Group
	clear(b.aligned)
	b.openHangCatalog()
}

// tendCatalog does what the catalog needs by the clock.
func (b *Broadcast) tendCatalog() {
	c := &b.catalog
	for b.mu.Await(b.ctx, 0, func() bool { return !c.complete && len(b.declarations()) > 0 }) {
		punctual := b.mu.Await(b.ctx, catalogPatience, func() bool { return c.published })
		if punctual && !task.Sleep(b.ctx, catalogInterval) || b.ctx.Err() != nil {
			return
		}
		if !punctual {
			b.config.Events.Warn(fmt.Errorf("a pad had no data within %v, so the first catalog goes out without its track; "+
				"a later one will add it", catalogPatience))
		}
		var err, advice error
		b.mu.Do(func() {
			c.impatient = c.impatient || !punctual
			if !c.complete {
				err = b.updateCatalog(!b.config.Listen)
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
	legacy *cache.Track         // its twin for hang, if it is LOC
}

// declarations returns the tracks in the order of their pads.
func (b *Broadcast) declarations() (all []*declaration) {
	for _, s := range b.sources {
		all = append(all, s.declared...)
	}
	return all
}

// render returns the catalog for the sessions of one integer coding.
func (b *Broadcast) render(coding varint.Coding) *msf.Catalog {
	c := &msf.Catalog{Custom: b.catalog.custom, IsComplete: b.catalog.complete}
	if !c.IsComplete || !b.config.VOD {
		c.GeneratedAt = time.Now().UnixMilli()
	}
	all := b.declarations()
	for _, d := range all {
		t := d.Track
		switch t.LocmafVersion {
		case string(codec.V03):
			c.Format = msf.Draft01
		case string(codec.V02):
			t.Custom = maps.Clone(t.Custom)
			t.SetCustom(media.FieldVarint, coding.String())
		}
		// MSF -02 asks for no such list (8.3), and a track that left it would invalidate the catalog.
		if t.Packaging == msf.PackagingEventTimeline && t.Depends == nil && b.config.CatalogFormat != CatalogMSF02 {
			t.Depends = b.catalog.dependencies(t.Name, all)
		}
		if c.IsComplete {
			t.IsLive = false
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
	return c
}

// dependencies returns the media tracks that there were when an event timeline
// was first declared, since a declaration may not change (5.4).
func (c *catalog) dependencies(name string, all []*declaration) (names []string) {
	if current := c.current[varint.VI64]; current != nil && current.Find(name) != nil {
		return current.Find(name).Depends
	}
	for _, d := range all {
		if d.Codec != "" && d.track == d.track.Original() {
			names = append(names, d.Name)
		}
	}
	return names
}

// updateCatalog publishes what has changed, or with repeat, all of the catalog.
// The caller holds mu.
func (b *Broadcast) updateCatalog(repeat bool) error {
	c := &b.catalog
	waiting := slices.ContainsFunc(b.sources, func(s *Source) bool { return s.declared == nil && !s.absent })
	if c.complete && !repeat || !c.published && waiting && !c.impatient && !c.complete {
		return nil
	}
	next := [2]*msf.Catalog{b.render(varint.VI64), b.render(varint.QUIC)}
	changed := len(next[0].Tracks) > 0
	if c.published {
		changed = !reflect.DeepEqual(next[0].Tracks, c.current[0].Tracks)
	}
	if changed {
		if err := checkReadable(next[0]); err != nil {
			return err
		}
	} else if !repeat {
		return nil
	}
	o, independent, err := b.catalogObject(next, repeat || !c.published || c.next.Object > packaging.MaxDeltas)
	if err != nil {
		return err
	}
	// Ended tracks stay, for a subscriber that has yet to read the last catalog.
	if !c.complete || !c.published {
		b.tracks = map[string]*cache.Track{c.track.Name: c.track}
		for _, d := range b.declarations() {
			b.tracks[d.Name] = d.track
		}
	}
	c.current = next
	c.published = true
	if err := b.updateHangCatalog(); err != nil {
		return err
	}
	return c.track.Add(context.Background(), c.take(independent), o, 0)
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

func (b *Broadcast) catalogObject(next [2]*msf.Catalog, independent bool) (o packaging.Encoded, _ bool, err error) {
	if b.config.CatalogFormat == CatalogWARP {
		independent = independent || len(next[0].Tracks) == 0
		o.Payload = b.warpCatalog(next[0], independent).Append(nil)
		return o, independent, nil
	}
	for coding := 0; coding < len(next) && !independent && err == nil; coding++ {
		o.Forms[coding].Head, err = next[coding].MarshalDelta(b.catalog.current[coding])
		independent = o.Forms[coding].Head == nil
	}
	for coding := 0; coding < len(next) && independent && err == nil; coding++ {
		o.Forms[coding].Head, err = next[coding].Marshal()
	}
	return o, independent, err
}

func (b *Broadcast) warpCatalog(next *msf.Catalog, independent bool) *warp.Catalog {
	c, previous := &warp.Catalog{}, &msf.Catalog{}
	if !independent {
		c.Parent, previous = b.catalog.next.Object-1, b.catalog.current[0]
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

// endCatalog publishes the last catalog. The caller holds mu.
func (b *Broadcast) endCatalog() error {
	c := &b.catalog
	if c.complete {
		return nil
	}
	c.complete = true
	return b.updateCatalog(true)
}
