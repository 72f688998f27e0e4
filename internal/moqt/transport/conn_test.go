package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"reflect"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mengelbart/moqtransport"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/webtransport-go"

	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// site is a listener on a simulated network, which hands its connections to the test.
type site struct {
	t          *testing.T
	network    *nettest.Network
	caller     Endpoint // the settings that reach it
	accepted   chan *Conn
	mismatches chan *DraftMismatch
}

// newSite needs a synctest bubble.
func newSite(t *testing.T, alpns ...string) *site {
	t.Helper()
	s := &site{
		t: t, network: nettest.NewNetwork(t, nettest.Conditions{Delay: 10 * time.Millisecond}, 1),
		accepted: make(chan *Conn, 1), mismatches: make(chan *DraftMismatch, 1),
	}
	l, err := Listen(Endpoint{Host: "127.0.0.1", Port: 4443, ALPNs: alpns, Bind: s.network.Near})
	mt.Must(t, err)
	l.OnMismatch = func(m *DraftMismatch) { s.mismatches <- m }
	s.caller = Endpoint{
		Host: "127.0.0.1", Port: 4443, Path: "/show?seat=1", ALPNs: alpns, Trust: Trust{CertHash: l.CertHash()}, Bind: s.network.Far,
	}
	var serving sync.WaitGroup
	serving.Go(func() { l.Serve(t.Context(), s.fail, s.hold) })
	t.Cleanup(serving.Wait)
	return s
}

func (s *site) fail(err error) { s.t.Error(err) }

// hold keeps a connection until it ends.
func (s *site) hold(c *Conn) {
	defer c.CloseWithError(0, "") //nolint:errcheck // it may be closed already
	select {
	case s.accepted <- c:
	case <-s.t.Context().Done():
	}
	select {
	case <-c.Context().Done():
	case <-s.t.Context().Done():
	}
}

func (s *site) connect() (client, server *Conn) {
	s.t.Helper()
	client, err := Dial(s.t.Context(), s.caller, s.fail)
	mt.Must(s.t, err)
	s.t.Cleanup(func() { _ = client.CloseWithError(0, "") })
	return client, <-s.accepted
}

// eachCarrier runs a test over raw QUIC and over WebTransport, on simulated time.
func eachCarrier(t *testing.T, test func(*testing.T, *site)) {
	for _, name := range []string{"quic", "webtransport"} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t, "moqt-18", "moqt-16")
				s.caller.OnlyWebTransport = name == "webtransport"
				test(t, s)
			})
		})
	}
}

func write(t *testing.T, w io.Writer, b []byte) {
	t.Helper()
	n, err := w.Write(b)
	mt.Must(t, err)
	same(t, n, len(b))
}

func wantRest(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got, err := io.ReadAll(r)
	mt.Must(t, err)
	same(t, string(got), want)
}

// openUni returns both ends of a stream that has begun with text.
func openUni(t *testing.T, from, to *Conn, text string) (Writer, moqtransport.ReceiveStream) {
	t.Helper()
	out, err := from.OpenUniStream()
	mt.Must(t, err)
	write(t, out, []byte(text))
	in, err := to.AcceptUniStream(t.Context())
	mt.Must(t, err)
	return out.(Writer), in
}

// peersCode returns the code with which the peer reset or stopped a stream, or -1.
func peersCode(err error) int64 {
	if e, ok := errors.AsType[*webtransport.StreamError](err); ok && e.Remote {
		return int64(e.ErrorCode)
	}
	if e, ok := errors.AsType[*quic.StreamError](err); ok && e.Remote {
		return int64(e.ErrorCode)
	}
	return -1
}

func TestBothEndsAgreeOnWhatTheConnectionIs(t *testing.T) {
	eachCarrier(t, func(t *testing.T, s *site) {
		s.caller.ALPNs = []string{"moqt-22", "moqt-16"}
		client, server := s.connect()
		protocol, path := moqtransport.ProtocolQUIC, ""
		if s.caller.OnlyWebTransport {
			protocol, path = moqtransport.ProtocolWebTransport, "/show?seat=1"
		}
		for _, c := range []*Conn{client, server} {
			same(t, c.ALPN, "moqt-16")
			same(t, c.Protocol(), protocol)
		}
		same(t, server.Path, path)
		same(t, client.Peer(), "127.0.0.1:4443")
		same(t, client.Perspective(), moqtransport.PerspectiveClient)
		same(t, server.Perspective(), moqtransport.PerspectiveServer)
	})
}

func TestStreamEndsWithItsDataOrWithTheCodeOfEitherEnd(t *testing.T) {
	eachCarrier(t, func(t *testing.T, s *site) {
		client, server := s.connect()
		out, in := openUni(t, server, client, "whole")
		same(t, in.StreamID(), out.StreamID())
		same(t, in.StreamID()%4, 3) // a server's, and unidirectional (RFC 9000, 2.1)
		mt.Must(t, out.Close())
		wantRest(t, in, "whole")

		out, in = openUni(t, server, client, "late")
		out.Reset(2)
		_, err := io.ReadAll(in)
		same(t, peersCode(err), 2)
		same(t, client.Closed(err), false)

		out, in = openUni(t, server, client, "unwanted")
		in.Stop(1)
		<-out.Context().Done()
		_, err = out.Write([]byte("more"))
		same(t, peersCode(err), 1)
	})
}

