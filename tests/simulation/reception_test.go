package simulation

import (
	"fmt"
	"math"
	"testing"

	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	"gstlocmaf/tests/nettest"
)

func TestReceiverCountsWhatThePathLoses(t *testing.T) {
	bursts := link(20*mbit, 80*ms, 0.02)
	bursts.Burst = 5
	shuffled := link(20*mbit, 80*ms, 0.02)
	shuffled.Reorder = 0.05
	for name, c := range map[string]struct {
		link      nettest.Conditions
		web       bool
		calls     bool
		datagrams bool
	}{
		"0.5%":                {link: link(20*mbit, 40*ms, 0.005)},
		"5%":                  {link: link(20*mbit, 40*ms, 0.05)},
		"in bursts":           {link: bursts},
		"among reordering":    {link: shuffled},
		"over WebTransport":   {link: link(20*mbit, 40*ms, 0.02), web: true},
		"as a caller":         {link: link(20*mbit, 40*ms, 0.02), calls: true, web: true},
		"of unrepaired audio": {link: link(20*mbit, 40*ms, 0.1), datagrams: true},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, clean, func(w world) {
				src := w.source(latency(second), func(s *subscribe.Config) { s.Listen, s.OnlyWebTransport = !c.calls, c.web })
				sink := w.sink(func(p *publish.Config) { p.Listen, p.OnlyWebTransport = c.calls, c.web })
				if c.datagrams {
					microphone := sink.audio(128_000)
					microphone.mapping = publish.Datagrams
					microphone.live()
				} else {
					sink.video(2 * mbit).live()
				}
				w.pass(2 * second)
				w.Set(c.link)
				w.pass(40 * second)
				w.Set(link(c.link.Rate, 2*c.link.Delay, 0))
				w.pass(2 * second)

				// The path knows what it has carried, and the sender what it has sent.
				got, carried := src.Stats(), w.Load().Packets
				lost := float64(sink.Stats().PacketsSent) - float64(carried)
				w.Logf("%d of %d came; %v were lost, and %+v", got.PacketsReceived, carried, lost, got.Reception)
				if inFlight := carried - int(got.PacketsReceived); inFlight < -5 || inFlight > 50 {
					w.Error("packets-received is wrong")
				}
				if math.Abs(float64(got.PacketsMissing)-lost) > 10+lost/10 {
					w.Error("packets-missing is wrong")
				}
				if c.datagrams {
					return
				}
				if repaired := float64(got.PacketsRepaired); repaired < 0.7*lost || repaired > 1.3*lost {
					w.Error("packets-repaired is wrong")
				}
				src.unbroken()
			})
		})
	}
}

func TestReceiverCountsNoLossOnAPathThatLosesNothing(t *testing.T) {
	for _, reorder := range []float64{0, 0.05} {
		t.Run(fmt.Sprint("reordering ", reorder), func(t *testing.T) {
			path := link(100*mbit, 80*ms, 0)
			path.Reorder = reorder
			simulate(t, path, func(w world) {
				src := w.source(accepting, latency(second))
				w.sink().video(4 * mbit).live()
				w.pass(30 * second)
				if got := src.Stats(); got.PacketsMissing+got.PacketsRepaired > 0 || got.PacketsReceived < 10_000 {
					w.Errorf("of %d packets: %+v", got.PacketsReceived, got.Reception)
				}
			})
		})
	}
}

func TestCountsOfLossOutlastTheConnection(t *testing.T) {
	simulate(t, link(20*mbit, 40*ms, 0.05), func(w world) {
		src := w.source(accepting, latency(second))
		w.sink().video(mbit).live()
		w.pass(10 * second)
		before := src.Stats()
		w.Set(clean)
		w.Sever()
		w.pass(15 * second)
		after := src.Stats()
		if after.Connections != 2 || before.PacketsMissing == 0 || after.PacketsMissing < before.PacketsMissing {
			w.Errorf("got %+v, and then %+v", before.Stats, after.Stats)
		}
	})
}
