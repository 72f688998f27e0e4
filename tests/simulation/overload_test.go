package simulation

// Paths of each kind that internal/moqt/congestion sweeps, with real QUIC in the place of its model.

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/tests/nettest"
)

func fromGroup(c *subscribe.Config) { c.Start = jitter.StartGroup }

func TestStreamWithRoomIsInTimeAtItsBitrate(t *testing.T) {
	for name, path := range map[string]nettest.Conditions{
		"jitter":           {Rate: 20 * mbit, Delay: 25 * ms, Jitter: 60 * ms, Queue: second},
		"more jitter":      {Rate: 20 * mbit, Delay: 25 * ms, Jitter: 120 * ms, Queue: second},
		"jitter and loss":  {Rate: 10 * mbit, Delay: 20 * ms, Jitter: 40 * ms, Loss: 0.02, Queue: 200 * ms},
		"reordering":       {Rate: 10 * mbit, Delay: 30 * ms, Reorder: 0.03, Queue: 100 * ms},
		"a short queue":    {Rate: 6 * mbit, Delay: 20 * ms, Queue: 10 * ms},
		"a policer":        {Rate: 6 * mbit, Delay: 20 * ms, Queue: 20 * ms, Limiter: nettest.Policer},
		"CoDel":            {Rate: 6 * mbit, Delay: 20 * ms, Queue: second, Limiter: nettest.CoDel},
		"a cellular radio": {Rate: 15 * mbit, Fade: 0.6, Delay: 30 * ms, Slot: 8 * ms, Jitter: 20 * ms, Loss: 0.002, Queue: second},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, path, func(w world) {
				src := w.source(accepting, latency(second), fromGroup)
				camera := w.sink().video(3*mbit, steered).live()
				w.pass(5 * second)
				bitrate := w.meanBitrate(camera, 40*second)
				w.pass(2 * second)
				delays := src.delays("video_0", camera, 5*second, 45*second)
				timely, _ := slices.BinarySearch(delays, second)
				w.Logf("%d of %d frames are in time, at %d bit/s", timely, len(delays), bitrate)
				if 100*timely < 99*len(delays) || bitrate < 0.8*3*mbit {
					w.Error("want 99% of the frames, and 80% of the bitrate")
				}
			})
		})
	}
}

// Viewers want 9 Mbit/s of a link of 5, beside a file that Reno sends.
func TestOverloadedLinkIsSharedAndNotFlooded(t *testing.T) {
	for _, path := range []nettest.Conditions{
		{Queue: 10 * ms}, {Queue: 10 * ms, Limiter: nettest.Policer}, {Queue: second, Limiter: nettest.CoDel},
	} {
		path.Rate, path.Delay = 5*mbit, 15*ms
		for _, viewers := range []int{1, 4} {
			t.Run(fmt.Sprint(path.Limiter, " ", viewers), func(t *testing.T) {
				t.Parallel()
				var lost, rival [2]float64 // with our controller, and with Reno in its place
				t.Run("with", func(t *testing.T) {
					for i, name := range []string{"live", "reno"} {
						t.Run(name, func(t *testing.T) {
							simulate(t, path, func(w world) { lost[i], rival[i] = w.overload(path, viewers, name == "reno") })
						})
					}
				})
				t.Logf("%.3f is lost, and %.3f with Reno; the file has %.2f of an equal share, and %.2f", lost[0], lost[1], rival[0], rival[1])
				if lost[0] > max(2*lost[1], 0.03) || rival[0] < min(rival[1], 1)/2 {
					t.Error("want at most twice Reno's loss, and half of an equal share or of what the file has beside Reno")
				}
			})
		}
	}
}

// overload returns the share of bytes that the link drops, and the rival's part of an equal share.
func (w world) overload(path nettest.Conditions, viewers int, useReno bool) (lost, rival float64) {
	const span = 30 * second
	w.sink(listening, func(c *publish.Config) { c.Reno = useReno }).video(int64(9 * mbit / viewers)).live()
	for range viewers {
		w.source(latency(second))
		w.pass(100 * ms)
	}
	download := w.source(accepting, func(c *subscribe.Config) { c.Port++ })
	w.sink(reno, func(c *publish.Config) {
		c.Port++
		c.WaitForSubscriber, c.MaxCacheSize = true, 8<<20
	}).video(6*mbit, lossless).file(1 << 30)
	w.pass(10 * second)
	before := download.Stats().BytesReceived
	load := w.pass(span)
	return 1 - float64(load.Carried)/float64(load.Offered),
		share(int(download.Stats().BytesReceived-before), path, span) * float64(viewers+1)
}

func TestMaxBandwidthHoldsWhileAFeedCatchesUp(t *testing.T) {
	const limit, span = 3 * mbit, 100 * ms
	simulate(t, clean, func(w world) {
		src := w.source(accepting, latency(4*second), fromGroup)
		w.sink(func(c *publish.Config) { c.MaxBandwidth = limit }).video(mbit).live()
		w.pass(3 * second)
		w.Set(link(100*mbit, 40*ms, 1))
		w.pass(2 * second)
		w.Set(clean)
		var peak float64
		for range 80 {
			peak = max(peak, 8*float64(w.pass(span).Offered)/span.Seconds())
		}
		if peak < 0.9*limit || peak > 1.1*limit {
			w.Errorf("the peak is %.0f bit/s", peak)
		}
		src.unbroken()
	})
}

func TestSteeredEncoderFitsUnderMaxBandwidth(t *testing.T) {
	simulate(t, clean, func(w world) {
		w.source(accepting, latency(second))
		camera := w.sink(func(c *publish.Config) { c.MaxBandwidth = 2 * mbit }).video(6*mbit, steered).live()
		w.pass(5 * second)
		if rate := w.meanBitrate(camera, 20*second); rate < 1.4*mbit || rate > 2*mbit {
			w.Errorf("the bitrate settles at %d", rate)
		}
	})
}

func TestVideoIsBackSoonAfterANarrowLinkWidens(t *testing.T) {
	// The link widens at each tenth of a group.
	for offset := time.Duration(0); offset < second; offset += 100 * ms {
		t.Run(offset.String(), func(t *testing.T) {
			free := nettest.Conditions{Delay: 10 * ms}
			simulate(t, free, func(w world) {
				sink := w.sink(listening)
				camera := sink.video(800_000).live()
				sink.audio(48_000).live()
				src := w.source(latency(second), fromGroup)
				w.pass(2 * second)
				w.Set(nettest.Conditions{Delay: free.Delay, Rate: 424_000})
				w.pass(6*second + offset)
				w.Set(free)
				w.pass(5 * second)
				if worst := percentile(src.delays("video_0", camera, 10*second, 12*second), 100); worst > 100*ms {
					w.Errorf("video is still up to %v late", worst)
				}
			})
		})
	}
}
