package congestion_test

// The sweep draws paths from seeds, and judges two situations on each: a stream that fits,
// and a link that is overloaded.

import (
	"flag"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gstlocmaf/tests/nettest"
)

var (
	seeds     = flag.Int("seeds", 100, "how many paths the sweep draws")
	firstSeed = flag.Int("first-seed", 0, "the seed of the first")
)

const (
	settling = 10 * second
	judged   = 30 * second
	// defaultLatency is moqsrc's.
	defaultLatency = 200 * ms
)

// begin starts the flows, each at its time, and lets them settle. All but the first are bulk.
func (s scene) begin(control func() controller, first func(*flow)) (w *world, ours []*flow, rival *flow) {
	w = newWorld(s.Conditions, s.seed)
	ours = make([]*flow, s.ours)
	for i := range ours {
		w.at(s.starts[i], func() {
			ours[i] = w.flow(control())
			if i == 0 {
				first(ours[i])
			} else {
				ours[i].bulk()
			}
		})
	}
	if s.rival != "" {
		w.at(s.starts[s.ours], func() { rival = w.flow(rivals[s.rival]()).bulk() })
	}
	w.run(settling)
	for _, f := range append(slices.Clone(ours), rival) {
		if f != nil {
			f.forget()
		}
	}
	return w, ours, rival
}

// fit is how a stream fares that has room.
type fit struct {
	latency      time.Duration
	inTime, kept float64 // the shares of its frames and of its bitrate
}

// fit gives the stream five round trips and the jitter, or the default latency if that is more,
// and the time that a key frame takes at its share. A queue that others keep is part of a round trip.
func (s scene) fit() fit {
	var c *camera
	most := int(s.equalShare() / s.headroom)
	w, _, _ := s.begin(newLive, func(f *flow) {
		c = f.video(most)
		if s.steered {
			c.steer()
		}
	})
	first, made := len(c.delays)+len(c.frames), c.made
	load := w.run(judged)
	last, kept := len(c.delays)+len(c.frames), 8*(c.made-made)/judged.Seconds()/float64(most)
	rtt := 2 * s.Delay
	if s.flows() > 1 {
		rtt += load.MeanQueue()
	}
	latency := max(5*rtt+2*(s.Jitter+s.Slot), defaultLatency) + keyFrameTime(most, s.equalShare())
	w.run(latency)
	timely := 0
	for _, delay := range c.delays[min(first, len(c.delays)):min(last, len(c.delays))] {
		if delay <= latency {
			timely++
		}
	}
	return fit{latency, float64(timely) / float64(last-first), kept}
}

// overload is how a link fares on which every flow wants all of it.
type overload struct {
	lost  float64 // the share of our packets, less what the path loses at random
	used  float64 // the share of the link
	rival float64 // bits per second
}

func (s scene) overload(control func() controller) (o overload) {
	w, ours, rival := s.begin(control, func(f *flow) { f.bulk() })
	o.used = share(w.run(judged).Carried, s.Conditions, judged) / (1 - s.Fade/2)
	o.lost = max(0, lossShare(ours)-s.Loss)
	if rival != nil {
		o.rival = 8 * float64(rival.received) / judged.Seconds()
	}
	return o
}

// outcome is all that is measured of a scene.
type outcome struct {
	scene
	fit
	live, reno overload // with our flows as they are, and with Reno in their place
}

// overloads measures only the overloaded link.
func (s scene) overloads() outcome {
	return outcome{scene: s, live: s.overload(newLive), reno: s.overload(func() controller { return newReno(0.7) })}
}

func (o outcome) losesLittle() bool { return o.live.lost <= max(2*o.reno.lost, 0.03) }

func (o outcome) leavesRivalHalf() bool { return o.rival == "" || o.rivalShare() >= 0.5 }

// rivalShare is what the rival gets of an equal share, or of what it gets beside Reno if that is less.
func (o outcome) rivalShare() float64 {
	return o.live.rival / min(o.equalShare(), o.reno.rival)
}

