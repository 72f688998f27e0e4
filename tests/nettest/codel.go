package nettest

import (
	"math"
	"time"
)

// The defaults of RFC 8289.
const (
	codelTarget   = 5 * time.Millisecond
	codelInterval = 100 * time.Millisecond
)

// codel is the control law of RFC 8289, section 5.
type codel struct {
	firstAbove, dropNext time.Time
	count, lastCount     int
	dropping             bool
}

// drops judges a packet that reaches the head of the queue at a time, after its sojourn there.
// A queue of one packet, which takes so long to send, is never too long.
func (c *codel) drops(now time.Time, sojourn, sending time.Duration) bool {
	if sojourn < codelTarget || sojourn <= sending {
		c.firstAbove = time.Time{}
		c.dropping = false
		return false
	}
	if c.firstAbove.IsZero() {
		c.firstAbove = now.Add(codelInterval)
	}
	if now.Before(c.firstAbove) || c.dropping && now.Before(c.dropNext) {
		return false
	}
	if c.dropping {
		c.count++
	} else {
		lastCycle := c.count - c.lastCount
		c.count = 1
		if lastCycle > 1 && now.Sub(c.dropNext) < 16*codelInterval {
			c.count = lastCycle
		}
		c.lastCount = c.count
		c.dropNext = now
		c.dropping = true
	}
	c.dropNext = c.dropNext.Add(time.Duration(float64(codelInterval) / math.Sqrt(float64(c.count))))
	return true
}
