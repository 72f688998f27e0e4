package rendition

import "time"

const (
	// Interval is how often an Adapter is to be asked.
	Interval = 100 * time.Millisecond
	// A rendition may take this much of the throughput. A trial is over before the sender has
	// found the path's full rate, so less of that need be spare.
	headroom, trialHeadroom = 0.8, 0.95
	// A live stream cannot show what more the path could carry, so the next rendition up gets a trial
	// beside the one that plays. That comes after a quiet time, which doubles with each failure.
	minQuiet  = 4 * time.Second
	maxQuiet  = time.Minute
	trialTime = time.Second
)

// Adapter chooses among the renditions of an alternate group.
type Adapter struct {
	quiet      time.Duration // how long all has been well
	patience   time.Duration // the quiet that a trial needs
	risen      bool          // the last step was up, and has yet to hold
	lag        time.Duration // of the last sample
	excused    time.Duration // for how much longer a queue may be that of a trial which has failed
	strained   time.Duration // how long media has been queueing
	tried      time.Duration // how long the trial has been bringing media
	triedBytes int           // and how much has come meanwhile, of both renditions
	throughput float64       // bits per second, while strained
}

// Sample is what one Interval showed.
type Sample struct {
	Bytes   int
	Lag     time.Duration // how much media is overdue
	Lost    bool
	Latency time.Duration // the subscriber's
	// TrialBytes are those of a trial, and Tried is how much media that has brought so far.
	TrialBytes int
	Tried      time.Duration
}

// Choose returns the rendition to play, as an index in the ladder, and whether the next one up is to be on trial.
func (a *Adapter) Choose(ladder Ladder, current int, s Sample) (next int, try bool) {
	a.patience = max(a.patience, minQuiet)
	tolerance := max(s.Latency/8, Interval)
	isLate, catchesUp := s.Lag >= tolerance || s.Lost, s.Lag < a.lag-Interval/8
	a.lag, a.excused = s.Lag, max(0, a.excused-Interval)
	switch {
	case a.quiet >= a.patience && current+1 < len(ladder):
		return a.judgeTrial(ladder, current, s)
	case isLate && (s.Lost || !catchesUp && a.excused == 0):
		return a.afterStrain(ladder, current, s), false
	case !isLate:
		a.quiet += Interval
	}
	if a.risen && a.quiet >= minQuiet {
		a.risen, a.patience = false, minQuiet
	}
	a.strained = 0
	return current, a.quiet >= a.patience && current+1 < len(ladder)
}

// judgeTrial steps up if the path carries both renditions, or if all that it carries would do for the higher alone.
func (a *Adapter) judgeTrial(ladder Ladder, current int, s Sample) (next int, try bool) {
	isLate := s.Lost || s.Lag >= max(s.Latency/2, Interval) // two key frames at once make a queue on any path
	a.quiet += Interval
	if a.tried > 0 || s.TrialBytes > 0 {
		a.tried += Interval
		a.triedBytes += s.Bytes + s.TrialBytes
	}
	if a.tried < trialTime && !isLate && a.quiet < a.patience+maxQuiet {
		return current, true
	}
	keptUp := !isLate && s.Tried >= trialTime*3/4
	fits := a.tried >= 3*Interval && trialHeadroom*8*float64(a.triedBytes)/a.tried.Seconds() >= float64(ladder[current+1].Top().Bitrate)
	*a = Adapter{patience: min(2*a.patience, maxQuiet), excused: trialTime}
	if s.Lost || !keptUp && !fits {
		return current, false
	}
	a.risen = true
	return current + 1, false
}

// afterStrain steps down to what the path can carry, after a loss or a queue that goes on growing.
func (a *Adapter) afterStrain(ladder Ladder, current int, s Sample) int {
	// While media queues, what arrives is what the path can carry.
	rate := 8 * float64(s.Bytes) / Interval.Seconds()
	a.strained += Interval
	a.throughput += (rate - a.throughput) * Interval.Seconds() / a.strained.Seconds()
	a.quiet = 0
	if mayPass := a.strained < 3*Interval && !s.Lost; mayPass || current == 0 {
		return current
	}
	// The more of the latency is used up, the faster the next rendition has to catch up.
	next, room := current-1, headroom*a.throughput*(1-s.Lag.Seconds()/max(s.Latency, Interval).Seconds())
	for next > 0 && float64(ladder[next].Top().Bitrate) > room {
		next--
	}
	a.strained, a.risen = 0, false
	return next
}
