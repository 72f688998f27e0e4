package congestion_test

import (
	"container/heap"
	"slices"
	"time"

	"gstlocmaf/tests/nettest"
)

const (
	ms         = time.Millisecond
	second     = time.Second
	packetSize = 1400
)

// controller is what a flow needs of congestion.Controller, and of its rival.
type controller interface {
	Sent(now time.Time, size int)
	Acked(sentAt time.Time, size int)
	Lost(sentAt time.Time, size int)
	AckEnded(now time.Time, ackDelay time.Duration, inFlight int)
	Window() int
	NextSend() time.Time
}

// world is one bottleneck and the flows that cross it, on simulated time.
type world struct {
	now      time.Time
	events   events
	serial   int
	up, down *nettest.Link
}

type event struct {
	at     time.Time
	serial int
	do     func()
}

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(event)) }

func (e events) Less(i, j int) bool {
	return e[i].at.Before(e[j].at) || e[i].at.Equal(e[j].at) && e[i].serial < e[j].serial
}

func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

func newWorld(c nettest.Conditions, seed uint64) *world {
	return &world{now: time.Unix(1000, 0), up: nettest.NewLink(c, seed), down: nettest.NewLink(c, ^seed)}
}

func (w *world) set(c nettest.Conditions) { w.up.Conditions, w.down.Conditions = c, c }

func (w *world) at(t time.Time, do func()) {
	w.serial++
	heap.Push(&w.events, event{t, w.serial, do})
}

// run lets time pass, and returns what the bottleneck was given in it.
func (w *world) run(d time.Duration) nettest.Load {
	end, before := w.now.Add(d), w.up.Load
	for len(w.events) > 0 && !w.events[0].at.After(end) {
		e := heap.Pop(&w.events).(event)
		w.now = e.at
		e.do()
	}
	w.now = end
	return w.up.Since(before)
}

// flow is a sender and its receiver, with as much of QUIC's recovery (RFC 9002) as a
// controller can see. Its data is numbered in pieces of a packet.
type flow struct {
	*world
	controller

	written, next int   // pieces
	again         []int // those to be sent again
	flying        []*packet
	waking        bool
	rtt           time.Duration
	lastSend      time.Time

	arrived  map[int]bool
	inOrder  int
	unacked  int
	newest   *packet
	frames   []frame // that are yet to arrive
	delays   []time.Duration
	received int // bytes
}

type packet struct {
	piece           int
	sentAt, arrival time.Time
}

type frame struct {
	end int
	at  time.Time
}

func (w *world) flow(c controller) *flow {
	f := &flow{world: w, controller: c, arrived: map[int]bool{}, rtt: 2 * w.up.Delay}
	// The handshake has shown the round trip.
	c.Acked(w.now.Add(-f.rtt-w.up.Jitter), packetSize)
	c.AckEnded(w.now, 0, packetSize)
	return f
}

// bulk gives the flow more than it can send.
func (f *flow) bulk() *flow {
	f.written = 1 << 30
	f.send()
	return f
}

func (f *flow) stop() { f.written = f.next }

// video writes 30 frames a second. Each second's first is five times the others' size.
func (f *flow) video(bitrate int) *flow {
	var write func(n int)
	write = func(n int) {
		size := bitrate / 8 / 34
		if n%30 == 0 {
			size *= 5
		}
		f.written += (size + packetSize/2) / packetSize
		f.frames = append(f.frames, frame{f.written, f.now})
		f.send()
		f.at(f.now.Add(second/30), func() { write(n + 1) })
	}
	write(0)
	return f
}

func (f *flow) pending() bool { return len(f.again) > 0 || f.next < f.written }

func (f *flow) send() {
	for f.pending() && len(f.flying)*packetSize < f.Window() && !f.waking {
		if due := f.NextSend(); due.After(f.now) {
			f.waking = true
			f.at(due, func() {
				f.waking = false
				f.send()
			})
			return
		}
		f.sendPacket()
	}
}

