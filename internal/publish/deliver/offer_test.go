package deliver_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/deliver"
	mt "gstlocmaf/tests/mediatest"
)

// relay is a subscriber that is called. It refuses some offers, and takes those after them.
type relay struct {
	*subscriber
	began    time.Time
	refusals []error
	withdraw func()
}

func (r *relay) answer(offer string) (refusal error) {
	r.note("offers", fmt.Sprint(time.Since(r.began), " ", offer))
	if len(r.refusals) > 0 {
		refusal = r.refusals[0]
		r.refusals = r.refusals[1:]
	}
	return refusal
}

func (r *relay) PublishNamespace(_ context.Context, n wire.Namespace, withdrawn func()) error {
	r.withdraw = withdrawn
	return r.answer("namespace " + n[0])
}

func (r *relay) Publish(_ context.Context, track wire.Track, _ moqt.TrackState) (moqt.Publication, error) {
	return publication{r.subscriber, track, wire.Params{Forward: new(false)}}, r.answer("track " + track.Name)
}

// call returns after a minute of offers. result has Serve's, if the session was given up.
func call(h host, offer deliver.Offer, refusals ...error) (r *relay, result chan error) {
	r = &relay{subscriber: &subscriber{host: h, ctx: h.t.Context(), news: sent{}}, began: time.Now(), refusals: refusals}
	p := deliver.NewPeer(r.ctx, r, &deliver.Config{
		Namespace: video.Namespace, Offer: offer, Counters: h.counters, Fail: func(err error) { h.t.Error(err) },
		Events: endpoint.Events{Warn: func(error) { r.note("offers", "warning") }},
	}, h)
	result = make(chan error, 1)
	go func() { result <- p.Serve(func() { r.note("offers", "working") }) }()
	time.Sleep(time.Minute)
	synctest.Wait()
	return r, result
}

func TestCallerOffersUntilItIsTakenOrRefusedForGood(t *testing.T) {
	refusal := func(code uint64) error { return moqt.Reject(code, "no") }
	later := func(d time.Duration) error { return &moqt.RequestError{Retry: true, RetryAfter: d} }
	redirect := func(uri string) error {
		return &moqt.RequestError{Code: wire.Redirect, Redirect: &moqt.Redirect{URI: uri, Track: wire.Track{Namespace: wire.Namespace{"moved"}}}}
	}
	const namespace, moved, track = "0s namespace live", "0s namespace moved", "0s track v"
	for name, c := range map[string]struct {
		offer    deliver.Offer
		refusals []error
		want     []string
		failure  string
	}{
		"the namespace":      {deliver.OfferAuto, nil, []string{namespace, "working"}, ""},
		"or else the tracks": {deliver.OfferAuto, []error{refusal(wire.NotSupported)}, []string{namespace, track, "working"}, ""},
		"only the namespace": {deliver.OfferNamespace, []error{refusal(wire.NotSupported)}, []string{namespace}, "check the namespace in uri"},
		"only the tracks":    {deliver.OfferTracks, nil, []string{track, "working"}, ""},
		"again, with one warning": {
			deliver.OfferAuto, []error{later(0), later(time.Second)},
			[]string{namespace, "warning", "250ms namespace live", "1.25s namespace live", "working"}, "",
		},
		"under another name": {deliver.OfferAuto, []error{redirect("")}, []string{namespace, moved, "working"}, ""},
		"through five redirects at most": {
			deliver.OfferAuto, slices.Repeat([]error{redirect("")}, 6), []string{namespace, moved, moved, moved, moved, moved}, "cannot publish the namespace",
		},
		"not to a peer that is going away": {deliver.OfferAuto, []error{refusal(wire.GoingAway)}, []string{namespace}, "cannot publish the namespace"},
		"a track that is not wanted":       {deliver.OfferTracks, []error{refusal(wire.Uninterested)}, []string{track}, ""},
		"a duplicate of no subscription":   {deliver.OfferTracks, []error{refusal(wire.DuplicateSubscription)}, []string{track}, "cannot publish the track"},
	} {
		inBubble(t, name, func(h host) {
			r, result := call(h, c.offer, c.refusals...)
			r.want(sent{"offers": c.want})
			same(h.t, len(result) > 0, c.failure != "")
			if c.failure != "" {
				mt.WantError(h.t, <-result, c.failure)
			}
		})
	}
}

func TestSessionIsGivenUpWhenTheNamespaceIsWithdrawn(t *testing.T) {
	inBubble(t, "by the relay", func(h host) {
		r, result := call(h, deliver.OfferAuto)
		r.withdraw()
		mt.WantError(h.t, <-result, "withdrew the namespace")
	})
}
