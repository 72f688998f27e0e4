package fmp4

// Where the samples of a live track are made even again. A muxer has turned a stray or a jump into
// a long duration before it, or into decode times that stand still. A Writer has turned it into an
// offset and a long duration, or into decode times a tick apart (see clock.decodeTime).

import (
	"math"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/discont"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/mend"
)

// mender has the state of one track under one header. Its times are in ticks.
type mender struct {
	track     *mend.Track
	timescale uint32
	video     bool
	reorder   int

	started bool
	arrival time.Duration                                           // of the last chunk
	given   struct{ decode, shown, duration, length, offset int64 } // of the last sample, as it came
	usual   int64                                                   // a sample's duration
	offset  int64                                                   // and its offset, in a track that does not reorder
	spans   []span                                                  // of the current chunk's samples

	last, next int64 // the last sample's mended decode time, and where it ends
	lasting    int64
	hold       hold
	start      decodeStart
	// astray says that the last sample was not where the lasting shift would have put it.
	astray bool
	// disturbed says that the current chunk began with such a sample, or just after one.
	disturbed bool
}

// span is what a sample's duration is taken to consist of.
type span struct {
	stretch int64 // by which it is decoded before it was due, so as to leave no hole
	length  int64 // from then on, as far as that is believed
}

// hold is how long cmafmux keeps chunks back. It waits for the clock to reach a timestamp that has
// leapt ahead, which would then pass for a pause.
type hold struct {
	isMuxed bool // the chunks have styp boxes
	// foreseen says that the last sample lasted for longer than there had been time for. So the muxer had the next.
	foreseen bool
	length   time.Duration
}

// arrival returns when a chunk would have come without the hold. last is what it returned before.
func (h *hold) arrival(now, last time.Duration) time.Duration {
	if h.isMuxed && h.foreseen {
		h.length = now - last
	}
	h.length = max(0, min(h.length, now-last))
	return now - h.length
}

func newMender(track *mend.Track, h *cmaf.Header) *mender {
	return &mender{track: track, timescale: h.Timescale, video: h.Handler == "vide", reorder: codecs.FromHeader(h).Reorder}
}

func (m *mender) ticks(d time.Duration) int64    { return media.Ticks(d, m.timescale) }
func (m *mender) time(ticks int64) time.Duration { return media.Duration(ticks, m.timescale) }

// mend changes the samples of a chunk that is decoded at start. It returns when that is now,
// and how far its first sample is moved.
func (m *mender) mend(samples []cmaf.Sample, start int64, buffer media.Meta, arrival time.Duration) (mended, moved int64) {
	var correction int64
	if m.hold.isMuxed && buffer.PTS != media.None && buffer.DTS != media.None {
		correction = m.start.correction(samples, start, m.ticks(buffer.DTS-buffer.PTS))
	}
	decodeLater(samples, correction)
	mended, moved, isChanged := m.mendSamples(samples, start+correction, arrival)
	if !isChanged { // a sound chunk stays as the muxer wrote it
		decodeLater(samples, -correction)
		mended -= correction
	}
	return mended, moved
}

// mendSamples also reports whether any has moved otherwise than its track.
func (m *mender) mendSamples(samples []cmaf.Sample, start int64, arrival time.Duration) (mended, moved int64, isChanged bool) {
	if !m.started {
		m.arrival = arrival
	}
	arrival = m.hold.arrival(arrival, m.arrival)
	rest := m.measure(samples, arrival)
	decode := start
	for i, given := range samples {
		s, last, wasAstray := &samples[i], m.last, m.astray
		rest -= m.spans[i].length
		// The muxer has had it since before the rest of its chunk.
		m.place(s, decode, m.spans[i], max(m.arrival, arrival-m.time(rest)))
		decode += int64(given.Duration)
		isChanged = isChanged || wasAstray || m.astray
		if i > 0 {
			samples[i-1].Duration = uint32(max(0, min(m.last-last, math.MaxUint32)))
			continue
		}
		mended, m.disturbed = m.last, wasAstray || m.astray
		moved = mended + int64(s.CompositionOffset) - start - int64(given.CompositionOffset)
	}
	m.arrival = arrival
	if !m.astray { // what is left of the hold is for a jump
		m.hold.length = min(m.hold.length, max(0, -m.time(m.lasting)))
	}
	return mended, moved, isChanged
}

