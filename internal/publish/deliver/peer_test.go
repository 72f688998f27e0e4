package deliver_test

// These tests have real sessions.

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/deliver"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// connect returns a session with a publisher, and a context that bounds the test.
func connect(h host, draft string, offer deliver.Offer) (context.Context, moqt.Session) {
	t := h.t
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	c := endpoint.Config{Listen: true, MaxConnections: 8, MaxObjectSize: 1 << 20, Fail: func(err error) { t.Error(err) }}
	c.Host, c.Trust.Insecure = "127.0.0.1", true
	mt.Must(t, c.SetDrafts(draft))
	e, err := endpoint.Open(c, endpoint.Events{
		Connected: func(moqt.Info) {}, Disconnected: func(moqt.Info, error) {}, Warn: c.Fail,
		Listening: func(port int, _ string) { c.Port = port },
	})
	mt.Must(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		e.Run(ctx, func(ctx context.Context, s moqt.Session, working func()) error {
			return h.peer(ctx, s, offer).Serve(working)
		})
	})
	t.Cleanup(running.Wait)
	s, err := nettest.Persist(func() (moqt.Session, error) { return endpoint.Dial(ctx, c) })
	mt.Must(t, err)
	t.Cleanup(func() { s.Close("done") })
	return ctx, s
}

// inbox is a moqt.Receiver that describes each object.
type inbox chan string

func (inbox) Begin(*moqt.Stream)     {}
func (inbox) End(*moqt.Stream, bool) {}

func (in inbox) Object(_ context.Context, _ *moqt.Stream, o *wire.Object) error {
	in <- describe(o)
	return nil
}

func (in inbox) all() (lines []string) {
	for len(in) > 0 {
		lines = append(lines, <-in)
	}
	return lines
}

func TestJoin(t *testing.T) {
	t.Parallel()
	for name, offer := range map[string]deliver.Offer{"subscribed": deliver.OfferAuto, "pushed": deliver.OfferTracks} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newHost(t)
			ctx, s := connect(h, "22", offer)
			offered, offerCame := context.WithCancel(ctx)
			defer offerCame()
			s.Handle(moqt.Handler{Offer: func(wire.Track) error {
				offerCame()
				return nil
			}})
			<-offered.Done()
			filled, followed := make(inbox, 16), make(inbox, 16)
			fill := func(ctx context.Context, o *wire.Object) error { return filled.Object(ctx, nil, o) }
			sub, err := s.Join(ctx, video, moqt.Join{From: new(uint64(4)), Fill: fill}, followed)
			mt.Must(t, err)
			same(t, sub.AwaitFill(0), true)
			same(t, filled.all(), []string{"gap to 4.0", "5.0", "5.1", "6.0", "6.1"})
			same(t, sub.ID%2 == 1, offer == deliver.OfferTracks) // an odd ID is the listener's

			h.add(at(6, 2))
			h.track.End()
			mt.Must(t, sub.Wait())
			// An update that comes late leaves a pushed track to repeat the group.
			if got := followed.all(); offer == deliver.OfferTracks && len(got) > 1 {
				same(t, got, []string{"6.0", "6.1", "6.2"})
			} else {
				same(t, got, []string{"6.2"})
			}
		})
	}
}

func TestFetchByFilter(t *testing.T) {
	t.Parallel()
	ctx, s := connect(newHost(t), "22", deliver.OfferAuto)
	in := make(inbox, 16)
	fetch := func(f *wire.Filter) (moqt.Fetched, error) {
		return s.Fetch(ctx, video, wire.Fetch{Type: wire.FilteredFetch}, wire.Params{Filter: f},
			func(o *wire.Object) error { return in.Object(ctx, nil, o) })
	}
	for _, c := range []struct {
		filter *wire.Filter
		end    wire.Location // as in wire.Fetch
		want   []string
	}{
		{nil, at(6, 2), []string{"gap to 4.0", "5.0", "5.1", "6.0", "6.1"}},
		{currentGroup, at(6, 2), []string{"6.0", "6.1"}},
		{from(at(5, 1)), at(6, 2), []string{"5.1", "6.0", "6.1"}},
		{groups(5, 5), at(5, 0), []string{"5.0", "5.1"}},
		{groups(6, 9), at(6, 2), []string{"6.0", "6.1"}},
		{between(at(5, 1), at(6, 0)), at(6, 1), []string{"5.1", "6.0"}},
	} {
		got, err := fetch(c.filter)
		mt.Must(t, err)
		same(t, []any{got.End, in.all()}, []any{c.end, c.want})
	}
	for _, f := range []*wire.Filter{nextObject, nextGroup, from(at(6, 2)), groups(1, 2), between(at(5, 1), at(5, 0))} {
		if _, err := fetch(f); !moqt.HasCode(err, wire.InvalidRange) {
			t.Errorf("%+v gives %v", f, err)
		}
	}
}

