package subscribe

import "time"

// probe measures how well one feed is arriving.
type probe struct {
	bytes     int // since the last look
	lost      bool
	lastFrame time.Time
	newest    time.Duration // the media time that has arrived
	length    time.Duration // of the longest frame
	baseline  time.Duration // the transit when nothing queues
	valid     bool
}

func (p *probe) note(f *frame) {
	// The baseline creeps upward, to follow clock drift and longer paths.
	const creep = 1000
	if transit := f.arrival - f.time; !p.valid || f.time < p.newest-fit/4 {
		p.baseline, p.valid = transit, true
	} else {
		p.baseline = min(transit, p.baseline+max(0, f.time-p.newest)/creep)
	}
	p.newest, p.length, p.lastFrame = f.time, max(p.length, f.Duration), time.Now()
}

// lag returns how much media is overdue at a running time.
func (p *probe) lag(now time.Duration) time.Duration {
	if !p.valid {
		return 0
	}
	return now - p.baseline - p.newest - p.length
}

const (
	adaptInterval = 100 * time.Millisecond
	// A rendition must leave this much of the throughput spare.
	headroom = 0.8
	// A live stream cannot show what more the path could carry, so the next
	// rendition up is tried after a quiet time that doubles with each failure.
	minQuiet = 4 * time.Second
	maxQuiet = time.Minute
)

// adapter chooses among the renditions of an alternate group.
type adapter struct {
	latency time.Duration

	quiet      time.Duration // how long all has been well
	patience   time.Duration
	trying     bool // the last step was up
	strained   time.Duration
	throughput float64 // bits per second, while strained
}

// sample is what one adaptInterval showed.
type sample struct {
	bytes int
	lag   time.Duration
	lost  bool
}

// choose returns the rendition to play, as an index in bitrates, which rise.
func (a *adapter) choose(bitrates []int64, current int, s sample) int {
	a.patience = max(a.patience, minQuiet)
	rate := 8 * float64(s.bytes) / adaptInterval.Seconds()
	if s.lag < max(a.latency/8, 100*time.Millisecond) && !s.lost {
		if a.quiet, a.strained = a.quiet+adaptInterval, 0; a.quiet < a.patience {
			return current
		}
		if a.trying {
			a.patience = minQuiet
		}
		a.quiet, a.trying = 0, current+1 < len(bitrates)
		return min(current+1, len(bitrates)-1)
	}
	// While media queues, what arrives is what the path can carry.
	a.strained += adaptInterval
	a.throughput += (rate - a.throughput) * adaptInterval.Seconds() / a.strained.Seconds()
	if a.quiet = 0; a.strained < 3*adaptInterval && !s.lost || current == 0 {
		return current
	}
	if a.trying {
		a.patience = min(2*a.patience, maxQuiet)
	}
	next := current - 1
	for next > 0 && float64(bitrates[next]) > headroom*a.throughput {
		next--
	}
	a.trying, a.strained = false, 0
	return next
}
