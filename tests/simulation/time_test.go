package simulation

import (
	"context"
	"flag"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

var (
	firstSeed = flag.Uint64("first-seed", 0, "where the stories begin")
	seeds     = flag.Uint64("seeds", 300, "how many stories to play")
	tell      = flag.Bool("tell", false, "log moqsrc's decisions, and every frame")
)

func TestDrawnStoriesKeepTheRulesOfTime(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), draw(seed).test)
	}
}

func TestCoincidencesKeepTheRulesOfTime(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds/5; seed++ {
		t.Run(fmt.Sprint("near restart ", seed), drawNearRestart(seed).test)
		t.Run(fmt.Sprint("join at a jump ", seed), drawJoinAtAJump(seed).test)
	}
}

func (s story) test(t *testing.T) {
	t.Parallel()
	if !transport.Hooked() {
		mt.Unavailable(t, "the patched quic-go, which go test -modfile=$(scripts/modfile) has,")
	}
	synctest.Test(t, func(t *testing.T) {
		o := s.play(world{t, nettest.NewNetwork(t, s.path, s.seed)})
		if *tell {
			o.log(t)
		}
		if err := o.judge(); err != nil {
			t.Errorf("%v\n%v", err, s)
		}
	})
}

// stage is a story under way.
type stage struct {
	world
	story   *story
	began   time.Time
	cameras []*camera
}

func (s *stage) await(at time.Duration) { time.Sleep(at - time.Since(s.began)) }

// publish starts the publisher's pipeline, at first or after a restart, and returns what stops it.
func (s *stage) publish(origin time.Duration, restart event) (stop func(clean bool)) {
	sink := s.sink(func(c *publish.Config) { c.Listen, c.Unmended, c.Timeout = !s.story.listens, !s.story.mends, 0 })
	ctx, cancel := context.WithCancel(s.Context())
	var running sync.WaitGroup
	var sources []*publish.Source
	for _, c := range s.cameras {
		from := time.Since(s.began)
		if restart.reorders {
			c.place = (c.place + 1) % len(s.cameras)
		}
		if restart.reheads {
			c.header++
		}
		var late time.Duration
		if restart.part == c.index {
			late = restart.late
		}
		source := sink.NewSource(c, c.place)
		sources = append(sources, source)
		running.Go(func() {
			if err := c.run(ctx, source, from+late, origin+late); err != nil {
				s.Errorf("track %d: %v", c.index, err)
			}
		})
	}
	return func(clean bool) {
		cancel()
		running.Wait()
		if clean {
			for _, source := range sources {
				mt.Must(s, source.End(s.Context()))
			}
			mt.Must(s, sink.End(s.Context()))
		}
		sink.Close()
	}
}

// watch starts the viewer's.
func (s *stage) watch(o *outcome) *subscribe.Receiver {
	v := &viewer{story: s.story, ctx: s.Context(), began: s.began, pushes: make([][]push, len(s.cameras)), gaps: make([][]push, len(s.cameras))}
	o.viewer = v
	c := subscribe.Config{URL: &msf.URL{Namespace: live, Track: "catalog"}, CatalogName: "catalog", Latency: s.story.latency, SendGaps: true, MaxBufferSize: 64 << 20}
	c.Config, c.Events = o.bus.defaults(s.Far)
	c.Listen, c.KeepListening = s.story.listens, s.story.listens
	if *tell {
		c.Events.Debug = func(format string, args ...any) { s.Logf("%v: "+format, append([]any{v.now()}, args...)...) }
	}
	r, err := subscribe.Start(c, v)
	mt.Must(s, err)
	s.Cleanup(r.Close)
	r.SetPlaying(true)
	return r
}

func (s *story) play(w world) *outcome {
	st := &stage{world: w, story: s, began: time.Now()}
	for i, p := range s.parts {
		st.cameras = append(st.cameras, &camera{part: p, story: s, index: i, place: i, began: st.began})
	}
	o := &outcome{story: s, cameras: st.cameras, bus: &bus{t: w.T}}
	stop := st.publish(s.origin, event{})
	st.await(s.join)
	r := st.watch(o)
	for _, e := range s.events {
		st.await(e.at)
		switch e.kind {
		case outage:
			w.Set(link(s.path.Rate, 2*s.path.Delay, 1))
			st.await(e.at + e.lasts)
			w.Set(s.path)
		case restart:
			stop(e.clean)
			st.await(e.at + e.lasts)
			stop = st.publish(max(0, s.origin-time.Hour)+e.by, e) // the hour leaves room for a jump back
		case reroute:
			longer := s.path
			longer.Delay += e.by
			w.Set(longer)
			st.await(e.at + e.lasts)
			w.Set(s.path)
		case pause:
			r.SetPlaying(false)
			st.await(e.at + e.lasts)
			r.SetPlaying(true)
		}
	}
	st.await(s.length)
	r.Cancel()
	o.stats = r.Stats()
	stop(false)
	v := o.viewer
	v.mu.Lock()
	defer v.mu.Unlock()
	o.padEvents = v.padEvents
	o.pushes, o.gaps = append(o.pushes, v.pushes...), append(o.gaps, v.gaps...)
	return o
}

func TestClocksThatDriftForTenMinutes(t *testing.T) {
	for _, drift := range []float64{-9e-4, 9e-4} {
		t.Run(fmt.Sprint(drift), story{
			parts: []part{
				{video: true, packaging: msf.PackagingLOCMAF, step: 40 * ms, gop: 49, bFrames: true},
				{packaging: msf.PackagingLOC, step: 64 * ms, gop: 1},
			},
			drift: drift, path: link(20*mbit, 40*ms, 0), latency: 200 * ms, join: second, length: 10 * time.Minute,
		}.test)
	}
}
