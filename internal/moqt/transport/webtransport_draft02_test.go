package transport

import (
	"context"
	"io"
	"net"
	"net/http"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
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

// dialOlder returns a session with a server that names a protocol, or none, and that server's
// end. The server leaves every stream but the request's to the test. It needs a synctest bubble.
func dialOlder(t *testing.T, protocol string) (*Conn, *quic.Conn) {
	t.Helper()
	network := nettest.NewNetwork(t, nettest.Conditions{Delay: 10 * time.Millisecond}, 1)
	socket, err := network.Near(&net.UDPAddr{Port: 4443})
	mt.Must(t, err)
	server := &quic.Transport{Conn: socket}
	t.Cleanup(func() {
		_ = server.Close()
		_ = socket.Close()
	})
	listener, err := server.Listen(nettest.ServerTLS(t, http3.NextProtoH3), &quic.Config{EnableDatagrams: true})
	mt.Must(t, err)
	var client *Conn
	dialled := make(chan error, 1)
	go func() {
		var err error
		client, err = dial(t, Endpoint{Port: 4443, OnlyWebTransport: true, Trust: Trust{Insecure: true}, Bind: network.Far})
		dialled <- err
	}()
	conn, err := listener.Accept(t.Context())
	mt.Must(t, err)
	h3, err := (&http3.Server{EnableDatagrams: true, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if protocol != "" {
			w.Header().Set("WT-Protocol", protocol)
		}
		w.(http.Flusher).Flush()            // status 200
		w.(http3.HTTPStreamer).HTTPStream() // which keeps it open
	})}).NewRawServerConn(conn)
	mt.Must(t, err)
	_, err = conn.AcceptUniStream(t.Context()) // the client's control stream
	mt.Must(t, err)
	request, err := conn.AcceptStream(t.Context())
	mt.Must(t, err)
	h3.HandleRequestStream(request)
	mt.Must(t, <-dialled)
	t.Cleanup(func() { _ = client.CloseWithError(0, "") })
	return client, conn
}

func TestOlderWebTransportTakesTheServersProtocolOrElseTheOldest(t *testing.T) {
	for named, want := range map[string]string{`"moqt-18"`: "moqt-18", `"moqt-22"`: "moqt-16", "": "moqt-16"} {
		synctest.Test(t, func(t *testing.T) {
			client, _ := dialOlder(t, named)
			same(t, client.ALPN, want)
			same(t, client.Protocol(), moqtransport.ProtocolWebTransport)
		})
	}
}

// Each stream begins with its signal, and the ID of the session, which is 0.
const (
	uniHeader  = "\x40\x54\x00"
	bidiHeader = "\x40\x41\x00"
)

func TestOlderWebTransportPutsOneHeaderOnEachStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := dialOlder(t, "")
		uni, err := client.OpenUniStream()
		mt.Must(t, err)
		bidi, err := client.OpenStream()
		mt.Must(t, err)
		for _, out := range []io.WriteCloser{uni, bidi} {
			write(t, out, []byte("one"))
			write(t, out, []byte("two"))
			mt.Must(t, out.Close())
		}
		inUni, err := server.AcceptUniStream(t.Context())
		mt.Must(t, err)
		wantRest(t, inUni, uniHeader+"onetwo")
		inBidi, err := server.AcceptStream(t.Context())
		mt.Must(t, err)
		wantRest(t, inBidi, bidiHeader+"onetwo")
	})
}

func TestOlderWebTransportTakesTheHeaderOffEachStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := dialOlder(t, "")
		uni, err := server.OpenUniStream()
		mt.Must(t, err)
		write(t, uni, []byte(uniHeader+"one way"))
		mt.Must(t, uni.Close())
		inUni, err := client.AcceptUniStream(t.Context())
		mt.Must(t, err)
		wantRest(t, inUni, "one way")

		bidi, err := server.OpenStream()
		mt.Must(t, err)
		write(t, bidi, []byte(bidiHeader+"both ways"))
		mt.Must(t, bidi.Close())
		inBidi, err := client.AcceptStream(t.Context())
		mt.Must(t, err)
		wantRest(t, inBidi, "both ways")

		mt.Must(t, server.CloseWithError(0x100, "over"))
		_, err = client.AcceptStream(t.Context())
		same(t, client.Closed(err), true)
		mt.WantError(t, client.Err(), "over")
	})
}

func TestOlderWebTransportMovesStreamCodesPastThoseThatHTTP3Reserves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := dialOlder(t, "")
		// 0x52e4a40fa8f9 is 0x21 more than a multiple of 0x1f, so it is reserved (RFC 9114, 8.1).
		for code, want := range map[uint32]int64{0: 0x52e4a40fa8db, 29: 0x52e4a40fa8f8, 30: 0x52e4a40fa8fa, 1<<32 - 1: 0x52e5ac983162} {
			out, err := client.OpenStream()
			mt.Must(t, err)
			write(t, out, []byte("x"))
			in, err := server.AcceptStream(t.Context())
			mt.Must(t, err)
			out.Reset(code)
			out.Stop(code)
			_, err = io.ReadAll(in)
			same(t, peersCode(err), want)
			<-in.Context().Done()
			same(t, peersCode(context.Cause(in.Context())), want)
		}
	})
}
