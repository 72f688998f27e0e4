package congestion_test

import (
	"cmp"
	"slices"
	"time"
)

const (
	packetSize  = 1400
	maxAckDelay = 25 * ms
)

// controller is what a flow needs of congestion.Controller, and of its rivals.
type controller interface {
	Sent(now time.Time, size int)
	Acked(sentAt time.Time, size int)
	Lost(sentAt time.Time, size int)
	Marked()
	AckEnded(now time.Time, ackDelay time.Duration, inFlight int)
	Window() int
	NextSend() time.Time
}

// flow is a sender and its receiver, with as much of quic-go's loss recovery (RFC 9002) as a
// controller can see. Its data is numbered in pieces of a packet.
type flow struct {
	*world
	controller
	receiver

	written, next int      // pieces
	again         []int    // those to be sent again
	packets       []packet // by number
	oldest        int      // the first packet that may be in flight
	flying        int
	largestAcked  int
	heard         ack // the latest

	rtt, smoothed, variance time.Duration
	reordered               bool // a packet that was taken for lost has arrived
	eighths                 int  // of a round trip, by which a packet may be late
	probes                  int  // since the last ACK
	pacing, recovery        timer

	acked, lost int // bytes, as the sender counts them
	dropped     int // packets, by the link
}

type packet struct {
	piece  int
	sentAt time.Duration
	state  packetState
}

type packetState int

const (
	inFlight packetState = iota
	declaredLost
	settled
)

// receiver acknowledges every second packet, and at once one that is out of order or marked.
type receiver struct {
	arrivals  []int // packet numbers
	largest   int
	largestAt time.Duration
	marks     int
	unacked   int
	ackDelay  timer

	has      []bool // by piece
	inOrder  int
	frames   []frame // that are yet to arrive
	delays   []time.Duration
	received int // bytes
}

type frame struct {
	end int
	at  time.Duration
}

// ack covers the first so many arrivals, so one that is lost is made up by the next.
type ack struct {
	arrivals, largest, marks int
	held                     time.Duration
}

func (w *world) flow(c controller) *flow {
	rtt := 2*w.up.Delay + w.up.Jitter + w.up.Slot
	f := &flow{world: w, controller: c, rtt: rtt, smoothed: rtt, variance: rtt / 2, eighths: 1, largestAcked: -1}
	f.largest = -1
	f.pacing = timer{world: w, do: f.send}
	f.recovery = timer{world: w, do: f.recover}
	f.ackDelay = timer{world: w, do: f.acknowledge}
	// The handshake has shown the round trip.
	c.Sent(w.clock().Add(-rtt), packetSize)
	c.Acked(w.clock().Add(-rtt), packetSize)
	c.AckEnded(w.clock(), 0, packetSize)
	return f
}

// bulk gives the flow more than it can send.
func (f *flow) bulk() *flow {
	f.written = 1 << 30
	f.send()
	return f
}

func (f *flow) stop() { f.written = f.next }

func (f *flow) pending() bool { return len(f.again) > 0 || f.next < f.written }

func (f *flow) send() {
	for f.pending() && f.flying*packetSize < f.Window() {
		if due := f.NextSend(); due.After(f.clock()) {
			f.pacing.reset(due.Sub(epoch))
			break
		}
		f.sendPacket()
	}
}

func (f *flow) sendPacket() {
	number, p := len(f.packets), packet{piece: f.next, sentAt: f.now}
	if number > 0 {
		p.sentAt = max(f.now, f.packets[number-1].sentAt+1)
	}
	if len(f.again) > 0 {
		p.piece, f.again = f.again[0], f.again[1:]
	} else {
		f.next++
		f.has = append(f.has, false)
	}
	f.packets = append(f.packets, p)
	f.flying++
	f.Sent(epoch.Add(p.sentAt), packetSize)
	marks := f.up.Marked
	if due, ok := f.up.Carry(f.clock(), packetSize); ok {
		marked := f.up.Marked > marks
		f.at(due.Sub(epoch), func() { f.receive(number, marked) })
	} else {
		f.dropped++
	}
	f.setRecovery()
}

func (f *flow) receive(number int, marked bool) {
	inSequence := number == f.largest+1
	if number > f.largest {
		f.largest, f.largestAt = number, f.now
	}
	f.arrivals = append(f.arrivals, number)
	f.received += packetSize
	f.has[f.packets[number].piece] = true
	for f.inOrder < len(f.has) && f.has[f.inOrder] {
		f.inOrder++
	}
	for len(f.frames) > 0 && f.frames[0].end <= f.inOrder {
		f.delays = append(f.delays, f.now-f.frames[0].at)
		f.frames = f.frames[1:]
	}
	if marked {
		f.marks++
	}
	f.unacked++
	if f.unacked == 2 || !inSequence || marked {
		f.acknowledge()
	} else {
		f.ackDelay.reset(f.now + maxAckDelay)
	}
}

