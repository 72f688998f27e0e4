package simulation

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	mt "gstlocmaf/tests/mediatest"
)

// process is a machine with one process, whose listeners can share ports.
type process struct {
	world
	sockets
	ports endpoint.Ports
}

func (p *process) host(c *endpoint.Config) {
	c.Listen, c.Ports, c.Bind = true, &p.ports, p.track(p.Far)
}

func (p *process) listen(at place, changes ...func(*subscribe.Config)) *source {
	return p.source(append(changes, at.forSource, func(c *subscribe.Config) { p.host(&c.Config) })...)
}

// open makes a bare subscribing listener, and returns what Open says.
func (p *process) open(at place, change func(*endpoint.Config)) (*endpoint.Endpoint, error) {
	c, events := (&bus{t: p.T}).defaults(nil)
	c.Subscriber = true
	at.apply(&c)
	p.host(&c)
	change(&c)
	e, err := endpoint.Open(c, events)
	if err == nil {
		p.Cleanup(e.Close)
	}
	return e, err
}

func unchanged(*endpoint.Config) {}

// sessions runs a bare listener, and yields the time at which each of its sessions begins.
func (p *process) sessions(at place) (*endpoint.Endpoint, chan time.Time) {
	e, err := p.open(at, unchanged)
	mt.Must(p, err)
	began := make(chan time.Time, 16)
	p.background(func(ctx context.Context) {
		e.Run(ctx, func(ctx context.Context, s moqt.Session, _ func()) error {
			began <- time.Now()
			s.Handle(moqt.Handler{Offer: accept})
			<-ctx.Done()
			return nil
		})
	})
	return e, began
}

// call makes a session that offers nothing by itself.
func (w world) call(token string) moqt.Session {
	c, _ := (&bus{t: w.T}).defaults(w.Near)
	c.Token = token
	s, err := endpoint.Dial(w.Context(), c)
	mt.Must(w, err)
	w.Cleanup(func() { s.Close("done") })
	s.Handle(moqt.Handler{})
	return s
}

func (w world) camera(at place, bitrate int64, changes ...func(*publish.Config)) *sink {
	s := w.sink(append(changes, at.forSink)...)
	s.video(bitrate).live()
	return s
}

var (
	cam1 = place{home, "cam1", "one"}
	cam2 = place{home, "cam2", "two"}
)

func TestEachCameraReachesItsOwnListenerOnOnePort(t *testing.T) {
	for name, c := range map[string]struct {
		drafts string
		open   bool
		change func(*publish.Config)
	}{
		"draft 18":     {drafts: "18"},
		"draft 16":     {drafts: "16"},
		"draft 22":     {drafts: "22"},
		"no tokens":    {drafts: "18", open: true},
		"WebTransport": {drafts: "18", change: func(c *publish.Config) { c.OnlyWebTransport = true }},
		"pushed":       {drafts: "18", change: func(c *publish.Config) { c.Offer = publish.OfferTracks }},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				p := &process{world: w}
				var studios []*source
				for i, at := range []place{cam1, cam2} {
					if c.open {
						at.token = ""
					}
					studios = append(studios, p.listen(at, func(s *subscribe.Config) {
						s.MaxConnections = 1
						s.MaxObjectSize = 50_000 << (2 * i) // the second's frames are over the first's limit
						_ = s.SetDrafts(c.drafts)
					}))
					w.camera(at, mbit<<(2*i), func(s *publish.Config) {
						_ = s.SetDrafts(c.drafts)
						if c.change != nil {
							c.change(s)
						}
					})
				}
				w.pass(600 * ms)
				for _, studio := range studios {
					studio.plays()
				}
				w.pass(15 * second)
				for i, studio := range studios {
					studio.unbroken()
					studio.lacks("WARNING", "gone")
					stats := studio.Stats()
					if rate := float64(8*stats.BytesReceived) / 15.6 / float64(int(mbit)<<(2*i)); stats.Connections != 1 || rate < 0.9 || rate > 1.2 {
						w.Errorf("listener %d has %+v", i, stats.Stats)
					}
				}
			})
		})
	}
}

