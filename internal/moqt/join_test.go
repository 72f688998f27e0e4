package moqt_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

// fetchAnswer is a refusal with a code, or else the objects of group 7 with some IDs.
type fetchAnswer struct {
	refusal uint64
	objects []uint64
}

func (a fetchAnswer) send(f *moqt.FetchResponse) error {
	if a.refusal != 0 {
		return moqt.Reject(a.refusal, "no")
	}
	w, err := f.Accept(moqt.Fetched{})
	if err != nil {
		return err
	}
	for _, id := range a.objects {
		err = errors.Join(err, w.Write(object(7, id, "x"), nil))
	}
	return errors.Join(err, w.Close())
}

// joinAtGroup7 joins a track whose largest object is 7.2.
func joinAtGroup7(t *testing.T, c endpoint.Config, j moqt.Join, fetch func(*moqt.FetchResponse) error) (sub *moqt.Subscription, fill inbox) {
	t.Helper()
	client, server := listen(t, c).connect(t)
	server.Handle(moqt.Handler{Fetch: fetch, Subscribe: func(p moqt.Publication) error {
		err := p.Accept(moqt.TrackState{Largest: &wire.Location{Group: 7, Object: 2}}, nil)
		<-p.Context().Done()
		return err
	}})
	fill = newInbox()
	j.Fill = func(ctx context.Context, o *wire.Object) error { return fill.Object(ctx, nil, o) }
	sub, err := client.Join(t.Context(), video, j, newInbox())
	mt.Must(t, err)
	return sub, fill
}

func TestJoinBeforeDraft22FetchesUpToTheLargestObject(t *testing.T) {
	joining := wire.Fetch{Type: wire.RelativeJoiningFetch}
	all := fetchAnswer{objects: []uint64{0, 1, 2}}
	for name, c := range map[string]struct {
		from    *uint64
		answers []fetchAnswer
		asked   []wire.Fetch
		whole   bool
	}{
		"the current group": {nil, []fetchAnswer{all}, []wire.Fetch{joining}, true},
		"from a given group": {
			new(uint64(5)), []fetchAnswer{all}, []wire.Fetch{{Type: wire.AbsoluteJoiningFetch, JoiningStart: 5}}, true,
		},
		"again if the FETCH overtook the SUBSCRIBE": {
			nil, []fetchAnswer{{refusal: wire.InvalidJoiningRequestID}, all}, []wire.Fetch{joining, joining}, true,
		},
		"the rest if a relay stops short": {
			nil, []fetchAnswer{{objects: []uint64{0, 1}}, {objects: []uint64{2}}},
			[]wire.Fetch{joining, {Type: wire.StandaloneFetch, Start: wire.Location{Group: 7, Object: 2}, End: wire.Location{Group: 7, Object: 3}}}, true,
		},
		"nothing from a peer with no FETCH": {nil, []fetchAnswer{{refusal: wire.NotSupported}}, []wire.Fetch{joining}, false},
	} {
		for _, draft := range []string{"18", "16"} {
			t.Run(name+"/"+draft, func(t *testing.T) {
				simulate(t, draft, func(t *testing.T, config endpoint.Config) {
					fetches := make(chan wire.Fetch, 8)
					sub, fill := joinAtGroup7(t, config, moqt.Join{From: c.from}, func(f *moqt.FetchResponse) error {
						fetches <- f.Range
						return c.answers[len(fetches)-1].send(f)
					})
					same(t, sub.AwaitFill(0), c.whole)
					for _, want := range c.asked {
						same(t, next(t, fetches), want)
					}
					if c.whole {
						fill.want(t, "7.0 x", "7.1 x", "7.2 x")
					}
					same(t, len(fetches)+len(fill), 0)
					mt.Must(t, answer(t, sub))
				})
			})
		}
	}
}

func TestJoinFetchesTheRestOfAFillThatStopsShort(t *testing.T) {
	simulate(t, "22", func(t *testing.T, config endpoint.Config) {
		client, server := listen(t, config).connect(t)
		largest := wire.Location{Group: 7, Object: 2}
		fetches := make(chan *wire.Filter, 8)
		server.Handle(moqt.Handler{
			Subscribe: func(p moqt.Publication) error {
				mt.Must(t, p.Accept(moqt.TrackState{Largest: &largest}, nil))
				w, err := p.OpenFill(t.Context(), p.Params().Fill)
				mt.Must(t, err)
				mt.Must(t, errors.Join(w.Write(object(7, 0, "x"), nil), w.Write(object(7, 1, "x"), nil), w.Close()))
				<-p.Context().Done()
				return nil
			},
			Fetch: func(f *moqt.FetchResponse) error {
				fetches <- f.Params.Filter
				return fetchAnswer{objects: []uint64{2}}.send(f)
			},
		})
		sub, in := join(t, client, nil)
		wantFill(t, sub, true)
		in.want(t, "7.0 x", "7.1 x", "7.2 x")
		first, last := next(t, fetches).Range(largest)
		same(t, [2]wire.Location{first, last}, [2]wire.Location{largest, largest})
	})
}

func TestFillThatStopsIsGivenUpAndItsFetchCancelled(t *testing.T) {
	for name, c := range map[string]struct {
		join    moqt.Join
		objects uint64        // that come before it stops
		timeout time.Duration // of AwaitFill
	}{
		"it never begins":         {join: moqt.Join{Patience: 2 * time.Second, Stall: time.Hour}},
		"it stalls":               {join: moqt.Join{Patience: time.Second, Stall: 2 * time.Second}, objects: 1},
		"its owner stops waiting": {objects: 1, timeout: 2 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, "18", func(t *testing.T, config endpoint.Config) {
				cancelled := make(chan error, 1)
				sub, fill := joinAtGroup7(t, config, c.join, func(f *moqt.FetchResponse) error {
					w, err := f.Accept(moqt.Fetched{})
					for id := range c.objects {
						err = errors.Join(err, w.Write(object(7, id, "x"), nil), w.Flush())
					}
					<-f.Context.Done()
					cancelled <- err
					return nil
				})
				began := time.Now()
				same(t, sub.AwaitFill(c.timeout), false)
				same(t, time.Since(began).Round(time.Second), 2*time.Second)
				same(t, uint64(len(fill)), c.objects)
				mt.Must(t, next(t, cancelled))
			})
		})
	}
}
