package track

import (
	"time"

	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/reorder"
)

// probe measures how well a track is arriving.
type probe struct {
	bytes     int // since the last sample
	lost      bool
	lastFrame time.Time
	newest    time.Duration // the media time that has arrived
	length    time.Duration // of the longest frame
	baseline  time.Duration // the transit when nothing queues
}

func (p *probe) note(f *Frame, now time.Time) {
	const (
		creep   = 1000 // the baseline rises by this share, to follow clock drift and longer paths
		restart = 500 * time.Millisecond
	)
	if transit := f.Arrival - f.Time; p.lastFrame.IsZero() || f.Time < p.newest-restart {
		p.baseline = transit
	} else {
		p.baseline = min(transit, p.baseline+max(0, f.Time-p.newest)/creep)
	}
	p.newest = f.Time
	p.length = max(p.length, f.Duration)
	p.lastFrame = now
}

// Sample returns how the track has arrived since the last call, and whether that says
// anything about the path.
func (s *Subscriber) Sample() (sample rendition.Sample, telling bool) {
	p := &s.probe
	sample = rendition.Sample{Bytes: p.bytes, Lost: p.lost}
	if !p.lastFrame.IsZero() {
		sample.Lag = time.Since(s.Epoch) - p.baseline - p.newest - p.length
	}
	p.bytes = 0
	p.lost = false
	_, playing := s.NextGroup()
	return sample, playing && s.order.Phase == reorder.Following && s.blocked == 0
}