func TestCallerOfASharedPortIsTurnedAwayWithItsReason(t *testing.T) {
	for name, c := range map[string]struct {
		caller      place
		words       []string
		told, asked [2]int // how often each listener hears of it, and its application is asked
	}{
		"another's token":    {place{home, "cam2", "one"}, []string{"denied access", "token"}, [2]int{0, 1}, [2]int{}},
		"nobody's token":     {place{home, "cam2", "three"}, []string{"denied access", "token"}, [2]int{1, 1}, [2]int{}},
		"no token":           {place{home, "cam1", ""}, []string{"denied access", "token"}, [2]int{1, 1}, [2]int{}},
		"peer-connecting":    {cam2, []string{"denied access", "application refused"}, [2]int{0, 1}, [2]int{0, 1}},
		"nobody's namespace": {place{home, "cam3", "one"}, []string{"no listener on this port wants", "cam3"}, [2]int{1, 0}, [2]int{}},
	} {
		for _, drafts := range []string{"18", "16"} {
			t.Run(name+" "+drafts, func(t *testing.T) {
				simulate(t, clean, func(w world) {
					p := &process{world: w}
					var asked [2]atomic.Int64
					var studios []*source
					for i, at := range []place{cam1, cam2} {
						studios = append(studios, p.listen(at, func(s *subscribe.Config) {
							s.Admit = func(string, string, []byte) bool { return asked[i].Add(1) < 0 }
						}))
					}
					camera := w.camera(c.caller, mbit, func(s *publish.Config) { _ = s.SetDrafts(drafts) })
					w.pass(2 * second)
					camera.has(append(c.words, "ERROR")...)
					for i, studio := range studios {
						if studio.count() != c.told[i] || int(asked[i].Load()) != c.asked[i] || studio.Stats().Connections > 0 {
							w.Errorf("listener %d has %d messages, and was asked %d times", i, studio.count(), asked[i].Load())
						}
					}
				})
			})
		}
	}
}

func TestOpenListenerDoesNotOpenItsNeighbour(t *testing.T) {
	simulate(t, clean, func(w world) {
		p := &process{world: w}
		p.listen(place{home, "cam1", ""})
		guarded := p.listen(cam2)
		camera := w.camera(place{home, "cam2", ""}, mbit)
		w.pass(2 * second)
		camera.has("ERROR", "denied access")
		guarded.lacks("connected")
	})
}

func TestEitherListenerRestartsWhileTheOtherPlaysOn(t *testing.T) {
	for restarts := range 2 {
		for _, open := range []bool{false, true} {
			t.Run(fmt.Sprint("listener ", restarts, " open ", open), func(t *testing.T) {
				simulate(t, clean, func(w world) {
					p := &process{world: w}
					places := []place{cam1, cam2}
					if open {
						places[0].token, places[1].token = "", ""
					}
					studios := []*source{p.listen(places[0]), p.listen(places[1])}
					patient := func(c *publish.Config) { c.Timeout = time.Minute } // so that the port ends its wait
					cameras := []*sink{w.camera(places[0], mbit, patient), w.camera(places[1], mbit, patient)}
					w.pass(2 * second)
					studios[restarts].Close()
					w.pass(40 * second)
					cameras[restarts].has("WARNING", "has stopped")
					studios[restarts] = p.listen(places[restarts])
					w.pass(4 * second)
					for i := range studios {
						studios[i].unbroken()
						studios[i].lacks("WARNING", "gone")
						cameras[i].lacks("ERROR")
					}
					for i, studio := range studios {
						studio.Close()
						if p.has(home) != (i == 0) {
							w.Errorf("with %d listeners left, bound is %v", 1-i, p.has(home))
						}
					}
				})
			})
		}
	}
}

func TestCallerThatOffersNothing(t *testing.T) {
	simulate(t, clean, func(w world) {
		p := &process{world: w}
		_, one := p.sessions(cam1)
		w.call("one")
		called := time.Now()
		if wait := (<-one).Sub(called); wait > 100*ms {
			w.Errorf("a lone listener has kept it waiting for %v", wait)
		}

		_, two := p.sessions(cam2)
		w.call("two")
		w.pass(2 * second)
		if len(one) != 0 || len(two) != 1 {
			w.Error("its token has not chosen the listener")
		}

		_, three := p.sessions(place{home, "cam3", "two"})
		silent, slow := w.call("two"), w.call("two")
		w.pass(5 * second)
		mt.WantError(w, slow.PublishNamespace(w.Context(), wire.Namespace{"cam4"}, func() {}), "no listener")
		mt.Must(w, slow.PublishNamespace(w.Context(), wire.Namespace{"cam3"}, func() {}))
		w.pass(transport.SetupTimeout)
		mt.WantError(w, context.Cause(silent.Context()), "no namespace that is wanted")
		if len(two) != 1 || len(three) != 1 || slow.Context().Err() != nil {
			w.Errorf("the listeners have had %d and %d sessions", len(two), len(three))
		}
	})
}

func TestOfferOfAPrefixChoosesAmongTheListenersThatTheTokenOpens(t *testing.T) {
	simulate(t, clean, func(w world) {
		p := &process{world: w}
		var listeners []*endpoint.Endpoint
		for i, token := range []string{"one", "two", "two"} {
			e, _ := p.sessions(place{home, fmt.Sprint(i), token})
			var c endpoint.Config
			place{home, "", token}.apply(&c)
			c.Namespace = wire.Namespace{"studio", fmt.Sprint(i)}
			mt.Must(w, e.Update(c))
			listeners = append(listeners, e)
		}
		mt.Must(w, w.call("one").PublishNamespace(w.Context(), wire.Namespace{"studio"}, func() {}))
		mt.WantError(w, w.call("two").PublishNamespace(w.Context(), wire.Namespace{"studio"}, func() {}), "several")
		if listeners[0].Stats().Connections != 1 {
			w.Error("the first listener does not have its caller")
		}
	})
}

