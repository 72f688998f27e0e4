package moqt_test

import (
	"context"
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestASubscribeMayOvertakeTheCancellationBeforeIt(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		ctx, cancel := context.WithCancel(t.Context())
		asked := hold(server)
		_, pub, in := subscribe(ctx, t, client, asked)
		begin(t, pub, 1, "a")
		in.want(t, "1.0 a")

		in = newInbox()
		_, err := client.Subscribe(t.Context(), video, wire.Params{}, in)
		mt.Must(t, err)
		// The refusal of a later request shows that the SUBSCRIBE has arrived.
		wantCode(t, client.PublishNamespace(t.Context(), video.Namespace, nil), wire.NotSupported)
		cancel()

		pub = next(t, asked)
		mt.Must(t, pub.Accept(moqt.TrackState{}, nil))
		begin(t, pub, 2, "b")
		in.want(t, "2.0 b")
	})
}
