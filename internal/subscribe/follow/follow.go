// Package follow follows a catalog track of MSF, WARP or hang, and gives each catalog whole.
// subscribe calls Catalog once for each session.
//
// The session's goroutines hand each object to Catalog's own, which has all the state.
package follow

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/catalog"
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

// follower reads the catalog track on one subscription. Its objects may come by
// FETCH or by subscription, twice, and out of order.
type follower struct {
	reader  *catalog.Reader
	objects chan wire.Object
	fill    chan struct{} // closed when that is over
	end     chan error

	group   uint64            // the newest; all before it are ignored (MSF, section 5)
	next    uint64            // the Object ID to read
	waiting map[uint64][]byte // payloads, by Object ID
	bytes   int               // in waiting

	// Each catalog in turn, since a publisher's last may name no tracks.
	results []*msf.Catalog
	latest  wire.Location // of the last object that was read
	err     error         // of an object
	ended   bool
	why     error // it ended
}

func (*follower) Begin(*moqt.Stream)     {}
func (*follower) End(*moqt.Stream, bool) {}

func (f *follower) Object(ctx context.Context, _ *moqt.Stream, o *wire.Object) error {
	return f.take(ctx, o)
}

func (f *follower) take(ctx context.Context, o *wire.Object) error {
	select {
	case f.objects <- *o:
	case <-ctx.Done():
	}
	return nil
}

// await takes what comes until a condition holds or, if there is a limit, until nothing has been read for so long.
func (f *follower) await(ctx context.Context, limit time.Duration, done func() bool) {
	silence := time.NewTimer(cmp.Or(limit, math.MaxInt64))
	defer silence.Stop()
	for !done() && !f.ended {
		select {
		case o := <-f.objects:
			before := f.latest
			if f.add(&o); f.latest != before && limit > 0 {
				silence.Reset(limit)
			}
		case <-f.fill:
			f.fill = nil
		case f.why = <-f.end:
			f.ended = true
		case <-silence.C:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (f *follower) add(o *wire.Object) {
	if o.Status != wire.Normal || len(o.Payload) == 0 || o.Group < f.group {
		return
	}
	if f.waiting == nil || o.Group > f.group {
		f.group = o.Group
		f.next = 0
		f.waiting = map[uint64][]byte{}
		f.bytes = 0
	}
	f.store(o)
	f.readInOrder()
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
		c, err := f.reader.Read(payload, f.next == 0)
		f.latest = wire.Location{Group: f.group, Object: f.next}
		f.next++
		if err != nil {
			f.err = err
			continue
		}
		f.results = append(f.results, c)
		if len(f.results) > maxResults {
			f.results = f.results[1:]
		}
	}
}

// Handler takes what is found. An error from it ends the following.
type Handler struct {
	// Variables are those of the URL, for substitution.
	Variables map[string]string
	// Text, if set, is shown each object of an MSF catalog before that.
	Text       func([]byte)
	Catalog    func(*msf.Catalog) error
	Unreadable func(error) error
	// Fail takes a panic.
	Fail func(error)
}

// Catalog returns nil when the catalog track ends, or says that the broadcast is complete.
func Catalog(ctx context.Context, s moqt.Session, name wire.Track, h Handler) error {
	ctx, cancel := context.WithCancel(ctx)
	filled := make(chan struct{})
	f := &follower{
		reader: catalog.NewReader(name, h.Variables, h.Text), objects: make(chan wire.Object), fill: filled, end: make(chan error, 3),
	}
	tasks := task.Group{Fail: func(err error) {
		h.Fail(err)
		f.end <- err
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
		close(filled)
	})
	tasks.Go("catalog end", func() {
		err := sub.Wait()
		sub.AwaitFill(fillTimeout)
		f.end <- err
	})
	f.skipHistory(ctx, state.Largest)
	for {
		over, err := f.deliver(h)
		if over || err != nil {
			return err
		}
	}
}

func (f *follower) hasNews() bool { return f.results != nil || f.err != nil }

// deliver waits for news, and passes it on.
func (f *follower) deliver(h Handler) (over bool, err error) {
	f.await(context.Background(), 0, f.hasNews) // the subscription ends with the context
	results, unreadable := f.results, f.err
	f.results, f.err = nil, nil
	for _, c := range results {
		err := h.Catalog(c)
		if err != nil || c.IsComplete {
			return true, err
		}
	}
	if unreadable != nil {
		if err := h.Unreadable(unreadable); err != nil {
			return true, err
		}
	}
	return f.ended, f.why
}
