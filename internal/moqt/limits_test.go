package moqt_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestConnectionLimit(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		c.MaxConnections = 2
		l := listen(t, c)
		leaver, _ := l.connect(t)
		client, server := l.connect(t)
		mt.WantError(t, turnedAway(t, l.caller), "limit of 2 connections", "max-connections")
		subscribe(t.Context(), t, client, hold(server))

		// A caller that keeps trying gets the place that comes free.
		run(t, l.caller)
		leaver.Close("done")
		next(t, l.sessions)
	})
}

func TestRequestLimit(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		client, server := listen(t, c).connect(t)
		asked := hold(server)
		ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
		defer cancel()
		ask := func(n int) *moqt.Subscription {
			sub, err := client.Subscribe(ctx, wire.Track{Namespace: video.Namespace, Name: fmt.Sprint(n)}, wire.Params{}, newInbox())
			mt.Must(t, err)
			return sub
		}
		for n := range transport.MaxRequests - 1 {
			ask(n)
		}
		for range transport.MaxRequests - 1 {
			next(t, asked)
		}
		// The last place serves any number of requests in turn. A refusal can
		// arrive just before its place is free again.
		for served := 0; served < transport.RequestWindow-transport.MaxRequests+10; {
			if err := client.PublishNamespace(ctx, video.Namespace, nil); !moqt.HasCode(err, wire.ExcessiveLoad) {
				wantCode(t, err, wire.NotSupported)
				served++
			}
		}
		for full := false; !full; {
			select {
			case err := <-later(ask(-1).Wait):
				t.Log("the slot was not yet free:", err)
			case <-asked:
				full = true
			}
		}
		err := answer(t, ask(-2))
		wantCode(t, err, wire.ExcessiveLoad)
		mt.WantError(t, err, "limit of 512 requests")
		mt.Must(t, client.Context().Err())
	})
}

func TestObjectSizeLimit(t *testing.T) {
	eachKind(t, func(t *testing.T, c endpoint.Config) {
		c.MaxObjectSize = 2000
		client, server := listen(t, c).connect(t)
		sub, pub, in := subscribe(t.Context(), t, client, hold(server))
		largest := strings.Repeat("x", c.MaxObjectSize)
		w := begin(t, pub, 1, largest)
		in.want(t, "1.0 "+largest)
		mt.Must(t, w.Write(object(1, 1, largest+"x"), nil))
		_ = w.Flush()
		err := result(t, sub.Wait)
		mt.WantError(t, err, "2001 bytes", "max-object-size")
		same(t, moqt.Refused(err), true)
		wantClosed(t, server, wire.InternalError, "max-object-size")
	})
}

// This test is not parallel, because it counts the whole process's allocations.
func TestDeclaredSizesReserveLittleMemory(t *testing.T) {
	c := config(t, "18")
	c.MaxObjectSize = 256 << 20
	l := listen(t, c)
	p, server := setUpRaw(t, l, "18")
	_, request := p.subscribedBy(server, video, newInbox())
	p.send(request, "04 0002 00 00") // SUBSCRIBE_OK

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for group := range 5 {
		p.uni(fmt.Sprintf("10 00 %02x 80 00 f010000000 aa", group)) // the first byte of 256 MiB
	}
	p.closed(wire.InternalError, "max-object-size")
	runtime.ReadMemStats(&after)
	if after.TotalAlloc-before.TotalAlloc > 16<<20 {
		t.Errorf("five bytes of payload took %d bytes of memory", after.TotalAlloc-before.TotalAlloc)
	}
}

func TestDataStreamLimit(t *testing.T) {
	t.Parallel()
	p, _ := setUpRaw(t, listen(t, config(t, "16")), "16")
	for range transport.MaxDataStreams {
		_, err := p.OpenUniStream()
		mt.Must(t, err)
	}
	_, err := p.OpenUniStream()
	mt.WantError(t, err, "too many open streams")
}

