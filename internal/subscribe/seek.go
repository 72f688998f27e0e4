package subscribe

import (
	"context"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

const (
	// windowAge is for how long the oldest time of a live broadcast is believed.
	windowAge = time.Second
	// windowWait is the longest that a query waits for the publisher to tell it.
	windowWait = 500 * time.Millisecond
)

// window is what is known of the media times that can be sought. Finding the oldest costs a
// FETCH, so that is asked only when the application asks.
type window struct {
	mu       task.Cond
	asking   bool
	asked    time.Time
	answered bool
	oldest   time.Duration // or media.None if nothing can be fetched
	newest   time.Duration // before the last seek
}

// oldest returns the earliest media time that the publisher has, or media.None. It asks again
// if the last answer is older than age.
func (r *Receiver) oldest(age time.Duration) time.Duration {
	w := &r.window
	var ask bool
	w.mu.Do(func() {
		ask = !w.asking && (!w.answered || time.Since(w.asked) > age)
		if ask {
			w.asking = true
			w.asked = time.Now()
		}
	})
	if ask {
		r.mu.Do(func() {
			if r.ctx.Err() == nil {
				r.tasks.Go("oldest time", r.findOldest)
			}
		})
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	deadline := w.asked.Add(windowWait)
	for w.asking && time.Now().Before(deadline) {
		if err := w.mu.Wait(r.ctx, deadline); err != nil {
			break
		}
	}
	if !w.answered {
		return media.None
	}
	return w.oldest
}

func (r *Receiver) findOldest() {
	const patience = 5 * time.Second
	w := &r.window
	defer w.mu.Do(func() { w.asking = false })
	conn, leader := r.connectionInUse(), r.leader()
	if conn == nil || leader == nil {
		return
	}
	ctx, cancel := context.WithTimeout(conn.Alive, patience)
	defer cancel()
	oldest, err := leader.Oldest(ctx, conn.Session)
	if err != nil {
		r.config.Events.Debugf("nothing can be fetched: %v", err)
		oldest = media.None
	}
	w.mu.Do(func() {
		w.oldest = oldest
		w.answered = true
	})
}

// leader returns the track that a seek goes by: video if there is any, else audio.
func (r *Receiver) leader() *track.Subscriber {
	outputs := r.allOutputs()
	for _, kind := range []string{media.KindVideo, media.KindAudio} {
		if i := slices.IndexFunc(outputs, func(o *output) bool { return o.kind == kind }); i >= 0 {
			outputs[i].mu.Lock()
			defer outputs[i].mu.Unlock()
			return outputs[i].last().tracks[0]
		}
	}
	return nil
}

// length returns how much a broadcast that is not live has, or media.None.
func (r *Receiver) length() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	longest := media.None
	if r.catalog == nil {
		return longest
	}
	for i := range r.catalog.Tracks {
		if t := &r.catalog.Tracks[i]; !t.IsLive && t.TrackDuration > 0 {
			longest = max(longest, media.Milliseconds(uint64(t.TrackDuration)))
		}
	}
	return longest
}

// Duration returns the media time at which a broadcast that is not live ends, or media.None.
func (r *Receiver) Duration() time.Duration {
	length := r.length()
	if length == media.None {
		return media.None
	}
	return max(0, r.oldest(time.Minute)) + length
}

// Seekable returns the media times between which a seek finds frames.
func (r *Receiver) Seekable() (start, end time.Duration, ok bool) {
	start = r.oldest(windowAge)
	if start == media.None {
		return 0, media.None, false
	}
	if length := r.length(); length != media.None {
		return start, start + length, true
	}
	end = max(start, r.clock.newest())
	r.window.mu.Do(func() { end = max(end, r.window.newest) })
	return start, end, true
}

// Seek plays from a media time, up to stop if that is not media.None. flush is
// called with true to free the pads, and with false once they are idle.
func (r *Receiver) Seek(start, stop time.Duration, flush func(begin bool)) bool {
	if !r.planning.TryLock() {
		return false // the catalog is changing, perhaps in this very thread
	}
	defer r.planning.Unlock()
	outputs := r.allOutputs()
	if conn := r.connectionInUse(); conn == nil || conn.Alive.Err() != nil || r.ctx.Err() != nil || len(outputs) == 0 {
		return false
	}
	r.config.Events.Debugf("seeking to %v", start)
	want := msf.Range{Axis: msf.MediaTimeAxis, Start: uint64(start.Milliseconds()), End: msf.Open}
	if stop != media.None {
		want.End = uint64(stop.Milliseconds())
	}
	newest := r.clock.newest()
	r.window.mu.Do(func() { r.window.newest = max(r.window.newest, newest) })
	for _, o := range outputs {
		o.cancel()
	}
	flush(true)
	for _, o := range outputs {
		o.stop()
	}
	flush(false)
	for _, o := range outputs {
		var removed bool
		o.mu.Do(func() { removed = o.state == retired })
		if removed {
			o.pad.EOS()
			r.dropOutput(o)
		}
	}
	outputs = r.allOutputs()
	r.clock.seek(start)
	for _, o := range outputs {
		o.mu.Lock()
		current := o.last().rendition
		o.mu.Unlock()
		o.begin(current, []msf.Range{want})
	}
	for _, o := range outputs {
		o.start()
	}
	return true
}
