package publish_test

import (
	"context"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	mt "gstlocmaf/tests/mediatest"
)

// end returns how long the broadcast takes to end.
func (s *sink) end() time.Duration {
	s.Helper()
	began := time.Now()
	mt.Must(s, s.End(s.Context()))
	return time.Since(began)
}

// foreign is a session with another implementation, 50 ms away.
type foreign struct{ moqt.Session }

func (f foreign) Info() moqt.Info {
	info := f.Session.Info()
	info.Implementation = "other"
	info.SmoothedRTT = 100 * ms
	return info
}

// dialAsForeign makes the viewer's session one that the broadcast sees as foreign.
func (s *sink) dialAsForeign() {
	c := s.config.Config
	c.Port++
	e, err := endpoint.Open(c, s.config.Events)
	mt.Must(s, err)
	go e.Run(s.Context(), func(ctx context.Context, session moqt.Session, working func()) error {
		return publish.Serve(s.Broadcast, ctx, foreign{session}, working)
	})
	s.viewer = s.dial("18", c.Port)
}

func TestLiveBroadcastEndsWithACompleteCatalogOfNoTracks(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		s.link(opus, plain).keys(0, 20*ms)
		audio := s.subscribe("audio0")
		s.end()
		mt.Must(s, audio.Wait())
		same(s, audio.take(), []string{"0.0", "0.1"})
		same(s, s.places("catalog"), []string{"0.0", "1.0"})
		has(s, s.latest("catalog"), `{"isComplete": true, "tracks": []}`)
	})
}

func TestEndWaitsForMoqsrcToCloseForUpTo5Seconds(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		s.link(opus, plain).keys(0)
		same(s, s.end(), 0)
		s.subscribe("catalog")
		same(s, s.end(), 5*time.Second)
		time.AfterFunc(time.Second, func() { s.viewer.Close("done") })
		same(s, s.end().Round(100*ms), time.Second)
	})
}

func TestEndGivesAnotherImplementationTimeToRead(t *testing.T) {
	// 300 ms and two round trips go before the last catalog, and 500 ms and six after it.
	const headStart, linger = 500 * ms, 1100 * ms
	for name, c := range map[string]struct {
		lossless bool
		linger   time.Duration
		want     time.Duration
	}{
		"live":     {false, 0, headStart + linger},
		"lossless": {true, 0, time.Minute + 2*time.Second + linger},
		"linger":   {true, 3 * time.Second, headStart + 3*time.Second + linger},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{Linger: c.linger}, func(s *sink) {
				p := s.link(opus, plain)
				p.NotLive, p.NoSync = c.lossless, true
				p.keys(0)
				s.dialAsForeign()
				s.subscribe("audio0")
				p.keys(time.Minute)
				same(s, s.end().Round(100*ms), c.want)
				if c.want > time.Minute {
					s.wantWarning("may still be reading at playing speed")
				}
			})
		})
	}
}

func TestVODIsServedWithItsDurationAfterTheEnd(t *testing.T) {
	onAir(t, publish.Config{VOD: true, VODDuration: time.Hour}, func(s *sink) {
		p := s.link(vp9, plain)
		p.keys(1000*ms, 2000*ms)
		time.Sleep(2 * time.Minute) // past cache-duration
		p.keys(3000 * ms)
		same(s, s.end(), time.Hour)
		has(s, s.latest("catalog"), `{"generatedAt": null, "tracks": [{"name": "video0", "isLive": false, "trackDuration": 2020}]}`)
		same(s, s.places("video0"), []string{"0.0", "1.0", "2.0"})
	})
}

func TestVODWithNoDurationIsServedUntilItIsStopped(t *testing.T) {
	onAir(t, publish.Config{VOD: true}, func(s *sink) {
		s.link(opus, plain).keys(0)
		ctx, cancel := context.WithTimeout(s.Context(), time.Minute)
		defer cancel()
		same(s, s.End(ctx), context.DeadlineExceeded)
	})
}

