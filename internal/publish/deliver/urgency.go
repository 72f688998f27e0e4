package deliver

// Which streams QUIC sends first. MOQT has 65,536 priorities and QUIC has eight urgencies, so a
// subscription's urgency is its place among the others of its session.

import (
	"slices"
	"sync"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

const catalogUrgency = 1

// urgencies are those of the other tracks, in order. The last is shared by all that remain, and by
// a FETCH that joins nothing. There is room below each for a track's old groups.
var urgencies = [...]int8{2, 4, 6}

// rank is a subscription's urgency, and the open streams that follow it. They must, since a later
// subscription can be more urgent: audio would else wait for all the cached video before it.
type rank struct {
	mu      sync.Mutex
	urgency int8
	streams map[moqt.ObjectWriter]int8 // with how much less urgent each is
}

func newRank() *rank {
	return &rank{urgency: urgencies[len(urgencies)-1], streams: map[moqt.ObjectWriter]int8{}}
}

func (r *rank) set(urgency int8) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if urgency == r.urgency {
		return
	}
	r.urgency = urgency
	for stream, below := range r.streams {
		stream.SetUrgency(urgency + below)
	}
}

// add keeps a stream so far below the urgency, until remove.
func (r *rank) add(stream moqt.ObjectWriter, below int8) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.streams[stream] = below
	stream.SetUrgency(r.urgency + below)
}

func (r *rank) remove(stream moqt.ObjectWriter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.streams, stream)
}

// setPriority orders a subscription by its subscriber's priority, and then by its track's.
func (p *Peer) setPriority(sub *subscription, subscriber *uint8) {
	if subscriber == nil {
		subscriber = new(uint8(wire.DefaultPriority))
	}
	p.mu.Do(func() { // which also wakes a joining fetch that has come first
		if sub.pub.Context().Err() == nil {
			p.priorities[sub] = int(*subscriber)<<8 | int(sub.track.Priority)
			p.rankAll()
		}
	})
}

// rankAll gives each subscription the urgency of its place. The caller holds mu.
func (p *Peer) rankAll() {
	var levels []int
	for sub, priority := range p.priorities {
		if !sub.track.IsCatalog {
			levels = append(levels, priority)
		}
	}
	slices.Sort(levels)
	levels = slices.Compact(levels)
	for sub, priority := range p.priorities {
		if sub.track.IsCatalog {
			sub.rank.set(catalogUrgency)
			continue
		}
		place, _ := slices.BinarySearch(levels, priority)
		sub.rank.set(urgencies[min(place, len(urgencies)-1)])
	}
}
