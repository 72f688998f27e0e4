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
	followsCache := s.wasOver || previous != nil && previous.wasOver
	// What is cached comes at once, and Shaka may read its first stream last. So an acknowledgement
	// proves no order until it has had the time to play all that.
	now := time.Now()
	if played := now.Add(s.age(now)); (s.wasOver || previous == nil) && played.After(s.cachePlayed) {
		s.cachePlayed = played
	}
	isBehind := followsCache || now.Before(s.cachePlayed)
	var hasTurn bool
	if followsDeltas := previous != nil && previous.objects == t; followsDeltas || !isBehind {
		hasTurn = t.Mu.Await(s.ctx, turnPatience+s.peer.patience(), s.isAlone)
	}
	if isBehind || !hasTurn {
		s.objects = t.Standalone
	}
}

// age is that of the first object to be sent, if there is one yet.
func (s *sender) age(now time.Time) time.Duration {
	s.track.Mu.Lock()
	defer s.track.Mu.Unlock()
	g := s.group
	if next := max(s.next, g.First); next < g.Next() {
		return now.Sub(g.Objects[next-g.First].Added)
	}
	return 0
}
