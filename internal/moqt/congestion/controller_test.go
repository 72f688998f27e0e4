package congestion_test

import (
	"fmt"
	"testing"
	"time"

	"gstlocmaf/internal/moqt/congestion"
	"gstlocmaf/tests/nettest"
)

const mbit = 1_000_000

// link has a queue of 100 ms.
func link(rate int, rtt time.Duration, loss float64) nettest.Conditions {
	return nettest.Conditions{Rate: rate, Delay: rtt / 2, Loss: loss, Queue: 100 * ms}
}

func with(c nettest.Conditions, change func(*nettest.Conditions)) nettest.Conditions {
	change(&c)
	return c
}

func name(c nettest.Conditions) string {
	return fmt.Sprintf("%g Mbit %v %g%% burst %d queue %v jitter %v", float64(c.Rate)/mbit, 2*c.Delay, 100*c.Loss, c.Burst, c.Queue, c.Jitter)
}

func newLive() controller {
	c := congestion.New()
	c.SetPacketSize(packetSize)
	return c
}

func live(w *world) *flow { return w.flow(newLive()) }

// share returns bytes as a share of what a link carries in a time.
func share(bytes int, c nettest.Conditions, d time.Duration) float64 {
	return 8 * float64(bytes) / d.Seconds() / float64(c.Rate)
}

func TestRandomLossCostsOnlyItsRepair(t *testing.T) {
	for _, c := range []struct {
		link    nettest.Conditions
		bitrate int
		p95     time.Duration
	}{
		{link(20*mbit, 80*ms, 0.002), 6 * mbit, 125 * ms},
		{link(20*mbit, 30*ms, 0.01), 6 * mbit, 75 * ms},
		{link(20*mbit, 80*ms, 0.01), 6 * mbit, 160 * ms},
		{link(20*mbit, 80*ms, 0.02), 6 * mbit, 200 * ms},
		{link(20*mbit, 80*ms, 0.05), 6 * mbit, 270 * ms},
		{link(20*mbit, 80*ms, 0.10), 6 * mbit, 400 * ms},
		{link(20*mbit, 200*ms, 0.01), 6 * mbit, 400 * ms},
		{link(100*mbit, 80*ms, 0.01), 25 * mbit, 180 * ms},
		{link(8*mbit, 80*ms, 0.02), 6 * mbit, 350 * ms},
		{with(link(20*mbit, 80*ms, 0.02), func(c *nettest.Conditions) { c.Burst = 5 }), 6 * mbit, 200 * ms},
		{with(link(20*mbit, 30*ms, 0.01), func(c *nettest.Conditions) { c.Jitter = 30 * ms }), 6 * mbit, 250 * ms},
		{with(link(20*mbit, 80*ms, 0.01), func(c *nettest.Conditions) { c.Queue = 10 * ms }), 6 * mbit, 300 * ms},
	} {
		t.Run(name(c.link), func(t *testing.T) {
			for seed := range uint64(3) {
				w := newWorld(c.link, seed)
				f := live(w).video(c.bitrate)
				w.run(40 * second)
				t.Logf("p95 %v, worst %v", f.delay(95), f.delay(100))
				if f.delay(95) > c.p95 || f.delay(99.5) > second {
					t.Errorf("seed %d: the delay is %v at p95 and %v at p99.5", seed, f.delay(95), f.delay(99.5))
				}
			}
		})
	}
}

func TestNarrowLinkIsFilledAndItsQueueIsNot(t *testing.T) {
	for _, c := range []nettest.Conditions{
		link(3*mbit, 80*ms, 0), link(3*mbit, 30*ms, 0.01), link(3*mbit, 200*ms, 0), link(3*mbit, 80*ms, 0.05),
		link(mbit/2, 20*ms, 0), link(mbit, 80*ms, 0), link(50*mbit, 80*ms, 0.01), link(20*mbit, 2*ms, 0),
		with(link(3*mbit, 80*ms, 0), func(c *nettest.Conditions) { c.Queue = second }),
		with(link(3*mbit, 80*ms, 0), func(c *nettest.Conditions) { c.Queue = 20 * ms }),
		with(link(10*mbit, 30*ms, 0), func(c *nettest.Conditions) { c.Jitter = 20 * ms }),
	} {
		t.Run(name(c), func(t *testing.T) {
			w := newWorld(c, 1)
			live(w).bulk()
			w.run(3 * second)
			load := w.run(40 * second)
			offered, carried := share(load.Offered, c, 40*second), share(load.Carried, c, 40*second)
			t.Logf("offered %.2f, carried %.2f, queue %v", offered, carried, load.MeanQueue())
			if offered > 1.1 || carried < 0.8 || load.MeanQueue() > 50*ms {
				t.Error("want at most 1.1 offered, at least 0.8 carried, and a queue under 50 ms")
			}
		})
	}
}

