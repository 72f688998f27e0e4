package media

import (
	"math"
	"math/bits"
	"time"
)

// None is a time that is not known.
const None time.Duration = -1

// Milliseconds converts a count from a peer, and saturates at 139 years.
func Milliseconds(ms uint64) time.Duration { return time.Duration(min(ms, 1<<42)) * time.Millisecond }

// Ticks rounds a duration to the nearest tick.
func Ticks(d time.Duration, timescale uint32) int64 {
	whole, part := d.Abs()/time.Second, d.Abs()%time.Second
	hi, lo := bits.Mul64(uint64(whole), uint64(timescale))
	if hi != 0 || lo > math.MaxInt64/2 {
		lo = math.MaxInt64 / 2
	}
	n := int64(lo) + (int64(part)*int64(timescale)+int64(time.Second/2))/int64(time.Second)
	if d < 0 {
		return -n
	}
	return n
}

// Duration is the inverse of Ticks. It rounds toward zero, and saturates at 146 years.
func Duration(ticks int64, timescale uint32) time.Duration {
	const most = math.MaxInt64 / 2 / int64(time.Second)
	scale := int64(timescale)
	return time.Duration(max(-most, min(ticks/scale, most)))*time.Second + time.Duration(ticks%scale)*time.Second/time.Duration(scale)
}