func TestUrgentStreamOvertakesOneThatBeganBeforeIt(t *testing.T) {
	eachCarrier(t, func(t *testing.T, s *site) {
		client, server := s.connect()
		finished := make(chan int8, 2)
		var running sync.WaitGroup
		defer running.Wait()
		for _, urgency := range []int8{7, 1} {
			out, in := openUni(t, server, client, "x")
			out.SetUrgency(urgency)
			running.Go(func() {
				_, _ = out.Write(make([]byte, 400<<10))
				_ = out.Close()
			})
			running.Go(func() {
				_, _ = io.Copy(io.Discard, in)
				finished <- urgency
			})
		}
		same(t, <-finished, 1)
	})
}

func TestPeerLearnsTheCodeAndReasonOfTheFirstClose(t *testing.T) {
	eachCarrier(t, func(t *testing.T, s *site) {
		client, server := s.connect()
		_, in := openUni(t, server, client, "x")
		_ = server.CloseWithError(wire.Unauthorized, "first")
		mt.Must(t, server.CloseWithError(wire.InternalError, "second"))
		_, err := io.ReadAll(in)
		same(t, client.Closed(err), true)
		<-client.Context().Done()
		same[error](t, client.Err(), &wire.SessionError{Code: wire.Unauthorized, Reason: "first", Remote: true})
	})
}

func TestDeadPathEndsAConnectionWithATimeout(t *testing.T) {
	eachCarrier(t, func(t *testing.T, s *site) {
		client, _ := s.connect()
		s.network.Sever()
		<-client.Context().Done()
		synctest.Wait()
		if e, ok := errors.AsType[net.Error](client.Err()); !ok || !e.Timeout() {
			t.Fatalf("got %v, want a timeout", client.Err())
		}
	})
}

func TestDeliveredCountsWhatThePeerHasAcknowledged(t *testing.T) {
	const size = 100_000
	for name, reno := range map[string]bool{"live": false, "reno": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t, "moqt-18")
				s.caller.Reno = reno
				client, server := s.connect()
				out, in := openUni(t, client, server, "x")
				write(t, out, make([]byte, size))
				mt.Must(t, out.Close())
				_, err := io.Copy(io.Discard, in)
				mt.Must(t, err)
				openUni(t, server, client, "this brings the last ACK")
				// The handshake, the packets' headers and the search for the MTU are the rest.
				if got := client.Delivered(); got < size || got > size*5/4 {
					t.Errorf("%d bytes were delivered, of %d that were written", got, size)
				}
			})
		})
	}
}

func TestListenerHasOnlySoManyPlacesAndGivesThemOutAgain(t *testing.T) {
	eachCarrier(t, func(t *testing.T, s *site) {
		places := &Places{Max: 2}
		leaver, first := s.connect()
		_, second := s.connect()
		_, third := s.connect()
		mt.Must(t, errors.Join(first.Admit(places), second.Admit(places)))
		mt.WantError(t, third.Admit(places), "limit of 2 connections", "max-connections")

		_ = leaver.CloseWithError(0, "")
		<-first.quic.Context().Done()
		synctest.Wait()
		mt.WantError(t, first.Admit(places), "has ended")
		mt.Must(t, third.Admit(places))
	})
}

func TestCallerThatIsLetInMayOpenEveryDataStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := newSite(t, "moqt-18").connect()
		mt.Must(t, server.Admit(&Places{Max: 1}))
		opened := 0
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for {
			if _, err := client.OpenUniStreamSync(ctx); err != nil {
				break
			}
			opened++
		}
		same(t, opened, 1024) // as docs/limits.md has it
	})
}

func TestEndedStreamsMakeRoomForMore(t *testing.T) {
	eachCarrier(t, func(t *testing.T, s *site) {
		client, server := s.connect()
		mt.Must(t, server.Admit(&Places{Max: 1}))
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		for range MaxDataStreams + 10 {
			out, err := server.OpenUniStreamSync(ctx)
			mt.Must(t, err)
			write(t, out, []byte("group"))
			mt.Must(t, out.Close())
			in, err := client.AcceptUniStream(ctx)
			mt.Must(t, err)
			wantRest(t, in, "group")
		}
	})
}

func TestOnlyABuildWithoutTheHooksWarnsOfReno(t *testing.T) {
	same(t, Endpoint{}.CheckController() != nil, !Hooked())
	mt.Must(t, Endpoint{Reno: true}.CheckController())
}

func TestAcknowledgementsAreNotCountedAsDelivered(t *testing.T) {
	if !Hooked() {
		return // Reno has only a guess
	}
	synctest.Test(t, func(t *testing.T) {
		client, server := newSite(t, "moqt-18").connect()
		time.Sleep(time.Minute) // for the handshake and the probes of the MTU
		before := client.Delivered()
		out, in := openUni(t, server, client, "a")
		for range 1000 {
			write(t, out, make([]byte, 3000))
			_, err := io.ReadFull(in, make([]byte, 3000))
			mt.Must(t, err)
		}
		mt.Must(t, server.SendDatagram([]byte("the end")))
		mt.Must(t, client.SendDatagram([]byte("which the server must acknowledge")))
		time.Sleep(100 * time.Millisecond)
		if grown := client.Delivered() - before; grown > 3000 {
			t.Errorf("an end that sent only acknowledgements has delivered %d bytes", grown)
		}
	})
}
