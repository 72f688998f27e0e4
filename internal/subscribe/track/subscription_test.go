package track_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/internal/subscribe/jitter/playout"
	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

func TestJoinBringsTheCurrentGroupAndMarksTheLiveEdge(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.start(cache(groups(5, 5))).Accept(v.T, &wire.Location{Group: 5, Object: 1})
		v.send(p, wire.Object{Location: wire.Location{Group: 5, Object: 2}, Status: wire.EndOfGroup})
		v.send(p, frame(6, 0))
		for i, f := range v.want("5.0 5.1 6.0") {
			origin := []playout.Origin{playout.Cached, playout.Edge, playout.Fresh}[i]
			if f.Origin != origin || f.StartsGroup != (i != 1) || f.Duration != 500*ms {
				v.Errorf("frame %d is %+v, want the origin %v", i, f, origin)
			}
		}
		v.wantLosses()
	})
}

func TestSlowFillIsGivenUpOnlyIfItWouldBeHidden(t *testing.T) {
	for hidden, want := range map[bool]string{true: "6.0 6.1", false: "5.0 5.1 6.0 6.1"} {
		simulate(t, func(v *viewer) {
			if hidden {
				v.config.Start = jitter.StartLive
			}
			cancelled := make(chan bool, 1)
			slow := moqt.Handler{Fetch: func(f *moqt.FetchResponse) error {
				time.Sleep(2 * latency)
				cancelled <- f.Context.Err() != nil
				return moqttest.Answer(f, groups(5, 5)...)
			}}
			p := v.start(slow).Accept(v.T, &wire.Location{Group: 5, Object: 1})
			v.send(p, groups(6, 6)...)
			v.want("")
			time.Sleep(4 * latency)
			v.want(want)
			v.wantLosses()
			if came(v, cancelled) != hidden {
				v.Errorf("where cached frames are hidden: %v, the FETCH is cancelled: %v", hidden, !hidden)
			}
		})
	}
}

func TestLateGroupIsSkippedAfterTheLatency(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.play()
		moqttest.Send(v.T, p, frame(1, 0))
		time.Sleep(latency)
		v.want("1.0")
		moqttest.Send(v.T, p, frame(2, 0))
		time.Sleep(latency - 200*ms)
		v.want("")
		time.Sleep(100 * ms)
		v.want("! 2.0")
		v.wantLosses(late)
	})
}

func TestFramesThatNeedALostKeyFrameAreLeftOut(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.play()
		v.send(p, groups(1, 1)...)
		v.send(p, frame(2, 1))
		v.send(p, groups(3, 3)...)
		time.Sleep(2 * latency)
		v.want("1.0 1.1 ! 3.0 3.1")
		v.wantLosses(late)
	})
}

func TestSkippedGroupIDsAreNoLossIfNothingIsMissing(t *testing.T) {
	const priorGroupIDGap = 0x3c
	for name, c := range map[string]struct {
		second     uint64 // the media time of group 9, which comes after group 1
		properties []byte
		want       string
	}{
		"the times run on":          {2, nil, "2.0"},
		"the publisher says so":     {9, []byte{priorGroupIDGap, 7}, "9.0"},
		"it accounts for too few":   {9, []byte{priorGroupIDGap, 6}, "! 9.0"},
		"nothing accounts for them": {9, nil, "! 9.0"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(v *viewer) {
				p := v.play()
				v.send(p, groups(1, 1)...)
				o := frame(c.second, 0)
				o.Group = 9
				o.Properties = c.properties
				mt.Must(v, p.SendDatagram(&o, nil))
				time.Sleep(2 * latency)
				v.want("1.0 1.1 " + c.want)
			})
		})
	}
}

func TestDatagramCanEndItsGroup(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.play()
		for _, o := range []wire.Object{frame(2, 0), frame(1, 1), frame(1, 0)} {
			o.EndsGroup = o.Object == 1
			mt.Must(v, p.SendDatagram(&o, nil))
		}
		time.Sleep(latency / 2)
		v.want("1.0 1.1 2.0")
	})
}

func TestFullBufferHoldsThePublisherBackAndLosesNothing(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.config.MaxBufferSize = 1
		v.from = 1
		p := v.play()
		v.send(p, groups(1, 1)...)
		time.Sleep(10 * latency)
		if f := v.want("1.0")[0]; f.Held {
			v.Error("the first frame counts as held")
		}
		if f := v.want("1.1")[0]; !f.Held {
			v.Error("the second frame does not count as held")
		}
		v.wantLosses()
		if waiting := v.buffer.Stats().BufferedBytes; waiting != 0 {
			v.Errorf("%d bytes still wait", waiting)
		}
	})
}

func TestRoomGoesToTheEarliestOfTheStreamsThatWait(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.config.MaxBufferSize = 1
		v.from = 1
		p := v.play()
		for _, g := range []uint64{1, 5, 3, 6, 2, 4} {
			v.send(p, groups(g, g)...)
		}
		for _, o := range groups(1, 6) {
			v.want(fmt.Sprintf("%d.%d", o.Group, o.Object))
		}
		v.wantLosses()
	})
}

