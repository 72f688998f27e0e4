package fmp4

import (
	"math"

	"gstlocmaf/codec/cmaf"
)

// decodeStart finds when the chunks of cmafmux and isofmp4mux are really decoded. Those begin a chunk at its
// earliest PTS, so one wrong PTS takes all of its decode times along. The buffer's DTS stays true. Times are in ticks.
type decodeStart struct {
	started  bool
	usual    int64  // the first chunk's lead
	last     int64  // when the last sample is decoded
	duration uint32 // and for how long
	isOther  bool   // a chunk has begun elsewhere, so they are another muxer's
}

// correction returns how much later a chunk is decoded than it says. lead is its buffer's DTS less its PTS.
func (d *decodeStart) correction(samples []cmaf.Sample, start, lead int64) int64 {
	length, earliest := int64(0), int64(math.MaxInt64)
	for _, s := range samples {
		earliest = min(earliest, length+int64(s.CompositionOffset))
		length += int64(s.Duration)
	}
	if !d.started {
		d.started, d.usual, d.last = true, lead, start
	}
	d.isOther = d.isOther || abs(earliest) > 1 // a tick is rounding
	if d.isOther {
		return 0
	}
	by := lead - d.usual
	// The muxer holds a DTS that goes back at the last one, and counts the durations from there. That makes them uneven.
	if first := samples[0].Duration; first == 0 || first != d.duration {
		by = max(by, d.last-start)
	}
	d.duration = samples[len(samples)-1].Duration
	d.last = start + by + length - int64(d.duration)
	return by
}

// decodeLater moves the decode times of samples, and leaves them shown when they were.
func decodeLater(samples []cmaf.Sample, by int64) {
	for i := range samples {
		s := &samples[i]
		s.CompositionOffset = clampOffset(int64(s.CompositionOffset) - by)
	}
}
