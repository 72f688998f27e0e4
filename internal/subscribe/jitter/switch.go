package jitter

// How a Queue changes between the renditions of an alternate group.

import (
	"time"

	"gstlocmaf/internal/subscribe/rendition"
)

// nextGroup returns the first that has not begun, if the track is playing.
func (t *Track) nextGroup() (group uint64, playing bool) {
	next, flowing := t.order.Next()
	return next.Group + min(next.Object, 1), flowing && !t.done
}

// Switch is Append for a rendition that takes over at the next group. It returns nil if none is playing.
func (q *Queue) Switch(r rendition.Rendition) []*Track {
	q.b.mu.Lock()
	defer q.b.mu.Unlock()
	old := q.last()
	boundary, playing := top(old).nextGroup()
	if !playing {
		return nil
	}
	top(old).Debugf("%q takes over at group %d", r.Top().Name, boundary)
	tracks := q.append(r, boundary)
	for _, t := range tracks {
		t.Before = top(old).Receiving
	}
	for _, t := range old {
		t.until = boundary
		t.expire()
		t.advance(time.Now())
	}
	return tracks
}

// Try returns a Track for the top layer of a rendition, whose frames only show whether the path could
// carry it too. It returns nil if there is one already.
func (q *Queue) Try(r rendition.Rendition) *Track {
	q.b.mu.Lock()
	defer q.b.mu.Unlock()
	boundary, playing := top(q.last()).nextGroup()
	if q.trial != nil || !playing {
		return nil
	}
	q.trial = q.newTrack(r, r.Top(), boundary)
	q.trial.OnTrial = true
	q.trial.Debugf("it is on trial from group %d", boundary)
	return q.trial
}

// EndTrial ends that, if there is one.
func (q *Queue) EndTrial() { q.b.do(q.endTrial) }

func (q *Queue) endTrial() {
	if q.trial != nil {
		q.trial.finish(nil)
		q.trial = nil
	}
}

// Sample returns how the last rendition has arrived since the last call, and whether that says
// anything about the path. Until a switch is through, its own traffic clouds the picture.
func (q *Queue) Sample() (sample rendition.Sample, telling bool) {
	q.b.mu.Lock()
	defer q.b.mu.Unlock()
	t := top(q.last())
	sample, t.sample = t.sample, rendition.Sample{}
	if q.line == nil || len(q.renditions) > 1 || !t.isFollowing() || len(t.blocked) > 0 {
		q.endTrial()
		return sample, false
	}
	sample.Lag, sample.Latency = q.lag(t, q.b.wall()), q.b.config.Latency
	if trial := q.trial; trial != nil && trial.cadence.begun {
		sample.Tried, sample.TrialBytes, trial.sample.Bytes = trial.cadence.last-trial.cadence.first, trial.sample.Bytes, 0
	}
	return sample, true
}
