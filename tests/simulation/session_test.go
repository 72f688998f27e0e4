package simulation

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
)

const elsewhere = home + 1

func accept(wire.Track) error { return nil }

func TestOutageOfAnyLengthIsSurvived(t *testing.T) {
	// The second outage begins while the new session waits for its catalog.
	for _, relapse := range []time.Duration{0, 2900 * ms, 8 * second} {
		t.Run(relapse.String(), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				down := link(mbit, 40*ms, 1)
				var armed atomic.Bool
				w.sink(listening, func(c *publish.Config) {
					c.Events.Connected = func(moqt.Info) {
						if armed.Swap(false) {
							w.Set(down)
							time.AfterFunc(relapse, func() { w.Set(clean) })
						}
					}
				}).video(mbit).live()
				src := w.source()
				w.pass(2 * second)
				w.Set(down)
				w.pass(70 * second)
				armed.Store(true)
				w.Set(clean)
				w.pass(25 * second)
				src.plays()
				src.has("WARNING", "lost the connection")
				src.has("WARNING", "lost media while the connection")
				if n := src.count("WARNING", "still calling"); n < 2 || n > 6 {
					w.Errorf("%d reminders came", n)
				}
			})
		})
	}
}

func TestIdleTimeout(t *testing.T) {
	for idle, wantLost := range map[time.Duration]int{second: 1, 20 * second: 0} {
		t.Run(idle.String(), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				w.sink(listening, func(c *publish.Config) { c.IdleTimeout = idle }).video(mbit).live()
				src := w.source(func(c *subscribe.Config) { c.IdleTimeout = idle })
				w.pass(2 * second)
				w.Set(link(mbit, 40*ms, 1))
				w.pass(min(idle+second, 8*second))
				w.Set(clean)
				w.pass(10 * second)
				src.plays()
				if lost := src.count("lost the connection"); lost != wantLost {
					w.Errorf("the connection was lost %d times", lost)
				}
			})
		})
	}
}

func TestLaterSessionWithNoCatalogIsGivenUp(t *testing.T) {
	for _, timeout := range []time.Duration{0, 4 * second} {
		t.Run(timeout.String(), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				r := newRelay()
				w.server(home, func(n int, s moqt.Session) {
					if n != 2 {
						r.serve(s.Context(), s)
					}
					if n == 1 {
						time.Sleep(second)
						s.Close("restart")
					}
				})
				src := w.source(func(c *subscribe.Config) { c.Timeout = timeout })
				w.pass(14 * second)
				src.plays()
				src.has("WARNING", "did not answer")
			})
		})
	}
}

func TestCatalogThatComesOnlyByASlowFetchIsAwaited(t *testing.T) {
	simulate(t, clean, func(w world) {
		r := newRelay()
		w.server(home, func(_ int, s moqt.Session) {
			s.Handle(moqt.Handler{
				Subscribe: func(p moqt.Publication) error {
					if p.Track().Name == video0.Name {
						r.sendVideo(p.Context(), p)
						return nil
					}
					_ = p.Accept(moqt.TrackState{Largest: &wire.Location{}}, noUpdate)
					<-p.Context().Done()
					return nil
				},
				Fetch: func(f *moqt.FetchResponse) error {
					if f.Range.JoiningID != 0 {
						return moqt.Reject(wire.InvalidRange, "")
					}
					time.Sleep(6 * second)
					return answerFetch(f, moqt.Fetched{}, wire.Object{Payload: catalogText()})
				},
			})
		})
		src := w.source()
		w.pass(8 * second)
		src.plays()
	})
}

func TestGoAwayCostsAViewerNoFrame(t *testing.T) {
	for name, to := range map[string]string{"same": "", "other": uri(elsewhere), "dead": uri(9), "malformed": "moqt://:x"} {
		for _, draft := range []string{"18", "16"} {
			// The moment is anywhere in a group.
			for _, after := range []time.Duration{2000 * ms, 2130 * ms, 2260 * ms} {
				t.Run(fmt.Sprint(name, " ", draft, " ", after), func(t *testing.T) {
					simulate(t, clean, func(w world) {
						r := newRelay()
						others := w.server(elsewhere, func(_ int, s moqt.Session) { r.serve(s.Context(), s) })
						w.server(home, func(n int, s moqt.Session) {
							r.serve(s.Context(), s)
							if n == 1 {
								time.Sleep(after)
								_ = s.GoAway(to)
							}
						})
						src := w.source(func(c *subscribe.Config) { _ = c.SetDrafts(draft) })
						w.pass(12 * second)
						src.unbroken()
						if stats := src.Stats(); stats.Connections != 2 || len(stats.Sessions) != 1 || (others.Load() == 1) != (name == "other") {
							w.Errorf("got %+v, with %d calls to the other server", stats.Stats, others.Load())
						}
						if warned := src.count("WARNING") > 0; warned != (name == "dead" || name == "malformed") {
							w.Errorf("warned is %v", warned)
						}
					})
				})
			}
		}
	}
}