func TestSetupTimeLimit(t *testing.T) {
	t.Parallel()
	l := listen(t, config(t, "18,16"))
	silent18, silent16, halfway, silentWeb := dialRaw(t, l, "moqt-18"), dialRaw(t, l, "moqt-16"), dialRaw(t, l, "moqt-16"), dialRaw(t, l, "h3")
	halfway.bidi("20 00ff 01")
	for _, p := range []*rawPeer{silent18, silent16, halfway} {
		p.closed(wire.ControlMessageTimeout, "SETUP", "limit of 10s")
	}
	const requestIncomplete = 0x10d // in HTTP/3
	silentWeb.closed(requestIncomplete, "WebTransport", "limit of 10s")
	same(t, len(l.sessions), 0)
}

func TestFetchWaitsForItsStreamUnlessThatMayBeLost(t *testing.T) {
	t.Parallel()
	l := listen(t, config(t, "18"))
	fetch := func() (*rawPeer, <-chan error) {
		p, server := setUpRaw(t, l, "18")
		done := later(func() error {
			_, err := server.Fetch(t.Context(), video, wire.Fetch{Type: wire.StandaloneFetch}, wire.Params{}, nil)
			return err
		})
		request, err := p.AcceptStream(p.ctx)
		mt.Must(t, err)
		p.send(request, "18 0004 00 0000 00") // FETCH_OK
		return p, done
	}
	slow, slowDone := fetch()
	lossy, lossyDone := fetch()
	lossy.uni("05").CancelWrite(0)
	mt.WantError(t, next(t, lossyDone), "FETCH", "limit of 10s")
	mt.Must(t, slow.uni("05 01").Close())
	mt.Must(t, next(t, slowDone))
}

func TestDatagramsThatOvertakeTheirAnswerAreKeptUpToALimit(t *testing.T) {
	t.Parallel()
	p, server := setUpRaw(t, listen(t, config(t, "18")), "18")
	flowing, late := make(inbox, 512), make(inbox, 512)
	_, first := p.subscribedBy(server, wire.Track{Namespace: video.Namespace, Name: "a"}, flowing)
	_, second := p.subscribedBy(server, wire.Track{Namespace: video.Namespace, Name: "b"}, late)
	p.send(first, "04 0002 00 00") // SUBSCRIBE_OK with alias 0
	for group := range 300 {
		// Each datagram of the answered track shows that the one before it was read.
		for alias := 1; alias >= 0; alias-- {
			mt.Must(t, p.SendDatagram(mt.Hex(fmt.Sprintf("04 %02x %04x 80 78", alias, 0x8000|group))))
		}
		flowing.want(t, fmt.Sprintf("%d.0 x", group))
	}
	p.send(second, "04 0002 01 00")
	for group := 300 - 256; group < 300; group++ {
		late.want(t, fmt.Sprintf("%d.0 x", group))
	}
}

func TestCallersWithNoSetupTakeNoPlaceAndLittleMemory(t *testing.T) {
	t.Parallel()
	c := config(t, "18")
	c.Token, c.MaxConnections = "sesame", 1
	l := listen(t, c)
	stranger := dialRaw(t, l, "moqt-18")
	stream, err := stranger.OpenStream()
	mt.Must(t, err)
	mt.Must(t, stream.TryWriteAll(make([]byte, 128<<10)))
	if stream.TryWriteAll([]byte{0}) == nil {
		t.Error("a stranger may send over 128 KiB")
	}
	client, server := l.connect(t)
	_, pub, in := subscribe(t.Context(), t, server, hold(client))
	large := strings.Repeat("x", c.MaxObjectSize)
	begin(t, pub, 1, large)
	in.want(t, "1.0 "+large)
}

func TestFullLobbyMakesRoom(t *testing.T) {
	t.Parallel()
	l := listen(t, config(t, "18"))
	evicted := make(chan error, transport.LobbySize+1)
	for range transport.LobbySize + 1 {
		stranger := dialRaw(t, l, "moqt-18")
		context.AfterFunc(stranger.Context(), func() { evicted <- context.Cause(stranger.Context()) })
	}
	mt.WantError(t, next(t, evicted), "SETUP")
	l.connect(t)
}
