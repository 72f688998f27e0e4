package subscribe

import (
	"context"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/task"
)

// answerTime is the longest that a seek or a query holds up its caller.
const answerTime = 500 * time.Millisecond

// Seek plays from a media time, up to stop if that is not media.None. flush is called with true
// to free the pads, and with false once they are idle. Seek waits for that, unless the owner is
// held up, as it is by a signal handler that seeks.
func (r *Receiver) Seek(start, stop time.Duration, flush func(begin bool)) bool {
	if conn := r.published.Load().conn; conn == nil || conn.Alive.Err() != nil {
		return false
	}
	taken := make(chan bool, 1)
	r.post(func(o *owner) { taken <- o.seek(start, stop, flush) })
	select {
	case ok := <-taken:
		return ok
	case <-time.After(answerTime):
		return true
	}
}

func (o *owner) seek(start, stop time.Duration, flush func(begin bool)) bool {
	if len(o.outputs) == 0 {
		return false
	}
	o.config.Events.Debugf("seeking to %v", start)
	for _, out := range o.outputs {
		out.stop()
		out.retired = out.retired || out.awaited // it has nothing to fetch
	}
	flush(true)
	for _, out := range o.outputs {
		select {
		case <-out.stopped:
		case <-o.ctx.Done():
			return false
		}
	}
	flush(false)
	o.buffer.Seek(start)
	for _, out := range o.outputs {
		o.newQueue(out, []msf.Range{timeRange(start, stop)})
	}
	for _, out := range o.outputs {
		o.startTask(out)
	}
	return true
}

func timeRange(start, stop time.Duration) msf.Range {
	r := msf.Range{Axis: msf.MediaTimeAxis, Start: uint64(start.Milliseconds()), End: msf.Open}
	if stop != media.None {
		r.End = uint64(stop.Milliseconds())
	}
	return r
}

// oldest is a question for the earliest media time that the publisher has. It costs a FETCH, so it is
// put only when the application asks.
type oldest struct {
	asked    time.Time
	answered chan struct{}
	before   time.Duration // the last answer
	time     time.Duration // or media.None if nothing can be fetched
}

// findOldest asks again if the last answer is older than age.
func (r *Receiver) findOldest(age time.Duration) time.Duration {
	q, s := r.oldest.Load(), r.published.Load()
	if s.leader == nil {
		return media.None
	}
	if q == nil || task.IsClosed(q.answered) && time.Since(q.asked) > age {
		next := &oldest{asked: time.Now(), answered: make(chan struct{}), before: media.None, time: media.None}
		if q != nil {
			next.before = q.time
		}
		q = next
		r.oldest.Store(next)
		r.tasks.Go("oldest time", func() {
			defer close(next.answered)
			ctx, cancel := context.WithTimeout(s.conn.Alive, 10*answerTime)
			defer cancel()
			if at, err := s.leader.Oldest(ctx, s.conn); err == nil {
				next.time = at
			}
		})
	}
	select {
	case <-q.answered:
	case <-time.After(answerTime - time.Since(q.asked)):
	}
	if task.IsClosed(q.answered) {
		return q.time
	}
	return q.before
}

// length returns how much a broadcast that is not live has, or media.None.
func (r *Receiver) length() time.Duration {
	longest := media.None
	if conn := r.published.Load().conn; conn != nil {
		for i := range conn.Catalog.Tracks {
			if t := &conn.Catalog.Tracks[i]; !t.IsLive && t.TrackDuration > 0 {
				longest = max(longest, media.Milliseconds(uint64(t.TrackDuration)))
			}
		}
	}
	return longest
}

// Duration returns the media time at which a broadcast that is not live ends, or media.None.
func (r *Receiver) Duration() time.Duration {
	if length := r.length(); length != media.None {
		return max(0, r.findOldest(time.Minute)) + length
	}
	return media.None
}

// Seekable returns the media times between which a seek finds frames.
func (r *Receiver) Seekable() (start, end time.Duration, ok bool) {
	start = r.findOldest(time.Second)
	switch length := r.length(); {
	case start == media.None:
		return 0, media.None, false
	case length != media.None:
		return start, start + length, true
	}
	return start, max(start, r.buffer.Stats().Newest), true
}
