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
func (sub *subscription) planFill(request *wire.Fill) (_ fill, wanted bool) {
	largest := sub.track.Largest()
	if request == nil || largest == nil || !sub.forward {
		return fill{}, false
	}
	first, last := cmp.Or(request.Filter, sub.params.Filter).Range(*largest)
	if largest.Before(last) {
		last = *largest
	}
	f := fill{*request, cache.RangeOf(first, last)}
	f.Order = cmp.Or(request.Order, sub.params.Order)
	return f, !last.Before(first)
}

// startAfterFill leaves all that has been published to a fill, so that nothing goes twice.
// The caller holds track.Mu.
func (sub *subscription) startAfterFill() {
	largest := sub.track.Largest()
	if largest == nil || !sub.forward {
		return
	}
	if sub.start.Before(largest.Next()) {
		sub.start = largest.Next()
	}
	sub.startState = startFinal
}

// sendFills sends them one after another, until the subscription is over and none is left.
func (sub *subscription) sendFills(ctx context.Context, over <-chan struct{}) {
	for {
		select {
		case f := <-sub.fills:
			sub.sendFill(ctx, f)
		case <-over:
			if len(sub.fills) == 0 {
				return
			}
		}
	}
}

func (sub *subscription) sendFill(ctx context.Context, f fill) {
	// The promise comes first, because the cache moves on while a stream is awaited.
	parts, _, err := sub.track.Promise(f.want)
	if err != nil {
		// All of it has left the cache. A reset could overtake the header, and so say nothing.
		parts = []cache.Part{{Last: f.want.Last(), Gone: true}}
	}
	stream, err := sub.pub.OpenFill(ctx, &f.Fill)
	if err != nil {
		sub.track.Release(parts...)
		return
	}
	sub.debugf("filling from %v to %v", f.want.Start, f.want.End)
	sub.rank.add(stream, 0)
	defer sub.rank.remove(stream)
	_ = sub.peer.sendParts(ctx, stream, sub.track, f.want.Start, parts, f.Order)
}
