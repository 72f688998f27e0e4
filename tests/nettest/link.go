package nettest

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// Conditions describe a link. They apply to each direction by itself.
type Conditions struct {
	Delay   time.Duration // one way
	Jitter  time.Duration // the most that is added to Delay; packets keep their order
	Slot    time.Duration // packets arrive together at this interval, as from a radio
	Reorder float64       // the share of packets that come late by up to half of Delay, and are overtaken
	Loss    float64       // the share of packets, from 0 to 1
	Burst   int           // packets that are lost together, if more than one
	Rate    int           // bits per second, or 0 for no limit
	Fade    float64       // the rate wanders between Rate and this share less
	Queue   time.Duration // how much a limited link buffers, by default 60 ms
	Limiter Limiter
	MTU     int // the largest UDP payload, or 0 for any
}

// Limiter is what a link does with more than its rate.
type Limiter int

const (
	// TailDrop queues packets, and drops those that find the queue full.
	TailDrop Limiter = iota
	// CoDel also drops from a queue that stands (RFC 8289).
	CoDel
	// ECN is CoDel that counts a packet in Load.Marked, and carries it. Only a
	// model of a flow can see such a mark.
	ECN
	// Policer has a token bucket of the size of Queue, and delays nothing.
	Policer
)

func (l Limiter) String() string { return [...]string{"tail drop", "CoDel", "ECN", "policer"}[l] }

// Link is one direction of a path. It is given the time, and has no lock.
type Link struct {
	Conditions
	Load

	random   *rand.Rand
	free     time.Time // when the link has sent what it holds
	lastDue  time.Time // of the packets that keep their order
	dropping int       // what is left of a burst
	codel    codel
	faded    float64 // how much of Fade applies, from 0 to 1
	nextFade time.Time
}

// Load is what a link has been given so far.
type Load struct {
	Offered, Carried int           // bytes
	Packets          int           // that were carried
	Marked           int           // of those packets
	Queued           time.Duration // their waits, added up
	Largest          int
}

// Since returns what has been added to an earlier load.
func (l Load) Since(before Load) Load {
	l.Offered -= before.Offered
	l.Carried -= before.Carried
	l.Packets -= before.Packets
	l.Marked -= before.Marked
	l.Queued -= before.Queued
	return l
}

// MeanQueue returns how long a packet waited, on average.
func (l Load) MeanQueue() time.Duration { return l.Queued / time.Duration(max(1, l.Packets)) }

// NewLink returns a link whose losses follow from a seed.
func NewLink(c Conditions, seed uint64) *Link {
	return &Link{Conditions: c, random: rand.New(rand.NewPCG(seed, 0))}
}

// Carry returns when a packet arrives, or false if it never does.
func (l *Link) Carry(now time.Time, size int) (due time.Time, arrives bool) {
	l.Offered += size
	if l.Rate == 0 || l.free.Before(now) {
		l.free = now
	}
	wait := l.free.Sub(now)
	if l.loses() || l.MTU > 0 && size > l.MTU || wait > cmp.Or(l.Queue, 60*time.Millisecond) {
		return due, false
	}
	sending := l.timeToSend(now, size)
	if (l.Limiter == CoDel || l.Limiter == ECN) && l.codel.drops(l.free, wait, sending) {
		if l.Limiter == CoDel {
			return due, false
		}
		l.Marked++
	}
	l.Carried += size
	l.Packets++
	l.Largest = max(l.Largest, size)
	l.free = l.free.Add(sending)
	if l.Limiter == Policer {
		return l.arrival(now), true
	}
	l.Queued += wait
	return l.arrival(l.free), true
}

func (l *Link) timeToSend(now time.Time, size int) time.Duration {
	if l.Rate == 0 {
		return 0
	}
	if l.Fade > 0 && now.After(l.nextFade) {
		l.faded = min(max(l.faded+0.8*(l.random.Float64()-0.5), 0), 1)
		l.nextFade = now.Add(250 * time.Millisecond)
	}
	rate := float64(l.Rate) * (1 - l.Fade*l.faded)
	return time.Duration(8*size) * time.Second / time.Duration(rate)
}

// arrival returns when a packet that has left the bottleneck reaches the far end.
func (l *Link) arrival(left time.Time) time.Time {
	due := left.Add(l.Delay)
	if l.Slot > 0 {
		due = due.Truncate(l.Slot).Add(l.Slot)
	}
	if l.Jitter > 0 && due.After(l.lastDue) {
		due = due.Add(time.Duration(l.random.Int64N(int64(l.Jitter))))
	}
	if due.After(l.lastDue) {
		l.lastDue = due
	}
	if l.Reorder > 0 && l.random.Float64() < l.Reorder {
		return l.lastDue.Add(time.Duration(l.random.Float64() * float64(l.Delay/2)))
	}
	return l.lastDue
}

func (l *Link) loses() bool {
	burst := max(1, l.Burst)
	if l.dropping == 0 && l.random.Float64() < l.Loss/float64(burst) {
		l.dropping = burst
	}
	if l.dropping == 0 {
		return false
	}
	l.dropping--
	return true
}
