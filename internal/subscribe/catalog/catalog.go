// Package catalog follows a catalog track of MSF, WARP or hang, and gives each catalog whole.
// subscribe calls Follow once for each session.
package catalog

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/warp"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

const (
	// maxEarlyDeltas bounds the catalog objects that wait for those before them.
	maxEarlyDeltas = 256
	// fillTimeout bounds the wait for the last catalog, once the track has ended.
	fillTimeout = 3 * time.Second
)

// oldTrack is that of the old common catalog format. Reading it gives an error that says so.
const oldTrack = ".catalog"

// Others are the tracks in which a publisher that has no msf.CatalogTrack may have its catalog.
var Others = []string{hang.CatalogTrack, oldTrack}

// IsWellKnown reports whether a track's name says that it is a catalog.
func IsWellKnown(name string) bool {
	return name == msf.CatalogTrack || name == hang.CompressedCatalogTrack || slices.Contains(Others, name)
}

// follower reads the catalog track on one subscription. Its objects may come by
// FETCH or by subscription, twice, and out of order.
type follower struct {
	name   wire.Track
	reader msf.Reader

	mu      task.Cond
	group   uint64 // the newest; all before it are ignored (MSF, section 5)
	next    uint64
	waiting map[uint64][]byte
	bytes   int // in waiting
	warp    *msf.Catalog
	// Each catalog in turn, since a publisher's last may name no tracks.
	results []*msf.Catalog
	err     error // of an object
	ended   bool
	why     error // it ended
}

func (*follower) Begin(*moqt.Stream)     {}
func (*follower) End(*moqt.Stream, bool) {}

func (c *follower) Object(ctx context.Context, _ *moqt.Stream, o *wire.Object) error {
	return c.take(ctx, o)
}

func (c *follower) take(_ context.Context, o *wire.Object) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.mu.Broadcast()
	if o.Status != wire.Normal || len(o.Payload) == 0 || c.waiting != nil && o.Group < c.group {
		return nil
	}
	if c.waiting == nil || o.Group > c.group {
		c.group = o.Group
		c.next = 0
		c.waiting = map[uint64][]byte{}
		c.bytes = 0
	}
	switch {
	case o.Object < c.next || c.waiting[o.Object] != nil:
	case o.Object == c.next || len(c.waiting) < maxEarlyDeltas && c.bytes+len(o.Payload) <= msf.MaxDocumentSize:
		c.waiting[o.Object] = o.Payload
		c.bytes += len(o.Payload)
	default:
		c.err = fmt.Errorf("the catalog updates that wait for a missing one are over the limit of %d, or of %d bytes",
			maxEarlyDeltas, msf.MaxDocumentSize)
	}
	for payload := c.waiting[c.next]; payload != nil; payload = c.waiting[c.next] {
		delete(c.waiting, c.next)
		c.bytes -= len(payload)
		catalog, err := c.read(payload, c.next == 0)
		c.next++
		if err != nil {
			c.err = err
		} else {
			c.results = append(c.results[max(0, len(c.results)-8):], catalog)
		}
	}
	return nil
}

func (c *follower) read(payload []byte, independent bool) (*msf.Catalog, error) {
	if independent {
		c.reader.Reset()
		c.warp = &msf.Catalog{}
	}
	switch {
	case c.name.Name == hang.CompressedCatalogTrack:
		text, err := hang.Decompress(payload)
		if err != nil {
			return nil, err
		}
		return hang.Parse(text, c.name.Namespace)
	case warp.Is(payload):
		return c.readWARP(payload)
	case c.name.Name == hang.CatalogTrack && !hang.ResemblesMSF(payload):
		return hang.Parse(payload, c.name.Namespace)
	}
	return c.reader.Read(payload)
}

func (c *follower) readWARP(payload []byte) (*msf.Catalog, error) {
	size := len(payload)
	for i := range c.warp.Tracks {
		size += len(c.warp.Tracks[i].Name) + len(c.warp.Tracks[i].InitData)
	}
	if size > msf.MaxDocumentSize {
		return nil, fmt.Errorf("the WARP catalog is over the limit of %d bytes", msf.MaxDocumentSize)
	}
	changes, err := warp.Parse(payload)
	if err != nil {
		return nil, err
	}
	tracks := slices.Clone(c.warp.Tracks)
	for _, change := range changes.Changes {
		name := strings.TrimPrefix(change.Name, c.name.Namespace.String()+"/")
		tracks = slices.DeleteFunc(tracks, func(t msf.Track) bool { return t.Name == name })
		if change.Add {
			tracks = append(tracks, describeWARP(name, slices.Clone(change.Init))) // or it would keep all of payload
		}
		if len(tracks) > msf.MaxTracks {
			return nil, fmt.Errorf("the WARP catalog is over the limit of %d tracks", msf.MaxTracks)
		}
	}
	if len(changes.Changes) == 0 {
		tracks = nil
	}
	c.warp = &msf.Catalog{Tracks: tracks, IsComplete: len(tracks) == 0}
	return c.warp, nil
}

func describeWARP(name string, init []byte) msf.Track {
	t := msf.Track{Name: name, Packaging: msf.PackagingCMAF, IsLive: true, InitData: init}
	if h, err := cmaf.ParseHeader(init); err == nil {
		t.Codec = h.Describe().Codec
		t.Role = map[string]string{"vide": "video", "soun": "audio"}[h.Handler]
	}
	return t
}

func (c *follower) end(why error) {
	c.mu.Do(func() {
		c.ended = true
		c.why = why
	})
}

// Handler takes what Follow finds. An error from Catalog or Unreadable ends the following.
type Handler struct {
	// Variables are those of the URL, for substitution.
	Variables  map[string]string
	Catalog    func(*msf.Catalog) error
	Unreadable func(error) error
	// Fail takes a panic.
	Fail func(error)
}

// Follow returns nil when the catalog track ends, or says that the broadcast is complete.
func Follow(ctx context.Context, s moqt.Session, name wire.Track, h Handler) error {
	ctx, cancel := context.WithCancel(ctx)
	c := &follower{name: name, reader: msf.Reader{Variables: h.Variables, Namespace: name.Namespace}}
	tasks := task.Group{Fail: func(err error) {
		h.Fail(err)
		c.end(err)
	}}
	defer tasks.Wait()
	defer cancel()
	sub, err := s.Join(ctx, name, moqt.Join{Fill: c.take}, c)
	if err != nil {
		return err
	}
	if _, err := sub.Accepted(); err != nil {
		return err
	}
	tasks.Go("catalog end", func() {
		err := sub.Wait()
		sub.AwaitFill(fillTimeout)
		c.end(err)
	})
	for {
		if over, err := c.deliver(h); over || err != nil {
			return err
		}
	}
}

// deliver waits for news, and passes it on.
func (c *follower) deliver(h Handler) (over bool, err error) {
	c.mu.Await(context.Background(), 0, func() bool { return c.results != nil || c.err != nil || c.ended })
	c.mu.Lock()
	results, unreadable, ended, why := c.results, c.err, c.ended, c.why
	c.results = nil
	c.err = nil
	c.mu.Unlock()
	for _, catalog := range results {
		if err := h.Catalog(catalog); err != nil || catalog.IsComplete {
			return true, err
		}
	}
	if unreadable != nil {
		if err := h.Unreadable(unreadable); err != nil {
			return true, err
		}
	}
	return ended, why
}
