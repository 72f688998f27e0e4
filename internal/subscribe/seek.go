package subscribe

import (
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
)

// Duration returns the length of a broadcast that is not live.
func (r *Receiver) Duration() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	longest := media.None
	for i := 0; r.catalog != nil && i < len(r.catalog.Tracks); i++ {
		if t := &r.catalog.Tracks[i]; !t.IsLive && t.TrackDuration > 0 {
			longest = max(longest, media.Milliseconds(uint64(t.TrackDuration)))
		}
	}
	return longest
}

// Seek plays from a media time, up to stop if that is not media.None. flush is
// called with true to free the pads, and with false once they are idle.
func (r *Receiver) Seek(start, stop time.Duration, flush func(begin bool)) bool {
	if !r.planning.TryLock() {
		return false // the catalog is changing, perhaps in this very thread
	}
	defer r.planning.Unlock()
	r.mu.Lock()
	lanes, usable := slices.Clone(r.lanes), r.link != nil && r.link.ctx.Err() == nil && r.ctx.Err() == nil
	r.mu.Unlock()
	if !usable || len(lanes) == 0 {
		return false
	}
	want := msf.Range{Axis: msf.MediaTimeAxis, Start: uint64(start.Milliseconds()), End: msf.Open}
	if stop != media.None {
		want.End = uint64(stop.Milliseconds())
	}
	for _, l := range lanes {
		l.cancel()
	}
	flush(true)
	for _, l := range lanes {
		l.stop()
	}
	flush(false)
	r.clock.Do(func() { r.timeline, r.joins = timeline{latency: r.config.Latency}, nil })
	for _, l := range lanes {
		l.mu.Do(func() {
			current := l.stages[len(l.stages)-1].rendition
			l.stages, l.over, l.segmented = nil, false, false
			l.addStage(current, 0, []msf.Range{want})
		})
		l.start()
	}
	return true
}
