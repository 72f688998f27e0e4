package congestion

// Loss that we cause is told from the path's own by which packets it takes. A radio takes any. A
// queue, an AQM or a policer takes those that follow others closely, those that join much in
// flight, or those that meet a queue. That holds however many flows share the link. The share of
// packets that is lost says little of why, and counts only when it is large.

import (
	"math"
	"time"
)

// Evidence is the natural logarithm of a likelihood ratio.
const (
	// oddsRatio is how much more often congestion is taken to hit an exposed packet.
	oddsRatio = 3
	// proof is the evidence for a cut, which random loss gives once in some thousand losses.
	// Below half of it, loss counts as random again.
	proof = 6
	// A cut leaves keptProof, so that the next loss at the same window counts as it would for Reno.
	// At the window that it was cut to, it takes fullProof.
	keptProof = 8
	fullProof = 10

	// fewest is the least share of packets that the others can be compared with.
	fewest = 0.2
	// mostRandom is the most loss that is put down to the path while a queue stands.
	mostRandom = 1.0 / 16
	// memory is the packets that say what is usual, and recentPackets those that say what is now.
	memory        = 1024
	recentPackets = 48.0
)

// cusum is Page's test of whether exposed packets are lost more often than others.
type cusum struct {
	exposed, lost float64 // the shares of packets that are
	evidence      float64
}

// note takes a packet, whose weight among those in memory is given. A loss is judged as if between
// fewest and mostExposed of them were exposed, so that a test never stalls for want of either kind.
func (c *cusum) note(exposed, lost bool, weight, mostExposed float64) {
	// ratio is how much likelier congestion is to hit this packet than the average one.
	ratio := func(share float64) float64 {
		if exposed {
			return oddsRatio / (1 - share + oddsRatio*share)
		}
		return 1 / (1 - share + oddsRatio*share)
	}
	if lost {
		c.evidence += math.Log(ratio(min(max(c.exposed, fewest), mostExposed)))
	}
	// Every packet takes away what its chance of being lost would add.
	c.evidence = max(0, c.evidence-c.lost*(ratio(c.exposed)-1))
	c.exposed = average(c.exposed, exposed, weight)
	c.lost = average(c.lost, lost, weight)
}

func average(share float64, is bool, weight float64) float64 {
	share *= 1 - weight
	if is {
		share += weight
	}
	return share
}

// losses is the evidence that the path's loss is congestion.
type losses struct {
	byBurst, byFlight, byQueue cusum

	packets    float64 // so far, up to memory
	meanFlight float64
	previous   fate
	queue      time.Duration // that the last packet to arrive has met
	longest    time.Duration // the longest that a loss has come beside

	// The shares of recent packets that were lost, and that began a run of losses.
	recent, recentRuns float64
}

// note takes the packets in the order in which they were sent.
func (l *losses) note(p *packet) {
	l.packets = min(l.packets+1, memory)
	weight := 1 / l.packets
	isLost := p.fate == lost
	// A radio loses packets in runs. All of one run have the same queue and much the same flight,
	// so it is one piece of evidence for those.
	beginsRun := isLost && l.previous != lost
	l.previous = p.fate

	l.byBurst.note(p.inBurst, isLost, weight, 1)
	l.byFlight.note(float64(p.inFlight) > l.meanFlight, beginsRun, weight, 1)
	l.byQueue.note(l.queue > leastQueue, beginsRun, weight, 1-fewest) // so loss beside a queue that never goes adds up

	l.meanFlight += (float64(p.inFlight) - l.meanFlight) * weight
	l.recent = average(l.recent, isLost, 1/recentPackets)
	l.recentRuns = average(l.recentRuns, beginsRun, 1/recentPackets)
	if isLost {
		l.longest = max(l.longest, l.queue)
	} else {
		l.queue = p.queue
	}
	// No path that is of any use loses a third of all packets, run after run.
	if l.recent > 1.0/3 && l.recentRuns*recentPackets > 4 {
		l.byBurst.evidence = max(l.byBurst.evidence, fullProof)
	}
}

func (l *losses) evidence() float64 {
	return max(l.byBurst.evidence, l.byFlight.evidence, l.byQueue.evidence)
}

// areCongestion is given how far the window still is below the last cut's peak, from 0 to 1.
func (l *losses) areCongestion(shortfall float64) bool {
	return l.evidence() >= proof+(fullProof-proof)*shortfall
}

func (l *losses) areRandom() bool { return l.evidence() < proof/2 }

// answered notes a cut.
func (l *losses) answered() {
	for _, c := range []*cusum{&l.byBurst, &l.byFlight, &l.byQueue} {
		c.evidence = min(c.evidence, keptProof)
	}
	l.packets = min(l.packets, memory/8) // what was usual before it may not be now
	l.recent = 0
	l.recentRuns = 0
}

// drained notes that the queue has been answered for, and with it any loss that it caused.
func (l *losses) drained() { l.byQueue.evidence = 0 }

// outlastQueue reports whether loss that came beside a long queue goes on with none.
func (l *losses) outlastQueue() bool { return l.longest > targetQueue && l.queue <= leastQueue }

// forget is for loss whose cause has passed: an outage, or a queue that the key frames of a sender
// that idles have overflowed. Held against the path's own loss, it would cut the window again and again.
func (l *losses) forget() { *l = losses{} }

// outlastDrains reports whether much is lost beside a queue that is nearly always there. Among
// several flows each drain may seem to succeed, while an AQM drops ever more.
func (l *losses) outlastDrains() bool {
	return l.byQueue.exposed > 1-fewest && l.byQueue.lost > mostRandom
}
