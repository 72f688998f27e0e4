// Package congestion is a congestion controller for live media. It is given the time, and knows
// nothing of QUIC but packets and their acknowledgements.
//
// It keeps a window, paces it over a round trip, and lowers it for three signals:
//
//   - An ECN mark, or loss that is shown to follow what we send (loss.go). The window then moves
//     as Cubic's does (RFC 9438), so it shares a link as other flows do. Other loss is only repaired.
//   - A queue that stands for a round trip, and is longer than the path's jitter (drain.go). If it
//     stays although we back off, another flow is keeping it, and only the first signal counts.
//   - Persistent congestion (RFC 9002, 7.6).
//
// A round trip that steps up and stays is no queue but a longer route, and the rate is kept (route.go).
//
// From C4 (draft-huitema-ccwg-c4-spec) it has the eras, the allowance for jitter, and that an idle
// sender keeps what it has learnt. From BBR (draft-ietf-ccwg-bbr) it has the draining to the path's
// own round trip, and that loss bounds what is in flight. docs/congestion.md lists where it departs
// from RFC 9002, and why.
//
// transport gives each connection a Controller. There is no lock: the connection's
// goroutine calls every method but Delivered, whose counter is atomic.
package congestion

import (
	"sync/atomic"
	"time"
)

// Controller is the congestion control of one connection.
type Controller struct {
	// MaxBandwidth, if not 0, bounds the bits that leave in a second, with their UDP and IP headers.
	MaxBandwidth int64

	path
	delivered atomic.Uint64
}

// path is all that is forgotten when the connection migrates.
type path struct {
	packetSize int
	window     float64 // bytes
	inFlight   int
	pacer      pacer
	blackHole  blackHole

	ack     ackFrame
	history history
	rtt     roundTrips
	era     era
	losses  losses

	phase  phase
	eras   int // that have ended in this phase
	growth growth
	drain  drain
	route  route

	newest time.Time // when the last packet to be acknowledged was sent
	cutAt  time.Time // what was sent before it has been answered for
	idleAt time.Time // when the sender last had less to send than it might
}

// phase is the state of the controller.
type phase int

const (
	// startup doubles the window in each round trip that uses it. It lasts until
	// the first congestion signal, which a stream on a wide path never gets.
	startup phase = iota
	// cruising raises the window by growth's rules.
	cruising
	// draining holds it below what the path holds, to see a queue go.
	draining
)

// ackFrame gathers what one ACK frame says.
type ackFrame struct {
	sentAt []time.Time // of each of its packets, in order
	bytes  int
	marked bool
}

// New returns a Controller for packets of 1200 bytes, which every QUIC path takes.
func New() *Controller {
	c := &Controller{}
	c.Migrated()
	return c
}

// Migrated starts afresh, on a new path.
func (c *Controller) Migrated() {
	c.path = path{packetSize: safePacketSize, window: initialWindow * safePacketSize}
}

// SetPacketSize gives the size of a full packet.
func (c *Controller) SetPacketSize(size int) {
	c.packetSize = size
	c.setWindow(c.window)
}

// Window returns how many bytes may be in flight.
func (c *Controller) Window() int { return int(c.window) }

// NextSend returns when the next packet may leave.
func (c *Controller) NextSend() time.Time { return c.pacer.next }

// Delivered returns the bytes that have been acknowledged. Any goroutine may call it.
func (c *Controller) Delivered() uint64 { return c.delivered.Load() }

// PacketsTooLarge reports, once, that the path has stopped carrying large packets.
func (c *Controller) PacketsTooLarge(now time.Time) bool {
	return c.blackHole.found(now, c.rtt.mean())
}

// Sent notes a packet that is now in flight. Its time names it from then on.
func (c *Controller) Sent(now time.Time, size int) {
	rate, burst := c.pace(now, size)
	inBurst := c.pacer.sent(now, size, rate, (burst-1)*c.packetSize)
	c.blackHole.sent(now, size)
	c.inFlight += size
	c.era.sent += size
	c.history.add(packet{sentAt: now, inBurst: inBurst, inFlight: c.inFlight})
}

// Acked notes one of the packets in an ACK frame. AckEnded follows the last.
func (c *Controller) Acked(sentAt time.Time, size int) {
	c.ack.bytes += size
	c.ack.sentAt = append(c.ack.sentAt, sentAt)
	c.blackHole.acked(sentAt, size)
}

// Lost notes a packet that will not be acknowledged. The next AckEnded acts on it.
func (c *Controller) Lost(sentAt time.Time, size int) {
	c.history.lost(sentAt)
	c.era.lost += size
}

