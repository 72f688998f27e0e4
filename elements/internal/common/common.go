// Package common holds the properties that several elements have, and the signals,
// messages and stats that moqsink and moqsrc share.
package common

import (
	"sync/atomic"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
)

// Properties.
var (
	MaxObjectSize = gstx.Uint("max-object-size", "Largest chunk or object that is accepted, in bytes",
		1<<10, 1<<31-1, cmaf.DefaultMaxPayload)
	GroupDuration = gstx.Uint64("group-duration",
		"Length of a group where neither key frames nor the muxer's segments give one, in nanoseconds",
		time.Millisecond, 24*time.Hour, media.DefaultGroupDuration)
	CodecStats = gstx.Structure("stats", "Counts of objects, groups and header bytes", "application/x-locmaf-stats")
)

// NewConversion is gstx.NewConversion with the counters for CodecStats, which
// start again with each run and stay readable after it.
func NewConversion(e *gstx.Element, start func(media.Output, *media.Stats) (gstx.Converter, error)) *gstx.Conversion {
	var stats atomic.Pointer[media.Stats]
	stats.Store(new(media.Stats))
	CodecStats.Compute(&e.Object, func() gstx.Fields { return stats.Load().Fields() })
	return gstx.NewConversion(e, func(out media.Output) (gstx.Converter, error) {
		stats.Store(new(media.Stats))
		return start(out, stats.Load())
	})
}
