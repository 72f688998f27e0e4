package deliver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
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

// offer makes the broadcast known. If it pushes tracks, it goes on until the session ends.
func (p *Peer) offer(working func()) error {
	if p.config.Listen {
		// A player can learn the namespace from this, and is free to refuse it.
		_ = p.session.PublishNamespace(p.ctx, p.config.Namespace, func() {})
		return nil
	}
	if p.config.Offer != OfferTracks {
		err := p.offerNamespace(p.ctx, p.fail)
		if err == nil {
			working()
			return nil
		}
		if p.config.Offer == OfferNamespace || !moqt.HasCode(err, wire.NotSupported) {
			return err
		}
	}
	p.pushTracks(p.ctx, working, p.fail)
	return nil
}

func (p *Peer) namespace() wire.Namespace {
	if alias := p.alias.Load(); alias != nil {
		return *alias
	}
	return p.config.Namespace
}

// rename takes the namespace that a redirect names, if it does.
func (p *Peer) rename(r *moqt.Redirect) {
	if r != nil && len(r.Track.Namespace) > 0 {
		p.alias.Store(&r.Track.Namespace)
	}
}

// offerInterval is the least wait before an offer that was refused is made again.
const offerInterval = 250 * time.Millisecond

// insist makes an offer until the peer takes it, or refuses it for more than a while.
func (p *Peer) insist(ctx context.Context, what func() string, offer func() error) error {
	var reminder endpoint.Reminder
	for redirects := 0; ; {
		err := offer()
		if !moqt.IsRequestError(err) {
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
		due := reminder.Due(err)
		if due {
			p.config.Events.Warn(fmt.Errorf("%w; trying again", err))
		}
		if !task.Sleep(ctx, max(offerInterval, moqt.RetryAfter(err))) {
			return err
		}
	}
}

// offerNamespace sends PUBLISH_NAMESPACE. fail is told if the peer takes its answer back.
func (p *Peer) offerNamespace(ctx context.Context, fail func(error)) error {
	return p.insist(ctx, func() string { return "the namespace " + p.namespace().String() }, func() error {
		return p.session.PublishNamespace(ctx, p.namespace(), func() { fail(errors.New("the peer withdrew the namespace")) })
	})
}

// pushTracks sends PUBLISH for each track as it appears, until ctx ends.
func (p *Peer) pushTracks(ctx context.Context, working func(), fail func(error)) {
	var pushed []*cache.Track
	for ctx.Err() == nil {
		tracks := p.host.AwaitTracks(ctx, pushed)
		for _, t := range tracks {
			if slices.Contains(pushed, t) {
				continue
			}
			p.tasks.Go("track push", func() {
				if err := p.push(ctx, t, working); err != nil {
					fail(err)
				}
			})
		}
		pushed = tracks
	}
}

// push offers a track, and serves it until that subscription is over.
func (p *Peer) push(ctx context.Context, t *cache.Track, working func()) error {
	name := func() wire.Track { return wire.Track{Namespace: p.namespace(), Name: t.Name} }
	return p.insist(ctx, func() string { return "the track " + name().String() }, func() error {
		largest := t.LockedLargest()
		pub, err := p.session.Publish(ctx, name(), stateOf(t, largest))
		switch {
		case err == nil:
			working()
			if err := p.deliver(t, pub, largest); err != nil {
				pub.Done(wire.SubscriptionEnded, "the range cannot be served")
			}
		case moqt.HasCode(err, wire.DuplicateSubscription) && p.serves(ctx, t):
			working()
		case moqt.HasCode(err, wire.Uninterested) && t.Name != p.config.CatalogName:
			// The peer may still want the other tracks.
		default:
			return err
		}
		return nil
	})
}

// serves reports whether the peer has subscribed to a track. Its SUBSCRIBE may have
// crossed our PUBLISH.
func (p *Peer) serves(ctx context.Context, t *cache.Track) bool {
	return p.mu.Await(ctx, time.Second, func() bool {
		return slices.ContainsFunc(p.recent(), func(sub *subscription) bool { return sub.track == t })
	})
}
