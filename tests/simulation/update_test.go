package simulation

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	mt "gstlocmaf/tests/mediatest"
)

// place is what a uri and an auth-token say.
type place struct {
	port             int
	namespace, token string
}

func (p place) apply(c *endpoint.Config) {
	c.Host, c.Port, c.Token, c.Namespace = "127.0.0.1", p.port, p.token, wire.Namespace{p.namespace}
}

func (p place) forSink(c *publish.Config) {
	p.apply(&c.Config)
	c.Namespace = c.Config.Namespace
}

func (p place) forSource(c *subscribe.Config) {
	p.apply(&c.Config)
	c.URL.Namespace = c.Namespace
}

func (s *sink) moveTo(p place) error {
	var c endpoint.Config
	p.apply(&c)
	return s.Update(c)
}

// sockets knows which ports of a simulated machine are bound, and refuses those a second time.
type sockets struct{ bound sync.Map }

type trackedSocket struct {
	net.PacketConn
	free func()
}

func (s trackedSocket) Close() error {
	s.free()
	return s.PacketConn.Close()
}

func (s *sockets) track(bind func(*net.UDPAddr) (net.PacketConn, error)) func(*net.UDPAddr) (net.PacketConn, error) {
	return func(a *net.UDPAddr) (net.PacketConn, error) {
		if s.has(a.Port) {
			return nil, syscall.EADDRINUSE
		}
		conn, err := bind(a)
		port := conn.LocalAddr().(*net.UDPAddr).Port
		s.bound.Store(port, true)
		return trackedSocket{conn, sync.OnceFunc(func() { s.bound.Delete(port) })}, err
	}
}

func (s *sockets) has(port int) bool {
	_, bound := s.bound.Load(port)
	return bound
}

var first = place{home, "live", "first"}

func TestCallerKeepsItsConnectionAndUsesANewTokenOnTheNext(t *testing.T) {
	simulate(t, clean, func(w world) {
		studio := w.source(accepting, first.forSource)
		sink := w.sink(first.forSink)
		sink.video(mbit).live()
		w.pass(2 * second)
		renewed := place{home, "live", "second"}
		mt.Must(w, sink.moveTo(renewed))
		w.pass(5 * second)
		studio.unbroken()
		sink.lacks("WARNING", "gone")

		studio.Close()
		studio = w.source(accepting, renewed.forSource)
		w.pass(4 * second)
		studio.plays()
		sink.lacks("ERROR")
	})
}

func TestRefusalOfATokenThatHasSinceBeenReplacedIsNotTheEnd(t *testing.T) {
	for _, renew := range []bool{true, false} {
		t.Run(fmt.Sprint("renewed ", renew), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				later := &inbox{}
				w.server(home, func(n int, s moqt.Session) {
					w.ingest(s, later, func(wire.Track) error {
						if n == 1 {
							w.pass(second)
							return moqt.Reject(wire.RequestExpiredToken, "expired")
						}
						return nil
					})
				})
				sink := w.sink(first.forSink, func(c *publish.Config) { c.Bind = w.Far })
				sink.video(mbit).live()
				w.pass(500 * ms)
				if renew {
					mt.Must(w, sink.moveTo(place{home, "live", "second"}))
				}
				w.pass(4 * second)
				if failed := sink.count("ERROR", "denied access") > 0; failed == renew || (len(later.all()) > 0) != renew {
					w.Errorf("failed is %v, and %d objects came", failed, len(later.all()))
				}
			})
		})
	}
}

func TestCallerMakesItsNewURIBeforeItLeavesTheOld(t *testing.T) {
	for name, to := range map[string]place{"port": {elsewhere, "live", "first"}, "all": {elsewhere, "other", "second"}} {
		for _, reconnect := range []bool{true, false} {
			t.Run(fmt.Sprint(name, " reconnect ", reconnect), func(t *testing.T) {
				simulate(t, clean, func(w world) {
					old, next := w.source(accepting, first.forSource), w.source(accepting, to.forSource)
					sink := w.sink(first.forSink, func(c *publish.Config) { c.Reconnect = reconnect })
					sink.video(mbit).live()
					w.pass(2 * second)
					// An application sets one property at a time.
					mt.Must(w, sink.moveTo(place{to.port, to.namespace, first.token}))
					mt.Must(w, sink.moveTo(to))
					w.pass(second)
					old.unbroken()
					next.unbroken()
					w.pass(3 * second)
					next.unbroken()
					next.lacks("gone")
					old.has("gone", "moved to another uri")
					sink.lacks("WARNING", "ERROR")
				})
			})
		}
	}
}

