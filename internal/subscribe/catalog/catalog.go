// Package catalog follows a catalog track of MSF, WARP or hang, and gives each catalog whole.
// subscribe calls Follow once for each session.
//
// The session's goroutines read objects into a follower, under its mu. Follow's own goroutine
// passes the results to the Handler, with no lock held.
package catalog

import (
	"context"
	"fmt"
	"slices"
	"time"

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
	// maxResults bounds the catalogs that wait for the Handler. The oldest give way.
	maxResults = 9
	// fillTimeout bounds the wait for the current catalog, and for the last once the track has ended.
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
	onText func([]byte)

	mu      task.Cond
	group   uint64            // the newest; all before it are ignored (MSF, section 5)
	next    uint64            // the Object ID to read
	waiting map[uint64][]byte // payloads, by Object ID
	bytes   int               // in waiting

	// What the group's next delta builds on.
	reader msf.Reader
	warp   *msf.Catalog

	// Each catalog in turn, since a publisher's last may name no tracks.
	results []*msf.Catalog
	latest  wire.Location // of the last object that was read
	filled  bool          // the fill is over
	err     error         // of an object
	ended   bool
	why     error // it ended
}

func (*follower) Begin(*moqt.Stream)     {}
func (*follower) End(*moqt.Stream, bool) {}

func (f *follower) Object(ctx context.Context, _ *moqt.Stream, o *wire.Object) error {
	return f.take(ctx, o)
}

func (f *follower) take(_ context.Context, o *wire.Object) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer f.mu.Broadcast()
	if o.Status != wire.Normal || len(o.Payload) == 0 || o.Group < f.group {
		return nil
	}
	if f.waiting == nil || o.Group > f.group {
		f.group = o.Group
		f.next = 0
		f.waiting = map[uint64][]byte{}
		f.bytes = 0
	}
	f.store(o)
	f.readInOrder()
	return nil
}

func (f *follower) store(o *wire.Object) {
	fits := len(f.waiting) < maxEarlyDeltas && f.bytes+len(o.Payload) <= msf.MaxDocumentSize
	switch {
	case o.Object < f.next || f.waiting[o.Object] != nil: // a duplicate
	case o.Object == f.next || fits:
		f.waiting[o.Object] = o.Payload
		f.bytes += len(o.Payload)
	default:
		f.err = fmt.Errorf("the catalog updates that wait for a missing one are over the limit of %d, or of %d bytes",
			maxEarlyDeltas, msf.MaxDocumentSize)
	}
}

// readInOrder reads the objects that wait, up to the first that is missing.
func (f *follower) readInOrder() {
	for f.waiting[f.next] != nil {
		payload := f.waiting[f.next]
		delete(f.waiting, f.next)
		f.bytes -= len(payload)
		catalog, err := f.read(payload, f.next == 0)
		f.latest = wire.Location{Group: f.group, Object: f.next}
		f.next++
		if err != nil {
			f.err = err
			continue
		}
		f.results = append(f.results, catalog)
		if len(f.results) > maxResults {
			f.results = f.results[1:]
		}
	}
}

func (f *follower) read(payload []byte, independent bool) (*msf.Catalog, error) {
	if independent {
		f.reader.Reset()
		f.warp = &msf.Catalog{}
	}
	switch {
	case f.name.Name == hang.CompressedCatalogTrack:
		text, err := hang.Decompress(payload)
		if err != nil {
			return nil, err
		}
		return hang.Parse(text, f.name.Namespace)
	case warp.Is(payload):
		return f.readWARP(payload)
	case f.name.Name == hang.CatalogTrack && !hang.ResemblesMSF(payload):
		return hang.Parse(payload, f.name.Namespace)
	}
	if f.onText != nil {
		f.onText(payload)
	}
	return f.reader.Read(payload)
}

func (f *follower) end(why error) {
	f.mu.Do(func() {
		f.ended = true
		f.why = why
	})
}

// Handler takes what Follow finds. An error from Catalog or Unreadable ends the following.
type Handler struct {
	// Variables are those of the URL, for substitution.
	Variables map[string]string
	// Text, if set, is shown each object of an MSF catalog before that. It must not block.
	Text       func([]byte)
	Catalog    func(*msf.Catalog) error
	Unreadable func(error) error
	// Fail takes a panic.
	Fail func(error)
}

// Follow returns nil when the catalog track ends, or says that the broadcast is complete.
func Follow(ctx context.Context, s moqt.Session, name wire.Track, h Handler) error {
	ctx, cancel := context.WithCancel(ctx)
	f := &follower{name: name, onText: h.Text, reader: msf.Reader{Variables: h.Variables, Namespace: name.Namespace}}
	tasks := task.Group{Fail: func(err error) {
		h.Fail(err)
		f.end(err)
	}}
	defer tasks.Wait()
	defer cancel()
	sub, err := s.Join(ctx, name, moqt.Join{Fill: f.take}, f)
	if err != nil {
		return err
	}
	state, err := sub.Accepted()
	if err != nil {
		return err
	}
	tasks.Go("catalog fill", func() {
		sub.AwaitFill(0)
		f.mu.Do(func() { f.filled = true })
	})
	tasks.Go("catalog end", func() {
		err := sub.Wait()
		sub.AwaitFill(fillTimeout)
		f.end(err)
	})
	f.skipHistory(ctx, state.Largest)
	for {
		over, err := f.deliver(h)
		if over || err != nil {
			return err
		}
	}
}

func (f *follower) hasNews() bool { return f.results != nil || f.err != nil || f.ended }

// deliver waits for news, and passes it on.
func (f *follower) deliver(h Handler) (over bool, err error) {
	f.mu.Await(context.Background(), 0, f.hasNews)
	f.mu.Lock()
	results, unreadable := f.results, f.err
	ended, why := f.ended, f.why
	f.results = nil
	f.err = nil
	f.mu.Unlock()
	for _, catalog := range results {
		err := h.Catalog(catalog)
		if err != nil || catalog.IsComplete {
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
