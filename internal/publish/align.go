package publish

import "time"

// alignment remembers the recent groups of the tracks in an alternate group.
type alignment struct {
	starts []groupStart
}

type groupStart struct {
	at time.Duration
	id uint64
}

const (
	// alignTolerance covers the rounding of different timescales.
	alignTolerance = 5 * time.Millisecond
	// alignMemory is how many groups one track may run ahead of another.
	alignMemory = 256
)

// align returns the ID for a group that starts at a media time, so that groups
// that start together have the same one (4.2). It is never below least.
func (b *Broadcast) align(altGroup int, at time.Duration, least uint64) uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.aligned[altGroup]
	if a == nil {
		a = &alignment{}
		b.aligned[altGroup] = a
	}
	id := least
	for _, start := range a.starts {
		if (start.at-at).Abs() <= alignTolerance && start.id >= least {
			return start.id
		}
		id = max(id, start.id+1)
	}
	a.starts = append(a.starts[max(0, len(a.starts)-alignMemory):], groupStart{at, id})
	return id
}
