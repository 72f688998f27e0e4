package publish

import (
	"time"

	"gstlocmaf/internal/moqt/wire"
)

// cursor numbers a track's objects as MSF asks: groups count up from the wall
// clock, so that a restarted publisher never reuses one (6.1).
type cursor struct {
	next    wire.Location
	started bool
}

// newCursor starts at the wall clock, or after another cursor if that has run ahead of it.
func newCursor(after cursor) cursor {
	return cursor{next: wire.Location{Group: max(uint64(time.Now().UnixMilli()), after.next.Group+1)}}
}

// take returns the location of the next object, and moves past it.
func (c *cursor) take(startsGroup bool) wire.Location {
	if startsGroup && c.started {
		c.next = wire.Location{Group: c.next.Group + 1}
	}
	at := c.next
	c.next = at.Next()
	c.started = true
	return at
}
