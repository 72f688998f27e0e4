package congestion_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"gstlocmaf/tests/nettest"
)

// scene is a path and the flows on it.
type scene struct {
	nettest.Conditions
	seed     uint64
	ours     int    // flows, of which the first has the stream that fits
	rival    string // one of rivals, or none
	headroom float64
	steered  bool
	starts   []time.Duration // of each of ours, and then of the rival
}

var rivals = map[string]func() *aimd{
	"Reno": func() *aimd { return newReno(0.5) }, "quic-go": func() *aimd { return newReno(0.7) }, "Cubic": newCubic,
}

func draw(seed uint64) scene {
	r := rand.New(rand.NewPCG(seed, 19))
	between := func(least, most float64) float64 { return least * math.Pow(most/least, r.Float64()) }
	span := func(least, most time.Duration) time.Duration {
		return time.Duration(between(float64(least), float64(most))).Round(100 * time.Microsecond)
	}
	chance := func(p float64) bool { return r.Float64() < p }
	s := scene{seed: seed, ours: 1, headroom: between(1.5, 4), steered: chance(0.5)}
	s.Rate = int(between(2*mbit, 60*mbit))
	s.Delay = span(5*ms, 125*ms)
	s.Queue = span(3*ms, 2*second)
	s.Limiter = []nettest.Limiter{nettest.TailDrop, nettest.TailDrop, nettest.CoDel, nettest.ECN, nettest.Policer}[r.IntN(5)]
	if chance(0.3) {
		s.Jitter = span(3*ms, 100*ms)
	}
	if chance(0.2) {
		s.Slot = span(2*ms, 30*ms)
	}
	if chance(0.15) {
		s.Reorder = between(0.001, 0.03)
	}
	if chance(0.4) {
		s.Loss = between(0.001, 0.05)
		s.Burst = []int{1, 1, 3, 5}[r.IntN(4)]
	}
	if chance(0.2) {
		s.Fade = between(0.2, 0.7)
	}
	if chance(0.4) {
		s.ours = 2 + r.IntN(7)
	}
	s.rival = []string{"", "", "", "Reno", "quic-go", "Cubic"}[r.IntN(6)]
	for range s.ours + 1 {
		s.starts = append(s.starts, time.Duration(r.Int64N(int64(3*second))))
	}
	return s
}

func (s scene) String() string {
	words := []string{fmt.Sprintf("seed %d: %.1f Mbit/s, %v, %v %v", s.seed, float64(s.Rate)/mbit, 2*s.Delay, s.Limiter, s.Queue)}
	note := func(has bool, format string, args ...any) {
		if has {
			words = append(words, fmt.Sprintf(format, args...))
		}
	}
	note(s.Jitter > 0, "jitter %v", s.Jitter)
	note(s.Slot > 0, "slots of %v", s.Slot)
	note(s.Reorder > 0, "%.1f%% reordered", 100*s.Reorder)
	note(s.Loss > 0, "%.1f%% lost in %ds", 100*s.Loss, s.Burst)
	note(s.Fade > 0, "fades by %.0f%%", 100*s.Fade)
	note(s.ours > 1, "%d of ours", s.ours)
	note(s.rival != "", "%s", s.rival)
	return strings.Join(words, ", ")
}

func (s scene) flows() int {
	if s.rival != "" {
		return s.ours + 1
	}
	return s.ours
}

// equalShare is what each flow can count on, in bits per second.
func (s scene) equalShare() float64 { return float64(s.Rate) * (1 - s.Fade) / float64(s.flows()) }

// packetsIn returns how many that share carries in a time.
func (s scene) packetsIn(d time.Duration) float64 {
	return s.equalShare() * d.Seconds() / (8 * packetSize)
}
