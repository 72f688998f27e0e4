package deliver

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/task"
)

// joinTimeout is how long a joining fetch waits for its subscription.
const joinTimeout = 2 * time.Second

func (p *Peer) fetch(f *moqt.FetchResponse) error {
	p.mu.Do(func() { p.fetches++ })
	defer p.mu.Do(func() { p.fetches-- })
	if f.Range.Type == wire.RelativeJoiningFetch || f.Range.Type == wire.AbsoluteJoiningFetch {
		return p.joiningFetch(f)
	}
	t, err := p.find(f.Context, f.Track)
	if err != nil {
		return err
	}
	want := cache.Range{Start: f.Range.Start, End: f.Range.End}
	if f.Range.Type == wire.FilteredFetch {
		want = cache.RangeOf(f.Params.Filter.Range(*cmp.Or(t.LockedLargest(), &wire.Location{})))
	} else if want.End.Object == 0 {
		want.End.Object = math.MaxUint64 // the whole group
	}
	if !want.Start.Before(want.End) {
		return moqt.Reject(wire.InvalidRange, "the range ends before it starts")
	}
	return p.sendFetched(f, t, want, newRank())
}

// awaitSubscription returns the one with a Request ID, or nil if none comes.
func (p *Peer) awaitSubscription(ctx context.Context, id uint64) (found *subscription) {
	p.mu.Await(ctx, joinTimeout, func() bool {
		for _, sub := range p.recent() {
			if sub.pub.ID() == id {
				found = sub
			}
		}
		return found != nil
	})
	return found
}

func (p *Peer) joiningFetch(f *moqt.FetchResponse) error {
	sub := p.awaitSubscription(f.Context, f.Range.JoiningID)
	if sub == nil {
		return moqt.Reject(wire.InvalidJoiningRequestID, "there is no subscription %d", f.Range.JoiningID)
	}
	// It may have overtaken the update that resumes the subscription.
	sub.track.Mu.Await(f.Context, p.patience(), func() bool { return sub.forward })
	var want cache.Range
	var err error
	sub.track.Mu.Do(func() { want, err = sub.join(f.Range) })
	if err != nil {
		return err
	}
	return p.sendFetched(f, sub.track, want, sub.rank)
}

// join returns the range of a joining fetch, and leaves that to it. The caller holds track.Mu.
func (sub *subscription) join(f wire.Fetch) (want cache.Range, err error) {
	if sub.joining == nil || !sub.forward {
		return want, moqt.Reject(wire.InvalidRange, "the subscription has nothing before it")
	}
	// If this comes late, the subscription repeats some of it. To leave that out
	// here would say that it does not exist (10.12.3).
	want = cache.Range{Start: wire.Location{Group: f.JoiningStart}, End: sub.joining.Next()}
	if f.Type == wire.RelativeJoiningFetch {
		want.Start.Group = sub.joining.Group - min(sub.joining.Group, f.JoiningStart)
	}
	if !want.Start.Before(want.End) {
		return want, moqt.Reject(wire.InvalidRange, "the range starts after the subscription does")
	}
	if sub.startState == startUndecided {
		sub.startState = startFetched
	}
	return want, nil
}

// sendFetched answers for a range, and sends its objects.
func (p *Peer) sendFetched(f *moqt.FetchResponse, t *cache.Track, want cache.Range, r *rank) error {
	parts, answer, err := t.Promise(want)
	if err != nil {
		return err
	}
	p.config.Events.Debugf("%q to %s: serving a FETCH from %v to %v", t.Name, p.address, want.Start, answer.End)
	stream, err := f.Accept(answer)
	if err != nil {
		t.Release(parts...)
		return err
	}
	r.add(stream, 0)
	defer r.remove(stream)
	return p.sendParts(f.Context, stream, t, want.Start, parts, f.Params.Order)
}

// sendParts writes all of a fetch stream, and releases the parts.
func (p *Peer) sendParts(ctx context.Context, stream moqt.ObjectWriter, t *cache.Track, start wire.Location, parts []cache.Part, order uint8) (err error) {
	defer func() { t.Release(parts...) }()
	if order == wire.Descending && len(parts) > 0 {
		// A gap is marked by its far end, which in this order is the start of the range.
		if oldest := &parts[0]; oldest.Gone && oldest.Last.Group != start.Group {
			oldest.Last = wire.Location{Group: start.Group, Object: varint.QUIC.Max() - 1}
		}
		slices.Reverse(parts)
	}
	watch := task.Group{Fail: p.config.Fail}
	defer watch.Wait()
	stopWatching := watch.AfterFunc(ctx, func() { stream.Reset(wire.Cancelled) })
	defer stopWatching()
	for err == nil && len(parts) > 0 {
		err = p.sendPart(stream, t, start, parts[0])
		t.Release(parts[0])
		parts = parts[1:]
	}
	if err == nil {
		err = stream.Close()
	}
	if err != nil {
		stream.Reset(wire.Cancelled)
	}
	return err
}

// sendPart sends a part from a location on, and marks what is gone of it as a gap.
func (p *Peer) sendPart(stream moqt.ObjectWriter, t *cache.Track, start wire.Location, part cache.Part) error {
	last := part.Last
	first, objects := t.ObjectsOf(part)
	if first > 0 {
		gone := wire.Location{Group: last.Group, Object: min(first-1, last.Object)}
		if !gone.Before(start) {
			if err := stream.Write(&wire.Object{Location: gone, Status: wire.Unknown}, nil); err != nil {
				return err
			}
		}
	}
	for i, o := range objects {
		at := wire.Location{Group: last.Group, Object: first + uint64(i)}
		if at.Before(start) || last.Before(at) {
			continue
		}
		w, head := t.OnWire(at, o, p.coding)
		if err := stream.Write(&w, head); err != nil {
			return err
		}
		p.config.Counters.Objects.Add(1)
	}
	return nil
}
