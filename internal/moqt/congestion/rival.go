package congestion

import (
	"cmp"
	"time"
)

const (
	// rivalProof is how many recoveries in a row must fail. One or two also do when
	// the link has just narrowed.
	rivalProof = 3
	// lookInterval is how often, at most, a competing flow backs off to see whether
	// it is alone.
	lookInterval = 2 * time.Second
)

// rival is the evidence for a flow that keeps the queue filled.
type rival struct {
	failures int           // recoveries in a row that left a queue
	window   float64       // ours, before it was given up to find that out
	leastRTT time.Duration // since the first of them
	nextLook time.Time
}

// noteRecovery takes the last era of a recovery, and the window before it.
func (r *rival) noteRecovery(e *era, drained bool, window float64) {
	if drained {
		*r = rival{}
		return
	}
	if r.failures == 0 || r.proven() {
		r.window = window
	}
	r.failures++
	r.leastRTT = min(cmp.Or(r.leastRTT, e.leastRTT), e.leastRTT)
	r.nextLook = e.last.Add(max(lookInterval, 20*e.leastRTT))
}

func (r *rival) proven() bool { return r.failures >= rivalProof }

// nearPeak reports whether the queue has grown enough to have caused a loss.
func (r *rival) nearPeak(e *era) bool { return e.leastRTT > r.leastRTT+targetQueue/2 }
