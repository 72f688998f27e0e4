package codec

// Resolving turns the stored fields into sample values, with the checks of
// section 16.

import (
	"math"
	"slices"

	"gstlocmaf/codec/cmaf"
)

// resolver reads range-checked values from fields and keeps the first error.
type resolver struct {
	f   *fields
	err error
}

func (r *resolver) scalar(id int, fallback uint32, limit int64) uint32 {
	if !r.f.present.has(id) {
		return fallback
	}
	v := r.f.scalar(id)
	if v < 0 || v > limit {
		r.outOfRange(id, v, limit)
		return 0
	}
	return uint32(v)
}

func (r *resolver) outOfRange(id int, v, limit int64) {
	if r.err == nil {
		r.err = malformed("%s holds %d, which is out of range for a field with a limit of %d", fieldNames[id], v, limit)
	}
}

// list returns a list of n elements, or nil if it is absent or invalid. One
// that this object did not send may be cut to length (10.1.1).
func (r *resolver) list(id, n int, sent idSet, low, high int64) []int64 {
	if !r.f.present.has(id) {
		return nil
	}
	return r.checkList(id, n, sent, low, high)
}

// checkList is apart from list so that the test for an absent one is inlined.
func (r *resolver) checkList(id, n int, sent idSet, low, high int64) []int64 {
	list := r.f.list(id)
	if len(list) < n || len(list) > n && sent.has(id) {
		if r.err == nil {
			r.err = malformed("%s has %d elements, not %d", fieldNames[id], len(list), n)
		}
		return nil
	}
	if len(list) > n {
		list = r.f.sizeList(id, n)
	}
	for _, v := range list {
		if v < low || v > high {
			r.outOfRange(id, v, high)
			return nil
		}
	}
	return list
}

func (d *Decoder) resolveSamples(c *cmaf.Chunk, payloadSize uint64) error {
	f, h, sent := &d.fields, d.header, d.props.sent
	if !f.present.has(trunSampleCount) {
		return malformed("it has no sample count")
	}
	maxFlags := int64(math.MaxUint32)
	if d.v02 {
		maxFlags = 31 // packed into five bits
	}
	r := resolver{f: f}
	n := int(r.scalar(trunSampleCount, 0, cmaf.MaxSamples))
	c.DescriptionIndex = r.scalar(tfhdSampleDescriptionIndex, h.DefaultDescriptionIndex, math.MaxUint32)
	common := cmaf.Sample{
		Duration: r.scalar(tfhdDefaultSampleDuration, h.Default.Duration, math.MaxUint32),
		Size:     r.scalar(tfhdDefaultSampleSize, h.Default.Size, math.MaxUint32),
		Flags:    h.Default.Flags,
	}
	if f.present.has(tfhdDefaultSampleFlags) {
		common.Flags = d.flags(r.scalar(tfhdDefaultSampleFlags, 0, maxFlags))
	}
	if n == 1 && !f.present.has(tfhdDefaultSampleSize) {
		common.Size = uint32(payloadSize) // even if trex has a size (9.1.1)
	}
	c.Samples = slices.Grow(c.Samples, n)[:n]
	for i := range c.Samples {
		c.Samples[i] = common
	}
	if n > 0 && f.present.has(trunFirstSampleFlags) {
		c.Samples[0].Flags = d.flags(r.scalar(trunFirstSampleFlags, 0, maxFlags))
	}
	for i, v := range r.list(trunSampleDurations, n, sent, 0, math.MaxUint32) {
		c.Samples[i].Duration = uint32(v)
	}
	for i, v := range r.list(trunSampleCompositionTimeOffsets, n, sent, math.MinInt32, math.MaxInt32) {
		c.Samples[i].CompositionOffset = int32(v)
	}
	for i, v := range r.list(trunSampleFlags, n, sent, 0, maxFlags) {
		c.Samples[i].Flags = d.flags(uint32(v))
	}
	total := uint64(n) * uint64(common.Size)
	if f.present.has(trunSampleSizes) && n > 0 {
		total = 0
		for i, v := range r.list(trunSampleSizes, n-1, sent, 0, math.MaxUint32) {
			c.Samples[i].Size = uint32(v)
			total += uint64(v)
		}
		if total <= payloadSize {
			c.Samples[n-1].Size = uint32(payloadSize - total)
			total = payloadSize
		}
	}
	if r.err == nil && (total != payloadSize || payloadSize > math.MaxUint32-8) {
		return malformed("its %d samples take %d bytes but its payload has %d", n, total, payloadSize)
	}
	return r.err
}

func (d *Decoder) flags(v uint32) uint32 {
	if d.v02 {
		return unpackFlags(v)
	}
	return v
}

func (d *Decoder) resolveSenc(c *cmaf.Chunk) error {
	const mapIDs idSet = 1<<sencSubsampleCount | 1<<sencBytesOfClearData | 1<<sencBytesOfProtectedData
	f, sent, n := &d.fields, d.props.sent, len(c.Samples)
	switch {
	case d.header.Scheme == "":
		return malformed("it has encryption fields but the CMAF header has no protection")
	case f.present&mapIDs != 0 && f.present&mapIDs != mapIDs:
		return malformed("it has only part of a subsample map")
	}
	r := resolver{f: f}
	c.IVSize = uint8(r.scalar(sencPerSampleIVSize, uint32(d.header.IVSize), 16))
	c.HasSubsamples = f.present&mapIDs != 0
	if c.HasSubsamples {
		total := 0
		for i, v := range r.list(sencSubsampleCount, n, sent, 0, math.MaxUint16) {
			c.Samples[i].Subsamples = uint16(v)
			total += int(v)
		}
		clearBytes := r.list(sencBytesOfClearData, total, sent, 0, math.MaxUint16)
		for i, v := range r.list(sencBytesOfProtectedData, total, sent, 0, math.MaxUint32) {
			if r.err == nil {
				c.Subsamples = append(c.Subsamples, cmaf.Subsample{Clear: uint16(clearBytes[i]), Protected: uint32(v)})
			}
		}
	}
	if r.err != nil {
		return r.err
	}

	derivable := d.v02 && d.header.Scheme == "cenc"
	switch {
	case n == 0:
	case derivable && c.IVSize > 0 && !sent.has(sencInitializationVector):
		if err := d.deriveIVs(c); err != nil {
			return err
		}
	case f.present&sencIDs == 0:
		c.IVSize = 0 // a clear chunk
	case f.present.has(sencInitializationVector) && (c.IVSize > 0 || sent.has(sencInitializationVector)):
		c.IVs = append(c.IVs, f.ivs...)
	}
	if err := c.Validate(); err != nil {
		return malformed("%v", err)
	}
	if derivable && len(c.IVs) > 0 {
		d.counter.follow(c)
	}
	return nil
}
