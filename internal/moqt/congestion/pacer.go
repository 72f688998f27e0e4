package congestion

import "time"

const (
	// quantum is how far ahead of its pace a sender may get, which saves timers and system calls.
	quantum = time.Millisecond
	// lateness is how far it may catch up, after a timer that fired late.
	lateness = time.Millisecond
	// headerSize is what UDP and IPv6 add to a packet.
	headerSize = 48
)

// pace returns the bytes that may leave in a second, and how many packets at once. It is faster
// than the window's rate, so that a frame crosses the path at the speed of its link, unless that
// has been seen to cost packets. Even then they leave in pairs, by which losses finds a policer.
func (c *Controller) pace(now time.Time, size int) (rate float64, burst int) {
	gain, burst := 1.5, 2
	if c.phase == startup {
		gain, burst = 2.5, 10
	} else if c.phase == draining || c.growth.limitedByLoss() {
		gain = 1.15
	}
	if now.Before(c.route.fullAt) {
		gain = 1 // a backlog is leaving, with no ACKs to hold it to the link's rate
	}
	rtt := c.rtt.mean()
	if c.phase == draining {
		rtt = c.rtt.calm() // which its window is made for
	}
	rate = gain * c.window / rtt.Seconds()
	if limit := float64(c.MaxBandwidth) / 8 * float64(size) / float64(size+headerSize); limit > 0 && limit < rate {
		return limit, 2
	}
	return rate, burst
}

// pacer spreads packets over time, in bursts.
type pacer struct {
	last  time.Time
	clear time.Time // when all that was sent would have left, at the pacing rate
	next  time.Time
	burst int // the bytes of this one so far
}

// sent notes a packet, and reports whether it came right behind another. rate is in bytes per
// second, and more is how many bytes may follow the first of a burst.
func (p *pacer) sent(now time.Time, size int, rate float64, more int) (inBurst bool) {
	sending := time.Duration(float64(size) / rate * float64(time.Second))
	inBurst = now.Sub(p.last) < sending/4
	p.last = now
	if idle := now.Add(-lateness); p.clear.Before(idle) {
		p.clear = idle
		p.burst = 0
	}
	p.clear = p.clear.Add(sending)
	p.burst += size
	if p.burst > more && p.clear.Sub(now) >= quantum {
		p.next = p.clear
		p.burst = 0
	}
	return inBurst
}
