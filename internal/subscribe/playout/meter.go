package playout

import (
	"slices"
	"time"
)

const (
	// period is the time over which the earliest arrival is taken to be free of jitter.
	period = 500 * time.Millisecond
	// Two periods that agree within falling show media that flows in real time. A rise must be
	// surer, since a queue that grows slowly looks much the same: it takes three, within rising.
	falling = 125 * time.Millisecond
	rising  = 40 * time.Millisecond
	periods = 3
	// floorCreep is the share of time by which the floor may rise.
	floorCreep = 20
)

// meter measures one track's transit. A burst says nothing about it, whether that is a cached
// group, the backlog of an outage, or a file that is sent as fast as it can be.
type meter struct {
	transit time.Duration
	// trusted says that transit may set the timeline's.
	trusted bool
	// floor is near the least transit that any frame has had. No catching up goes below it.
	floor time.Duration

	started  bool
	previous time.Duration // the last frame's transit
	at       time.Duration // and its arrival

	current reading
	since   time.Duration // when that began
	past    []reading     // the newest last
}

// reading is what one period showed.
type reading struct {
	least      time.Duration
	has, lossy bool
}

// note takes each frame. paced says that it has waited for its time, which the first of a
// burst has and the rest have not.
func (m *meter) note(transit, arrival, step time.Duration) (paced bool) {
	if !m.started {
		*m = meter{started: true, transit: transit, floor: transit, previous: transit, at: arrival, since: arrival}
		return false
	}
	paced = transit >= m.previous-step/4
	m.floor = min(transit, m.floor+max(0, arrival-m.at)/floorCreep)
	m.previous = transit
	m.at = arrival
	return paced
}

// bound takes a transit that the true one cannot be above.
func (m *meter) bound(transit time.Duration) { m.transit = min(m.transit, transit) }

// sample takes the frame that was last noted, and reports whether it ends a period.
func (m *meter) sample() bool {
	if !m.current.has && m.at-m.since > period {
		m.since = m.at - period/2 // after a silence, one frame is too little to go by
	}
	if !m.current.has || m.previous < m.current.least {
		m.current.least = m.previous
	}
	m.current.has = true
	if m.at-m.since < period {
		return false
	}
	m.past = append(m.past[max(0, len(m.past)+1-periods):], m.current)
	m.current = reading{}
	m.since = m.at
	m.judge()
	return true
}

func (m *meter) judge() {
	if least, spread, ok := m.recent(2); ok && spread < falling {
		m.trusted = true
		m.bound(least + spread) // what both show, and so no stray
	}
	lossy := slices.ContainsFunc(m.past, func(r reading) bool { return r.lossy })
	if least, spread, ok := m.recent(periods); ok && spread < rising && !lossy {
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

// isOver reports whether every recent frame has had more than a transit.
func (m *meter) isOver(transit time.Duration) bool {
	least, _, ok := m.recent(periods)
	return ok && least > transit
}

// concede takes the recent transit although it is not steady.
func (m *meter) concede() {
	m.transit, _, _ = m.recent(periods)
	m.trusted = true
}

// move follows a change of the track's shift that was not made to keep its transit.
func (m *meter) move(by time.Duration) {
	m.transit += by
	m.floor += by
	m.previous += by
	m.current.least += by
	for i := range m.past {
		m.past[i].least += by
	}
}
