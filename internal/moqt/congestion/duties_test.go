package congestion_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"gstlocmaf/internal/moqt/congestion"
	"gstlocmaf/tests/nettest"
)

// What RFC 9002 asks of any controller, and what a shared link asks of this one.

func TestMarksHoldTheWindowDownHoweverShortTheQueue(t *testing.T) {
	for _, every := range []int{1, 10, 100} {
		t.Run(fmt.Sprint("one in ", every), func(t *testing.T) {
			w := newWorld(link(0, 40*ms, 0), 1)
			live, reno := &marked{controller: newLive(), every: every}, &marked{controller: newReno(0.7), every: every}
			ours, theirs := w.flow(live).bulk(), w.flow(reno).bulk()
			w.run(20 * second)
			if ours.received > theirs.received {
				t.Errorf("%d bytes arrive, and %d with Reno", ours.received, theirs.received)
			}
		})
	}
}

// marked is a controller on a path that marks every so many packets, and has no queue.
type marked struct {
	controller
	every, packets int
}

func (m *marked) Acked(sentAt time.Time, size int) {
	m.controller.Acked(sentAt, size)
	m.packets++
	if m.packets%m.every == 0 {
		m.Marked()
	}
}

// watched is a controller whose least window is noted.
type watched struct {
	controller
	least int
}

func (w *watched) Window() int {
	w.least = min(w.least, w.controller.Window())
	return w.controller.Window()
}

func TestOnlyALongOutageIsPersistentCongestion(t *testing.T) {
	for outage, persistent := range map[time.Duration]bool{60 * ms: false, second: true, 4 * second: true} {
		t.Run(outage.String(), func(t *testing.T) {
			path := link(20*mbit, 40*ms, 0)
			w := newWorld(path, 1)
			c := &watched{controller: newLive(), least: math.MaxInt}
			f := w.flow(c).video(4 * mbit)
			w.run(5 * second)
			w.set(link(20*mbit, 40*ms, 1))
			w.run(outage)
			w.set(path)
			w.run(2*outage + 2*second)
			if (c.least == 2*packetSize) != persistent || len(f.frames) > 3 {
				t.Errorf("the window fell to %d, and %d frames still wait", c.least, len(f.frames))
			}
		})
	}
}

func TestJitterIsNoQueue(t *testing.T) {
	for _, jitter := range []time.Duration{10 * ms, 50 * ms, 100 * ms, 150 * ms} {
		c := with(link(20*mbit, 50*ms, 0), func(c *nettest.Conditions) { c.Jitter, c.Queue = jitter, second })
		t.Run(name(c), func(t *testing.T) {
			w := newWorld(c, 1)
			f := live(w).video(3 * mbit)
			w.run(40 * second)
			if delay := f.delay(98); delay > 200*ms+3*jitter {
				t.Errorf("the delay is %v at p98", delay)
			}
			w = newWorld(c, 1)
			live(w).bulk()
			w.run(5 * second)
			load := w.run(30 * second)
			if used := share(load.Carried, c, 30*second); used < 0.8 || load.MeanQueue() > 50*ms+2*jitter {
				t.Errorf("%.2f of the link is used, with a queue of %v", used, load.MeanQueue())
			}
		})
	}
}

// However many of ours cause a loss together, none may take it for the path's own.
func TestLossThatWeCauseIsCongestion(t *testing.T) {
	for _, c := range []nettest.Conditions{
		{Queue: 10 * ms}, {Queue: 10 * ms, Limiter: nettest.Policer}, {Queue: 200 * ms, Limiter: nettest.Policer},
		{Queue: second, Limiter: nettest.CoDel}, {Queue: second, Limiter: nettest.ECN},
	} {
		for _, c.Rate = range []int{5 * mbit, 30 * mbit} {
			for _, ours := range []int{1, 4, 8} {
				c.Delay = 20 * ms
				s := scene{Conditions: c, ours: ours, rival: "quic-go", starts: make([]time.Duration, ours+1)}
				t.Run(s.String(), func(t *testing.T) {
					t.Parallel()
					if o := s.overloads(); !o.losesLittle() || !o.leavesRivalHalf() {
						t.Errorf("got %+v, and with Reno %+v", o.live, o.reno)
					}
				})
			}
		}
	}
}