func TestWhatCannotShareAPortNamesTheCause(t *testing.T) {
	for words, change := range map[string]func(*endpoint.Config){
		`namespace "cam1"`:       func(c *endpoint.Config) { c.Namespace = wire.Namespace{"cam1"} },
		"a moqsink cannot share": func(c *endpoint.Config) { c.Subscriber = false },
		"another drafts":         func(c *endpoint.Config) { _ = c.SetDrafts("18") },
		"another cert-file":      func(c *endpoint.Config) { c.Trust.CertFile = "cert.pem" },
		"another idle-timeout":   func(c *endpoint.Config) { c.IdleTimeout = second },
		"another qos-dscp":       func(c *endpoint.Config) { c.DSCP = 34 },
		"asked for 127.0.0.1":    func(c *endpoint.Config) { c.Host = "127.0.0.2" },
		"the other program":      func(c *endpoint.Config) { c.Ports = nil },
	} {
		t.Run(words, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				p := &process{world: w}
				studio := p.listen(cam1)
				_, err := p.open(cam2, change)
				mt.WantError(w, err, "the port is in use", words)
				w.camera(cam1, mbit)
				w.pass(second)
				studio.plays()
			})
		})
	}
}

func TestPortOfAPublisherOrOneThatWasLeftToTheSystemIsNotShared(t *testing.T) {
	simulate(t, clean, func(w world) {
		p := &process{world: w}
		w.sink(func(c *publish.Config) { p.host(&c.Config) })
		_, err := p.open(cam2, unchanged)
		mt.WantError(w, err, "in use by a moqsink")

		var ports []int
		for range 2 {
			p.listen(place{0, "cam1", ""}, func(c *subscribe.Config) {
				c.Events.Listening = func(port int, _ string) { ports = append(ports, port) }
			})
		}
		if ports[0] == ports[1] {
			w.Error("port 0 is shared")
		}
		_, err = p.open(place{ports[0], "cam2", ""}, unchanged)
		mt.WantError(w, err, "never port 0")
	})
}

func TestEveryListenerOnAPortHearsOfItsCertificate(t *testing.T) {
	simulate(t, clean, func(w world) {
		p := &process{world: w}
		var hashes [2]chan string
		for i, at := range []place{cam1, cam2} {
			hashes[i] = make(chan string, 4)
			p.listen(at, func(c *subscribe.Config) { c.Events.Listening = func(_ int, hash string) { hashes[i] <- hash } })
		}
		for range 2 { // and of its renewal
			if a, b := <-hashes[0], <-hashes[1]; a != b {
				w.Errorf("they report %s and %s", a, b)
			}
		}
	})
}

func TestListenerMovesOntoASharedPortAndDropsItsOldPublisherForTheNew(t *testing.T) {
	simulate(t, clean, func(w world) {
		p := &process{world: w}
		neighbour := p.listen(cam1)
		w.camera(cam1, mbit)
		before := place{elsewhere, "cam2", "two"}
		mover, began := p.sessions(before)
		camera := w.camera(before, mbit)
		<-began
		w.pass(second)
		var c endpoint.Config
		place{home, "cam1", "two"}.apply(&c)
		mt.WantError(w, mover.Update(c), `namespace "cam1"`)
		cam2.apply(&c)
		mt.Must(w, mover.Update(c))
		mt.Must(w, camera.moveTo(cam2))
		w.pass(500 * ms)
		if stats := mover.Stats(); stats.Connections != 2 || len(stats.Sessions) != 1 || p.has(elsewhere) {
			w.Errorf("got %+v, and the old port is bound: %v", stats, p.has(elsewhere))
		}
		neighbour.unbroken()
		camera.lacks("ERROR")
	})
}

func TestListenersComeAndGoAtOnceWithoutFindingThePortInUse(t *testing.T) {
	simulate(t, clean, func(w world) {
		p := &process{world: w}
		var all sync.WaitGroup
		for i := range 4 {
			all.Go(func() {
				for range 25 {
					e, err := p.open(place{home, fmt.Sprint("cam", i), ""}, unchanged)
					if err == nil {
						var c endpoint.Config
						place{elsewhere, fmt.Sprint("cam", i), ""}.apply(&c)
						err = e.Update(c)
						e.Close()
					}
					if err != nil {
						w.Error(err)
					}
				}
			})
		}
		all.Wait()
		if p.has(home) || p.has(elsewhere) {
			w.Error("a port stays bound")
		}
	})
}
