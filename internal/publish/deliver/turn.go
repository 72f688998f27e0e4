package deliver

// Shaka Player keeps one chain of LOCMAF deltas for a track, and drops it whenever the next object is
// of another group. So it gets a group with deltas only once it has acknowledged all those before.
// A group that cannot wait for that has full headers instead, which the player takes in any order.

import "time"

// turnPatience, and two round trips, is how long a live group waits for those before it.
const turnPatience = time.Second

// awaitTurn goes before the sender's stream is opened. previous is nil for a subscription's first.
func (s *sender) awaitTurn(previous *sender) {
	t := s.track
	// A viewer that is behind may get groups faster than it reads them, so an acknowledgement proves no order.
	isBehind := s.wasOver || previous != nil && previous.wasOver
	s.rewinds = isBehind && (previous == nil || previous.rewinds)
	isAlone := func() bool { return s.senders[0] == s }
	var hasTurn bool
	switch followsDeltas := previous != nil && previous.objects == t; {
	case s.rewinds: // it would skip to any later group that came first
		t.Mu.Await(s.ctx, 0, isAlone)
	case followsDeltas || !isBehind:
		hasTurn = t.Mu.Await(s.ctx, turnPatience+s.peer.patience(), isAlone)
	}
	if isBehind || !hasTurn {
		s.objects = t.Standalone
	}
}
