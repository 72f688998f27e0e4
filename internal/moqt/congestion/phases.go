package congestion

import "time"

const (
	// A queue of targetQueue is congestion, and one below emptyQueue is none.
	targetQueue = 20 * time.Millisecond
	emptyQueue  = 5 * time.Millisecond
	// unmoved is how little a round trip changes that has no queue of ours in it.
	unmoved = time.Millisecond

	// The window rises by one of these shares in a round trip. firstPush doubles
	// for as long as no queue appears.
	gentlePush = 1.0 / 64
	firstPush  = 1.0 / 8

	// lossBeta is what is kept of the window at a loss that is congestion.
	lossBeta = 0.7
)

// grow raises the window for the bytes of one ACK, unless it is going unused.
func (c *Controller) grow(acked int, rtt time.Duration, inFlight int) {
	used := c.era.full > 0
	if c.phase == initial {
		used = float64(2*inFlight) >= c.window
	}
	if !used || c.phase == recovery {
		return
	}
	push := c.push
	if rtt > c.base.least()+2*c.jitter+targetQueue {
		push = min(push, gentlePush)
	}
	// Reno's packet for each round trip is what brings two flows to equal shares.
	step := float64(c.packetSize)
	if c.phase == competing {
		step *= 1.25 // for the round trips that go to recovery
	}
	c.setWindow(c.window + float64(acked)*(push+step/c.window))
}

// queue is what an era shows of the bottleneck's queue.
type queue struct {
	empty    bool
	standing bool // it never fell below the target
}

func (c *Controller) queueIn(e *era) queue {
	// Neither jitter nor, on a slow link, the time to send a packet is a queue.
	packet := time.Duration(float64(c.packetSize) / e.rate() * float64(time.Second))
	delay := e.leastRTT - c.base.least() - c.jitter/2
	return queue{empty: delay < emptyQueue+packet, standing: delay > targetQueue+2*packet}
}

func (c *Controller) enter(p phase) {
	c.phase = p
	c.eras = 0
	c.push = 0
}

func (c *Controller) endEra(e *era) {
	if c.phase != recovery || c.eras > 0 {
		c.standing = e.leastRTT
	}
	c.eras++
	q := c.queueIn(e)
	calm := q.empty && (c.phase == recovery || !e.backlogged())
	c.loss.add(e)
	excessive := c.loss.excessive()
	c.loss.learnAmbient(e, calm)
	lossBesideQueue := e.lost > 0 && e.backlogged() && !q.empty
	switch {
	case c.phase != initial && c.eras == 1:
		// These packets were sent before the phase began.
	case c.phase == recovery:
		c.endRecovery(e)
	case c.phase == competing:
		c.compete(e, q, excessive)
	case q.standing, e.marked, lossBesideQueue, e.overflowed():
		c.enterRecovery(e)
	case excessive:
		// A policer or a very short queue drops packets with no delay to show for it.
		c.backOff(e)
		c.enter(cruising)
	case c.phase == initial:
		// It goes on doubling.
	case !q.empty, c.loss.raised():
		c.push = gentlePush
	case e.full > 0:
		c.push = min(max(2*c.push, firstPush), 1)
	}
}

func (c *Controller) backOff(e *era) {
	c.setWindow(lossBeta * c.window)
	c.loss.forget(e.last)
}

// enterRecovery takes the era's rate for the path's, and leaves it no more in flight than
// it holds with no queue.
func (c *Controller) enterRecovery(e *era) {
	base := c.base.least()
	margin := max(emptyQueue, base/32)
	c.congested = *e
	c.priorWindow = c.window
	c.standing = base
	c.setWindow(min(c.window, e.rate()*(max(base/2, base-margin)+c.jitter).Seconds()))
	c.loss.forget(e.last)
	c.enter(recovery)
}

func (c *Controller) endRecovery(e *era) {
	c.jitter = (c.jitter + min(e.meanRTT()-e.leastRTT, maxJitter)) / 2
	q := c.queueIn(e)
	if q.standing && c.rerouted(e) {
		c.base = baseRTT{current: e.leastRTT, since: e.last}
		c.rival = rival{}
		c.setWindow(c.priorWindow)
		c.enter(cruising)
		return
	}
	c.rival.noteRecovery(e, q.empty, c.priorWindow)
	// A queue that spilled and has now gone was ours, so the link was the limit.
	linkWasFull := c.congested.backlogged() || c.congested.overflowed() && !q.standing
	switch {
	case c.rival.proven():
		c.setWindow(c.rival.window)
		c.enter(competing)
	case linkWasFull:
		c.setWindow(c.congested.rate() * (c.base.least() + c.jitter + targetQueue/2).Seconds())
		c.enter(cruising)
	default:
		// The rate may have been the sender's own, and the queue somebody else's.
		c.setWindow(max(c.window, lossBeta*c.priorWindow))
		c.enter(cruising)
	}
}

// rerouted reports whether backing off has left the round trip just as it was. Then it
// is the path that has become longer.
func (c *Controller) rerouted(e *era) bool {
	return (e.leastRTT-c.congested.leastRTT).Abs() < unmoved && !e.lossy() && !c.congested.lossy()
}

// compete answers a loss as Reno does, and now and then looks whether the other
// flow has left.
func (c *Controller) compete(e *era, q queue, excessive bool) {
	c.base.since = e.last // no round trip shows the path's now, so keep the old one
	lossAtPeak := e.full > 0 && e.lost > 0 && c.rival.nearPeak(e)
	switch {
	case q.empty:
		c.rival = rival{}
		c.enter(cruising)
	case lossAtPeak, excessive, e.marked:
		c.backOff(e)
	case e.backlogged() && e.last.After(c.rival.nextLook):
		c.enterRecovery(e)
	}
}
