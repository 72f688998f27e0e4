package publish

import (
	"context"
	"errors"
	"fmt"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Offer says how a caller makes its tracks known.
type Offer int

// The ways to offer tracks.
const (
	// OfferAuto is OfferNamespace, or OfferTracks if the peer does not support that.
	OfferAuto Offer = iota
	// OfferNamespace sends PUBLISH_NAMESPACE and waits for subscriptions.
	OfferNamespace
	// OfferTracks sends PUBLISH for each track.
	OfferTracks
)

// refusal makes a peer's final no stop the attempts to reconnect.
func refusal(what string, err error) error {
	if e, ok := errors.AsType[*moqt.RequestError](err); ok && !e.Retry && e.Code != wire.GoingAway {
		return transport.Refuse(fmt.Errorf("cannot publish %s: %w; check the namespace in uri, and the offer property", what, err))
	}
	return err
}

// pushTracks sends PUBLISH for each track as it appears, until ctx ends.
func (p *peer) pushTracks(ctx context.Context, tasks *task.Group, working func(), fail func(error)) {
	pushed := map[*track]bool{}
	for p.mu.Await(ctx, 0, func() (found bool) {
		for t := range pushed {
			if p.tracks[t.name] != t {
				delete(pushed, t)
			}
		}
		for _, t := range p.tracks {
			if pushed[t] {
				continue
			}
			pushed[t], found = true, true
			tasks.Go("track push", func() {
				if err := p.push(ctx, t, working); err != nil {
					fail(err)
				}
			})
		}
		return found
	}) && ctx.Err() == nil {
	}
}

func (p *peer) push(ctx context.Context, t *track, working func()) error {
	name := wire.Track{Namespace: p.config.Namespace, Name: t.name}
	// No largest location is given: the track will come from the start of its
	// current group, with no joining fetch.
	pub, err := p.session.Publish(ctx, name, moqt.TrackState{Timescale: t.timescale})
	switch {
	case err == nil:
		working()
		if p.deliver(t, pub) != nil {
			pub.Done(wire.SubscriptionEnded, "the range cannot be served")
		}
	case moqt.HasCode(err, wire.DuplicateSubscription):
		working() // the peer subscribed first
	case moqt.HasCode(err, wire.Uninterested) && t.name != p.config.CatalogName:
	default:
		return refusal("the track "+name.String(), err)
	}
	return nil
}
