package bitrate

import "time"

const (
	// Floor is the least that a track is asked for, unless its maximum is less.
	Floor = 50_000
	// An encoder is told only of a change by this share, and of a rise at most once in
	// riseInterval, since some start again with a key frame each time.
	leastChange  = 0.04
	riseInterval = 500 * time.Millisecond
	// With no maximum, a target is not raised past this many times what is produced.
	unprovenLead = 1.5
)

// Meter measures what a track produces.
type Meter struct {
	bits, seconds float64 // recent ones count for more
	total         int64
	at            time.Time
}

// Note takes the bytes that the track has produced so far.
func (m *Meter) Note(now time.Time, total int64) {
	const memory = 3.0 // seconds
	if !m.at.IsZero() {
		elapsed := now.Sub(m.at).Seconds()
		keep := memory / (memory + elapsed)
		m.bits = m.bits*keep + 8*float64(total-m.total)
		m.seconds = m.seconds*keep + elapsed
	}
	m.total = total
	m.at = now
}

// Rate returns bits per second, or 0 until there is enough to go by.
func (m *Meter) Rate() int64 {
	if m.seconds < 0.5 {
		return 0
	}
	return int64(m.bits / m.seconds)
}

// Target is the bitrate of one track.
type Target struct {
	// Min and Max are the user's bounds, or 0.
	Min, Max int64
	Produced Meter

	rate  int64
	since time.Time
}

// Bounds returns the least and the most that it may be now. Both are 0 while that
// cannot be said.
func (t *Target) Bounds() (least, most int64) {
	most = t.Max
	if produced := t.Produced.Rate(); most == 0 && produced > 0 {
		most = max(t.rate, t.Min, int64(unprovenLead*float64(produced)))
	}
	if t.Min > 0 {
		return min(t.Min, most), most
	}
	return min(Floor, most), most
}

// Rate returns the target, which is the most until Set says otherwise.
func (t *Target) Rate() int64 {
	if t.rate == 0 {
		_, most := t.Bounds()
		return most
	}
	return t.rate
}

// Set moves the target toward what the path allows, and reports whether it has changed.
func (t *Target) Set(now time.Time, allowed int64) bool {
	least, most := t.Bounds()
	allowed = max(min(allowed, most), least)
	change := float64(allowed-t.rate) / float64(max(t.rate, 1))
	atBound := allowed == least || allowed == t.Max
	switch {
	case allowed == t.rate, allowed == 0:
		return false
	case change > 0 && now.Sub(t.since) < riseInterval:
		return false
	case max(change, -change) < leastChange && !atBound:
		return false
	}
	t.rate = allowed
	t.since = now
	return true
}

// Share divides a rate among targets. Each gets its least, and of the rest a part in
// proportion to its range.
func Share(rate int64, targets []*Target) []int64 {
	least, most := Bounds(targets)
	fill := float64(rate-least) / float64(max(1, most-least))
	shares := make([]int64, len(targets))
	for i, t := range targets {
		low, high := t.Bounds()
		shares[i] = low + int64(fill*float64(high-low))
	}
	return shares
}

// Bounds adds up those of targets.
func Bounds(targets []*Target) (least, most int64) {
	for _, t := range targets {
		low, high := t.Bounds()
		least += low
		most += high
	}
	return least, most
}

// Audit checks that an encoder does as it is told. It goes by media time, as a source that is not live may run at any speed.
type Audit struct {
	started bool
	from    time.Duration
	bytes   int64
	highest int64 // the most that it has been asked for since then
}

// Note takes the target, and how far the track has come in time and bytes. It returns the bitrate
// of an encoder that has been far over its target for some seconds, or else 0.
func (a *Audit) Note(target int64, reached time.Duration, bytes int64) (produced int64) {
	// Rate control may spend more on a key frame or a hard scene, but not so much for so long.
	const span, excess = 4 * time.Second, 2
	a.highest = max(a.highest, target)
	elapsed := reached - a.from
	if a.started && elapsed >= 0 && elapsed < span {
		return 0
	}
	if rate := int64(8 * float64(bytes-a.bytes) / elapsed.Seconds()); a.started && elapsed > 0 && rate > excess*a.highest {
		produced = rate
	}
	*a = Audit{started: true, from: reached, bytes: bytes, highest: target}
	return produced
}
