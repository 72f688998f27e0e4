package publish

import (
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

// joinTimeout is how long a joining fetch waits for its subscription.
const joinTimeout = 2 * time.Second

// span is a range of locations. end is exclusive.
type span struct{ start, end wire.Location }

func (p *peer) fetch(f *moqt.FetchResponse) error {
	if f.Range.Type != wire.StandaloneFetch {
		return p.joiningFetch(f)
	}
	t, err := p.find(f.Context, f.Track)
	if err != nil {
		return err
	}
	want := span{f.Range.Start, f.Range.End}
	if want.end.Object == 0 {
		want.end.Object = math.MaxUint64
	}
	if !want.start.Before(want.end) {
		return moqt.Reject(wire.InvalidRange, "the range ends before it starts")
	}
	return p.sendFetched(f, t, want, 6)
}

// subscription returns the one with a Request ID, or nil if none comes.
func (p *peer) subscription(ctx context.Context, id uint64) (found *delivery) {
	p.active.Await(ctx, joinTimeout, func() bool {
		for _, d := range slices.Concat(slices.Collect(maps.Keys(p.ranks)), p.ended) {
			if d.pub.ID() == id {
				found = d
			}
		}
		return found != nil
	})
	return found
}

func (p *peer) joiningFetch(f *moqt.FetchResponse) (err error) {
	d := p.subscription(f.Context, f.Range.JoiningID)
	if d == nil {
		return moqt.Reject(wire.InvalidJoiningRequestID, "there is no subscription %d", f.Range.JoiningID)
	}
	var want span
	d.track.mu.Do(func() {
		if d.joining == nil || !d.forward {
			err = moqt.Reject(wire.InvalidRange, "the subscription has nothing before it")
			return
		}
		// If this comes late, the subscription repeats some of it. To leave that out
		// here would say that it does not exist (10.12.3).
		want = span{wire.Location{Group: f.Range.JoiningStart}, d.joining.Next()}
		if f.Range.Type == wire.RelativeJoiningFetch {
			want.start.Group = d.joining.Group - min(d.joining.Group, f.Range.JoiningStart)
		}
		d.fetched = true
	})
	if err != nil {
		return err
	}
	return p.sendFetched(f, d.track, want, p.rank(d))
}

// sendFetched answers for a range, and sends its objects.
func (p *peer) sendFetched(f *moqt.FetchResponse, t *track, want span, urgency int8) error {
	parts, answer, err := t.promise(want)
	if err != nil {
		return err
	}
	defer func() { t.release(parts...) }()
	if f.Params.Order == wire.Descending && len(parts) > 0 {
		// A gap is marked by its far end, which in this order is the start of the range.
		if oldest := &parts[0]; oldest.gone && oldest.last.Group != want.start.Group {
			oldest.last = wire.Location{Group: want.start.Group, Object: varint.QUIC.Max() - 1}
		}
		slices.Reverse(parts)
	}
	stream, err := f.Accept(answer)
	if err != nil {
		return err
	}
	stream.SetUrgency(urgency)
	defer p.tasks.AfterFunc(f.Context, func() { stream.Reset(wire.Cancelled) })()
	for err == nil && len(parts) > 0 {
		err = p.sendPart(stream, t, want.start, parts[0])
		t.release(parts[0])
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
func (p *peer) sendPart(stream moqt.ObjectWriter, t *track, start wire.Location, part part) error {
	last := part.last
	first, objects := t.objectsOf(part)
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
		w, head := t.wireObject(at, o, p.coding)
		if err := stream.Write(&w, head); err != nil {
			return err
		}
		p.sentObjects.Add(1)
	}
	return nil
}
