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
)

// era is the ACKs of one round trip.
type era struct {
	began, last               time.Time
	bytes, lost, sent         int // that were acknowledged, found to be lost, and sent
	acks, full                int // ACK frames, and those that found the window nearly full
	leastRTT, lastRTT, sumRTT time.Duration
	jump                      time.Duration // the most by which a packet took longer than the one before it
	gap                       time.Duration // the longest time between two ACKs
	pause                     time.Duration // the longest between sending the last packet of one ACK and that of the next
	sending                   time.Duration // the time in which all that was acknowledged was sent
}

func newEra(now time.Time) era { return era{began: now, last: now} }

func (e *era) add(now time.Time, bytes int, rtt, jump time.Duration, full bool) {
	e.gap = max(e.gap, now.Sub(e.last))
	e.last = now
	e.bytes += bytes
	e.acks++
	if full {
		e.full++
	}
	e.leastRTT = min(cmp.Or(e.leastRTT, rtt), rtt)
	e.lastRTT = rtt
	e.sumRTT += rtt
	e.jump = max(e.jump, jump)
}

func (e *era) addPause(pause time.Duration) {
	e.pause = max(e.pause, pause)
	e.sending += max(pause, 0)
}

// over reports whether the ACK of a packet ends the era. Under jitter ACKs come in
// bunches, and it takes a few of those to show the least round trip or the rate.
func (e *era) over(sentAt time.Time, jitter time.Duration) bool {
	return !sentAt.Before(e.began) && e.last.Sub(e.began) >= max(minEra, 3*jitter)
}

// rate returns the bytes that were delivered in a second.
func (e *era) rate() float64 { return float64(e.bytes) / e.last.Sub(e.began).Seconds() }

// timeFor returns how long some bytes take at that rate.
func (e *era) timeFor(bytes int) time.Duration {
	return e.last.Sub(e.began) * time.Duration(bytes) / time.Duration(e.bytes)
}

func (e *era) meanRTT() time.Duration { return e.sumRTT / time.Duration(e.acks) }

// backlogged reports whether the window, and not the sender, set the pace.
func (e *era) backlogged() bool { return 2*e.full > e.acks }

// overruns reports whether more was sent than arrived, over a link that was busy with our packets alone.
// Such a link spreads a burst that is more than one ACK covers over evenly spaced ACKs. Behind a rival's
// queue, or on a longer route, the pauses between bursts come back as gaps.
func (e *era) overruns(packetSize int, jitter time.Duration) bool {
	// A round trip that is long but steady may be a route's, whose step was too small to show.
	steady := float64(e.lost) <= mostRandom*float64(e.bytes) && e.lastRTT-e.leastRTT <= targetQueue/2+2*jitter
	if steady || e.sent <= e.bytes || e.sending == 0 {
		return false
	}
	burst := int(float64(e.bytes+e.lost) * e.pause.Seconds() / e.sending.Seconds())
	return burst > 2*packetSize && e.gap < e.timeFor(burst*3/4) && e.gap <= e.timeFor(3*packetSize)
}