func TestFetchByRange(t *testing.T) {
	t.Parallel()
	ctx, s := connect(newHost(t), "18", deliver.OfferAuto)
	sub, err := s.Subscribe(ctx, video, wire.Params{Filter: nextObject}, make(inbox, 16))
	mt.Must(t, err)
	_, err = sub.Accepted()
	mt.Must(t, err)
	standalone := func(start, end wire.Location) wire.Fetch {
		return wire.Fetch{Type: wire.StandaloneFetch, Start: start, End: end}
	}
	joining := func(kind, start uint64) wire.Fetch {
		return wire.Fetch{Type: kind, JoiningID: sub.ID, JoiningStart: start}
	}
	invalid := []string{fmt.Sprint("refused with ", wire.InvalidRange)}
	for name, c := range map[string]struct {
		fetch wire.Fetch
		order uint8
		want  []string
	}{
		"an End Object of 0 is the whole group": {standalone(at(5, 0), at(5, 0)), 0, []string{"5.0", "5.1"}},
		"the end is exclusive":                  {standalone(at(5, 1), at(6, 1)), 0, []string{"5.1", "6.0"}},
		"only groups descend":                   {standalone(at(5, 0), at(6, 0)), wire.Descending, []string{"6.0", "6.1", "5.0", "5.1"}},
		"an empty range":                        {standalone(at(5, 1), at(5, 1)), 0, invalid},
		"joining at the current group":          {joining(wire.RelativeJoiningFetch, 0), 0, []string{"6.0", "6.1"}},
		"joining further back than group 0":     {joining(wire.RelativeJoiningFetch, 9), 0, []string{"gap to 4.0", "5.0", "5.1", "6.0", "6.1"}},
		"joining at a group":                    {joining(wire.AbsoluteJoiningFetch, 5), 0, []string{"5.0", "5.1", "6.0", "6.1"}},
		"joining after the subscription":        {joining(wire.AbsoluteJoiningFetch, 7), 0, invalid},
	} {
		t.Run(name, func(t *testing.T) {
			in := make(inbox, 16)
			_, err := s.Fetch(ctx, video, c.fetch, wire.Params{Order: c.order}, func(o *wire.Object) error { return in.Object(ctx, nil, o) })
			if refusal, ok := errors.AsType[*moqt.RequestError](err); ok {
				in <- fmt.Sprint("refused with ", refusal.Code)
			} else {
				mt.Must(t, err)
			}
			same(t, in.all(), c.want)
		})
	}
}

func TestJoiningFetchFromAfterItsSubscriptionIsRefusedThoughTheTrackHasMovedOn(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	ctx, s := connect(h, "18", deliver.OfferAuto)
	sub, err := s.Subscribe(ctx, video, wire.Params{Filter: nextObject}, make(inbox, 16))
	mt.Must(t, err)
	_, err = sub.Accepted()
	mt.Must(t, err)
	h.add(at(7, 0))
	fetch := wire.Fetch{Type: wire.AbsoluteJoiningFetch, JoiningID: sub.ID, JoiningStart: 7}
	got, err := s.Fetch(ctx, video, fetch, wire.Params{}, func(*wire.Object) error { return nil })
	if !moqt.HasCode(err, wire.InvalidRange) {
		t.Errorf("got %+v and %v", got, err)
	}
}
