package fmp4

import (
	"math"

	"gstlocmaf/codec/cmaf"
)

// decodeStart finds when the chunks of cmafmux and isofmp4mux are really decoded. Those begin a chunk at its
// earliest PTS, so one wrong PTS takes all of its decode times along. The buffer's DTS stays true. Times are in ticks.
type decodeStart struct {
	started bool
	usual   int64 // the first chunk's lead
	end     int64 // of the last chunk
	// holds says that its last sample has no duration, so the muxer has held the next one's DTS back.
	holds bool
}

// correction returns how much later a chunk is decoded than it says. lead is its buffer's DTS less its PTS.
func (d *decodeStart) correction(samples []cmaf.Sample, start, lead int64) (by int64) {
	length, earliest := int64(0), int64(math.MaxInt64)
	for _, s := range samples {
		earliest = min(earliest, length+int64(s.CompositionOffset))
		length += int64(s.Duration)
	}
	switch {
	case !d.started:
		d.started, d.usual = true, lead
	case abs(earliest) > 1: // another muxer's, since that is more than rounding
	case d.holds || samples[0].Duration == 0:
		by = max(lead-d.usual, d.end-start)
	default:
		by = lead - d.usual
	}
	d.end, d.holds = start+by+length, samples[len(samples)-1].Duration == 0
	return by
}

// decodeLater moves the decode times of samples, and leaves them shown when they were.
func decodeLater(samples []cmaf.Sample, by int64) {
	for i := range samples {
		s := &samples[i]
		s.CompositionOffset = int32(max(math.MinInt32, min(int64(s.CompositionOffset)-by, math.MaxInt32)))
	}
}
