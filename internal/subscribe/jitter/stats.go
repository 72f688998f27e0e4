package jitter

import (
	"time"

	"gstlocmaf/internal/subscribe/rendition"
)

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
		s.Playing = append(s.Playing, q.current().Name)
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

// Sample returns how the last rendition has arrived since the last call, and whether that says
// anything about the path. Until a switch is through, its own traffic clouds the picture.
func (q *Queue) Sample() (sample rendition.Sample, telling bool) {
	q.b.mu.Lock()
	defer q.b.mu.Unlock()
	t := top(q.last())
	sample, t.sample = t.sample, rendition.Sample{}
	if q.line == nil || len(q.renditions) > 1 || !t.isFollowing() || len(t.blocked) > 0 {
		return sample, false
	}
	sample.Lag, sample.Latency = q.line.Lag(q.b.wall()), q.b.config.Latency
	return sample, true
}