func (o outcome) String() string {
	text := fmt.Sprintf("%v: with headroom %.1f, %.1f%% within %v at %.2f of the bitrate; overloaded, %.1f%% lost (Reno %.1f%%), %.2f used (%.2f)",
		o.scene, o.headroom, 100*o.inTime, o.latency.Round(ms), o.kept, 100*o.live.lost, 100*o.reno.lost, o.live.used, o.reno.used)
	if o.rival != "" {
		text += fmt.Sprintf(", and the rival has %.2f", o.rivalShare())
	}
	return text
}

var targets = []struct {
	name string
	met  func(outcome) bool
}{
	{"frames in time", func(o outcome) bool { return o.inTime >= 0.99 }},
	{"bitrate", func(o outcome) bool { return o.kept >= 0.8 }},
	{"loss", outcome.losesLittle},
	{"the rival's share", outcome.leavesRivalHalf},
}

// regions are the kinds of path, with the share of each that is known to miss each target. A path
// belongs to the first that has it. docs/congestion.md gives the causes.
var regions = []struct {
	name   string
	misses [4]float64
	has    func(scene) bool
}{
	{"a share of under five packets in a round trip", [4]float64{0.17, 0.04, 0.04, 0.007}, func(s scene) bool {
		return s.flows() > 1 && s.packetsIn(2*s.Delay) < 5
	}},
	{"a queue of under four packets for each flow", [4]float64{0.11, 0.05, 0.02, 0.002}, func(s scene) bool {
		return s.packetsIn(s.Queue) < 4
	}},
	{"random loss beside a limit that shows little delay", [4]float64{0.03, 0.02, 0.09, 0.01}, func(s scene) bool {
		return s.Loss > 0 && (s.Limiter == nettest.CoDel || s.Limiter == nettest.Policer || s.Queue < 30*ms)
	}},
	{"a shared queue of over 100 ms", [4]float64{0.25, 0.16, 0.04, 0.03}, func(s scene) bool {
		return s.flows() > 1 && s.Limiter == nettest.TailDrop && s.Queue > 100*ms
	}},
	{"a shared path of over 120 ms", [4]float64{0.06, 0.02, 0.02, 0.1}, func(s scene) bool {
		return s.flows() > 1 && 2*s.Delay+s.Jitter > 120*ms
	}},
	{"a share of under twice the stream's rate", [4]float64{0.04, 0.009, 0.009, 0.002}, func(s scene) bool { return s.headroom < 2 }},
	{"any other", [4]float64{0.004, 0.004, 0.002, 0.008}, func(scene) bool { return true }},
}

func sweep() []outcome {
	outcomes := make([]outcome, *seeds)
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := int(taken.Add(1)) - 1; i < len(outcomes); i = int(taken.Add(1)) - 1 {
				s := draw(uint64(*firstSeed + i))
				outcomes[i] = s.overloads()
				outcomes[i].fit = s.fit()
			}
		})
	}
	workers.Wait()
	return outcomes
}

func TestSweep(t *testing.T) {
	left := sweep()
	for _, r := range regions {
		var paths int
		missed := make([]int, len(targets))
		left = slices.DeleteFunc(left, func(o outcome) bool {
			if !r.has(o.scene) {
				return false
			}
			paths++
			for i, target := range targets {
				if !target.met(o) {
					missed[i]++
					t.Logf("%s: %v", target.name, o)
				}
			}
			return true
		})
		t.Logf("%s: of %d paths, %v miss", r.name, paths, missed)
		for i, target := range targets {
			// Which paths miss is partly chance, so the count may be two deviations over.
			expected := r.misses[i] * float64(paths)
			if float64(missed[i]) > expected+2*math.Sqrt(expected)+1 {
				t.Errorf("%s: %d of %d paths miss the target for %s", r.name, missed[i], paths, target.name)
			}
		}
	}
}
