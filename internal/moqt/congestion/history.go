package congestion

import (
	"iter"
	"slices"
	"time"
)

// packet is one that has been sent.
type packet struct {
	sentAt   time.Time
	fate     fate
	inBurst  bool          // it left right behind another
	queue    time.Duration // that it has met, as its ACK shows
	inFlight int           // as it left
}

type fate int8

const (
	// unknown is also the lasting fate of a packet whose data quic-go has put in a probe.
	unknown fate = iota
	acked
	lost
)

// history holds packets until their fates can be read in the order in which they were sent.
// A packet is known by its time, which the patch to quic-go keeps apart from any other's.
type history struct {
	packets []packet
	unacked time.Time // when the first of those taken since the last that arrived was sent
	settled int       // how many of them will not be heard of again
}

func (h *history) add(p packet) { h.packets = append(h.packets, p) }

// find returns the packet with no fate yet that was sent at a time, and its index, or nil.
func (h *history) find(sentAt time.Time) (*packet, int) {
	i, _ := slices.BinarySearchFunc(h.packets, sentAt, func(p packet, t time.Time) int { return p.sentAt.Compare(t) })
	for ; i < len(h.packets) && h.packets[i].sentAt.Equal(sentAt); i++ {
		if h.packets[i].fate == unknown {
			return &h.packets[i], i
		}
	}
	return nil, 0
}

func (h *history) acked(sentAt time.Time, queue time.Duration) {
	if p, _ := h.find(sentAt); p != nil {
		p.fate = acked
		p.queue = queue
	}
}

// lost also settles all before the packet, since losses are found in order.
func (h *history) lost(sentAt time.Time) {
	if p, i := h.find(sentAt); p != nil {
		p.fate = lost
		h.settled = max(h.settled, i+1)
	}
}

// take removes and yields the oldest packets, as far as they are settled or were sent before stale.
func (h *history) take(stale time.Time) iter.Seq[*packet] {
	return func(yield func(*packet) bool) {
		for len(h.packets) > 0 {
			p := &h.packets[0]
			if p.fate == unknown && h.settled == 0 && p.sentAt.After(stale) {
				return
			}
			h.packets = h.packets[1:]
			h.settled = max(h.settled-1, 0)
			if p.fate == acked {
				h.unacked = time.Time{}
			} else if h.unacked.IsZero() {
				h.unacked = p.sentAt
			}
			if !yield(p) {
				return
			}
		}
	}
}
