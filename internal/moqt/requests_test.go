package moqt_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestSubscribeUpdateAndDone(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		asked, in := hold(server), newInbox()
		params := wire.Params{
			Priority: new(uint8(7)), Order: wire.Descending, ObjectTimeout: 500,
			Filter: &wire.Filter{Type: wire.AbsoluteRange, Start: wire.Location{Group: 5, Object: 1}, EndGroup: 900},
		}
		sub, err := client.Subscribe(t.Context(), video, params, in)
		mt.Must(t, err)
		pub := next(t, asked)
		same(t, []any{pub.ID(), pub.Track(), pub.Params()}, []any{sub.ID, video, params})

		state, updates := moqt.TrackState{Largest: &wire.Location{Group: 4, Object: 9}}, make(chan wire.Params, 1)
		mt.Must(t, pub.Accept(state, func(p wire.Params) *wire.Location {
			updates <- p
			return state.Largest
		}))
		got, err := sub.Accepted()
		mt.Must(t, err)
		same(t, got, state)
		for _, update := range []wire.Params{{Forward: new(false)}, {Forward: new(true), Priority: new(uint8(200))}} {
			mt.Must(t, sub.Update(update))
			same(t, next(t, updates), update)
		}

		large := strings.Repeat("0123456789", 30000)
		w := begin(t, pub, 5, "a", large)
		mt.Must(t, w.Write(object(5, 4, "load"), []byte("pay")))
		mt.Must(t, w.Close())
		// PUBLISH_DONE overtakes the large object, which must still arrive.
		pub.Done(wire.TrackEnded, "")
		mt.Must(t, result(t, sub.Wait))
		same(t, len(in), 4)
		in.want(t, "5.0 a", "5.1 "+large, "5.4 payload", "end of 5, complete true")
	})
}

func TestPublishDoneWithAnError(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		sub, pub, _ := subscribe(t.Context(), t, client, hold(server))
		pub.Done(wire.DoneUnauthorized, "expired")
		err := result(t, sub.Wait)
		mt.WantError(t, err, "expired")
		same(t, moqt.Unauthorized(err), true)
	})
}

func TestResetAndDatagram(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		_, pub, in := subscribe(t.Context(), t, client, hold(server))
		w := begin(t, pub, 1, "a")
		in.want(t, "1.0 a")
		w.Reset(wire.DeliveryTimeout)
		in.want(t, "end of 1, complete false")

		same(t, pub.SendDatagram(object(2, 0, strings.Repeat("x", 2000)), nil), transport.ErrDatagramTooLarge)
		mt.Must(t, pub.SendDatagram(object(2, 3, "gram"), []byte("data")))
		in.want(t, "2.3 datagram")
	})
}

func TestCancellationFreesTheTrack(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		ctx, cancel := context.WithCancel(t.Context())
		asked := hold(server)
		sub, pub, in := subscribe(ctx, t, client, asked)
		begin(t, pub, 1, "a")
		in.want(t, "1.0 a")

		second, err := client.Subscribe(t.Context(), video, wire.Params{}, newInbox())
		mt.Must(t, err)
		if client.Info().Fills { // which allows several to a track
			mt.Must(t, next(t, asked).Accept(moqt.TrackState{}, nil))
			mt.Must(t, answer(t, second))
		} else {
			wantCode(t, answer(t, second), wire.DuplicateSubscription)
		}

		cancel()
		same(t, errors.Is(result(t, sub.Wait), context.Canceled), true)
		in.want(t, "end of 1, complete false")
		next(t, pub.Context().Done())
		pub.Done(wire.SubscriptionEnded, "")
		_, pub, in = subscribe(t.Context(), t, client, asked)
		begin(t, pub, 2, "b")
		in.want(t, "2.0 b")
	})
}

// takeOffers accepts whatever is offered in the namespace of video.
func takeOffers(s moqt.Session) <-chan wire.Track {
	offers := make(chan wire.Track, 1)
	s.Handle(moqt.Handler{Offer: func(track wire.Track) error {
		if track.Namespace.String() != video.Namespace.String() {
			return moqt.Reject(wire.Uninterested, "not that one")
		}
		offers <- track
		return nil
	}})
	return offers
}

func TestNamespaceThenSubscriptionFromTheServer(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		offers, asked := takeOffers(server), hold(client)
		withdrawn := func() { t.Error("the namespace was withdrawn") }
		err := client.PublishNamespace(t.Context(), wire.Namespace{"other"}, withdrawn)
		wantCode(t, err, wire.Uninterested)
		mt.WantError(t, err, "not that one")

		mt.Must(t, client.PublishNamespace(t.Context(), video.Namespace, withdrawn))
		same(t, next(t, offers), wire.Track{Namespace: video.Namespace})
		_, pub, in := subscribe(t.Context(), t, server, asked)
		begin(t, pub, 1, "a")
		in.want(t, "1.0 a")
	})
}

func TestARequestThatIsDroppedJustBeforeACloseFailsWithItsReason(t *testing.T) {
	simulate(t, "18", func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		server.Handle(moqt.Handler{Offer: func(wire.Track) error { return errors.New("no refusal, so no answer") }})
		offer := func() error { return client.PublishNamespace(t.Context(), video.Namespace, func() {}) }
		mt.WantError(t, offer(), "the peer cancelled the request")

		time.AfterFunc(10*time.Millisecond, func() { server.Close("the studio is full") })
		mt.WantError(t, offer(), "the studio is full")
	})
}

