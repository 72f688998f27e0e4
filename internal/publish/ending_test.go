package publish_test

import (
	"context"
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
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
		want     time.Duration
	}{
		"live":     {false, headStart + linger},
		"lossless": {true, time.Minute + 2*time.Second + linger},
	} {
		t.Run(name, func(t *testing.T) {
			onAir(t, publish.Config{}, func(s *sink) {
				p := s.link(opus, plain)
				p.NotLive, p.NoSync = c.lossless, true
				p.keys(0)
				s.dialAsForeign()
				s.subscribe("audio0")
				p.keys(time.Minute)
				same(s, s.end().Round(100*ms), c.want)
				if c.lossless {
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
