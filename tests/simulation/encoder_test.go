package simulation

import (
	"fmt"
	"testing"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
)

func steered(e *encoder) { e.most = e.bitrate.Load() }

func TestEncoderFollowsALinkThatFallsAndComesBack(t *testing.T) {
	for _, c := range []struct {
		rtt  time.Duration
		loss float64
		fall time.Duration // within a group
	}{{30 * ms, 0, 0}, {80 * ms, 0, 300 * ms}, {80 * ms, 0.01, 700 * ms}, {200 * ms, 0.01, 500 * ms}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			wide, narrow := link(8*mbit, c.rtt, c.loss), link(2*mbit, c.rtt, c.loss)
			simulate(t, wide, func(w world) {
				// A player would hold frames until their turn, which is not the path's delay.
				src := w.source(accepting, latency(second), fromGroup)
				sink := w.sink()
				camera, microphone := sink.video(6*mbit, steered), sink.audio(128_000)
				camera.live()
				microphone.live()
				w.pass(4*second + c.fall)
				// What one fall costs turns on which packets it takes, so the percentiles are of four.
				const falls, cycle = 4, 40 * second
				for range falls {
					w.pass(6 * second)
					before := camera.bitrate.Load()
					w.Set(narrow)
					used := share(w.pass(20*second).Carried, narrow, 20*second)
					w.Set(wide)
					var back time.Duration
					for ; camera.bitrate.Load() < 4_800_000 && back < 12*second; back += 100 * ms {
						w.pass(100 * ms)
					}
					w.pass(14*second - back)
					w.Logf("%d bit/s before; %.2f of the narrow link; back in %v", before, used, back)
					if before < 4_800_000 || used < 0.7 || back > 10*second {
						w.Error("want 80% before, 0.7 of the link, and 10 s to come back")
					}
				}
				video := percentile(src.delays("video_0", camera, 3*second, 3*second+falls*cycle), 95)
				audio := percentile(src.delays("audio_0", microphone, 3*second, 3*second+falls*cycle), 95)
				w.Logf("at p95, video takes %v and audio %v", video, audio)
				if video > second || audio > 500*ms {
					w.Error("want a second for video, and 500 ms for audio")
				}
			})
		})
	}
}

func TestRandomLossAndOutagesDoNotKeepTheEncoderDown(t *testing.T) {
	lossy := link(20*mbit, 80*ms, 0.05)
	simulate(t, lossy, func(w world) {
		w.source(accepting, latency(second))
		camera := w.sink().video(6*mbit, steered).live()
		w.pass(4 * second)
		for range 200 {
			w.pass(100 * ms)
			if rate := camera.bitrate.Load(); rate != 6*mbit {
				w.Fatalf("the bitrate is %d", rate)
			}
		}
		w.Set(link(20*mbit, 80*ms, 1))
		w.pass(2 * second)
		w.Set(lossy)
		w.pass(10 * second)
		if rate := camera.bitrate.Load(); rate < 4_800_000 {
			w.Errorf("10 s after an outage the bitrate is %d", rate)
		}
	})
}

// meanBitrate lets time pass. One reading would not do on a full link, since the encoder is
// taken above its rate for a moment now and then, to learn whether it has widened.
func (w world) meanBitrate(e *encoder, d time.Duration) int64 {
	readings := int64(d / (100 * ms))
	var sum int64
	for range readings {
		w.pass(100 * ms)
		sum += e.bitrate.Load()
	}
	return sum / readings
}

func TestListenerFollowsItsBestSubscriber(t *testing.T) {
	simulate(t, link(2*mbit, 40*ms, 0), func(w world) {
		camera := w.sink(listening).video(6*mbit, steered).live()
		w.source(latency(second))
		w.pass(4 * second)
		alone := w.meanBitrate(camera, 6*second)
		near := w.source(func(c *subscribe.Config) { c.Bind = w.Near })
		w.pass(10 * second)
		together := camera.bitrate.Load()
		near.unbroken()
		near.Close()
		w.pass(2 * second)
		if again := w.meanBitrate(camera, 6*second); alone > 2*mbit || together != 6*mbit || again > 2*mbit {
			w.Errorf("the bitrate is %d, then %d with a better subscriber, then %d", alone, together, again)
		}
	})
}

func TestApplicationCanFollowTheTargetItself(t *testing.T) {
	simulate(t, link(3*mbit, 40*ms, 0), func(w world) {
		src := w.source(accepting, latency(second))
		camera := w.sink().video(500_000).live()
		var sum int64
		for n := range 300 {
			w.pass(100 * ms)
			if target := camera.target.Load(); target > 0 {
				camera.bitrate.Store(target)
			}
			if n >= 200 {
				sum += camera.bitrate.Load()
			}
		}
		if mean := sum / 100; mean < 2*mbit || mean > 3*mbit {
			w.Errorf("the bitrate settles at %d", mean)
		}
		src.unbroken()
	})
}

func TestKeyFramesAreRequestedAtABoundedRate(t *testing.T) {
	for _, allowed := range []bool{false, true} {
		t.Run(fmt.Sprint(allowed), func(t *testing.T) {
			simulate(t, clean, func(w world) {
				sink := w.sink(listening, func(c *publish.Config) { c.RequestKeyFrames = allowed })
				camera := sink.video(mbit, func(e *encoder) { e.gop = 25 * 60 }).live()
				wantAsked := func(after string, least, most int64) {
					w.Helper()
					w.pass(2 * second)
					if !allowed {
						least, most = 0, 0
					}
					if asked := camera.keysAsked.Swap(0); asked < least || asked > most {
						w.Errorf("%s gives %d requests", after, asked)
					}
				}
				wantAsked("nobody", 0, 0)

				in := &inbox{}
				sub, state := w.subscribe(w.dial(), video0, wire.Params{}, in)
				if state.DynamicGroups != allowed {
					w.Errorf("DYNAMIC_GROUPS is %v", state.DynamicGroups)
				}
				wantAsked("a joiner", 1, 1)
				_ = sub.Update(wire.Params{NewGroup: new(state.Largest.Group)})
				wantAsked("a request for an old group", 0, 0)
				in.stopStreams()
				wantAsked("a dropped group", 1, 1)
				for range 50 {
					_ = sub.Update(wire.Params{NewGroup: new(uint64(0))})
					w.pass(100 * ms)
				}
				wantAsked("five seconds of requests", 5, 6)
			})
		})
	}
}

func TestAlternatesAreAskedForTheSameKeyFrame(t *testing.T) {
	simulate(t, clean, func(w world) {
		sink := w.sink(listening, func(c *publish.Config) { c.RequestKeyFrames = true })
		alternate := func(e *encoder) { e.gop, e.altGroup = 25*60, new(1) }
		high, low, other := sink.video(mbit, alternate).live(), sink.video(mbit/2, alternate).live(), sink.video(mbit).live()
		w.pass(2 * second)
		w.subscribe(w.dial(), video0, wire.Params{}, &inbox{})
		w.pass(second)
		if at := high.keyAt.Load(); at < int64(2*second) || low.keyAt.Load() != at || other.keysAsked.Load() > 0 {
			w.Errorf("they are asked for %d and %d", at, low.keyAt.Load())
		}
	})
}