func TestRenditionTakesOverAtItsGroup(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.from = 7
		p := v.start(moqt.Handler{}).Accept(v.T, &wire.Location{Group: 7})
		if got := *p.Params().Filter; got.Type != wire.AbsoluteStart || got.Start != (wire.Location{Group: 7}) {
			v.Errorf("the filter is %+v", got)
		}
		v.send(p, groups(7, 7)...)
		if f := v.want("7.0 7.1")[0]; f.Origin != playout.Fresh {
			v.Errorf("the first frame has the origin %v", f.Origin)
		}
	})
}

func TestRenditionStopsBeforeTheGroupOfASwitch(t *testing.T) {
	simulate(t, func(v *viewer) {
		p := v.start(moqt.Handler{}).Next(v.T)
		updates := make(chan wire.Filter, 1)
		mt.Must(v, p.Accept(moqt.TrackState{}, func(p wire.Params) *wire.Location {
			updates <- *p.Filter
			return nil
		}))
		stream := moqttest.Send(v.T, p, frame(1, 0))
		time.Sleep(latency)
		if next := v.queue.Switch(rendition.Rendition{v.video}); len(next) != 1 || next[0].From != 2 {
			v.Fatalf("the next rendition has the tracks %+v", next)
		}
		if got := came(v, updates); got.Type != wire.AbsoluteRange || got.EndGroup != 1 {
			v.Errorf("the update's filter is %+v", got)
		}
		moqttest.Send(v.T, p, frame(2, 0))
		mt.Must(v, stream.Write(new(frame(1, 1)), nil))
		mt.Must(v, stream.Close())
		if task.Sleep(v.Receiving, 100*ms) {
			v.Error("the track goes on")
		}
		v.want("1.0 1.1")
		v.wantLosses()
	})
}

func TestTrackGoesOnAfterALostSession(t *testing.T) {
	simulate(t, func(v *viewer) {
		first := v.start(moqt.Handler{})
		v.send(first.Accept(v.T, nil), groups(1, 1)...)
		time.Sleep(latency)
		first.session.Close("lost")
		v.connect(cache(groups(5, 5))).Accept(v.T, &wire.Location{Group: 5, Object: 1})
		var rejoined []bool
		for _, f := range v.want("1.0 1.1 ! 5.0 5.1") {
			rejoined = append(rejoined, f.Rejoined)
		}
		if !slices.Equal(rejoined, []bool{false, false, true, false}) {
			v.Errorf("the frames are marked as rejoined: %v", rejoined)
		}
		v.wantLosses(unsubscribed)
	})
}

func TestMoveToAnotherSessionLosesAndRepeatsNothing(t *testing.T) {
	simulate(t, func(v *viewer) {
		first := v.start(moqt.Handler{})
		old := first.Accept(v.T, nil)
		stream := moqttest.Send(v.T, old, frame(1, 0))
		time.Sleep(latency)
		first.goAway()
		next := v.connect(cache(groups(2, 2)[:1])).Accept(v.T, &wire.Location{Group: 2})
		v.want("1.0")
		mt.Must(v, stream.Write(new(frame(1, 1)), nil))
		mt.Must(v, stream.Close())
		moqttest.Send(v.T, old, frame(2, 0))
		first.session.Close("moved")
		v.send(next, frame(2, 1))
		v.send(next, frame(3, 0))
		v.want("1.1 2.0 2.1 3.0")
		v.wantLosses()
	})
}

func TestSampleSaysHowTheTrackArrives(t *testing.T) {
	simulate(t, func(v *viewer) {
		v.from = 1
		p := v.play()
		want := func(bytes int, lag time.Duration, telling bool) {
			v.Helper()
			got, gotTelling := v.queue.Sample()
			if got.Bytes != bytes || (got.Lag-lag).Abs() > 10*ms || got.Lost || gotTelling != telling {
				v.Errorf("got %+v, which is telling: %v; want %d bytes and a lag of %v", got, gotTelling, bytes, lag)
			}
		}
		want(0, 0, false)
		sent := time.Now()
		moqttest.Send(v.T, p, frame(1, 0))
		time.Sleep(time.Until(sent.Add(500 * ms))) // the next frame is due
		want(len(frame(1, 0).Payload), 0, true)
		time.Sleep(300 * ms)
		want(0, 300*ms, true)
	})
}

func TestObjectThatIsNotMediaEndsTheTrack(t *testing.T) {
	simulate(t, func(v *viewer) {
		moqttest.Send(v.T, v.play(), frame(1, 0), wire.Object{Location: wire.Location{Group: 1, Object: 1}, Payload: []byte("not a chunk")})
		v.wantEnd(latency, `track "video", group 1, object 1`, "not a CMAF chunk")
		v.want("1.0")
		if _, bad := errors.AsType[jitter.BadMedia](v.err()); !bad {
			v.Errorf("%v is not BadMedia", v.err())
		}
	})
}
