package publish

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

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

func (p *peer) namespace() wire.Namespace {
	if alias := p.alias.Load(); alias != nil {
		return *alias
	}
	return p.config.Namespace
}

func (p *peer) rename(r *moqt.Redirect) {
	if r != nil && len(r.Track.Namespace) > 0 {
		p.alias.Store(&r.Track.Namespace)
	}
}

// offerInterval is the least wait before an offer that was refused is made again.
const offerInterval = 250 * time.Millisecond

// insist makes an offer until the peer takes it, or refuses it for more than a while.
func (p *peer) insist(ctx context.Context, what func() string, offer func() error) error {
	var reminder moqt.Reminder
	for redirects := 0; ; {
		err := offer()
		if _, refused := errors.AsType[*moqt.RequestError](err); !refused {
			return err
		}
		err = fmt.Errorf("cannot publish %s: %w", what(), err)
		switch redirect := moqt.RedirectIn(err); {
		case redirect != nil && redirect.URI == "" && redirects < moqt.MaxRedirects:
			redirects++
			p.rename(redirect)
			continue
		case redirect != nil, moqt.HasCode(err, wire.GoingAway), errors.Is(err, moqt.ErrNameHeld):
			return err // another session is due
		case !moqt.Retryable(err):
			return transport.Refuse(fmt.Errorf("%w; check the namespace in uri, and the offer property", err))
		}
		if reminder.Due(err) {
			p.config.Events.Warn(fmt.Errorf("%w; trying again", err))
		}
		if !task.Sleep(ctx, max(offerInterval, moqt.RetryAfter(err))) {
			return err
		}
	}
}

// offerNamespace sends PUBLISH_NAMESPACE. fail is told if the peer takes its answer back.
func (p *peer) offerNamespace(ctx context.Context, fail func(error)) error {
	return p.insist(ctx, func() string { return "the namespace " + p.namespace().String() }, func() error {
		return p.session.PublishNamespace(ctx, p.namespace(), func() { fail(errors.New("the peer withdrew the namespace")) })
	})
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
	name := func() wire.Track { return wire.Track{Namespace: p.namespace(), Name: t.name} }
	return p.insist(ctx, func() string { return "the track " + name().String() }, func() error {
		largest := t.lockedLargest()
		pub, err := p.session.Publish(ctx, name(), t.state(largest))
		switch {
		case err == nil:
			working()
			if p.deliver(t, pub, largest) != nil {
				pub.Done(wire.SubscriptionEnded, "the range cannot be served")
			}
		case moqt.HasCode(err, wire.DuplicateSubscription) && p.serves(ctx, t):
			working()
		case moqt.HasCode(err, wire.Uninterested) && t.name != p.config.CatalogName:
		default:
			return err
		}
		return nil
	})
}

// serves reports whether the peer has subscribed to a track. Its SUBSCRIBE may have
// crossed our PUBLISH.
func (p *peer) serves(ctx context.Context, t *track) bool {
	return p.active.Await(ctx, time.Second, func() bool {
		subscribed := slices.Concat(slices.Collect(maps.Keys(p.ranks)), p.ended)
		return slices.ContainsFunc(subscribed, func(d *delivery) bool { return d.track == t })
	})
}
