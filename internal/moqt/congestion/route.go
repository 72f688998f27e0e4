package congestion

// A queue builds packet by packet, and a stall lets go of all that it holds at once. A longer route
// steps between two packets, and those that follow take just as long. The rate is kept across it.

import "time"

const (
	// leastStep is the least change of the round trip that is put down to a route.
	leastStep = targetQueue
	// stepTimeout is how long after a step is seen the packets are sent that may still explain it.
	stepTimeout = 4 * minEra
	// routeEras is how many it takes to learn what is usual on a path.
	routeEras = 4
)

// route is what it takes to keep the rate when the round trip changes.
type route struct {
	eras    int
	jump    time.Duration // the most of recent eras; unlike jitter, it has the time to send a packet in it
	maxRate float64       // of any era

	step   step
	rtt    time.Duration // that the window was last scaled for
	fullAt time.Time     // when a longer route will have taken in the window
}

func (r *route) endEra(e *era) {
	r.eras++
	r.jump = max(e.jump, r.jump-r.jump/8)
	r.maxRate = max(r.maxRate, e.rate())
}

// step is a sudden rise of the round trip, whose cause is not yet known.
type step struct {
	seenAt   time.Time
	from, by time.Duration
	after    era           // the ACKs that have followed
	level    time.Duration // the least round trip since
	levelAt  time.Time     // when its packet was sent
}

func (s *step) pending() bool { return s.by > 0 }

// explains reports whether a round trip may be that of a new route, which steps once each way at most.
func (s *step) explains(rtt time.Duration) bool { return s.pending() && rtt <= s.from+2*s.by+leastStep }

// followRoute takes an ACK, the round trip of the one before, and how far apart their packets were
// sent. It reports whether the route has changed.
func (c *Controller) followRoute(now, newest time.Time, acked int, before, apart time.Duration) bool {
	r, s, latest := &c.route, &c.route.step, c.rtt.latest
	least, rise := leastStep+2*r.jump, latest-before
	if apart < 0 || r.eras < routeEras {
		return false
	}
	if c.rtt.base() < r.rtt-least {
		// The route is shorter again, or it was a stall after all.
		window := c.window * float64(c.rtt.calm()) / float64(r.rtt+c.rtt.jitter)
		c.reroute(now, c.rtt.base(), max(window, min(c.window, float64(initialWindow*c.packetSize))))
		return true
	}
	if latest < c.rtt.calm()+leastStep || newest.Sub(s.seenAt) > stepTimeout {
		*s = step{}
	}
	switch {
	case !s.pending() && rise > max(least, apart):
		// A rise of less than the time between two of our packets may be a queue that others have built.
		*s = step{seenAt: now, from: before, by: rise, after: newEra(now), level: latest, levelAt: newest}
	case s.pending() && rise > least/2:
		// The way back shows first, and then the way there.
		s.by, s.after, s.level, s.levelAt = max(s.by, rise), newEra(now), latest, newest
	case s.pending() && c.stepHolds(now, newest, acked):
		// The window of a sender that idles can be far more than the path has carried.
		rate := min(c.window/s.from.Seconds(), r.maxRate)
		c.reroute(now, s.level, c.window+rate*max(s.level-s.from, 0).Seconds())
		r.fullAt = now.Add(latest)
		return true
	}
	return false
}

// stepHolds takes an ACK, and reports whether a packet that was sent well after the step took just as long.
func (c *Controller) stepHolds(now, newest time.Time, acked int) bool {
	s, latest := &c.route.step, c.rtt.latest
	s.after.add(now, acked, latest, 0, false)
	if latest < s.level-unmoved {
		s.level, s.levelAt = latest, newest
	}
	flat := newest.Sub(s.levelAt) >= leastStep+2*c.rtt.jitter && latest-s.level <= s.by/16+c.rtt.jitter/2
	// On a link that has narrowed, an ACK is later than the last by the time to send its two packets.
	return flat && s.by > 2*s.after.timeFor(2*c.packetSize)
}

// reroute starts on a route with a round trip and a window. What was known of a queue no longer holds.
func (c *Controller) reroute(now time.Time, rtt time.Duration, window float64) {
	c.growth.peak *= window / c.window
	c.growth.trough *= window / c.window
	c.setWindow(window)
	c.rtt.setBase(now, rtt)
	c.rtt.smoothed = rtt
	c.drain = drain{}
	if c.phase != startup {
		c.enter(cruising)
	}
	c.route.step, c.route.rtt, c.route.fullAt = step{}, rtt, time.Time{}
}