func TestLinkThatNarrowsIsAnsweredWithinAFewRoundTrips(t *testing.T) {
	const rtt = 200 * ms
	for _, limiter := range []nettest.Limiter{nettest.TailDrop, nettest.Policer} {
		t.Run(limiter.String(), func(t *testing.T) {
			wide := with(link(8*mbit, rtt, 0), func(c *nettest.Conditions) { c.Limiter = limiter })
			narrow := with(wide, func(c *nettest.Conditions) { c.Rate = 2 * mbit })
			w := newWorld(wide, 1)
			live(w).video(5 * mbit)
			w.run(10 * second)
			w.set(narrow)
			w.run(6 * rtt)
			if offered := share(w.run(10*rtt).Offered, narrow, 10*rtt); offered > 1.1 || offered < 0.6 {
				t.Errorf("%.2f of the link is offered", offered)
			}
		})
	}
}

// The window of a sender that idles is more than the narrow link holds, and each repair that is lost again holds the picture.
func TestLinkThatNarrowsIsAnsweredBeforeTheWindowIsFull(t *testing.T) {
	for _, c := range []struct {
		bitrate, narrow int
		mostLost        float64
	}{{1_200_000, 700_000, 0.075}, {1_200_000, 850_000, 0.05}, {6 * mbit, 4 * mbit, 0.05}} {
		var flows []*flow
		for at := time.Duration(0); at < second; at += 27 * ms { // within a group
			path := with(link(3*c.bitrate, 40*ms, 0), func(c *nettest.Conditions) { c.Queue = 200 * ms })
			w := newWorld(path, 1)
			f := live(w).video(c.bitrate)
			w.run(5*second + at)
			f.forget()
			path.Rate = c.narrow
			w.set(path)
			if used := share(w.run(2*second).Carried, path, 2*second); used < 0.8 {
				t.Errorf("at %v, %.2f of a link of %d bit/s is used", at, used, c.narrow)
			}
			flows = append(flows, f.flow)
		}
		if lost := lossShare(flows); lost > c.mostLost {
			t.Errorf("at %d bit/s on a link of %d, %.3f of the packets are lost", c.bitrate, c.narrow, lost)
		}
	}
}

func TestDownloadThatStartsIsNotTakenForALinkThatNarrows(t *testing.T) {
	const starts = 40 // within a group
	for bitrate, most := range map[int]time.Duration{mbit / 2: 425 * ms, 2 * mbit: 700 * ms, 6 * mbit: 950 * ms} {
		var sum time.Duration
		for i := range time.Duration(starts) {
			w := newWorld(link(20*mbit, 15*ms, 0), 1)
			f := live(w).video(bitrate)
			w.run(3*second + i*second/starts)
			w.flow(newCubic()).bulk()
			w.run(4 * second)
			sum += f.delay(100)
		}
		if sum/starts > most {
			t.Errorf("at %d bit/s, the longest delay is %v on average", bitrate, sum/starts)
		}
	}
}

func TestMaxBandwidthCountsHeadersAndRepairs(t *testing.T) {
	for _, limit := range []int{100_000, 2 * mbit, 80 * mbit} {
		w := newWorld(link(0, 40*ms, 0.05), 1)
		c := congestion.New()
		c.MaxBandwidth = int64(limit)
		c.SetPacketSize(packetSize)
		w.flow(c).bulk()
		w.run(2 * second)
		onWire := w.run(10*second).Offered / packetSize * (packetSize + 48)
		if used := share(onWire, nettest.Conditions{Rate: limit}, 10*second); used > 1.03 || used < 0.9 {
			t.Errorf("%.2f of %d bit/s is sent", used, limit)
		}
	}
}

func TestLossCountsWhenOnlyACKsAreAcknowledged(t *testing.T) {
	c, now := congestion.New(), epoch
	for range 200 {
		sent := now
		c.Sent(sent, 1200)
		now = now.Add(20 * ms)
		c.Lost(sent, 1200)
		c.AckEnded(now, 0, 1200)
	}
	if c.Window() != 2*1200 {
		t.Errorf("after 4 s of loss the window is %d", c.Window())
	}
}