func TestConfiguredURIIsCalledWhenTheOtherHasGone(t *testing.T) {
	simulate(t, clean, func(w world) {
		r := newRelay()
		w.server(elsewhere, func(n int, s moqt.Session) {
			if n == 1 {
				r.serve(s.Context(), s)
				time.Sleep(4 * second)
			}
			s.Close("shutting down")
		})
		w.server(home, func(n int, s moqt.Session) {
			r.serve(s.Context(), s)
			if n == 1 {
				time.Sleep(second)
				_ = s.GoAway(uri(elsewhere))
			}
		})
		src := w.source()
		w.pass(10 * second)
		src.plays()
		src.has("WARNING", "calling 127.0.0.1:4443 instead")
	})
}

func TestPublisherOffersAgainBeforeItLeaves(t *testing.T) {
	for _, exclusive := range []bool{false, true} {
		t.Run(fmt.Sprint("one at a time ", exclusive), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				var first atomic.Pointer[moqt.Session]
				var overlapped atomic.Bool
				later := &inbox{}
				w.server(home, func(n int, s moqt.Session) {
					if n == 1 {
						first.Store(&s)
						w.ingest(s, &inbox{}, accept)
						time.Sleep(second)
						_ = s.GoAway("")
						return
					}
					w.ingest(s, later, func(wire.Track) error {
						alive := (*first.Load()).Context().Err() == nil
						if alive && exclusive {
							return moqt.Reject(wire.DuplicateSubscription, "duplicate")
						}
						overlapped.Store(alive)
						return nil
					})
				})
				sink := w.sink(func(c *publish.Config) { c.Bind = w.Far })
				sink.video(mbit).live()
				w.pass(6 * second)
				if len(later.all()) < 75 || overlapped.Load() == exclusive || len(sink.Stats().Sessions) != 1 {
					w.Errorf("%d objects came, and overlapped is %v", len(later.all()), overlapped.Load())
				}
			})
		})
	}
}

func redirect(uri string, to wire.Track) error {
	return &moqt.RequestError{Code: wire.Redirect, Redirect: &moqt.Redirect{URI: uri, Track: to}}
}

func TestViewerFollowsRedirects(t *testing.T) {
	moved := wire.Namespace{"moved"}
	for _, name := range []string{catalog.Name, video0.Name} {
		for _, address := range []string{"", uri(elsewhere)} {
			t.Run(name+" "+address, func(t *testing.T) {
				simulate(t, clean, func(w world) {
					r := newRelay()
					r.refuse = func(t wire.Track) error {
						switch {
						case t.Namespace[0] == moved[0]:
							return nil
						case t.Name == name:
							return redirect(address, wire.Track{Namespace: moved, Name: name})
						case t.Name == video0.Name:
							return moqt.Reject(wire.DoesNotExist, "it is where its catalog is")
						}
						return nil
					}
					w.server(home, func(_ int, s moqt.Session) { r.serve(s.Context(), s) })
					others := w.server(elsewhere, func(_ int, s moqt.Session) { r.serve(s.Context(), s) })
					src := w.source()
					w.pass(3 * second)
					src.unbroken()
					src.lacks("WARNING")
					if (others.Load() == 1) != (address != "") {
						w.Errorf("the other server had %d calls", others.Load())
					}
				})
			})
		}
	}
}

func TestPublisherFollowsRedirects(t *testing.T) {
	for _, address := range []string{"", uri(elsewhere)} {
		t.Run(address, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				ins := map[int]*inbox{home: {}, elsewhere: {}}
				for port, in := range ins {
					w.server(port, func(_ int, s moqt.Session) {
						w.ingest(s, in, func(t wire.Track) error {
							if t.Namespace[0] == live[0] {
								return redirect(address, wire.Track{Namespace: wire.Namespace{"moved"}})
							}
							return nil
						})
					})
				}
				w.sink(func(c *publish.Config) { c.Bind = w.Far }).video(mbit).live()
				w.pass(3 * second)
				if here, there := len(ins[home].all()), len(ins[elsewhere].all()); here+there < 50 || (there > 0) != (address != "") {
					w.Errorf("%d objects came here, and %d there", here, there)
				}
			})
		})
	}
}

