package publish

// The bitrate in the catalog. MSF lets no attribute of a track change, so one that nothing states
// is measured before the track is listed.

import (
	"slices"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
)

// measuringTime is the longest that a catalog waits for the bitrate of video.
const measuringTime = 500 * time.Millisecond

// measurement is of a track's first objects. It is guarded by Broadcast.mu.
type measurement struct {
	// deadline is when the catalog stops waiting. It does not wait for audio that has had a frame.
	deadline    time.Time
	keyInterval time.Duration // to assume, until a second group begins

	firstBits, restBits  float64
	start, firstEnd, end time.Duration
}

// note reports whether there has been enough to go by.
func (m *measurement) note(u *packaging.Unit) (done bool) {
	bits, end := 8*float64(len(u.Payload)), u.Start()+max(0, u.Duration)
	switch {
	case m.firstBits == 0:
		m.firstBits, m.start, m.firstEnd, m.end = bits, u.Start(), end, end
	case u.StartsGroup:
		m.keyInterval = 0
		return true
	default:
		m.restBits, m.end = m.restBits+bits, max(m.end, end)
	}
	return m.end-m.start >= measuringTime
}

// rate returns bits per second, or 0. A key frame is as large as many others, so it is spread over a group.
func (m *measurement) rate() int64 {
	span, rest := (m.end - m.start).Seconds(), (m.end - m.firstEnd).Seconds()
	switch {
	case span <= 0:
		return 0
	case rest <= 0 || span >= m.keyInterval.Seconds():
		return int64((m.firstBits + m.restBits) / span)
	}
	group := m.keyInterval.Seconds()
	return int64((m.firstBits + m.restBits/rest*(group-span+rest)) / group)
}

func (m *measurement) isOneKeyFrame() bool {
	return m.keyInterval > 0 && m.restBits == 0 && m.end-m.start < measuringTime
}

// beginMeasuring is for a track that is being declared with no bitrate. The caller holds b.mu.
func (s *Source) beginMeasuring(kind string, first *packaging.Unit) {
	s.measurement = &measurement{}
	s.measuring.Store(true)
	if kind == media.KindVideo {
		s.measurement.keyInterval = s.b.config.GroupDuration
	}
	if kind == media.KindVideo || first.Payload == nil {
		s.measurement.deadline = time.Now().Add(measuringTime)
	}
	if first.Payload != nil {
		s.note(first)
	}
}

// holdsCatalog reports whether the catalog waits for the measurement. A subscriber that waits for the catalog
// would miss live media meanwhile, which is worth it only where players choose by the bitrate.
func (s *Source) holdsCatalog() bool {
	if s.measurement == nil || s.measurement.deadline.IsZero() {
		return false
	}
	d := s.declared[0]
	return !s.b.catalog.wanted || d.AltGroup != nil || d.track.Lossless
}

func (s *Source) isUnlisted() (is bool) {
	s.b.mu.Do(func() { is = s.holdsCatalog() })
	return is
}

func (s *Source) note(u *packaging.Unit) {
	isStuck := s.awaitsSubscriber && !s.track.Lossless // a live source that waits has no more to give
	if done := s.measurement.note(u); done || isStuck {
		s.settleBitrate()
	}
}

// measure takes each object after the first, before it is added.
func (s *Source) measure(u *packaging.Unit) (err error) {
	if !s.measuring.Load() {
		return nil
	}
	s.b.mu.Do(func() {
		if s.measurement != nil {
			s.note(u)
			err = s.b.updateCatalog()
		}
	})
	return err
}

// settleBitrate ends any measurement. The caller holds b.mu.
func (s *Source) settleBitrate() {
	if s.measurement == nil {
		return
	}
	for _, d := range s.declared {
		switch m := s.measurement; {
		case d.Codec == "":
		case m.isOneKeyFrame():
			d.peakBitrate = m.rate()
		default:
			d.Bitrate = m.rate()
		}
	}
	s.measurement = nil
	s.measuring.Store(false)
}

// endOverdueMeasurements keeps a still picture from holding the catalog back.
func (b *Broadcast) endOverdueMeasurements() (err error) {
	b.mu.Do(func() {
		isOverdue := func(s *Source) bool { return s.holdsCatalog() && !time.Now().Before(s.measurement.deadline) }
		if i := slices.IndexFunc(b.sources, isOverdue); i >= 0 {
			b.sources[i].settleBitrate()
			err = b.updateCatalog()
		}
	})
	return err
}

// rateOfTrack returns the mean bitrate of the track that is being replaced.
func (s *Source) rateOfTrack() int64 {
	span := time.Duration(s.end.Load()) - s.began.at
	if span < measuringTime {
		return s.declared[0].Bitrate
	}
	return int64(8 * float64(s.produced.Load()-s.began.produced) / span.Seconds())
}
