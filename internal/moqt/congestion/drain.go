package congestion

// A queue that stands is drained, which also shows whose it is.

import "time"

const (
	// A queue of targetQueue is congestion, and one below emptyQueue is none.
	targetQueue = 20 * time.Millisecond
	emptyQueue  = 5 * time.Millisecond
	// unmoved is how little a round trip changes that has no queue of ours in it.
	unmoved = time.Millisecond
	// lookInterval is how often, at most, we back off to see whether a rival has left.
	lookInterval = 2 * time.Second
)

// drain is the latest attempt to empty the queue.
type drain struct {
	before era           // that led to it
	phase  phase         // of that era
	window float64       // that comes back if it fails
	aim    time.Duration // the round trip below which it has succeeded, less the path's own

	// rival says that it failed, and that the queue has stood since.
	rival    bool
	nextLook time.Time
}

// mayDrain is false unless it is the sender that fills the queue. Beside a rival it takes more than
// a key frame to count as busy.
//
// A window that is made for key frames can hold more than a link that has narrowed, so an overrun
// counts as a full window does. A thin stream among rivals can look the same, and so it counts seldom.
func (c *Controller) mayDrain(e *era) bool {
	busyForLong := e.last.Sub(c.idleAt) > max(lookInterval, 4*e.leastRTT)
	isDue := e.last.Sub(c.drain.before.last) > baseMemory
	fills := e.backlogged() || isDue && e.overruns(c.packetSize, c.rtt.jitter)
	return fills && e.last.After(c.drain.nextLook) && (busyForLong || !c.drain.rival)
}

// beginDrain takes the era's rate for the path's, and leaves it less in flight than it holds.
func (c *Controller) beginDrain(e *era) {
	const soon = 4 // eras
	d := drain{before: *e, phase: c.phase, window: c.window, rival: c.drain.rival}
	// What is left is the share of those who have not backed off.
	d.aim = c.queueIn(e)/4 + e.timeFor(2*c.packetSize)
	if c.eras <= soon && !d.rival {
		// A queue that is back so soon may have gone only because a rival had a loss.
		d.window = max(d.window, c.drain.window)
	}
	c.drain = d
	base := c.rtt.base()
	margin := min(max(emptyQueue, base/32), base/2)
	c.setWindow(min(c.window, e.rate()*(c.rtt.calm()-margin).Seconds()+float64(c.packetSize)))
	c.enter(draining)
}

// emptied reports whether the ACK of a packet shows that the queue was ours.
func (d *drain) emptied(sentAt time.Time, rtt *roundTrips) bool {
	return sentAt.After(d.before.last) && rtt.latest < rtt.calm()+d.aim
}

// endDrain leaves a short queue, which keeps the link busy.
func (c *Controller) endDrain() {
	d := &c.drain
	c.losses.drained()
	if !d.rival && d.before.last.Sub(c.idleAt) < 2*lookInterval {
		c.losses.forget()
	}
	d.rival = false
	c.setWindow(min(d.window, d.before.rate()*(c.rtt.calm()+targetQueue/2).Seconds()+float64(c.packetSize)))
	c.rtt.smoothed = c.rtt.calm()
	c.growth = growth{}
	c.enter(cruising)
}

// giveUpDrain is for a queue that has outlasted an era.
func (c *Controller) giveUpDrain(e *era) {
	d := &c.drain
	c.setWindow(d.window)
	c.enter(d.phase)
	if c.rerouted(e) {
		c.rtt.setBase(e.last, e.leastRTT)
		c.growth = growth{}
		d.rival = false
		return
	}
	// Looks fall on the clock's multiples of a power of two, so that flows of ours back off together.
	// One by one, each would take the others for a rival.
	interval := lookInterval
	for interval < 20*d.before.leastRTT {
		interval *= 2
	}
	d.nextLook = e.last.Truncate(interval).Add(interval)
	d.rival = true
}

// rerouted reports whether the round trip was steady, and backing off has left it just as it was.
// Then it is the path that has become longer.
func (c *Controller) rerouted(e *era) bool {
	before := &c.drain.before
	steady := e.meanRTT()-e.leastRTT < unmoved+c.rtt.jitter
	moved := min((e.leastRTT - before.leastRTT).Abs(), (e.leastRTT - before.lastRTT).Abs())
	return steady && moved < unmoved+c.rtt.jitter/4
}
