// Package congestion is a congestion controller for live media. It is given the
// time, and knows nothing of QUIC but packets and their acknowledgements.
//
// It follows C4 (draft-huitema-ccwg-c4-spec): time is cut into eras of a round
// trip, the window rises while the path shows no queue, and only a congestion
// signal lowers it. A sender that is idle between key frames therefore keeps what
// it has learnt. It departs from C4 in these ways:
//
//   - The delay signal is a queue that stood for a whole era, not one late sample,
//     so neither jitter nor the burst of a key frame counts.
//   - The answer is to measure, not to multiply. While a queue stands, what is
//     acknowledged is the path's rate, and the window is set from that.
//   - C4 takes 2% of loss for congestion at these rates. Here a loss counts only
//     beside a queue, or when there is clearly more than the path loses anyway.
//     Heavy loss beside a queue that has just filled counts at once.
//   - If the queue stays although we back off, a flow that heeds only loss is
//     keeping it. The window then moves as Reno's does, until the queue can be
//     drained again. Copa (Arun and Balakrishnan, NSDI 2018) has such a mode.
//   - Packets are paced faster than the window's rate, so that a frame crosses
//     the path at the speed of its link.
//
// transport gives each connection a Controller. There is no lock: the connection's
// goroutine calls every method but Delivered, whose counter is atomic.
package congestion

import (
	"sync/atomic"
	"time"
)

// Windows, in packets.
const (
	initialWindow = 32
	minWindow     = 3
	maxWindow     = 10000
)

// phase is the state of the controller.
type phase int

const (
	// initial doubles the window in each round trip that uses it. It lasts until
	// the first congestion signal, which a stream on a wide path never gets.
	initial phase = iota
	// cruising raises the window: quickly while there is no queue, else slowly.
	cruising
	// recovery holds the window below what the path holds, to see the queue go.
	recovery
	// competing shares a queue that another flow keeps.
	competing
)

// paces has, for each phase, how many windows may leave in a round trip, and how many
// packets at once. Recovery sends evenly, so that the jitter it sees is the path's.
var paces = [...]struct {
	gain  float64
	burst int
}{initial: {2.5, 10}, cruising: {1.5, 3}, recovery: {1.1, 2}, competing: {1.5, 3}}

// Controller is the congestion control of one connection.
type Controller struct {
	path
	delivered atomic.Uint64
}

// path is all that is forgotten when the connection migrates.
type path struct {
	packetSize int
	window     float64 // bytes
	pacer      pacer
	blackHole  blackHole

	phase phase
	eras  int // that have ended in this phase
	era   era
	ack   ackFrame

	base     baseRTT
	standing time.Duration // the least round trip in the last era
	jitter   time.Duration // how much longer the mean is, with no queue of ours
	loss     lossRate

	push float64 // the share by which the window rises in a round trip

	congested   era     // that led to the last recovery
	priorWindow float64 // until that recovery
	rival       rival
}

// ackFrame gathers what one ACK frame says.
type ackFrame struct {
	bytes  int
	newest time.Time // when the last of its packets was sent
}

// New returns a Controller for packets of 1200 bytes, which every QUIC path takes.
func New() *Controller {
	c := &Controller{}
	c.Migrated()
	return c
}

// Migrated starts afresh, on a new path.
func (c *Controller) Migrated() {
	c.path = path{packetSize: safePacketSize, window: initialWindow * safePacketSize, push: 1}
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
	return c.blackHole.found(now, c.roundTrip())
}

// Sent notes a packet that is now in flight.
func (c *Controller) Sent(now time.Time, size int) {
	pace := paces[c.phase]
	rate := pace.gain * c.window / c.roundTrip().Seconds()
	c.pacer.sent(now, size, rate, (pace.burst-1)*c.packetSize)
	c.blackHole.sent(now, size)
}

// Acked notes one of the packets in an ACK frame. AckEnded follows the last.
func (c *Controller) Acked(sentAt time.Time, size int) {
	c.ack.bytes += size
	if sentAt.After(c.ack.newest) {
		c.ack.newest = sentAt
	}
	c.era.acked++
	c.blackHole.acked(sentAt, size)
}

// Lost notes a packet that will not be acknowledged.
func (c *Controller) Lost(sentAt time.Time, _ int) {
	if sentAt.After(c.loss.since) {
		c.era.lost++
	}
}

// Marked notes that the path has marked a packet with ECN's Congestion Experienced.
func (c *Controller) Marked() { c.era.marked = true }

// AckEnded acts on an ACK frame. inFlight is what was in flight before it.
func (c *Controller) AckEnded(now time.Time, ackDelay time.Duration, inFlight int) {
	ack := c.ack
	c.ack = ackFrame{}
	if ack.bytes == 0 {
		return
	}
	c.delivered.Add(uint64(ack.bytes))
	rtt := c.base.sample(now, now.Sub(ack.newest), ackDelay)
	if now.Sub(c.era.last) > silence+2*c.roundTrip() {
		// The sender was idle or the path was down. Neither says how wide it is.
		c.era = newEra(now)
		c.loss.since = ack.newest
		return
	}
	windowFull := float64(inFlight+2*c.packetSize) >= c.window
	c.era.add(now, ack.bytes, rtt, windowFull)
	c.grow(ack.bytes, rtt, inFlight)
	if c.era.over(ack.newest) {
		c.endEra(&c.era)
		c.era = newEra(now)
	}
}

func (c *Controller) setWindow(bytes float64) {
	c.window = min(max(bytes, float64(minWindow*c.packetSize)), float64(maxWindow*c.packetSize))
}

// roundTrip is the path's, with the queue that stands in it.
func (c *Controller) roundTrip() time.Duration {
	const unknown = 100 * time.Millisecond
	if c.base.least() == 0 {
		return unknown
	}
	return max(c.base.least(), c.standing)
}
