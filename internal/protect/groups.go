package protect

// Sample groups of the type seig, by which a packager changes keys or leaves samples clear without
// a new header (ISO/IEC 23001-7, section 6, and ISO/IEC 14496-12, 8.9).

import (
	"errors"
	"fmt"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
)

// groupEntries is what an sgpd box has.
type groupEntries struct {
	all []parameters
	// fallback is the index for a sample that sbgp does not map, or 0.
	fallback uint32
}

// read takes the sgpd among some boxes, and reports whether it is sound.
func (g *groupEntries) read(boxes []byte) (ok bool) {
	g.all, g.fallback = g.all[:0], 0
	for t, body := range box.All(boxes) {
		if t != box.Sgpd || !box.IsSeig(t, body) {
			continue
		}
		version, f := body[0], box.Fields{Data: body[8:]}
		hasLengths := version >= 1 && f.U32() == 0
		if version >= 2 {
			g.fallback = f.U32()
		}
		for left := f.U32(); left > 0 && !f.Short; left-- {
			if hasLengths {
				f.U32()
			}
			g.all = append(g.all, readParameters(&f))
		}
		return !f.Short
	}
	return true
}

var errDamagedGroups = errors.New("a chunk's seig sample groups are damaged; encrypt the source again")

// mapSamples finds the parameters of each.
func (d *Decrypter) mapSamples(c *cmaf.Chunk) error {
	index := max(1, c.DescriptionIndex)
	if index > uint32(len(d.entries)) {
		return fmt.Errorf("a chunk names sample entry %d, and the CMAF header has %d; encrypt the source again", index, len(d.entries))
	}
	if ok := d.inChunk.read(c.ExtraBoxes); !ok {
		return errDamagedGroups
	}
	d.sampleMap = d.sampleMap[:0]
	add := func(count, group uint32) (ok bool) {
		p := d.group(group, &d.entries[index-1])
		for range min(count, uint32(len(c.Samples)-len(d.sampleMap))) {
			d.sampleMap = append(d.sampleMap, p)
		}
		return p != nil
	}
	for t, body := range box.All(c.ExtraBoxes) {
		if t != box.Sbgp || !box.IsSeig(t, body) {
			continue
		}
		f := box.Fields{Data: body[8:]}
		if version := body[0]; version == 1 {
			f.U32() // grouping_type_parameter
		}
		for range f.U32() {
			if ok := add(f.U32(), f.U32()); !ok || f.Short {
				return errDamagedGroups
			}
		}
	}
	fallback := d.inHeader.fallback
	if d.inChunk.fallback != 0 {
		fallback = d.inChunk.fallback | firstInChunk
	}
	if ok := add(uint32(len(c.Samples)), fallback); !ok {
		return errDamagedGroups
	}
	return nil
}

// firstInChunk is added to the index of an entry that a chunk has itself.
const firstInChunk = 0x10000

// group returns nil for an index that has no entry.
func (d *Decrypter) group(index uint32, none *parameters) *parameters {
	entries := d.inHeader.all
	if index > firstInChunk {
		index, entries = index-firstInChunk, d.inChunk.all
	}
	switch {
	case index == 0:
		return none
	case index > uint32(len(entries)):
		return nil
	}
	return &entries[index-1]
}