func TestRedirectsInACircleEnd(t *testing.T) {
	simulate(t, clean, func(w world) {
		r := newRelay()
		r.refuse = func(wire.Track) error { return redirect(uri(home), wire.Track{}) }
		calls := w.server(home, func(_ int, s moqt.Session) { r.serve(s.Context(), s) })
		src := w.source()
		w.pass(11 * second)
		src.has("ERROR", "gave up", "0x34")
		if calls.Load() > 12 {
			w.Errorf("%d calls came", calls.Load())
		}
	})
}

func TestRetryableRefusalIsRetriedAtThePeersInterval(t *testing.T) {
	busy := &moqt.RequestError{Code: wire.ExcessiveLoad, Reason: "busy", Retry: true, RetryAfter: 4 * second}
	for _, request := range []string{catalog.Name, video0.Name, "namespace"} {
		t.Run(request, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				var asked atomic.Int64
				r, in := newRelay(), &inbox{}
				r.refuse = func(t wire.Track) error {
					if (t.Name == request || t.Name == "") && asked.Add(1) <= 2 {
						return busy
					}
					return nil
				}
				var received func() int
				if request == "namespace" {
					w.server(home, func(_ int, s moqt.Session) { w.ingest(s, in, r.refuse) })
					w.sink(func(c *publish.Config) { c.Bind = w.Far }).video(mbit).live()
					received = func() int { return len(in.all()) }
				} else {
					w.server(home, func(_ int, s moqt.Session) { r.serve(s.Context(), s) })
					src := w.source()
					received = func() int { return len(src.got("video_0")) }
				}
				w.pass(7900 * ms)
				early := asked.Load()
				w.pass(5 * second)
				if early != 2 || received() < 75 {
					w.Errorf("it asked %d times in two intervals, and then %d objects came", early, received())
				}
			})
		})
	}
}

func TestCallerThatHasWorkedStopsOnlyForItsCredentials(t *testing.T) {
	for code, final := range map[uint64]bool{wire.DoesNotExist: false, wire.NotSupported: false, wire.Uninterested: false, wire.RequestExpiredToken: true} {
		for _, role := range []string{"moqsrc", "moqsink"} {
			t.Run(fmt.Sprint(role, " ", code), func(t *testing.T) {
				simulate(t, clean, func(w world) {
					r, in := newRelay(), &inbox{}
					r.refuse = func(wire.Track) error {
						if since := time.Since(r.began); since > second && since < 40*second {
							return moqt.Reject(code, "no")
						}
						return nil
					}
					w.server(home, func(n int, s moqt.Session) {
						if role == "moqsrc" {
							r.serve(s.Context(), s)
						} else {
							w.ingest(s, in, r.refuse)
						}
						if n == 1 {
							time.Sleep(2 * second)
							s.Close("restart")
						}
					})
					var b *bus
					var received func() int
					if role == "moqsrc" {
						src := w.source()
						b, received = &src.bus, func() int { return len(src.got("video_0")) }
					} else {
						sink := w.sink(func(c *publish.Config) { c.Bind = w.Far })
						sink.video(mbit).live()
						b, received = &sink.bus, func() int { return len(in.all()) }
					}
					w.pass(40 * second)
					before := received()
					w.pass(10 * second)
					if final {
						b.has("ERROR", "denied access")
						return
					}
					b.lacks("ERROR")
					b.has("WARNING", `"no"`)
					if received() < before+100 {
						w.Error("it does not resume")
					}
				})
			})
		}
	}
}

func TestNameThatIsHeldIsRetriedUntilTimeout(t *testing.T) {
	for held, wantError := range map[time.Duration]bool{9 * second: false, time.Minute: true} {
		t.Run(held.String(), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				began, in := time.Now(), &inbox{}
				w.server(home, func(_ int, s moqt.Session) {
					w.ingest(s, in, func(wire.Track) error {
						if time.Since(began) < held {
							return moqt.Reject(wire.DuplicateSubscription, "duplicate")
						}
						return nil
					})
				})
				sink := w.sink(func(c *publish.Config) { c.Bind = w.Far })
				sink.video(mbit).live()
				w.pass(12 * second)
				if sink.count("WARNING") != 1 || (sink.count("ERROR", "hold the name") == 1) != wantError || (len(in.all()) == 0) != wantError {
					w.Errorf("%d objects came", len(in.all()))
				}
			})
		})
	}
}