func (f *flow) acknowledge() {
	a := ack{len(f.arrivals), f.largest, f.marks, f.now - f.largestAt}
	f.unacked = 0
	f.ackDelay.reset(0)
	if due, ok := f.down.Carry(f.clock(), 40); ok {
		f.at(due.Sub(epoch), func() { f.takeAck(a) })
	}
}

func (f *flow) takeAck(a ack) {
	if a.arrivals <= f.heard.arrivals {
		return
	}
	before, news := f.flying*packetSize, f.arrivals[f.heard.arrivals:a.arrivals]
	if a.marks > f.heard.marks {
		f.Marked()
	}
	f.heard = a
	if a.largest > f.largestAcked {
		f.largestAcked = a.largest
		f.rtt = f.now - f.packets[a.largest].sentAt
		f.variance += ((f.smoothed - f.rtt + a.held).Abs() - f.variance) / 4
		f.smoothed += (f.rtt - a.held - f.smoothed) / 8
	}
	for _, number := range news {
		f.settle(&f.packets[number])
	}
	f.detectLosses()
	f.probes = 0
	f.AckEnded(f.clock(), min(a.held, maxAckDelay), before)
	f.setRecovery()
	f.send()
}

func (f *flow) settle(p *packet) {
	switch p.state {
	case inFlight:
		f.flying--
		f.acked += packetSize
		f.Acked(epoch.Add(p.sentAt), packetSize)
	case declaredLost:
		f.lost -= packetSize
		f.reordered = true
		if f.now-p.sentAt > f.lossDelay() {
			f.eighths = min(2*f.eighths, 8)
		}
	}
	p.state = settled
}

func (f *flow) lossDelay() time.Duration {
	return max(max(f.rtt, f.smoothed)*time.Duration(8+f.eighths)/8, ms)
}

// detectLosses leaves oldest at a packet that is in flight, if there is one.
func (f *flow) detectLosses() {
	for ; f.oldest < len(f.packets); f.oldest++ {
		p := &f.packets[f.oldest]
		if p.state != inFlight {
			continue
		}
		overtaken := !f.reordered && f.largestAcked-f.oldest >= 3
		if f.oldest > f.largestAcked || !overtaken && f.now-p.sentAt < f.lossDelay() {
			return
		}
		p.state = declaredLost
		f.flying--
		f.lost += packetSize
		f.again = append(f.again, p.piece)
		f.Lost(epoch.Add(p.sentAt), packetSize)
	}
}

func (f *flow) setRecovery() {
	switch {
	case f.flying == 0:
		f.recovery.reset(0)
	case f.oldest < f.largestAcked:
		f.recovery.reset(f.packets[f.oldest].sentAt + f.lossDelay())
	default:
		timeout := f.smoothed + max(4*f.variance, ms) + maxAckDelay
		f.recovery.reset(f.packets[len(f.packets)-1].sentAt + timeout<<f.probes)
	}
}

// recover declares a packet lost by time, or sends two probes. A probe takes the place of
// the oldest packet, of which the controller then hears no more.
func (f *flow) recover() {
	if f.oldest > f.largestAcked {
		f.probes++
		for range 2 {
			p := &f.packets[f.oldest]
			p.state = settled
			f.flying--
			f.again = slices.Insert(f.again, 0, p.piece)
			f.sendPacket()
			f.detectLosses()
		}
	}
	f.detectLosses()
	f.setRecovery()
	f.send()
}

// allDelays returns each frame's, in order of length. It counts those still on their way.
func (f *flow) allDelays() []time.Duration {
	all := slices.Clone(f.delays)
	for _, late := range f.frames {
		all = append(all, f.now-late.at)
	}
	slices.Sort(all)
	return all
}

// delay returns a percentile of the frames' delays.
func (f *flow) delay(percent float64) time.Duration {
	all := f.allDelays()
	return all[int(float64(len(all)-1)*percent/100)]
}

// lossShare returns the share of some flows' packets that the link has dropped.
func lossShare(flows []*flow) float64 {
	var dropped, received int
	for _, f := range flows {
		dropped += f.dropped
		received += f.received / packetSize
	}
	return float64(dropped) / float64(cmp.Or(dropped+received, 1))
}

// forget starts the flow's figures afresh.
func (f *flow) forget() { f.received, f.dropped = 0, 0 }
