package transport

import (
	"sync/atomic"
	"time"
)

// Reception is the loss on the way to this end, as this end sees it.
type Reception struct {
	// PacketsMissing never came, as far as the gaps in their numbers tell.
	PacketsMissing uint64
	// PacketsRepaired brought data again that had been lost, and that later data was waiting for.
	PacketsRepaired uint64
}

// reorderTime is how long a packet that has been overtaken may take, at the least, and not be missing.
const reorderTime = 250 * time.Millisecond

// maxSkipped bounds the numbers that a sender leaves out on purpose (RFC 9000, 21.4). quic-go skips
// about ten of its first 250,000, one in 130,000 after those, and one for each probe timeout.
func maxSkipped(numbers int64) uint64 { return 16 + uint64(numbers)/50_000 }

// lossCounter is a packetObserver. Its counts may be read at any time, and the rest belongs to
// the connection's goroutine.
type lossCounter struct {
	missing, repaired atomic.Uint64

	next        int64 // above every number so far
	mayBeRepair bool  // the present packet is the newest, and is not counted yet
	older       gaps  // that opened in the period before
	newer       gaps
	newerSince  time.Time
	unfilled    uint64 // of all the periods before those
}

// gaps are the numbers from first on that a period of reorderTime has passed over, and that have not come.
type gaps struct {
	first int64
	count uint64
}

func (c *lossCounter) Received(now time.Time, number int64) {
	if c.newerSince.IsZero() {
		c.next = number
		c.older.first = number
		c.newer.first = number
		c.newerSince = now
	}
	c.mayBeRepair = number >= c.next // one that was overtaken fills gaps too, with what was never lost
	switch {
	case number >= c.next:
		c.newer.count += uint64(number - c.next)
		c.next = number + 1
	case number >= c.newer.first:
		c.newer.count--
	case number >= c.older.first:
		c.older.count--
	}
	if now.Sub(c.newerSince) >= reorderTime {
		c.endPeriod(now)
	}
}

func (c *lossCounter) endPeriod(now time.Time) {
	c.unfilled += c.older.count
	c.older = c.newer
	c.newer = gaps{first: c.next}
	c.newerSince = now
	// A number that was skipped looks like one that was lost, and a clean path is to show none.
	if c.missing.Load() > 0 || c.repaired.Load() > 0 || c.unfilled > maxSkipped(c.next) {
		c.missing.Store(c.unfilled)
	}
}

func (c *lossCounter) FilledGap() {
	if c.mayBeRepair {
		c.repaired.Add(1)
	}
	c.mayBeRepair = false
}

// Reception returns zeros in a build that is not Hooked.
func (c *Conn) Reception() Reception {
	return Reception{PacketsMissing: c.loss.missing.Load(), PacketsRepaired: c.loss.repaired.Load()}
}
