package nettest

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// Conditions describe a link. They apply to each direction by itself.
type Conditions struct {
	Delay  time.Duration // one way
	Jitter time.Duration // the most that is added to Delay; packets keep their order
	Loss   float64       // the share of packets, from 0 to 1
	Burst  int           // packets that are lost together, if more than one
	Rate   int           // bits per second, or 0 for no limit
	Queue  time.Duration // how much a limited link buffers, by default 60 ms
	MTU    int           // the largest UDP payload, or 0 for any
}

// Link is one direction of a path. It is given the time, and has no lock.
type Link struct {
	Conditions
	Load

	random   *rand.Rand
	free     time.Time // when the link has sent what it holds
	lastDue  time.Time
	dropping int // what is left of a burst
}

// Load is what a link has been given so far.
type Load struct {
	Offered, Carried int           // bytes
	Packets          int           // that were carried
	Queued           time.Duration // their waits, added up
	Largest          int           // of those packets
}

// Since returns what has been added to an earlier load.
func (l Load) Since(before Load) Load {
	return Load{l.Offered - before.Offered, l.Carried - before.Carried, l.Packets - before.Packets, l.Queued - before.Queued, l.Largest}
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
	l.Carried += size
	l.Packets++
	l.Queued += wait
	l.Largest = max(l.Largest, size)
	if l.Rate > 0 {
		l.free = l.free.Add(time.Duration(8*size) * time.Second / time.Duration(l.Rate))
	}
	due = l.free.Add(l.Delay)
	if l.Jitter > 0 && due.After(l.lastDue) {
		due = due.Add(time.Duration(l.random.Int64N(int64(l.Jitter))))
	}
	if due.After(l.lastDue) {
		l.lastDue = due
	}
	return l.lastDue, true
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
