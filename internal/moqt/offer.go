package moqt

// The subscriber's end of a track that the peer pushes.

import (
	"slices"
	"time"

	"gstlocmaf/internal/moqt/wire"
)

// offer is a PUBLISH that waits for Subscribe to take it up.
type offer struct {
	ch      channel
	request *wire.Message
	taken   *Subscription
}

// offerTimeout is how long a pushed track waits for someone to want it.
const offerTimeout = time.Minute

func (s *session) servePublish(ch channel, m *wire.Message, h *Handler) error {
	if m.Mandatory {
		return Reject(wire.UnsupportedExtension, "a mandatory track property is not supported")
	}
	o := &offer{ch: ch, request: m}
	s.mu.Do(func() { s.offers = append(s.offers, o) })
	err := h.Offer(m.Track)
	if err == nil {
		s.mu.Await(ch.context(), offerTimeout, func() bool { return o.taken != nil })
		err = Reject(wire.Uninterested, "the track is not wanted")
	}
	var sub *Subscription
	s.mu.Do(func() {
		sub = o.taken
		s.offers = slices.DeleteFunc(s.offers, func(other *offer) bool { return other == o })
	})
	if sub == nil {
		return err
	}
	<-sub.ctx.Done()
	ch.cancel()
	return nil
}

// takeOffer gives sub the first offer of its track that is free, if there is one. The caller holds mu.
func (s *session) takeOffer(sub *Subscription) *offer {
	for _, o := range s.offers {
		if o.taken == nil && o.request.Track.Equal(sub.track) {
			o.taken = sub
			return o
		}
	}
	return nil
}

// acceptOffer answers a PUBLISH, and states the subscription's parameters.
func (s *session) acceptOffer(sub *Subscription, ch channel, publish *wire.Message, p wire.Params, expectFill func(uint64)) error {
	ok := reply(publish, wire.PublishOK)
	p.Forward = new(true)
	if !s.dialect.Fills {
		ok.Params = p
		return ch.send(ok)
	}
	if err := ch.send(ok); err != nil {
		return err
	}
	p.Order = 0 // an update cannot change it
	// The track has moved on by the time the update comes, so nothing in that may be relative.
	if p.Filter != nil && p.Filter.Type == wire.LargestObject {
		p.Filter = nil
	}
	paused := publish.Params.Forward != nil && !*publish.Params.Forward
	switch largest := publish.Params.Largest; {
	case p.Fill == nil:
	case largest == nil && !paused: // the subscription brings the track from its start
		p.Fill = nil
	case largest != nil && p.Fill.Filter != nil && p.Fill.Filter.Type == wire.RelativeStart:
		p.Fill.Filter = Join{From: &largest.Group}.filter()
	}
	if p.Fill != nil {
		sub.updated = make(chan *wire.Location, 1)
	}
	return ch.update(&wire.Message{Kind: wire.RequestUpdate, Params: p}, expectFill)
}