func (f *flow) sendPacket() {
	p := &packet{piece: f.next, sentAt: f.now}
	if len(f.again) > 0 {
		p.piece, f.again = f.again[0], f.again[1:]
	} else {
		f.next++
	}
	f.flying = append(f.flying, p)
	f.lastSend = f.now
	f.Sent(f.now, packetSize)
	if due, ok := f.up.Carry(f.now, packetSize); ok {
		f.at(due, func() { f.receive(p) })
	}
	f.at(f.now.Add(2*f.rtt+50*ms), func() {
		// A probe timeout is no congestion signal.
		if len(f.flying) > 0 && f.flying[len(f.flying)-1] == p {
			f.again = append(f.again, f.flying[0].piece)
			f.flying = f.flying[1:]
			f.sendPacket()
		}
	})
}

func (f *flow) receive(p *packet) {
	p.arrival, f.newest = f.now, p
	f.received += packetSize
	f.arrived[p.piece] = true
	for f.arrived[f.inOrder] {
		delete(f.arrived, f.inOrder)
		f.inOrder++
	}
	for len(f.frames) > 0 && f.frames[0].end <= f.inOrder {
		f.delays = append(f.delays, f.now.Sub(f.frames[0].at))
		f.frames = f.frames[1:]
	}
	f.unacked++
	if f.unacked == 2 {
		f.acknowledge()
		return
	}
	f.at(f.now.Add(25*ms), func() {
		if f.newest == p && f.unacked > 0 {
			f.acknowledge()
		}
	})
}

func (f *flow) acknowledge() {
	newest, held := f.newest, f.now.Sub(f.newest.arrival)
	f.unacked = 0
	if due, ok := f.down.Carry(f.now, 40); ok {
		f.at(due, func() { f.takeAck(newest, held) })
	}
}

// takeAck settles every packet up to the newest. The link keeps their order, so one
// that has not arrived is lost.
func (f *flow) takeAck(newest *packet, held time.Duration) {
	inFlight := len(f.flying) * packetSize
	settled := slices.Index(f.flying, newest) + 1
	for _, p := range f.flying[:settled] {
		if p.arrival.IsZero() {
			f.again = append(f.again, p.piece)
			f.Lost(p.sentAt, packetSize)
		} else {
			f.Acked(p.sentAt, packetSize)
		}
	}
	f.flying = f.flying[settled:]
	f.rtt = f.now.Sub(newest.sentAt)
	f.AckEnded(f.now, held, inFlight)
	f.send()
}

// delay returns a percentile of the frames' delays, counting those still on their way.
func (f *flow) delay(percent float64) time.Duration {
	all := slices.Clone(f.delays)
	for _, late := range f.frames {
		all = append(all, f.now.Sub(late.at))
	}
	slices.Sort(all)
	return all[int(float64(len(all)-1)*percent/100)]
}

// reno is RFC 9002's controller. quic-go keeps 0.7 of the window at a loss, and TCP half.
type reno struct {
	beta, window float64
	now, cut     time.Time
}

func newReno(beta float64) *reno { return &reno{beta: beta, window: 10 * packetSize} }

func (r *reno) Sent(now time.Time, _ int)                      { r.now = now }
func (r *reno) AckEnded(now time.Time, _ time.Duration, _ int) { r.now = now }
func (r *reno) Window() int                                    { return int(r.window) }
func (r *reno) NextSend() time.Time                            { return time.Time{} }

func (r *reno) Acked(sentAt time.Time, size int) {
	switch {
	case r.cut.IsZero():
		r.window += float64(size)
	case sentAt.After(r.cut):
		r.window += float64(size) * packetSize / r.window
	}
}

func (r *reno) Lost(sentAt time.Time, _ int) {
	if sentAt.After(r.cut) {
		r.window, r.cut = max(r.beta*r.window, 2*packetSize), r.now
	}
}
