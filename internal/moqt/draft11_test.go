//go:build !(386 || arm)

package moqt_test

import (
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestDraft11CarriesGroupsAndMarksTheirEnds(t *testing.T) {
	simulate(t, "11", func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		same(t, client.Info().Draft, 11)
		client.Handle(moqt.Handler{})
		sub, pub, in := subscribe(t.Context(), t, client, hold(server))
		same(t, pub.Track(), video)
		w := begin(t, pub, 4, "a")
		mt.Must(t, w.Write(object(4, 1, "body"), []byte("head ")))
		mt.Must(t, w.Close())
		in.want(t, "4.0 a", "4.1 head body", "4.2 ")
		pub.Done(wire.TrackEnded, "")
		mt.Must(t, result(t, sub.Wait))
	})
}

func TestDraft11PassesOnWhatTheHandlerAcceptsAndRefuses(t *testing.T) {
	simulate(t, "11", func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		server.Handle(moqt.Handler{
			Subscribe: func(moqt.Publication) error { return moqt.Reject(wire.DoesNotExist, "off the air") },
			Offer: func(track wire.Track) error {
				if track.Namespace.String() != "live" {
					return moqt.Reject(wire.Uninterested, "another is wanted")
				}
				return nil
			},
		})
		mt.Must(t, client.PublishNamespace(t.Context(), video.Namespace, nil))
		mt.WantError(t, client.PublishNamespace(t.Context(), wire.Namespace{"other"}, nil), "another is wanted")
		sub, err := client.Join(t.Context(), video, moqt.Join{}, newInbox())
		mt.Must(t, err)
		err = answer(t, sub)
		wantCode(t, err, wire.DoesNotExist)
		mt.WantError(t, err, "off the air")
	})
}

// On raw QUIC, moqtransport gives a caller no way to send a path.
func TestDraft11ListenerSeesThePathOfAWebTransportCaller(t *testing.T) {
	simulate(t, "11", func(t *testing.T, c endpoint.Config) {
		c.OnlyWebTransport = true
		c.Path = "/studio?jwt=secret"
		_, server := listen(t, c).connect(t)
		same(t, server.Info().Path, "/studio")
	})
}

func TestDraft11SaysWhatNeedsALaterDraft(t *testing.T) {
	simulate(t, "11", func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		sub, pub, _ := subscribe(t.Context(), t, client, hold(server))
		_, publishErr := client.Publish(t.Context(), video, moqt.TrackState{})
		_, fetchErr := client.Fetch(t.Context(), video, wire.Fetch{}, wire.Params{}, nil)
		_, fillErr := pub.OpenFill(t.Context(), &wire.Fill{})
		for _, err := range []error{
			publishErr, fetchErr, fillErr, server.GoAway(""), client.Namespaces(t.Context(), nil), sub.Update(wire.Params{}),
		} {
			wantCode(t, err, wire.NotSupported)
			mt.WantError(t, err, "draft 16 or later")
		}

		c.Token = "sesame"
		_, err := endpoint.Open(c, endpoint.Events{})
		mt.WantError(t, err, "auth-token needs MOQT draft 16 or later")
	})
}
