package box

// The boxes that say where a fragment's samples are (ISO/IEC 14496-12, 8.8.7 and 8.8.8).

import "math/bits"

// tf_flags and tr_flags.
const (
	TfhdBaseDataOffset    = 0x000001
	TfhdDescriptionIndex  = 0x000002
	TfhdDuration          = 0x000008
	TfhdSize              = 0x000010
	TfhdFlags             = 0x000020
	TfhdDefaultBaseIsMoof = 0x020000

	TrunDataOffset = 0x001
	TrunFirstFlags = 0x004
	TrunDurations  = 0x100
	TrunSizes      = 0x200
	TrunFlags      = 0x400
	TrunOffsets    = 0x800
)

// Sample is an entry of trun, or the defaults for those.
type Sample struct {
	Duration, Size, Flags uint32
	CompositionOffset     int32
}

// TrackFragmentHeader is a tfhd box.
type TrackFragmentHeader struct {
	Flags, TrackID   uint32
	BaseDataOffset   uint64
	DescriptionIndex uint32
	Default          Sample
}

// Read keeps the fields that the box does not have, so they can hold the defaults of trex.
func (h *TrackFragmentHeader) Read(f *Fields) {
	h.Flags, h.TrackID = f.U32(), f.U32()
	if h.Flags&TfhdBaseDataOffset != 0 {
		h.BaseDataOffset = f.U64()
	}
	f.optional(h.Flags&TfhdDescriptionIndex, &h.DescriptionIndex)
	f.optional(h.Flags&TfhdDuration, &h.Default.Duration)
	f.optional(h.Flags&TfhdSize, &h.Default.Size)
	f.optional(h.Flags&TfhdFlags, &h.Default.Flags)
}

func (f *Fields) optional(flag uint32, field *uint32) {
	if flag != 0 {
		*field = f.U32()
	}
}

// TrackRun is a trun box up to its entries.
type TrackRun struct {
	Flags, Count uint32
	DataOffset   int32
	firstFlags   uint32
}

// Read sets f.Short unless all the entries follow.
func (r *TrackRun) Read(f *Fields) {
	r.Flags, r.Count = f.U32(), f.U32()
	if r.Flags&TrunDataOffset != 0 {
		r.DataOffset = int32(f.U32())
	}
	f.optional(r.Flags&TrunFirstFlags, &r.firstFlags)
	entrySize := 4 * bits.OnesCount32(r.Flags&(TrunDurations|TrunSizes|TrunFlags|TrunOffsets))
	f.Short = f.Short || uint64(r.Count)*uint64(entrySize) > uint64(len(f.Data))
}

// Entry reads the next entry, which has an index, over the defaults in s.
func (r *TrackRun) Entry(f *Fields, index int, s Sample) Sample {
	if index == 0 && r.Flags&TrunFirstFlags != 0 {
		s.Flags = r.firstFlags
	}
	f.optional(r.Flags&TrunDurations, &s.Duration)
	f.optional(r.Flags&TrunSizes, &s.Size)
	f.optional(r.Flags&TrunFlags, &s.Flags)
	if r.Flags&TrunOffsets != 0 {
		// Muxers write negative offsets in version 0 too, and every demuxer reads them as signed.
		s.CompositionOffset = int32(f.U32())
	}
	return s
}
