package track_test

import (
	"slices"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/tests/moqttest"
)

const (
	internalError = 0x0  // a status of PUBLISH_DONE
	doesNotExist  = 0x10 // a code of REQUEST_ERROR
)

// refuser answers every SUBSCRIBE with an error, and says when each came.
func refuser(err error) (moqt.Handler, chan time.Time) {
	asked := make(chan time.Time, 1000)
	return moqt.Handler{Subscribe: func(moqt.Publication) error {
		asked <- time.Now()
		return err
	}}, asked
}

// wantWaits requires the times between the next requests, to the nearest 100 ms.
func (v *viewer) wantWaits(asked <-chan time.Time, want ...time.Duration) {
	v.Helper()
	var got []time.Duration
	last := came(v, asked)
	for range want {
		next := came(v, asked)
		got = append(got, next.Sub(last).Round(100*ms))
		last = next
	}
	if !slices.Equal(got, want) {
		v.Errorf("it waited %v, want %v", got, want)
	}
}

func redirect(uri, name string) error {
	to := &moqt.Redirect{URI: uri}
	if name != "" {
		to.Track = wire.Track{Namespace: live, Name: name}
	}
	return &moqt.RequestError{Code: wire.Redirect, Redirect: to}
}

func TestUnknownTrackIsAskedForDuringFiveSeconds(t *testing.T) {
	simulate(t, func(v *viewer) {
		h, asked := refuser(moqt.Reject(doesNotExist, "no such track"))
		v.start(h)
		v.wantNoEnd(5 * time.Second)
		v.wantEnd(300*ms, `cannot receive track "video"`, "no such track")
		v.wantWaits(asked, 200*ms, 200*ms, 200*ms)
		v.wantWarnings()
	})
}

func TestUnknownTrackIsGivenUpOnceItLeavesTheCatalog(t *testing.T) {
	simulate(t, func(v *viewer) {
		h, _ := refuser(moqt.Reject(doesNotExist, "no such track"))
		v.start(h)
		v.wantNoEnd(time.Second)
		v.Expire()
		v.wantEnd(300*ms, `cannot receive track "video"`, "no such track")
	})
}

func TestRefusedTokenEndsTheTrackAtOnce(t *testing.T) {
	simulate(t, func(v *viewer) {
		h, _ := refuser(moqt.Reject(wire.RequestUnauthorized, "who are you"))
		v.start(h)
		v.wantEnd(100*ms, "who are you")
	})
}

func TestPeerThatNeverAnswersIsGivenUp(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.start(moqt.Handler{})
		v.wantNoEnd(5 * time.Second)
		v.wantEnd(6*time.Second, "SUBSCRIBE had no answer in 5s")
	})
}

func TestRetryIntervalOfThePeerIsKept(t *testing.T) {
	simulate(t, func(v *viewer) {
		h, asked := refuser(&moqt.RequestError{Code: doesNotExist, Reason: "not yet", Retry: true, RetryAfter: 3 * time.Second})
		v.start(h)
		v.wantNoEnd(10 * time.Second)
		v.wantWaits(asked, 3*time.Second, 3*time.Second, 3*time.Second)
		v.wantWarnings(`"not yet"; trying again`)
	})
}

func TestTrackThatHasPlayedIsNeverGivenUp(t *testing.T) {
	simulate(t, func(v *viewer) {
		first := v.start(moqt.Handler{})
		v.send(first.Accept(v.T, nil), groups(1, 1)...)
		time.Sleep(latency)
		first.session.Close("lost")
		h, asked := refuser(moqt.Reject(doesNotExist, "no such track"))
		v.connect(h)
		v.wantNoEnd(20 * time.Second)
		v.wantWaits(asked, 200*ms, 400*ms, 600*ms, 800*ms, 1000*ms, 1200*ms, 1400*ms, 1600*ms, 1800*ms, 2000*ms, 2000*ms)
		v.wantWarnings(`cannot receive track "video" for now`)
	})
}