func TestQueueTooShortToShowStillHoldsUsBack(t *testing.T) {
	c := with(link(20*mbit, 80*ms, 0), func(c *nettest.Conditions) { c.Queue = 3 * ms })
	w := newWorld(c, 1)
	live(w).bulk()
	load := w.run(40 * second)
	if offered, carried := share(load.Offered, c, 40*second), share(load.Carried, c, 40*second); offered > 1.1 || carried < 0.6 {
		t.Errorf("%.2f of the link is offered, and %.2f carried", offered, carried)
	}
}

func TestSharesWithRenoAndEmptiesTheQueueAfterIt(t *testing.T) {
	for c, least := range map[nettest.Conditions]float64{
		link(20*mbit, 80*ms, 0): 1.0 / 3, link(20*mbit, 30*ms, 0): 1.0 / 3, link(5*mbit, 80*ms, 0): 1.0 / 3,
		with(link(10*mbit, 80*ms, 0), func(c *nettest.Conditions) { c.Queue = 40 * ms }): 0.3,
		// With round trips this long, Reno's own way to equal shares takes minutes.
		link(20*mbit, 200*ms, 0): 0.2,
		with(link(10*mbit, 40*ms, 0), func(c *nettest.Conditions) { c.Queue = 300 * ms }): 0.2,
	} {
		for _, beta := range []float64{0.7, 0.5} {
			for _, lead := range []time.Duration{0, 5 * second, -5 * second} {
				t.Run(fmt.Sprint(name(c), " beta ", beta, " lead ", lead), func(t *testing.T) {
					w := newWorld(c, 1)
					var ours, theirs *flow
					w.at(max(0, -lead), func() { ours = live(w).bulk() })
					w.at(max(0, lead), func() { theirs = w.flow(newReno(beta)).bulk() })
					w.run(lead.Abs() + 10*second)
					ours.received, theirs.received = 0, 0
					w.run(40 * second)
					a, b := share(ours.received, c, 40*second), share(theirs.received, c, 40*second)
					theirs.stop()
					w.run(8 * second)
					queue := w.run(10 * second).MeanQueue()
					t.Logf("we get %.2f and Reno %.2f; alone, the queue is %v", a, b, queue)
					if min(a, b) < least || queue > 50*ms {
						t.Errorf("want %.2f for each, and then a queue under 50 ms", least)
					}
				})
			}
		}
	}
}

func TestTwoOfOursShare(t *testing.T) {
	for seed := range uint64(5) {
		twoOfOursShare(t, link(10*mbit, 60*ms, 0.005), seed)
		twoOfOursShare(t, link(40*mbit, 60*ms, 0.005), seed)
	}
}

func twoOfOursShare(t *testing.T, c nettest.Conditions, seed uint64) {
	w := newWorld(c, seed)
	first := live(w).bulk()
	w.run(5 * second)
	late := live(w).bulk()
	w.run(15 * second)
	first.received, late.received = 0, 0
	load := w.run(30 * second)
	a, b := share(first.received, c, 30*second), share(late.received, c, 30*second)
	t.Logf("they get %.2f and %.2f, with a queue of %v", a, b, load.MeanQueue())
	if min(a, b) < 1.0/3 {
		t.Error("want a third for each")
	}
}

func TestVideoKeepsUpBesideADownload(t *testing.T) {
	w := newWorld(link(20*mbit, 60*ms, 0), 1)
	f := live(w).video(4 * mbit)
	w.run(5 * second)
	w.flow(newReno(0.7)).bulk()
	w.run(60 * second)
	t.Logf("p95 %v, worst %v", f.delay(95), f.delay(100))
	// The download's slow start overflows the queue once.
	if f.delay(95) > 300*ms || f.delay(100) > 2*second {
		t.Error("want 300 ms at p95, and 2 s at worst")
	}
}

func TestFollowsAPathThatChanges(t *testing.T) {
	wide := link(20*mbit, 40*ms, 0.01)
	for change, c := range map[string]nettest.Conditions{
		"narrower": link(2*mbit, 40*ms, 0.01), "wider": link(80*mbit, 40*ms, 0.01),
		"longer": link(20*mbit, 160*ms, 0.01), "shorter": link(20*mbit, 10*ms, 0.01), "outage": wide,
	} {
		t.Run(change, func(t *testing.T) {
			w := newWorld(wide, 1)
			live(w).bulk()
			w.run(10 * second)
			if change == "outage" {
				w.set(link(20*mbit, 40*ms, 1))
				w.run(2 * second)
			}
			w.set(c)
			w.run(3 * second)
			load := w.run(10 * second)
			offered, carried := share(load.Offered, c, 10*second), share(load.Carried, c, 10*second)
			t.Logf("offered %.2f, carried %.2f, queue %v", offered, carried, load.MeanQueue())
			if offered > 1.1 || carried < 0.7 || load.MeanQueue() > 50*ms {
				t.Error("want at most 1.1 offered, at least 0.7 carried, and a queue under 50 ms")
			}
		})
	}
}