func TestNewURIThatDoesNotWorkOnlyWarnsWhileTheOldServes(t *testing.T) {
	for name, c := range map[string]struct {
		studio place
		words  string
	}{
		"nobody there":    {place{elsewhere + 1, "live", "first"}, "timeout"},
		"wrong token":     {place{elsewhere, "live", "other"}, "token"},
		"wrong namespace": {place{elsewhere, "other", "first"}, "namespace"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				old, wrong := w.source(accepting, first.forSource), w.source(accepting, c.studio.forSource)
				sink := w.sink(first.forSink)
				sink.video(mbit).live()
				w.pass(2 * second)
				to := place{elsewhere, "live", "first"}
				mt.Must(w, sink.moveTo(to))
				w.pass(70 * second)
				old.unbroken()
				if n := sink.count("WARNING", "new uri", c.words); n < 2 || n > 3 {
					w.Errorf("%d warnings came", n)
				}

				wrong.Close()
				next := w.source(accepting, to.forSource)
				w.pass(8 * second)
				next.unbroken()
				old.has("gone")
				sink.lacks("ERROR")
			})
		})
	}
}

func TestNewURIThatLeadsToTheSameStudioTakesOverFromTheOld(t *testing.T) {
	for _, drafts := range []string{"18", "16"} {
		t.Run(drafts, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				studio := w.source(accepting, first.forSource, latency(second))
				sink := w.sink(first.forSink, func(c *publish.Config) { _ = c.SetDrafts(drafts) })
				sink.video(mbit).live()
				w.pass(2500 * ms)
				c := endpoint.Config{}
				first.apply(&c)
				c.OnlyWebTransport = true
				mt.Must(w, sink.Update(c))
				w.pass(5 * second)
				studio.unbroken()
				sink.lacks("WARNING", "ERROR")
				if all := studio.Stats().Sessions; len(all) != 1 || all[0].Transport != "webtransport" {
					w.Errorf("the studio has %+v", all)
				}
			})
		})
	}
}

func TestCallerThatHasLeftAnotherStudioDoesNotPutAPublisherOut(t *testing.T) {
	simulate(t, clean, func(w world) {
		busy := place{elsewhere, "live", "first"}
		studios := []*source{w.source(accepting, first.forSource), w.source(accepting, busy.forSource)}
		mover := w.camera(first, mbit)
		w.camera(busy, mbit)
		w.pass(2 * second)
		mt.Must(w, mover.moveTo(busy))
		w.pass(10 * second)
		mover.has("WARNING", "new uri", "another publisher")
		for _, studio := range studios {
			studio.unbroken()
		}
	})
}

func TestCallerThatGoesBackToItsOldURIKeepsThatConnection(t *testing.T) {
	simulate(t, clean, func(w world) {
		studio := w.source(accepting, first.forSource)
		sink := w.sink(first.forSink)
		sink.video(mbit).live()
		for _, to := range []place{{elsewhere, "live", "first"}, {elsewhere + 1, "live", "first"}, first} {
			w.pass(second)
			mt.Must(w, sink.moveTo(to))
		}
		w.pass(10 * second)
		studio.unbroken()
		sink.lacks("WARNING", "ERROR", "gone")
		if n := studio.Stats().Connections; n != 1 {
			w.Errorf("%d connections were made", n)
		}
	})
}

func TestNewURIBeforeTheFirstSessionHasTheWholeTimeout(t *testing.T) {
	simulate(t, clean, func(w world) {
		sink := w.sink(first.forSink)
		sink.video(mbit).live()
		w.pass(9 * second)
		mt.Must(w, sink.moveTo(place{elsewhere, "live", "first"}))
		w.pass(9 * second)
		sink.lacks("ERROR")
		w.pass(2 * second)
		sink.has("ERROR", fmt.Sprint("127.0.0.1:", elsewhere))
	})
}