func TestPublish(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		offers := takeOffers(server)
		_, err := client.Publish(t.Context(), wire.Track{Namespace: wire.Namespace{"other"}, Name: "v"}, moqt.TrackState{})
		wantCode(t, err, wire.Uninterested)

		var pub moqt.Publication
		state, in := moqt.TrackState{Largest: &wire.Location{Group: 3}}, newInbox()
		published := later(func() (err error) {
			pub, err = client.Publish(t.Context(), video, state)
			return err
		})
		sub, err := server.Subscribe(t.Context(), next(t, offers), wire.Params{Priority: new(uint8(9))}, in)
		mt.Must(t, err)
		mt.Must(t, next(t, published))
		got, err := sub.Accepted()
		mt.Must(t, err)
		same(t, got, state)

		updates := make(chan wire.Params, 1)
		mt.Must(t, pub.Accept(state, func(p wire.Params) *wire.Location {
			updates <- p
			return nil
		}))
		params := pub.Params()
		if client.Info().Fills { // whose PUBLISH_OK has none
			same(t, params, wire.Params{})
			params = next(t, updates)
		}
		same(t, params, wire.Params{Priority: new(uint8(9)), Forward: new(true)})
		mt.Must(t, sub.Update(wire.Params{Priority: new(uint8(1))}))
		same(t, *next(t, updates).Priority, 1)
		mt.Must(t, begin(t, pub, 4, "a").Close())
		pub.Done(wire.TrackEnded, "")
		mt.Must(t, result(t, sub.Wait))
		in.want(t, "4.0 a", "end of 4, complete true")
	})
}

func TestFetch(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		ok, asked := moqt.Fetched{End: wire.Location{Group: 9, Object: 1}, EndOfTrack: true}, make(chan *moqt.FetchResponse, 1)
		server.Handle(moqt.Handler{Fetch: func(f *moqt.FetchResponse) error {
			asked <- f
			if f.Range.JoiningID != 0 {
				return moqt.Reject(wire.InvalidJoiningRequestID, "no such subscription")
			}
			w, err := f.Accept(ok)
			if err != nil {
				return err
			}
			objects := []*wire.Object{object(2, 1, "a"), object(2, 2, "b"), object(9, 0, "c")}
			if f.Params.Order == wire.Descending {
				objects = append(objects[2:], objects[:2]...)
			}
			for _, o := range objects {
				err = errors.Join(err, w.Write(o, nil))
			}
			return errors.Join(err, w.Close())
		}})
		in := newInbox()
		deliver := func(o *wire.Object) error { return in.Object(t.Context(), nil, o) }

		standalone := wire.Fetch{Type: wire.StandaloneFetch, Start: wire.Location{Group: 2, Object: 1}, End: wire.Location{Group: 20}}
		got, err := client.Fetch(t.Context(), video, standalone, wire.Params{}, deliver)
		mt.Must(t, err)
		f := next(t, asked)
		same(t, []any{got, f.Track}, []any{ok, video})
		in.want(t, "2.1 a", "2.2 b", "9.0 c")
		if client.Info().Fills { // which has the range in a filter, and no joining FETCH
			same(t, f.Params.Filter, &wire.Filter{Type: wire.AbsoluteRange, Start: standalone.Start, EndGroup: 20})
			_, err = client.Fetch(t.Context(), video, standalone, wire.Params{Order: wire.Descending}, deliver)
			mt.Must(t, err)
			in.want(t, "9.0 c", "2.1 a", "2.2 b")
			standalone.End.Group = 1
			_, err = client.Fetch(t.Context(), video, standalone, wire.Params{}, deliver)
			wantCode(t, err, wire.InvalidRange)
			return
		}
		same(t, f.Range, standalone)

		joining := wire.Fetch{Type: wire.RelativeJoiningFetch, JoiningStart: 7}
		_, err = client.Fetch(t.Context(), wire.Track{}, joining, wire.Params{Order: wire.Descending}, deliver)
		mt.Must(t, err)
		same(t, next(t, asked).Range, joining)
		in.want(t, "9.0 c", "2.1 a", "2.2 b")

		_, err = client.Fetch(t.Context(), wire.Track{}, wire.Fetch{Type: wire.AbsoluteJoiningFetch, JoiningID: 40}, wire.Params{}, deliver)
		wantCode(t, err, wire.InvalidJoiningRequestID)
	})
}

func TestCancelledFetchStopsThePublisher(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		stopped := make(chan error, 1)
		server.Handle(moqt.Handler{Fetch: func(f *moqt.FetchResponse) error {
			w, err := f.Accept(moqt.Fetched{})
			if err == nil {
				err = errors.Join(w.Write(object(0, 0, "a"), nil), w.Flush())
			}
			<-f.Context.Done()
			stopped <- err
			return nil
		}})
		enough := errors.New("enough")
		_, err := client.Fetch(t.Context(), video, wire.Fetch{Type: wire.StandaloneFetch}, wire.Params{}, func(*wire.Object) error { return enough })
		same(t, err, enough)
		mt.Must(t, next(t, stopped))
		mt.Must(t, server.Context().Err())
	})
}

func TestWhatIsNotSupportedIsRefusedAndTheSessionLives(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		server.Handle(moqt.Handler{})
		sub, err := client.Subscribe(t.Context(), video, wire.Params{}, newInbox())
		mt.Must(t, err)
		wantCode(t, answer(t, sub), wire.NotSupported)
		_, err = client.Publish(t.Context(), video, moqt.TrackState{})
		wantCode(t, err, wire.NotSupported)
		_, err = client.Fetch(t.Context(), video, wire.Fetch{Type: wire.StandaloneFetch}, wire.Params{}, nil)
		wantCode(t, err, wire.NotSupported)
		wantCode(t, client.PublishNamespace(t.Context(), video.Namespace, nil), wire.NotSupported)
		wantCode(t, client.PublishNamespace(t.Context(), wire.Namespace{".session"}, nil), wire.DoesNotExist)
	})
}
