package subscribe

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/warp"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// maxEarlyDeltas bounds the catalog objects that wait for those before them.
const maxEarlyDeltas = 256

// follower reads the catalog track on one subscription. Its objects may come by
// FETCH or by subscription, twice, and out of order.
type follower struct {
	namespace []string
	reader    msf.Reader

	mu      task.Cond
	group   uint64 // the newest; all before it are ignored (MSF, section 5)
	next    uint64
	waiting map[uint64][]byte
	bytes   int // in waiting
	warp    *msf.Catalog
	// Each catalog in turn, since a publisher's last may name no tracks.
	results []*msf.Catalog
	err     error
}

func (*follower) Begin(*moqt.Stream)     {}
func (*follower) End(*moqt.Stream, bool) {}

func (c *follower) Object(_ context.Context, _ *moqt.Stream, o *wire.Object) error { return c.take(o) }

func (c *follower) take(o *wire.Object) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.mu.Broadcast()
	if o.Status != wire.Normal || len(o.Payload) == 0 || c.waiting != nil && o.Group < c.group {
		return nil
	}
	if c.waiting == nil || o.Group > c.group {
		c.group, c.next, c.waiting, c.bytes = o.Group, 0, map[uint64][]byte{}, 0
	}
	switch {
	case o.Object < c.next || c.waiting[o.Object] != nil:
	case o.Object == c.next || len(c.waiting) < maxEarlyDeltas && c.bytes+len(o.Payload) <= msf.MaxDocumentSize:
		c.waiting[o.Object], c.bytes = o.Payload, c.bytes+len(o.Payload)
	default:
		c.err = fmt.Errorf("the catalog updates that wait for a missing one are over the limit of %d, or of %d bytes",
			maxEarlyDeltas, msf.MaxDocumentSize)
	}
	for payload := c.waiting[c.next]; payload != nil; payload = c.waiting[c.next] {
		delete(c.waiting, c.next)
		c.bytes -= len(payload)
		catalog, err := c.read(payload, c.next == 0)
		if c.next++; err != nil {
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
	if !warp.Is(payload) {
		return c.reader.Read(payload)
	}
	return c.readWARP(payload)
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
		name := strings.TrimPrefix(change.Name, strings.Join(c.namespace, "/")+"/")
		if tracks = slices.DeleteFunc(tracks, func(t msf.Track) bool { return t.Name == name }); change.Add {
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
		t.Codec, t.Role = h.Describe().Codec, map[string]string{"vide": "video", "soun": "audio"}[h.Handler]
	}
	return t
}

// followCatalog passes each catalog to apply. It returns nil when the catalog
// track ends or says that the broadcast is complete.
func (r *Receiver) followCatalog(l *link, name wire.Track, apply func(*msf.Catalog) error, warn func(error) error) error {
	s := l.session
	ctx, cancel := context.WithCancelCause(l.ctx)
	c := &follower{namespace: name.Namespace, reader: msf.Reader{Variables: r.config.URL.Params}}
	var ended bool
	var why error
	end := func(err error) { c.mu.Do(func() { ended, why = true, err }) }
	tasks := task.Group{Fail: func(err error) {
		r.config.Fail(err)
		end(err)
	}}
	defer tasks.Wait()
	defer cancel(nil)
	sub, err := s.Subscribe(ctx, name, wire.Params{Filter: &wire.Filter{Type: wire.LargestObject}}, c)
	if err != nil {
		return err
	}
	fetched := make(chan struct{})
	tasks.Go("catalog fetch", func() {
		defer close(fetched)
		fetchJoining(ctx, s, sub, nil, c.take)
	})
	state, err := sub.Accepted()
	if err != nil {
		return err
	}
	r.peerHidesLargest.Store(state.Largest == nil)
	tasks.Go("catalog end", func() {
		err := sub.Wait()
		select {
		case <-fetched:
		case <-time.After(fetchTimeout):
		case <-ctx.Done():
		}
		end(err)
	})
	for {
		var results []*msf.Catalog
		var over bool
		c.mu.Await(context.Background(), 0, func() bool {
			results, err, over, c.results, c.err = c.results, c.err, ended, nil, nil
			return results != nil || err != nil || over
		})
		for _, catalog := range results {
			if err := apply(catalog); err != nil || catalog.IsComplete {
				return err
			}
		}
		if err != nil {
			if err = warn(err); err != nil {
				return err
			}
		}
		if over {
			return why
		}
	}
}
