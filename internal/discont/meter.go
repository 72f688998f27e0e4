package discont

import (
	"slices"
	"time"
)

const (
	// Period is the time within which some frame is taken to arrive with no jitter.
	Period = 500 * time.Millisecond
	// periods is how many must agree on a longer transit, since a queue that grows slowly looks much the same.
	periods = 3
)

// meter measures a track's transit, which is a frame's arrival less its timestamp. A burst says
// nothing about that, whether it is a cached group, the backlog of an outage or a file.
type meter struct {
	transit time.Duration
	last    time.Duration // the last frame's
	proven  bool          // the frames have been seen to come in real time

	current *reading
	past    []reading // the newest last
}

// reading is what one period showed.
type reading struct {
	began, least time.Duration
	lossy        bool
}

// sample takes the transit of a frame that has waited for its time.
func (m *meter) sample(transit, arrival time.Duration, afterLoss bool) {
	if !m.proven {
		m.transit = min(m.transit, transit)
	}
	if m.current == nil {
		m.current = &reading{began: arrival, least: transit}
	}
	m.current.least = min(m.current.least, transit)
	m.current.lossy = m.current.lossy || afterLoss
	if arrival-m.current.began < Period {
		return
	}
	m.past = append(m.past[max(0, len(m.past)+1-periods):], *m.current)
	m.current = nil
	if least, spread, ok := m.recent(2); ok && spread < Correction {
		m.proven = true
		m.transit = min(m.transit, least+spread) // what both show, and so no stray
	}
	lossy := slices.ContainsFunc(m.past, func(r reading) bool { return r.lossy })
	if least, spread, ok := m.recent(periods); ok && spread < Jitter && !lossy {
		m.transit = least
	}
}

// recent returns the least transit of the last n periods, and how far theirs lie apart.
func (m *meter) recent(n int) (least, spread time.Duration, ok bool) {
	if len(m.past) < n {
		return 0, 0, false
	}
	least = m.past[len(m.past)-1].least
	most := least
	for _, r := range m.past[len(m.past)-n:] {
		least = min(least, r.least)
		most = max(most, r.least)
	}
	return least, most - least, true
}

// Transit returns how long after its shifted time a frame arrives when nothing holds it up. Until
// the track is Proven, the true one may be lower.
func (t *Track) Transit() time.Duration { return t.meter.transit - t.anchor.shift }

// Proven reports whether the track has been seen to come in real time.
func (t *Track) Proven() bool { return t.meter.proven }

// IsSteadySince reports whether the transit has been measured since an arrival, and has not changed.
func (t *Track) IsSteadySince(arrival time.Duration) bool {
	_, spread, ok := t.meter.recent(periods)
	return ok && spread < Jitter && t.meter.past[0].began >= arrival
}

// IsOver reports whether every recent frame has had more than a transit.
func (t *Track) IsOver(transit time.Duration) bool {
	least, _, ok := t.meter.recent(periods)
	return ok && least-t.anchor.shift > transit
}

// AcceptRecent takes the transit that IsOver has found, although it is not steady.
func (t *Track) AcceptRecent() {
	t.meter.transit, _, _ = t.meter.recent(periods)
	t.meter.proven = true
}
