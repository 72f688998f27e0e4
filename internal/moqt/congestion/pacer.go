package congestion

import "time"

// burstTime is how far ahead of its pace a sender may get, which makes up for timers
// that fire late.
const burstTime = 3 * time.Millisecond

// pacerTick is the shortest wait. Packets that are due within it leave together,
// which saves timers and system calls.
const pacerTick = time.Millisecond

// pacer spreads packets over time.
type pacer struct {
	clear time.Time // when all that was sent would have left, at the pacing rate
	next  time.Time
}

// sent notes a packet. rate is in bytes per second, and burst is how many bytes may
// follow the first at once.
func (p *pacer) sent(now time.Time, size int, rate float64, burst int) {
	timeFor := func(bytes int) time.Duration { return time.Duration(float64(bytes) / rate * float64(time.Second)) }
	if p.clear.Before(now) {
		p.clear = now
	}
	p.clear = p.clear.Add(timeFor(size))
	p.next = p.clear.Add(-max(burstTime, timeFor(burst)))
	if p.next.After(now) && p.next.Sub(now) < pacerTick {
		p.next = now.Add(pacerTick)
	}
}
