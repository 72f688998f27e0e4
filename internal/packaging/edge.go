package packaging

import "time"

// Shaka Player keeps one chain of LOCMAF deltas for a track, and drops it whenever the next object is
// of another group. That happens when a group's last objects are repaired after the next has begun. A
// relay knows nothing of it, so for a relay the objects near each edge of a group have full headers.

// longestEdge covers one repair on a path with a round trip of 250 ms.
const longestEdge = 300 * time.Millisecond

// edges finds those objects. It expects a group to be as long as the one before.
type edges struct {
	start, length time.Duration
	started       bool
}

// near takes the decode time of each object in turn.
func (e *edges) near(at time.Duration, startsGroup bool) bool {
	if startsGroup {
		if e.started {
			e.length = at - e.start
		}
		e.start, e.started = at, true
	}
	at -= e.start
	if e.length <= 0 {
		return at < longestEdge
	}
	// Most of a group keeps its deltas, however short it is.
	edge := min(longestEdge, e.length/5)
	return at <= edge || (at-e.length).Abs() <= edge
}
