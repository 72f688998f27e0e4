package deliver

// Fills take the place of the joining FETCH in draft 22 (3.4).

import (
	"cmp"
	"context"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
)

// maxWaitingFills bounds those of one subscription. Beyond it, its updates wait.
const maxWaitingFills = 8

// fill is one that is due.
type fill struct {
	wire.Fill
	want cache.Range
}

// planFill settles the range of a fill, and is false if that is empty. The caller holds track.Mu.
func (d *subscription) planFill(request *wire.Fill) (_ fill, wanted bool) {
	largest := d.track.Largest()
	if request == nil || largest == nil || !d.forward {
		return fill{}, false
	}
	first, last := cmp.Or(request.Filter, d.params.Filter).Range(*largest)
	if largest.Before(last) {
		last = *largest
	}
	f := fill{*request, cache.RangeOf(first, last)}
	f.Order = cmp.Or(request.Order, d.params.Order)
	return f, !last.Before(first)
}

// startAfterFill leaves all that has been published to a fill, so that nothing goes twice.
// The caller holds track.Mu.
func (d *subscription) startAfterFill() {
	largest := d.track.Largest()
	if largest == nil || !d.forward {
		return
	}
	if d.start.Before(largest.Next()) {
		d.start = largest.Next()
	}
	d.settled = true
}

// sendFills sends them one after another, until the subscription is over and none is left.
func (d *subscription) sendFills(ctx context.Context, over <-chan struct{}) {
	for {
		select {
		case f := <-d.fills:
			d.sendFill(ctx, f)
		case <-over:
			if len(d.fills) == 0 {
				return
			}
		}
	}
}

func (d *subscription) sendFill(ctx context.Context, f fill) {
	// The promise comes first, because the cache moves on while a stream is awaited.
	parts, _, err := d.track.Promise(f.want)
	if err != nil {
		// All of it has left the cache. A reset could overtake the header, and so say nothing.
		parts = []cache.Part{{Last: f.want.Last(), Gone: true}}
	}
	stream, err := d.pub.OpenFill(ctx, &f.Fill)
	if err != nil {
		d.track.Release(parts...)
		return
	}
	d.debugf("filling from %v to %v", f.want.Start, f.want.End)
	stream.SetUrgency(d.peer.rank(d))
	_ = d.peer.sendParts(ctx, stream, d.track, f.want.Start, parts, f.Order)
}