// Marked notes that the path has marked a packet with ECN's Congestion Experienced.
func (c *Controller) Marked() { c.ack.marked = true }

// AckEnded acts on an ACK frame. inFlight is what was in flight before it.
func (c *Controller) AckEnded(now time.Time, ackDelay time.Duration, inFlight int) {
	ack := c.ack
	if ack.bytes == 0 {
		// It covers only packets that were never in flight, but may have shown others to be lost.
		c.judgeLosses(now, now.Add(-c.rtt.mean()))
		return
	}
	c.ack = ackFrame{sentAt: ack.sentAt[:0]}
	c.delivered.Add(uint64(ack.bytes))
	c.inFlight = max(inFlight-ack.bytes, 0)
	newest := ack.sentAt[len(ack.sentAt)-1]
	before, apart := c.rtt.latest, newest.Sub(c.newest)
	if apart > 0 {
		c.newest = newest
	}
	jump := c.measure(now, ack, ackDelay, inFlight)

	if ack.marked && newest.After(c.cutAt) {
		c.cut(now, c.window, c.beta())
	}
	c.judgeLosses(now, newest)
	if c.followRoute(now, newest, ack.bytes, before, apart) {
		c.era = newEra(now)
		return
	}
	if c.phase == draining && c.drain.emptied(newest, &c.rtt) {
		c.endDrain()
		c.era = newEra(now)
		return
	}

	gap := now.Sub(c.era.last)
	if gap > silence+2*(c.rtt.mean()+c.rtt.jitter) {
		// The sender was idle or the path was down. Neither says how wide it is.
		c.era = newEra(now)
		return
	}
	nearlyFull := float64(inFlight+c.packetSize) >= 0.75*c.window
	c.era.addPause(apart)
	c.era.add(now, ack.bytes, c.rtt.latest, jump, nearlyFull)
	// A window that is not in use has not been tried (RFC 9002, 7.8).
	if 2*float64(inFlight) >= c.window && newest.After(c.cutAt) {
		c.grow(ack.bytes, gap)
	}
	// A step would pass for jitter, and what follows it for a queue.
	if c.era.over(newest, c.rtt.jitter) && !c.route.step.explains(c.rtt.latest) {
		c.endEra(&c.era)
		c.era = newEra(now)
	}
}

// measure takes an ACK's round trip, and returns how much longer than the one before it a packet took.
func (c *Controller) measure(now time.Time, ack ackFrame, ackDelay time.Duration, inFlight int) (jump time.Duration) {
	newest, before := ack.sentAt[len(ack.sentAt)-1], c.rtt.latest
	c.rtt.sample(now, now.Sub(newest), ackDelay, float64(ack.bytes)/float64(max(inFlight, ack.bytes)))
	// It is no queue that the second of a pair waits for the first to cross a slow link.
	sending := time.Duration(float64(c.rtt.mean()) * float64(c.packetSize) / c.window)
	queue := c.rtt.latest - c.rtt.calm() - sending
	for _, sentAt := range ack.sentAt {
		c.history.acked(sentAt, queue)
	}
	// Nor is it jitter that the first waits for the second, before the peer acknowledges both.
	second := ack.sentAt[min(1, len(ack.sentAt)-1)]
	return c.rtt.latest + newest.Sub(second) - before
}

func (c *Controller) enter(p phase) {
	c.phase = p
	c.eras = 0
	c.growth.push = 0
}

func (c *Controller) endEra(e *era) {
	c.eras++
	c.route.endEra(e)
	c.rtt.noteJitter(e.jump - e.timeFor(2*c.packetSize))
	queue := c.queueIn(e)
	if c.phase != draining && !e.backlogged() {
		c.idleAt = e.last
	}
	if c.drain.rival {
		c.rtt.keepBase(e.last)
		c.drain.rival = queue > emptyQueue
	}
	switch {
	case c.phase != startup && c.eras == 1:
		// These packets were sent before the phase began.
	case c.phase == draining:
		c.giveUpDrain(e)
	case queue > targetQueue && c.mayDrain(e):
		c.beginDrain(e)
	default:
		c.growth.endEra(queue <= emptyQueue, e.full > 0)
	}
}

// queueIn returns the queue that stood throughout an era. Neither jitter nor, on a slow link, the
// time to send the two packets of an ACK is a queue.
func (c *Controller) queueIn(e *era) time.Duration {
	return e.leastRTT - c.rtt.calm() - e.timeFor(2*c.packetSize)
}