func TestOldConnectionIsGivenUpOnlyForANameThatItMayHold(t *testing.T) {
	for port, wantKept := range map[int]bool{home: false, elsewhere: true} {
		t.Run(fmt.Sprint(port), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				var old atomic.Pointer[moqt.Session]
				relay := func(_ int, s moqt.Session) {
					old.CompareAndSwap(nil, &s)
					w.ingest(s, &inbox{}, func(wire.Track) error {
						if holder := *old.Load(); holder != s && holder.Context().Err() == nil {
							return moqt.Reject(wire.DuplicateSubscription, "duplicate")
						}
						return nil
					})
				}
				w.server(home, relay)
				w.server(elsewhere, relay)
				sink := w.sink(func(c *publish.Config) { c.Bind = w.Far })
				sink.video(mbit).live()
				w.pass(2 * second)
				c := endpoint.Config{Namespace: live}
				c.Host, c.Port, c.Path = "127.0.0.1", port, "/?jwt=renewed"
				mt.Must(w, sink.Update(c))
				w.pass(5 * second)
				if kept := (*old.Load()).Context().Err() == nil; kept != wantKept || sink.Stats().Subscribers != 1 {
					w.Errorf("kept is %v, with %d subscribers", kept, sink.Stats().Subscribers)
				}
			})
		})
	}
}

func TestListenerDemandsANewTokenOfLaterCallersAndSaysWhoStays(t *testing.T) {
	for _, before := range []string{"", "first"} {
		t.Run("from "+before, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				old, renewed := place{home, "live", before}, place{home, "live", "second"}
				sink := w.sink(listening, old.forSink)
				sink.video(mbit).live()
				early := w.source(old.forSource)
				w.pass(2 * second)
				mt.Must(w, sink.moveTo(renewed))
				stale, fresh := w.source(old.forSource), w.source(renewed.forSource)
				w.pass(8 * second)
				early.unbroken()
				fresh.unbroken()
				stale.has("ERROR", "denied access")
				sink.has("WARNING", "later callers only", "(1)")
				sink.lacks("second")

				mt.Must(w, sink.moveTo(place{home, "live", ""}))
				sink.has("WARNING", "no longer demands a token")
			})
		})
	}
}

func TestListenerServesOnAtItsOldURIForAWhile(t *testing.T) {
	for name, to := range map[string]place{"port": {elsewhere, "live", "first"}, "namespace": {home, "other", "first"}} {
		t.Run(name, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				var machine sockets
				var hashes []string
				sink := w.sink(listening, first.forSink, func(c *publish.Config) {
					c.Bind = machine.track(w.Near)
					c.Events.Listening = func(_ int, hash string) { hashes = append(hashes, hash) }
				})
				sink.video(mbit).live()
				early := w.source(first.forSource)
				w.pass(2 * second)
				mt.Must(w, sink.moveTo(to))
				late := w.source(to.forSource, func(c *subscribe.Config) { c.Trust.CertHash = hashes[0] })
				stray := w.source(first.forSource)
				w.pass(3 * second)
				early.unbroken()
				w.pass(2 * second)
				early.has("gone", "moved to another uri")
				late.unbroken()
				if len(stray.got("video_0")) > 0 {
					w.Error("the old uri has taken a new caller")
				}
				if moved := to.port != home; machine.has(home) == moved || (len(hashes) == 2) != moved {
					w.Errorf("the old port is bound: %v; it has said %d times where it listens", machine.has(home), len(hashes))
				}
				sink.Close()
				if machine.has(home) || machine.has(elsewhere) {
					w.Error("a port stays bound")
				}
			})
		})
	}
}

func TestListenerStaysIfItsNewPortIsInUseAndCanGoBackAtOnce(t *testing.T) {
	simulate(t, clean, func(w world) {
		var machine sockets
		machine.bound.Store(elsewhere+1, true)
		sink := w.sink(listening, first.forSink, func(c *publish.Config) { c.Bind = machine.track(w.Near) })
		sink.video(mbit).live()
		early := w.source(first.forSource)
		w.pass(second)
		mt.WantError(w, sink.moveTo(place{elsewhere + 1, "other", "second"}), "the port is in use")
		w.pass(10 * second)
		early.unbroken()

		mt.Must(w, errors.Join(sink.moveTo(place{elsewhere, "live", "first"}), sink.moveTo(first)))
		late := w.source(first.forSource)
		w.pass(10 * second)
		early.unbroken()
		late.unbroken()
		if machine.has(elsewhere) {
			w.Error("the port that it has left stays bound")
		}
	})
}

func TestSettingsThatCannotChangeAreRefused(t *testing.T) {
	simulate(t, clean, func(w world) {
		warp := w.sink(func(c *publish.Config) { c.CatalogFormat = publish.CatalogWARP })
		mt.WantError(w, warp.moveTo(place{home, "other", ""}), "WARP", "restart")
		mt.Must(w, warp.moveTo(place{elsewhere, "live", ""}))
		old := w.sink(func(c *publish.Config) { _ = c.SetDrafts("11") })
		mt.WantError(w, old.moveTo(first), "auth-token needs MOQT draft 16")
	})
}
