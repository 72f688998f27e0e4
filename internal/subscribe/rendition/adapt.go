package rendition

import "time"

const (
	// Interval is how often an Adapter is to be asked.
	Interval = 100 * time.Millisecond
	// A rendition must leave this much of the throughput spare.
	headroom = 0.8
	// A live stream cannot show what more the path could carry, so the next
	// rendition up is tried after a quiet time that doubles with each failure.
	minQuiet = 4 * time.Second
	maxQuiet = time.Minute
)

// Adapter chooses among the renditions of an alternate group.
type Adapter struct {
	quiet      time.Duration // how long all has been well
	patience   time.Duration // the quiet that a step up needs
	trying     bool          // the last step was up
	strained   time.Duration // how long media has been queueing
	throughput float64       // bits per second, while strained
}

// Sample is what one Interval showed.
type Sample struct {
	Bytes   int
	Lag     time.Duration // how much media is overdue
	Lost    bool
	Latency time.Duration // the subscriber's
}

// Choose returns the rendition to play, as an index in the ladder.
func (a *Adapter) Choose(ladder Ladder, current int, s Sample) int {
	a.patience = max(a.patience, minQuiet)
	if s.Lag < max(s.Latency/8, 100*time.Millisecond) && !s.Lost {
		return a.afterQuiet(ladder, current)
	}
	return a.afterStrain(ladder, current, s)
}

// afterQuiet steps up, once all has been well for long enough.
func (a *Adapter) afterQuiet(ladder Ladder, current int) int {
	a.quiet += Interval
	a.strained = 0
	if a.quiet < a.patience {
		return current
	}
	if a.trying {
		a.patience = minQuiet
	}
	a.quiet = 0
	a.trying = current+1 < len(ladder)
	return min(current+1, len(ladder)-1)
}

// afterStrain steps down to what the path can carry, after a loss or a lasting queue.
func (a *Adapter) afterStrain(ladder Ladder, current int, s Sample) int {
	// While media queues, what arrives is what the path can carry.
	rate := 8 * float64(s.Bytes) / Interval.Seconds()
	a.strained += Interval
	a.throughput += (rate - a.throughput) * Interval.Seconds() / a.strained.Seconds()
	a.quiet = 0
	mayPass := a.strained < 3*Interval && !s.Lost
	if mayPass || current == 0 {
		return current
	}
	if a.trying {
		a.patience = min(2*a.patience, maxQuiet)
	}
	next := current - 1
	for next > 0 && float64(ladder[next].Top().Bitrate) > headroom*a.throughput {
		next--
	}
	a.trying = false
	a.strained = 0
	return next
}
