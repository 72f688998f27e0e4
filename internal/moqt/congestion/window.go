package congestion

// How the window rises, and how loss lowers it.

import (
	"math"
	"time"
)

// Windows, in packets.
const (
	initialWindow = 32
	minWindow     = 2
	maxWindow     = 10000
)

// After a loss or a mark the window moves as Cubic's (RFC 9438, 4.3, 4.6 and 5.1).
const (
	cubicBeta  = 0.7
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
	cubicC     = 0.4
	// lowWindow is where HighSpeed TCP parts from Reno (RFC 3649), in packets.
	lowWindow = 38
	// idleBeta is what a sender that idles keeps at a loss. Its window is for its key frames, so it
	// already takes less than a flow that fills the same window.
	idleBeta = 0.85
)

// While the path shows no queue, the window rises by a share in each round trip, which doubles
// from firstPush to C4's and BBR's quarter. A policer shows none until its bucket is empty, so
// where loss has set a limit before, the share stops at waryPush.
const (
	firstPush = 1.0 / 32
	waryPush  = 1.0 / 16
	maxPush   = 1.0 / 4
)

// growth is how the window rises while cruising.
type growth struct {
	push float64
	wary bool
	// Cubic's curve, for as long as loss or marks limit the window.
	peak, trough float64       // W_max, and the window that it was cut to
	elapsed      time.Duration // since then, with the window in use
}

func (g *growth) limitedByLoss() bool { return g.peak > 0 }

// cubic is W_cubic of RFC 9438, 4.2, in bytes.
func (g *growth) cubic(packetSize float64) float64 {
	t := g.elapsed.Seconds() - math.Cbrt((g.peak-g.trough)/packetSize/cubicC)
	return g.peak + cubicC*t*t*t*packetSize
}

// shortfall is 1 just after a cut, and falls to 0 as the window grows back.
func (g *growth) shortfall(window float64) float64 {
	if !g.limitedByLoss() {
		return 0
	}
	return min(max((g.peak-window)/(g.peak-g.trough), 0), 1)
}

func (g *growth) endEra(noQueue, windowFilled bool) {
	most := maxPush
	if g.wary {
		most = waryPush
	}
	if !noQueue || g.limitedByLoss() {
		g.push = 0
	} else if windowFilled {
		g.push = min(max(2*g.push, firstPush), most)
	}
}

// grow raises the window for the bytes of one ACK, which came some time after the one before.
func (c *Controller) grow(acked int, elapsed time.Duration) {
	g, packet := &c.growth, float64(c.packetSize)
	push, step := g.push, packet
	switch {
	case c.phase == draining:
		return
	case c.phase == startup:
		push = 1
	case g.limitedByLoss():
		g.elapsed += elapsed
		step = max(cubicAlpha*step, min(g.cubic(packet)-c.window, c.window/2))
	case !c.drain.rival:
		// A drain takes a share, so a step that grows more slowly than the window brings flows of
		// ours to equal shares. One packet would too, but takes minutes for a large window.
		step *= max(1, 0.3*math.Sqrt(c.window/packet))
	}
	if c.rtt.latest > c.rtt.calm()+c.rtt.jitter+targetQueue && !c.drain.rival {
		push = 0
	}
	c.setWindow(c.window + float64(acked)*(push+step/c.window))
}

// judgeLosses reads the fates that are known once the ACK of a packet has come.
func (c *Controller) judgeLosses(now, newest time.Time) {
	timeout := c.rtt.probeTimeout()
	var outage time.Duration // the longest span of which nothing has arrived
	for p := range c.history.take(newest.Add(-2 * timeout)) {
		if p.fate == lost {
			outage = max(outage, p.sentAt.Sub(c.history.unacked))
		}
		if p.fate == unknown || !p.sentAt.After(c.cutAt) {
			continue
		}
		c.losses.note(p)
		if p.fate == lost {
			c.judgeLoss(now)
		}
	}
	if outage > timeout {
		c.losses.forget()
	}
	// Persistent congestion (RFC 9002, 7.6.1).
	if outage > 3*timeout {
		c.setWindow(0)
		c.cutAt = now
		c.growth = growth{}
		c.drain = drain{}
		c.enter(startup)
	}
}

func (c *Controller) judgeLoss(now time.Time) {
	idles := now.Sub(c.idleAt) < lookInterval
	if idles && c.losses.outlastQueue() {
		c.losses.forget()
	}
	if c.losses.areCongestion(c.growth.shortfall(c.window)) || !idles && c.losses.outlastDrains() {
		keep := c.beta()
		if idles {
			keep = idleBeta
		}
		c.cut(now, c.window*(1-c.losses.recent), keep)
	} else if c.growth.limitedByLoss() && c.losses.areRandom() {
		c.growth = growth{wary: true}
	}
}

// beta is Cubic's for a large window, and goes down to RFC 9002's half for a small one, which is
// soon back. Among small windows a flow that paces loses less than others, and would crowd them out.
func (c *Controller) beta() float64 {
	return 0.5 + (cubicBeta-0.5)*min(c.window/float64(c.packetSize)/lowWindow, 1)
}

// cut takes peak for the most that the path carries, and keeps a share of that.
func (c *Controller) cut(now time.Time, peak, keep float64) {
	c.cutAt = now
	c.losses.answered()
	if c.phase == draining {
		// The window is low already. The cut is to the one that may come back.
		peak = c.drain.window
		c.drain.window *= keep
		c.drain.phase = cruising
	} else {
		c.setWindow(keep * peak)
		c.drain.window = 0
	}
	c.growth = growth{peak: peak, trough: keep * peak}
	if c.phase == startup {
		c.enter(cruising)
	}
}

func (c *Controller) setWindow(bytes float64) {
	c.window = min(max(bytes, float64(minWindow*c.packetSize)), float64(maxWindow*c.packetSize))
}
