package jitter

import "time"

// Counters are what a Buffer has seen. A time that is not known is media.None.
type Counters struct {
	Objects, DroppedGroups uint64
	BufferedBytes          int
	Receiving              bool     // the network may bring more
	Playing                []string // the tracks that the pads are on
	Pads                   []TrackStats
	Tracks                 int           // that play, or wait to
	Delay                  time.Duration // from the arrival of fresh media until it is shown
	Newest                 time.Duration // the latest media time that has arrived
	Position               time.Duration // the media time that is being shown in a range
}

// Stats returns the counters.
func (b *Buffer) Stats() Counters {
	b.mu.Lock()
	defer b.mu.Unlock()
	s, now := b.stats, b.now()
	s.Tracks, s.Delay, s.Position = len(b.tracks), b.timeline.Delay(now), b.timeline.Position(now)
	for _, t := range b.tracks {
		s.BufferedBytes += t.size()
		s.Receiving = s.Receiving || !t.done
	}
	for _, q := range b.queues {
		if !q.over {
			s.Playing = append(s.Playing, q.current().Name)
		}
		s.Pads = append(s.Pads, q.stats())
	}
	return s
}

// current returns the track that the pad is on.
func (q *Queue) current() *Track {
	if len(q.frames) > 0 {
		return q.frames[0].track
	}
	return top(q.renditions[0])
}