// measure fills in spans, and returns the sum of their lengths. A duration is not believed
// if it is 0, or if it is a pause for which there has been no time.
func (m *mender) measure(samples []cmaf.Sample, arrival time.Duration) (sum int64) {
	m.spans = m.spans[:0]
	elapsed, isTimed := m.track.Elapsed(arrival)
	for _, s := range samples {
		stretch := m.stretch(s)
		length := int64(s.Duration) - stretch
		if length > 0 && (m.usual == 0 || abs(length-m.given.length) <= m.usual/16) {
			m.usual = length
		}
		m.given.duration, m.given.length = int64(s.Duration), length
		if length == 0 && (isTimed || m.astray) || m.isPause(length) {
			length = m.usual
		}
		m.spans = append(m.spans, span{stretch, length})
		sum += length
	}
	spare := m.ticks(elapsed+discont.Correction) - sum
	for i, s := range samples {
		span := &m.spans[i]
		if pause := int64(s.Duration) - span.length; pause > 0 && span.stretch == 0 && (!isTimed || pause <= spare) {
			span.length += pause
			sum += pause
			spare -= pause
		}
	}
	return sum
}

func (m *mender) isPause(length int64) bool { return length-m.usual > m.ticks(discont.Correction) }

// stretch returns how much of a long duration is in the offset too.
func (m *mender) stretch(s cmaf.Sample) int64 {
	excess, offset := int64(s.Duration)-m.usual, int64(s.CompositionOffset)-m.offset
	switch {
	case m.usual == 0 || 2*excess <= m.usual:
	case m.reorder == 0 && 2*offset > m.usual:
		return min(offset, excess)
	case m.reorder > 0 && offset >= excess-m.usual/2 && int64(s.Duration) != m.given.duration:
		return excess
	}
	return 0
}

// frame returns what is known of a sample that is decoded at some time, and when it was due to be.
func (m *mender) frame(s cmaf.Sample, decode, stretch int64) (f mend.Frame, due int64) {
	offset := int64(s.CompositionOffset)
	shown := decode + offset
	if m.reorder == 0 {
		due = shown - m.offset
		f.Stuck = shown == m.given.shown || m.astray && decode == m.given.decode+1 && offset == 0
	} else {
		due = decode + stretch
		step := decode - m.given.decode
		isCrowded := step > 0 && step <= m.ticks(time.Millisecond)+1 && offset < -int64(m.reorder+1)*m.usual
		f.Stuck = step == 0 || isCrowded
	}
	f.Stuck = f.Stuck && m.started
	f.PTS, f.DTS, f.Reorder, f.Key = m.time(shown), m.time(due), m.reorder, s.IsSync()
	m.given.decode, m.given.shown = decode, shown
	return f, due
}

// place gives a sample its mended duration and offset, and sets last to its decode time.
func (m *mender) place(s *cmaf.Sample, decode int64, span span, arrival time.Duration) {
	f, due := m.frame(*s, decode, span.stretch)
	f.Duration, f.Arrival = m.time(span.length), arrival
	if m.astray {
		f.Duration = m.time(m.usual)
	}
	shift := m.track.Shift(f)
	m.hold.foreseen = false
	offset, duration, lasting := int64(s.CompositionOffset), int64(s.Duration), m.ticks(shift.Lasting)
	at, shown := decode+lasting, decode+offset+m.ticks(shift.PTS)
	switch {
	case shift.IsAlone() || m.astray || m.started && lasting != m.lasting:
		due += m.ticks(shift.DTS)
		at = m.decodeTime(due, f.Key)
		m.astray = shift.IsAlone() || at != decode+lasting || duration == 0 || m.isPause(duration)
		if m.astray {
			duration = max(1, due+m.usual-at)
		}
		if !m.video {
			shown = at + m.offset
		}
	case span.stretch > 0:
	case span.length != duration: // the next sample will show what has happened
		m.hold.foreseen = duration > span.length
		duration, m.astray = span.length, true
	case m.reorder == 0 && offset == m.given.offset:
		m.offset = offset
	}
	s.Duration = uint32(min(duration, math.MaxUint32))
	s.CompositionOffset = clampOffset(shown - at)
	m.started, m.given.offset = true, offset
	m.last, m.next, m.lasting = at, at+duration, lasting
}

// clampOffset returns the nearest composition offset that a trun box can hold.
func clampOffset(ticks int64) int32 { return int32(max(math.MinInt32, min(ticks, math.MaxInt32))) }

// decodeTime keeps a browser from dropping frames, as clock.decodeTime does.
func (m *mender) decodeTime(due int64, isKey bool) int64 {
	ahead := int64(math.MaxInt32 / 2)
	if isKey {
		ahead = m.ticks(longestSlip)
	}
	switch late := due - m.next; {
	case !m.started, due < m.last-m.ticks(longestSlip):
		return due
	case m.video && 2*late > m.usual && late <= ahead:
		return m.next
	}
	return max(due, m.last+1)
}
