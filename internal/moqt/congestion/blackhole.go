package congestion

import "time"

// safePacketSize is what every path that QUIC runs on must carry (RFC 9000, 14).
const safePacketSize = 1200

// blackHoleProof is how many large packets in a row must go unanswered.
const blackHoleProof = 4

// blackHole notices that the path's MTU has fallen (RFC 8899, 4.3). Small packets
// still pass then, so the connection lives on while nothing of use arrives. An
// outage looks the same, and costs only another search for the MTU.
type blackHole struct {
	size        int // of the first large packet that has had no answer
	count       int // of those as large since then
	first, last time.Time
}

func (b *blackHole) sent(now time.Time, size int) {
	if b.count == 0 && size > safePacketSize {
		b.size = size
		b.first = now
	}
	if b.size > 0 && size >= b.size && b.count < blackHoleProof {
		b.count++
		b.last = now
	}
}

func (b *blackHole) acked(sentAt time.Time, size int) {
	if size >= b.size && !sentAt.Before(b.first) {
		*b = blackHole{}
	}
}

func (b *blackHole) found(now time.Time, rtt time.Duration) bool {
	if b.count < blackHoleProof || now.Sub(b.last) < silence+3*rtt {
		return false
	}
	*b = blackHole{}
	return true
}
