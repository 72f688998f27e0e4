package simulation

import (
	"fmt"
	"testing"
	"time"

	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	"gstlocmaf/tests/nettest"
)

// Each bound on the delay is the lower of moq-gst's and SRT's on that path.
func TestLossyPathsDeliverEveryFrameInTime(t *testing.T) {
	bursts := link(20*mbit, 80*ms, 0.02)
	bursts.Burst = 5
	for _, c := range []struct {
		link    nettest.Conditions
		bitrate int64
		p95     time.Duration
	}{
		{link(20*mbit, 80*ms, 0.002), 6 * mbit, 135 * ms},
		{link(20*mbit, 30*ms, 0.01), 6 * mbit, 75 * ms},
		{link(20*mbit, 80*ms, 0.01), 6 * mbit, 161 * ms},
		{link(20*mbit, 80*ms, 0.02), 6 * mbit, 300 * ms},
		{link(20*mbit, 80*ms, 0.05), 6 * mbit, 390 * ms},
		{link(20*mbit, 200*ms, 0.01), 6 * mbit, 700 * ms},
		{link(100*mbit, 80*ms, 0.01), 25 * mbit, 250 * ms},
		{bursts, 6 * mbit, 250 * ms},
	} {
		t.Run(fmt.Sprint(c.bitrate/mbit, " Mbit ", 2*c.link.Delay, " ", c.link.Loss, " ", c.link.Burst), func(t *testing.T) {
			simulate(t, c.link, func(w world) {
				src := w.source(accepting, latency(second))
				camera := w.sink().video(c.bitrate).live()
				// Which packets are lost differs from run to run. At 30 ms, 3.3% of frames are over
				// the bound, give or take 0.6% in half a minute and 0.3% in two.
				w.pass(124 * second)
				delays := src.delays("video_0", camera, 3*second, 123*second)
				w.Log("p50, p95, worst:", percentile(delays, 50), percentile(delays, 95), percentile(delays, 100))
				if percentile(delays, 95) > c.p95 || percentile(delays, 99.5) > second {
					w.Errorf("want %v at p95, and a second at p99.5", c.p95)
				}
				src.unbroken()
			})
		})
	}
}

func TestEveryKindOfConnectionHasTheControllerAndKeepsItAfterMigration(t *testing.T) {
	for _, web := range []bool{false, true} {
		for _, sinkListens := range []bool{false, true} {
			t.Run(fmt.Sprint("WebTransport ", web, " moqsink listens ", sinkListens), func(t *testing.T) {
				simulate(t, link(20*mbit, 80*ms, 0.02), func(w world) {
					src := w.source(latency(second), func(c *subscribe.Config) { c.Listen, c.OnlyWebTransport = !sinkListens, web })
					sink := w.sink(func(c *publish.Config) { c.Listen, c.OnlyWebTransport = sinkListens, web })
					camera := sink.video(6 * mbit).live()
					w.pass(6 * second)
					w.Rebind()
					w.pass(13 * second)
					if delay := percentile(src.delays("video_0", camera, 10*second, 18*second), 95); delay > 300*ms {
						w.Errorf("the delay is %v at p95", delay)
					}
					if stats := sink.Stats(); !stats.Live || stats.Connections != 1 {
						w.Errorf("got %+v, want one connection with the live controller", stats.Stats)
					}
				})
			})
		}
	}
}

func reno(c *publish.Config) { c.Reno = true }

func TestRenoCanStillBeChosen(t *testing.T) {
	simulate(t, link(20*mbit, 80*ms, 0.02), func(w world) {
		w.source(accepting, latency(second))
		sink := w.sink(reno)
		sink.video(6 * mbit).live()
		w.pass(5 * second)
		if carried := w.pass(10 * second).Carried; sink.Stats().Live || 8*carried > 10*3*mbit {
			w.Errorf("%d bytes crossed, which is too many for Reno", carried)
		}
	})
}

// share returns bytes as a share of what a link carries in a time.
func share(bytes int, c nettest.Conditions, d time.Duration) float64 {
	return 8 * float64(bytes) / d.Seconds() / float64(c.Rate)
}

func TestHalfTheRateNeitherFloodsTheLinkNorCostsAudio(t *testing.T) {
	narrow := link(3*mbit, 80*ms, 0)
	simulate(t, narrow, func(w world) {
		// A player would hold the audio for the late video, which is not the path's delay.
		src := w.source(accepting, latency(second), fromGroup)
		sink := w.sink()
		camera, microphone := sink.video(6*mbit), sink.audio(128_000)
		camera.live()
		microphone.live()
		w.pass(3 * second)
		load := w.pass(30 * second)
		offered, carried := share(load.Offered, narrow, 30*second), share(load.Carried, narrow, 30*second)
		w.Logf("offered %.2f, carried %.2f, queue %v", offered, carried, load.MeanQueue())
		if offered > 1.1 || carried < 0.85 || load.MeanQueue() > 50*ms {
			w.Error("want at most 1.1 offered, at least 0.85 carried, and a queue under 50 ms")
		}
		if worst := percentile(src.delays("audio_0", microphone, 3*second, 32*second), 100); worst > 150*ms {
			w.Errorf("audio is up to %v late", worst)
		}
		if src.breaks() == 0 {
			w.Error("no video is lost")
		}
		src.has("WARNING", "lost media", "max-bitrate")
	})
}

func TestSharesABottleneckWithReno(t *testing.T) {
	for _, rtt := range []time.Duration{30 * ms, 80 * ms} {
		t.Run(rtt.String(), func(t *testing.T) {
			shared := link(20*mbit, rtt, 0)
			simulate(t, shared, func(w world) {
				var sources []*source
				for i := range 2 {
					sources = append(sources, w.source(accepting, func(c *subscribe.Config) { c.Port += i }))
					w.sink(func(c *publish.Config) {
						c.Port += i
						c.Reno, c.WaitForSubscriber, c.MaxCacheSize = i == 1, true, 8<<20
					}).video(6*mbit, lossless).file(1 << 30)
				}
				w.pass(10 * second)
				before := []uint64{sources[0].Stats().BytesReceived, sources[1].Stats().BytesReceived}
				w.pass(30 * second)
				for i, name := range []string{"ours", "Reno"} {
					got := share(int(sources[i].Stats().BytesReceived-before[i]), shared, 30*second)
					w.Logf("%s gets %.2f", name, got)
					if got < 1.0/3 {
						w.Error("want a third")
					}
				}
			})
		})
	}
}

// The two subscriptions reach the publisher in either order, so it takes a few joins to meet both.
func TestAJoinersAudioDoesNotWaitForTheCachedVideo(t *testing.T) {
	for join := range 8 {
		t.Run(fmt.Sprint(join), func(t *testing.T) {
			simulate(t, link(6*mbit, 40*ms, 0), func(w world) {
				sink := w.sink(listening)
				sink.video(2*mbit, func(e *encoder) { e.gop = 250 }).live()
				microphone := sink.audio(128_000).live()
				w.pass(8 * second) // whose video takes the link 4 s, beside what is fresh
				src := w.source()
				w.pass(3 * second)
				if worst := percentile(src.delays("audio_0", microphone, 8500*ms, 10500*ms), 100); worst > 300*ms {
					w.Errorf("audio is up to %v late", worst)
				}
			})
		})
	}
}
