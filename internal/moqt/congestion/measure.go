package congestion

import (
	"cmp"
	"time"
)

const (
	// minEra gives an era on a short path enough samples, and more than one frame.
	minEra = 50 * time.Millisecond
	// silence, beyond two round trips, is a time with no ACK that voids an era.
	silence = 200 * time.Millisecond
	// maxJitter bounds what the window allows for it.
	maxJitter = 100 * time.Millisecond
)

// era is the ACKs of one round trip.
type era struct {
	began, last      time.Time
	bytes            int
	acked, lost      int // packets
	marked           bool
	acks, full       int // ACK frames, and those that found the window full
	leastRTT, sumRTT time.Duration
}

func newEra(now time.Time) era { return era{began: now, last: now} }

func (e *era) add(now time.Time, bytes int, rtt time.Duration, full bool) {
	e.last = now
	e.bytes += bytes
	e.acks++
	if full {
		e.full++
	}
	e.leastRTT = min(cmp.Or(e.leastRTT, rtt), rtt)
	e.sumRTT += rtt
}

// over reports whether the ACK of a packet ends the era.
func (e *era) over(sentAt time.Time) bool {
	return !sentAt.Before(e.began) && e.last.Sub(e.began) >= minEra
}

// rate returns the bytes that were delivered in a second.
func (e *era) rate() float64 { return float64(e.bytes) / e.last.Sub(e.began).Seconds() }

func (e *era) meanRTT() time.Duration { return e.sumRTT / time.Duration(e.acks) }

// backlogged reports whether the window, and not the sender, set the pace.
func (e *era) backlogged() bool { return 2*e.full > e.acks }

func (e *era) packets() float64 { return float64(e.acked + e.lost) }

func (e *era) lossy() bool { return 10*e.lost > e.acked }

// overflowed reports whether a queue filled and spilled within the era, as it does when the link
// narrows. The least round trip is then still from before, and does not show it.
func (e *era) overflowed() bool {
	return e.lost >= minLosses && 4*e.lost > e.acked && e.meanRTT()-e.leastRTT > targetQueue
}

// baseMemory is how long a round trip counts as the least: between once and twice this.
const baseMemory = 10 * time.Second

// baseRTT is the round trip with no queue. It forgets, since routes change.
type baseRTT struct {
	current, previous time.Duration
	since             time.Time
}

func (b *baseRTT) least() time.Duration { return min(b.current, cmp.Or(b.previous, b.current)) }

// sample takes a round trip, and returns it less the time that the peer held its
// ACK. A peer cannot claim a delay that would make it the least (RFC 9002, 5.3).
func (b *baseRTT) sample(now time.Time, rtt, ackDelay time.Duration) time.Duration {
	rtt = max(rtt, time.Microsecond)
	if b.current != 0 {
		rtt = min(rtt, max(rtt-ackDelay, b.least()))
	}
	if b.current == 0 || now.Sub(b.since) > baseMemory {
		*b = baseRTT{current: rtt, previous: b.current, since: now}
	}
	b.current = min(b.current, rtt)
	return rtt
}

const (
	// excessLoss is how much more than the ambient share must be lost to count as
	// congestion, and minLosses how many packets. Random bursts stay below both.
	excessLoss = 0.08
	minLosses  = 12
	// maxAmbient is the most loss that is ever put down to the path itself.
	maxAmbient = 0.2
	// The packets over which the two shares are averaged.
	recentPackets  = 128
	ambientPackets = 256
)

// lossRate tells the loss that we cause from what the path has anyway.
type lossRate struct {
	since      time.Time // packets that were sent before it have been answered for
	lost, sent float64   // recent packets
	ambient    float64   // the share that is lost while we do not press
}

// add counts an era's packets among the recent ones.
func (l *lossRate) add(e *era) {
	packets := e.packets()
	keep := recentPackets / (recentPackets + packets)
	l.lost = l.lost*keep + float64(e.lost)
	l.sent = l.sent*keep + packets
}

// learnAmbient takes the loss of the era just added for the path's own, if the sender was calm.
func (l *lossRate) learnAmbient(e *era, calm bool) {
	packets := e.packets()
	// Loss that has not gone just after backing off is not ours either.
	justBackedOff := l.sent == packets
	if calm || justBackedOff {
		share := min(float64(e.lost)/packets, maxAmbient)
		l.ambient += (share - l.ambient) * packets / (ambientPackets + packets)
	}
}

// excessive reports whether too much is being lost.
func (l *lossRate) excessive() bool {
	return l.lost >= minLosses && l.lost/l.sent > l.ambient+excessLoss
}

// raised reports whether more is being lost than usual, if not yet too much.
func (l *lossRate) raised() bool {
	return l.lost >= minLosses/2 && l.lost/l.sent > l.ambient+excessLoss/2
}

// forget discounts what was sent until now, since the window has answered for it.
func (l *lossRate) forget(now time.Time) {
	l.since = now
	l.lost = 0
	l.sent = 0
}