func TestTracksThatEndWithNoLastCatalogMeanALostPublisher(t *testing.T) {
	for _, reconnect := range []bool{true, false} {
		t.Run(fmt.Sprint("reconnect ", reconnect), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				r := newRelay()
				w.server(home, func(n int, s moqt.Session) {
					ctx, cancel := context.WithCancel(s.Context())
					defer cancel()
					r.serve(ctx, s)
					if n == 1 {
						time.Sleep(2 * second)
					} else {
						<-ctx.Done()
					}
				})
				src := w.source(func(c *subscribe.Config) { c.Reconnect = reconnect })
				w.pass(8 * second)
				if reconnect {
					src.plays()
					src.has("WARNING", "taken to be lost")
				} else {
					src.has("EOS")
				}
			})
		})
	}
}

func TestSecondEncoderStandsByUntilTheFirstIsGone(t *testing.T) {
	simulate(t, link(20*mbit, 80*ms, 0.02), func(w world) {
		src := w.source(accepting, latency(second))
		w.sink().video(mbit).live()
		w.pass(second)
		impatient := w.sink(func(c *publish.Config) { c.Bind = w.Far })
		impatient.video(2 * mbit).live()
		w.pass(11 * second)
		impatient.has("ERROR", "another publisher")
		standby := w.sink(func(c *publish.Config) { c.Timeout = 0 })
		standby.video(2 * mbit).live()
		w.pass(20 * second)
		src.unbroken()
		src.has("WARNING", "turned away")
		if n := src.Stats().Reconnects; n != 0 {
			w.Errorf("the publisher changed %d times", n)
		}
	})
}

func TestRestartedEncoderNeedNotWaitForItsOldSession(t *testing.T) {
	simulate(t, clean, func(w world) {
		src := w.source(accepting)
		w.sink(func(c *publish.Config) { c.Reconnect = false }).video(mbit).live()
		w.pass(2 * second)
		w.Sever()
		w.sink().video(mbit).live()
		w.pass(2500 * ms)
		src.plays()
	})
}

func TestEncodersThatCallTogetherDoNotTakeTurns(t *testing.T) {
	simulate(t, clean, func(w world) {
		src := w.source(accepting)
		for range 2 {
			w.sink(func(c *publish.Config) { c.Timeout = 0 }).video(mbit).live()
		}
		w.pass(10 * second)
		src.unbroken()
		if n := src.Stats().Reconnects; n != 0 {
			w.Errorf("the publisher changed %d times", n)
		}
	})
}

func TestPeerThatSendsEverySessionAwayIsLeft(t *testing.T) {
	simulate(t, clean, func(w world) {
		r := newRelay()
		w.server(elsewhere, func(_ int, s moqt.Session) { _ = s.GoAway("") })
		w.server(home, func(n int, s moqt.Session) {
			r.serve(s.Context(), s)
			if n == 1 {
				time.Sleep(second)
				_ = s.GoAway(uri(elsewhere))
				time.Sleep(second)
				s.Close("restart")
			}
		})
		src := w.source()
		w.pass(20 * second)
		src.plays()
		src.has("WARNING", "calling 127.0.0.1:4443 instead")
	})
}

func TestTracksFollowACatalogThatALaterSessionFindsElsewhere(t *testing.T) {
	simulate(t, clean, func(w world) {
		began := time.Now()
		w.server(home, func(n int, s moqt.Session) {
			r := relay{began: began, refuse: func(t wire.Track) error {
				switch {
				case n == 1 || t.Namespace[0] != live[0]:
					return nil
				case t.Name == catalog.Name:
					return redirect("", wire.Track{Namespace: wire.Namespace{"moved"}, Name: t.Name})
				}
				return moqt.Reject(wire.DoesNotExist, "it is where its catalog is")
			}}
			r.serve(s.Context(), s)
			if n == 1 {
				time.Sleep(second)
				s.Close("restart")
			}
		})
		src := w.source()
		w.pass(6 * second)
		src.plays()
	})
}