func TestWritingAfterTheEndBeginsANewBroadcast(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		p := s.link(vp9, plain)
		p.keys(0)
		mt.Must(s, p.End(s.Context()))
		s.end()
		time.Sleep(time.Second)
		p.keys(0)
		same(s, s.places("catalog"), []string{"1000.0"})
		same(s, s.places("video0"), []string{"1000.0"})
		has(s, s.latest("catalog"), `{"isComplete": null, "tracks": [{"name": "video0", "isLive": true, "replaces": null}]}`)
	})
}

// stalled is a viewer that reads nothing until it is released.
type stalled chan struct{}

func (stalled) Begin(*moqt.Stream)     {}
func (stalled) End(*moqt.Stream, bool) {}

func (s stalled) Object(ctx context.Context, _ *moqt.Stream, _ *wire.Object) error {
	select {
	case <-s:
	case <-ctx.Done():
	}
	return nil
}

// film publishes a lossless track that is more than QUIC's windows hold.
func (s *sink) film() {
	p := s.link(vp9, plain)
	p.Pipeline = mt.Lossless
	p.write(frame(0, 0, 100))
	for i := range time.Duration(7) {
		p.write(frame(20*ms*(i+1), media.Delta, 1<<20))
	}
}

func TestVODDurationEndsWhateverAViewerDoes(t *testing.T) {
	const duration, linger, stall = time.Minute, 500 * ms, 10 * time.Second
	film := wire.Track{Namespace: live, Name: "video0"}
	fetch := func(s *sink, viewer stalled) {
		session, all := s.session(), wire.Fetch{Type: wire.StandaloneFetch, End: wire.Location{Group: 2 * firstGroup}}
		go func() {
			_, _ = session.Fetch(s.Context(), film, all, wire.Params{}, func(o *wire.Object) error { return viewer.Object(s.Context(), nil, o) })
		}()
	}
	for name, c := range map[string]struct {
		watch       func(*sink, stalled)
		least, most time.Duration // after vod-duration
	}{
		"stays":             {func(s *sink, _ stalled) { s.subscribe("video0") }, linger, 2 * linger},
		"pauses in a fetch": {fetch, stall, stall + 2*linger},
		"pauses": {func(s *sink, viewer stalled) {
			_, err := s.session().Subscribe(s.Context(), film, wire.Params{}, viewer)
			mt.Must(s, err)
		}, stall, stall + 2*linger},
		"finishes a fetch": {func(s *sink, viewer stalled) {
			fetch(s, viewer)
			time.AfterFunc(duration+3*time.Second, func() { close(viewer) })
		}, 2 * time.Second, stall - ms},
		"is still playing": {func(s *sink, viewer stalled) {
			fetch(s, viewer)
			for i := range time.Duration(8) {
				time.AfterFunc(duration+4*time.Second*i, func() { viewer <- struct{}{} })
			}
		}, stall + ms, time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{VOD: true, VODDuration: duration}, func(s *sink) {
				s.film()
				c.watch(s, make(stalled))
				time.Sleep(time.Second)
				if after := s.end() - duration; after < c.least || after > c.most {
					s.Errorf("it ends %v after vod-duration", after)
				}
				if c.least == stall {
					s.wantWarning("vod-duration is over")
				}
			})
		})
	}
}

func TestABroadcastWithNoMediaEndsAtOnce(t *testing.T) {
	for _, config := range []publish.Config{{}, {VOD: true}, {VOD: true, VODDuration: time.Hour}, {WaitForSubscriber: true}} {
		onAir(t, config, func(s *sink) {
			for _, p := range []*pad{s.request(plain), s.link(vp9, plain), s.announce(mp4, plain)} {
				mt.Must(s, p.End(s.Context()))
			}
			same(s, s.end(), 0)
		})
	}
}

func TestALosslessEndWaitsForAPausedViewerAndSaysSo(t *testing.T) {
	onAir(t, publish.Config{}, func(s *sink) {
		s.film()
		_, err := s.session().Subscribe(s.Context(), wire.Track{Namespace: live, Name: "video0"}, wire.Params{}, make(stalled))
		mt.Must(s, err)
		time.Sleep(time.Second)
		time.AfterFunc(time.Minute, func() { s.viewer.Close("done") })
		same(s, s.end().Round(time.Second), time.Minute)
		s.wantWarning("paused or slow")
	})
}
