package transport

import (
	"context"
	"reflect"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"

	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func TestOlderWebTransportCarriesDatagramsAndTheReasonForClosing(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	address := nettest.ServeOlderWebTransport(t, func(request *http3.Stream) {
		for {
			datagram, err := request.ReceiveDatagram(ctx)
			if err != nil || string(datagram) == "bye" {
				break
			}
			_ = request.SendDatagram(append(datagram, '!'))
		}
		// An unknown capsule, and then CLOSE_WEBTRANSPORT_SESSION.
		_, _ = request.Write(mt.Hex("17 02 aabb  6843 06 00000002 6e6f"))
	})
	c, err := dial(t, Endpoint{Port: address.Port, OnlyWebTransport: true, Trust: Trust{Insecure: true}})
	mt.Must(t, err)
	defer c.CloseWithError(0, "") //nolint:errcheck // the server closes first

	mt.Must(t, c.SendDatagram([]byte("hi")))
	if answer, err := c.ReceiveDatagram(ctx); string(answer) != "hi!" {
		t.Fatalf("got %q (%v)", answer, err)
	}
	mt.WantError(t, c.SendDatagram(make([]byte, 2000)), ErrDatagramTooLarge.Error())
	mt.Must(t, c.SendDatagram([]byte("bye")))
	select {
	case <-c.Context().Done():
	case <-ctx.Done():
	}
	if want := (&wire.SessionError{Code: wire.Unauthorized, Reason: "no", Remote: true}); !reflect.DeepEqual(c.Err(), want) {
		t.Fatalf("got %v, want %v", c.Err(), want)
	}
}