func TestMarksAreCongestion(t *testing.T) {
	w := newWorld(link(20*mbit, 80*ms, 0), 1)
	c := congestion.New()
	w.flow(c).video(6 * mbit)
	w.run(5 * second)
	before := c.Window()
	c.Marked()
	w.run(400 * ms)
	if c.Window() > before*3/4 {
		t.Errorf("the window went from %d to %d", before, c.Window())
	}
}

func TestMigrationForgetsThePathButNotTheCount(t *testing.T) {
	w := newWorld(link(20*mbit, 80*ms, 0), 1)
	c := congestion.New()
	f := w.flow(c).bulk()
	w.run(5 * second)
	delivered := c.Delivered()
	c.Migrated()
	if c.Window() != congestion.New().Window() || c.Delivered() != delivered || delivered < uint64(f.received)*9/10 {
		t.Errorf("the window is %d, with %d of %d bytes delivered", c.Window(), c.Delivered(), f.received)
	}
}

func TestLargePacketsThatAllVanishAreReportedOnce(t *testing.T) {
	for mtu, want := range map[int]int{1500: 0, 1372: 1} {
		c, now, size, reports := congestion.New(), time.Unix(1000, 0), 1450, 0
		for n := range 500 {
			now = now.Add(10 * ms)
			// A frame's last packet is shorter, and every tenth packet is lost anyway.
			sent := min(size, []int{1450, 1450, 1300}[n%3])
			c.Sent(now, sent)
			if sent <= mtu && n%10 != 0 {
				c.Acked(now, sent)
				c.AckEnded(now.Add(5*ms), 0, sent)
			}
			if c.PacketsTooLarge(now) {
				size = 1200
				reports++
			}
		}
		if reports != want {
			t.Errorf("an MTU of %d gives %d reports", mtu, reports)
		}
	}
}

// Key frames overflow the narrow link's queue. That says nothing of the random loss that follows.
func TestEncoderComesBackOnALossyLinkThatWidens(t *testing.T) {
	wide, narrow := link(8*mbit, 200*ms, 0.01), link(2*mbit, 200*ms, 0.01)
	for _, seed := range []uint64{0, 1, 2, 67, 283} {
		w := newWorld(wide, seed)
		c := live(w).video(6 * mbit)
		c.steer()
		w.run(4*second + time.Duration(seed%10)*100*ms)
		for range 2 {
			w.run(6 * second)
			w.set(narrow)
			w.run(20 * second)
			w.set(wide)
			var back time.Duration
			for ; c.bitrate < 4_800_000 && back < 14*second; back += 100 * ms {
				w.run(100 * ms)
			}
			if back > 10*second {
				t.Errorf("seed %d: the encoder takes %v to have 80%% of its bitrate again", seed, back)
			}
			w.run(14*second - back)
		}
	}
}

// Nor does an outage, even one too short to count as persistent congestion.
func TestEncoderComesBackOnALossyLinkAfterAnOutage(t *testing.T) {
	for _, path := range []struct {
		rtt, outage time.Duration
		loss        float64
		seeds       []uint64
	}{
		{30 * ms, 700 * ms, 0.05, []uint64{33, 181}},
		{80 * ms, 400 * ms, 0.05, []uint64{54, 106}},
		{80 * ms, 2 * second, 0.01, []uint64{207, 226}},
		{200 * ms, 700 * ms, 0.05, []uint64{1, 125, 231}},
		{200 * ms, 2 * second, 0.05, []uint64{32, 54}},
	} {
		for _, seed := range path.seeds {
			lossy := link(20*mbit, path.rtt, path.loss)
			w := newWorld(lossy, seed)
			c := live(w).video(6 * mbit)
			c.steer()
			w.run(8*second + time.Duration(seed%10)*100*ms)
			w.set(link(20*mbit, path.rtt, 1))
			w.run(path.outage)
			w.set(lossy)
			w.run(10 * second)
			if c.bitrate < 4_800_000 {
				t.Errorf("%v, seed %d: 10 s after an outage of %v the bitrate is %d", path.rtt, seed, path.outage, c.bitrate)
			}
		}
	}
}