func TestRedirectsChangeOnlyWhatTheyName(t *testing.T) {
	simulate(t, func(v *viewer) {
		const uri = "moqt://127.0.0.1:4444"
		moved := make(moqttest.Subscriptions)
		v.detours = map[string]moqt.Session{uri: moqttest.Connect(v.T, moqt.Handler{Subscribe: func(p moqt.Publication) error {
			switch p.Track().Name {
			case "video":
				return redirect("", "renamed")
			case "renamed":
				return moved.Hold(p)
			}
			return moqt.Reject(doesNotExist, "no such track")
		}})}
		h, _ := refuser(redirect(uri, ""))
		v.start(h)
		v.send(moved.Accept(v.T, nil), groups(1, 1)...)
		time.Sleep(latency)
		v.want("1.0 1.1")
	})
}

func TestCircleOfRedirectsEnds(t *testing.T) {
	simulate(t, func(v *viewer) {
		h, asked := refuser(redirect("", "video"))
		v.start(h)
		v.wantEnd(6*time.Second, `cannot receive track "video"`)
		v.wantWaits(asked, 0, 0, 0, 0, 0, 200*ms)
	})
}

func TestTrackEndsWithItsSubscription(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.play()
		v.send(p, groups(1, 1)...)
		p.Done(wire.TrackEnded, "")
		v.wantNoEnd(time.Second) // a catalog may yet name a successor
		v.wantEnd(100 * ms)
		v.want("1.0 1.1")
		v.wantLosses()
	})
}

func TestErrorStatusIsAnOrderlyEndOnceTheCatalogHasEndedTheTrack(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.play()
		v.send(p, groups(1, 1)...)
		v.Expire()
		p.Done(internalError, "")
		v.wantEnd(100 * ms)
	})
}

func TestExpiredTrackEndsAfterASilenceOfTwoSecondsAndTheLatency(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.play()
		v.Expire()
		v.wantNoEnd(2 * time.Second)
		moqttest.Send(v.T, p, frame(1, 0))
		v.wantNoEnd(2*time.Second + latency - 100*ms)
		v.wantEnd(600 * ms)
		v.want("1.0")
	})
}

func TestEndInDoubtWaitsForTheCatalog(t *testing.T) {
	for name, c := range map[string]struct {
		then func(*viewer, *peer)
	}{
		"which confirms it": {then: func(v *viewer, _ *peer) {
			v.Expire()
			v.wantEnd(ms)
		}},
		"which says nothing": {then: func(v *viewer, _ *peer) { v.wantEnd(time.Second + 100*ms) }},
		"which is lost with its session": {then: func(v *viewer, first *peer) {
			first.session.Close("lost")
			v.connect(moqt.Handler{}).Accept(v.T, nil)
			v.wantNoEnd(5 * time.Second)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(v *viewer) {
				v.doubt = 3 * time.Second
				first := v.start(moqt.Handler{})
				p := first.Accept(v.T, nil)
				v.send(p, groups(1, 1)...)
				p.Done(wire.TrackEnded, "")
				v.wantNoEnd(2 * time.Second)
				c.then(v, first)
			})
		})
	}
}

func TestWhatAnAbandonedTrackLacksIsNoLoss(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*track.Subscriber)
		want []string
	}{
		"ended":     {func(s *track.Subscriber) { s.End(nil) }, []string{late}},
		"abandoned": {(*track.Subscriber).Abandon, nil},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(v *viewer) {
				v.from = 1
				p := v.play()
				moqttest.Send(v.T, p, frame(1, 0))
				v.send(p, groups(2, 2)...)
				c.end(v.Subscriber)
				v.wantEnd(100 * ms)
				v.want("1.0 ! 2.0 2.1")
				v.wantLosses(c.want...)
				if p.Context().Err() == nil {
					v.Error("the publisher still has the subscription")
				}
			})
		})
	}
}
