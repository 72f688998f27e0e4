package codec

import (
	"bytes"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
)

// writer builds a property block (7.3).
type writer struct {
	coding  varint.Coding
	block   []byte
	value   []byte // the odd-ID value being built
	sent    idSet
	largest uint64 // all integers ORed, to tell whether the coding held them
}

func (w *writer) reset() {
	w.block = w.block[:0]
	w.sent = 0
	w.largest = 0
}

func (w *writer) scalar(id int, v uint64) {
	w.sent |= 1 << id
	w.largest |= v
	w.block = w.coding.Append(append(w.block, byte(id)), v)
}

func (w *writer) bytes(id int, b []byte) {
	w.sent |= 1 << id
	w.block = w.coding.AppendBytes(append(w.block, byte(id)), b)
}

// element adds an integer to the value being built.
func (w *writer) element(v uint64) {
	w.largest |= v
	w.value = w.coding.Append(w.value, v)
}

// full writes one moof field with its absolute value.
func (w *writer) full(id int, f *fields) {
	switch {
	case id%2 == 0:
		w.scalar(id, uint64(f.scalar(id)))
	case id == sencInitializationVector:
		w.bytes(id, f.ivs)
	case id == trunSampleCompositionTimeOffsets:
		w.differences(id, f.list(id), nil) // signed even in a full header
	default:
		w.value = w.value[:0]
		for _, v := range f.list(id) {
			w.element(uint64(v))
		}
		w.bytes(id, w.value)
	}
}

// delta writes one moof field if it differs from the previous chunk's.
func (w *writer) delta(id int, f, previous *fields) {
	isNew := !previous.present.has(id)
	switch {
	case id%2 == 0:
		if d := f.scalar(id) - previous.scalar(id); d != 0 || isNew {
			w.scalar(id, zigzag(d))
		}
	case id == sencInitializationVector:
		if isNew || !bytes.Equal(f.ivs, previous.ivs) {
			w.bytes(id, f.ivs)
		}
	case isNew || !slices.Equal(f.list(id), previous.list(id)):
		w.differences(id, f.list(id), previous.list(id))
	}
}

func (w *writer) differences(id int, list, previous []int64) {
	w.value = w.value[:0]
	for i, v := range list {
		if i < len(previous) {
			v -= previous[i]
		}
		w.element(zigzag(v))
	}
	w.bytes(id, w.value)
}

func (w *writer) deletions(ids idSet) {
	w.value = w.value[:0]
	for ; ids != 0; ids &= ids - 1 {
		w.element(uint64(ids.first()))
	}
	w.bytes(deltaDeletedLocmafIDs, w.value)
}

// properties is a property block split into its fields, which may come in any
// order. The values refer to the object.
type properties struct {
	sent    idSet
	scalars [16]uint64 // by ID / 2
	values  [16][]byte // by ID / 2
}

func (p *properties) scalar(id int) uint64 { return p.scalars[id/2&15] }
func (p *properties) value(id int) []byte  { return p.values[id/2&15] }

func (p *properties) parse(coding varint.Coding, block []byte, known idSet) error {
	p.sent = 0
	var unknown unknownIDs
	r := varint.Reader{Coding: coding, Data: block}
	for len(r.Data) > 0 {
		id, v := r.Uint(), r.Uint()
		var value []byte
		if id%2 == 1 {
			value = r.Next(v)
		}
		switch {
		case r.Short:
			return malformed("field %d runs past the end of the properties", id)
		case id >= 32 || !known.has(int(id)):
			if err := unknown.add(id); err != nil {
				return err
			}
			continue
		case p.sent.has(int(id)):
			return errRepeated(id)
		case id%2 == 1:
			p.values[id/2&15] = value
		default:
			p.scalars[id/2&15] = v
		}
		p.sent |= 1 << id
	}
	return nil
}

func errRepeated(id uint64) error { return malformed("field %d is repeated", id) }

// unknownIDs are those of a block's fields that are skipped.
type unknownIDs struct{ seen map[uint64]bool }

func (u *unknownIDs) add(id uint64) error {
	if u.seen[id] {
		return errRepeated(id)
	}
	if len(u.seen) == maxUnknownFields {
		return malformed("it is over the limit of %d unknown fields", maxUnknownFields)
	}
	if u.seen == nil {
		u.seen = map[uint64]bool{}
	}
	u.seen[id] = true
	return nil
}

const (
	// maxListLength is far more subsamples than any real chunk has.
	maxListLength = 4 * cmaf.MaxSamples
	// maxUnknownFields bounds what is remembered to catch a repeat.
	maxUnknownFields = 1024
)

// apply updates f with the moof fields of a header. For a full one, f is empty.
func (f *fields) apply(p *properties, coding varint.Coding, full bool) error {
	if p.sent.has(deltaDeletedLocmafIDs) {
		r := varint.Reader{Coding: coding, Data: p.value(deltaDeletedLocmafIDs)}
		for len(r.Data) > 0 {
			f.present &^= 1 << r.Uint()
		}
		if r.Short {
			return malformed("%s ends inside an integer", fieldNames[deltaDeletedLocmafIDs])
		}
	}
	for ids := p.sent & moofIDs &^ (1 << tfdtBaseMediaDecodeTime); ids != 0; ids &= ids - 1 {
		switch id := ids.first(); {
		case id%2 == 0 && full:
			f.setScalar(id, int64(p.scalar(id)))
		case id%2 == 0:
			f.setScalar(id, f.scalar(id)+unzigzag(p.scalar(id)))
		case id == sencInitializationVector:
			f.present |= 1 << id
			f.ivs = append(f.ivs[:0], p.value(id)...)
		default:
			signed := !full || id == trunSampleCompositionTimeOffsets
			if err := f.applyList(id, varint.Reader{Coding: coding, Data: p.value(id)}, signed); err != nil {
				return err
			}
		}
	}
	return nil
}

// applyList adds to the list in place; elements past its end start from zero.
func (f *fields) applyList(id int, r varint.Reader, signed bool) error {
	previous := f.list(id)
	list := f.lists[id/2&15][:0]
	for i := 0; len(r.Data) > 0; i++ {
		if i == maxListLength {
			return malformed("%s is over the limit of %d elements", fieldNames[id], maxListLength)
		}
		z := r.Uint()
		v := int64(z)
		if signed {
			v = unzigzag(z)
		}
		if i < len(previous) {
			v += previous[i]
		}
		list = append(list, v)
	}
	if r.Short {
		return malformed("%s ends inside an integer", fieldNames[id])
	}
	f.present |= 1 << id
	f.lists[id/2&15] = list
	return nil
}
