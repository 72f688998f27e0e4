package congestion

import (
	"cmp"
	"time"
)

const (
	// initialRTT serves until the first ACK.
	initialRTT = 100 * time.Millisecond
	// baseMemory is how long a round trip counts as the least: between once and twice this.
	baseMemory = 10 * time.Second
	// maxJitter is C4's MAX_JITTER. A longer stall is an outage.
	maxJitter = 250 * time.Millisecond
	// leastQueue is the shortest that shows in a round trip.
	leastQueue = 1500 * time.Microsecond
	// maxAckDelay is QUIC's default for how long a peer holds an ACK.
	maxAckDelay = 25 * time.Millisecond
)

// roundTrips estimates the path's.
type roundTrips struct {
	latest, smoothed, variance time.Duration // as in RFC 9002, 5.3

	// The least in this span of baseMemory, and in the one before.
	least, leastBefore time.Duration
	since              time.Time

	// jitter is how much longer than the one before it a packet can take. A queue grows by no more
	// than the time to send a packet, so unlike the spread of round trips this has no queue in it.
	jitter time.Duration
}

// base is the round trip with no queue. It forgets, since routes change.
func (r *roundTrips) base() time.Duration { return min(r.least, cmp.Or(r.leastBefore, r.least)) }

func (r *roundTrips) setBase(now time.Time, rtt time.Duration) {
	r.least, r.leastBefore, r.since = rtt, 0, now
}

// keepBase is for a time in which no round trip can show the path's own.
func (r *roundTrips) keepBase(now time.Time) { r.since = now }

// calm is the longest that a round trip is with no queue, which C4 calls the nominal max RTT.
func (r *roundTrips) calm() time.Duration { return r.base() + r.jitter }

func (r *roundTrips) mean() time.Duration { return cmp.Or(r.smoothed, initialRTT) }

// probeTimeout is that of RFC 9002, 6.2.1.
func (r *roundTrips) probeTimeout() time.Duration { return r.mean() + 4*r.variance + maxAckDelay }

// sample takes a round trip, less the time that the peer held its ACK. A peer cannot claim a
// delay that would make it the least (RFC 9002, 5.3). weight is the share of
// what was in flight that the ACK covers, so that the mean is over no less than a window.
func (r *roundTrips) sample(now time.Time, rtt, ackDelay time.Duration, weight float64) {
	rtt = max(rtt, time.Microsecond)
	if r.least == 0 {
		*r = roundTrips{latest: rtt, smoothed: rtt, variance: rtt / 2, least: rtt, since: now}
		return
	}
	r.latest = min(rtt, max(rtt-ackDelay, r.base()))
	r.variance += ((r.smoothed - r.latest).Abs() - r.variance) / 4
	r.smoothed += time.Duration(float64(r.latest-r.smoothed) * min(weight, 1.0/8))
	if now.Sub(r.since) > baseMemory {
		r.least, r.leastBefore, r.since = r.latest, r.least, now
	}
	r.least = min(r.least, r.latest)
}

// noteJitter takes the most that an era showed. Jitter is learnt sooner than it is forgotten.
func (r *roundTrips) noteJitter(seen time.Duration) {
	seen = min(max(seen, 0), maxJitter)
	if seen > r.jitter {
		r.jitter += (seen - r.jitter) / 2
	} else {
		r.jitter += (seen - r.jitter) / 8
	}
}
