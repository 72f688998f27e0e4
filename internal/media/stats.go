package media

import (
	"sync/atomic"

	"gstlocmaf/codec"
)

// Stats count what locmafpay or locmafdepay has done. Any goroutine may read them.
type Stats struct {
	kinds   [codec.Unknown + 1]atomic.Uint64
	groups  atomic.Uint64
	headIn  atomic.Uint64
	headOut atomic.Uint64
	Faults
}

// Faults count the input that could not go on as it was.
type Faults struct{ Dropped, Mended atomic.Uint64 }

// Count notes one object, with the sizes of all but its sample data before and
// after the element.
func (s *Stats) Count(kind codec.Kind, startsGroup bool, in, out int) {
	s.kinds[kind].Add(1)
	s.headIn.Add(uint64(in))
	s.headOut.Add(uint64(out))
	if startsGroup {
		s.groups.Add(1)
	}
}

// Fields returns the counters by their names in the stats property.
func (s *Stats) Fields() map[string]any {
	full, delta, raw := s.kinds[codec.Full].Load(), s.kinds[codec.Delta].Load(), s.kinds[codec.Raw].Load()
	return map[string]any{
		"objects": full + delta + raw, "full-headers": full, "delta-headers": delta, "raw-objects": raw,
		"groups": s.groups.Load(), "header-bytes-in": s.headIn.Load(), "header-bytes-out": s.headOut.Load(),
		"objects-dropped": s.Dropped.Load(), "frames-mended": s.Mended.Load(),
	}
}
