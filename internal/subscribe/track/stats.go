package track

import (
	"time"

	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/reorder"
)

// receptionStats says how well a track is arriving.
type receptionStats struct {
	bytes     int  // since the last sample
	lost      bool // likewise
	lastFrame time.Time
	newest    time.Duration // the media time that has arrived
	length    time.Duration // of the longest recent frame
	baseline  time.Duration // the transit when nothing queues
}

func (st *receptionStats) note(f *Frame, now time.Time) {
	const (
		// The baseline rises by one part in this many, to follow clock drift and longer paths.
		creep = 1000
		// After a longer step back in media time, it is measured anew.
		restart = 500 * time.Millisecond
		// A long frame, such as a still picture, is forgotten over about so many others.
		memory = 16
	)
	transit := f.Arrival - f.Time
	if st.lastFrame.IsZero() || f.Time < st.newest-restart {
		st.baseline = transit
	} else {
		st.baseline = min(transit, st.baseline+max(0, f.Time-st.newest)/creep)
	}
	st.newest = f.Time
	st.length = max(st.length-st.length/memory, f.Duration)
	st.lastFrame = now
}

// Sample returns how the track has arrived since the last call, and whether that says
// anything about the path.
func (s *Subscriber) Sample() (sample rendition.Sample, telling bool) {
	st := &s.stats
	sample = rendition.Sample{Bytes: st.bytes, Lost: st.lost}
	if !st.lastFrame.IsZero() {
		sample.Lag = time.Since(s.Epoch) - st.baseline - st.newest - st.length
	}
	st.bytes = 0
	st.lost = false
	_, playing := s.NextGroup()
	return sample, playing && s.order.Phase == reorder.Following && len(s.blocked) == 0
}
