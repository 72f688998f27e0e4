package deliver

// Shaka Player skips to whichever group of a rewind it reads first, in any packaging.

import (
	"time"

	"gstlocmaf/internal/task"
)

// firstGroupLead is how long a rewind's first group goes alone. If its stream comes before the
// SUBSCRIBE_OK, Shaka looks at it again only every 100 ms, five times, and reads later ones meanwhile.
const firstGroupLead = 500 * time.Millisecond

// keepRewindInOrder goes before the sender's stream is opened. previous is nil for a subscription's first.
func (s *sender) keepRewindInOrder(previous *sender) {
	t := s.track
	if previous == nil {
		t.Mu.Lock()
		defer t.Mu.Unlock()
		s.rewinds = s.joining != nil && s.group.ID < s.joining.Group
		if s.rewinds {
			s.heldUntil = s.began.Add(firstGroupLead)
		}
		return
	}
	s.rewinds = previous.rewinds && (s.wasOver || previous.wasOver)
	if s.rewinds {
		task.Sleep(s.ctx, time.Until(s.heldUntil))
		t.Mu.Await(s.ctx, 0, s.isAlone)
		t.Mu.Do(func() { s.wasOver = s.group.Closed() }) // it may have ended during the wait
	}
}

// awaitingPath is the backlog, unless a rewind holds that back, which is no sign of congestion.
// The caller holds track.Mu.
func (sub *subscription) awaitingPath() int64 {
	if time.Now().Before(sub.heldUntil) {
		return 0
	}
	return sub.Backlog()
}

// isAlone reports whether the earlier groups have been sent. The caller holds track.Mu.
func (s *sender) isAlone() bool { return s.senders[0] == s }
