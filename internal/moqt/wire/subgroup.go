package wire

import (
	"io"
	"math"
	"slices"
)

// Unidirectional stream types (3.4).
const (
	FetchStream   = 0x05
	SetupStream   = 0x2f00
	PaddingStream = 0x132b3e28
)

// The bits of a SUBGROUP_HEADER's type (11.4.2).
const (
	subgroupProperties      = 0x01
	subgroupIDMode          = 0x06
	subgroupIDFromObject    = 0x02
	subgroupIDPresent       = 0x04
	subgroupEndOfGroup      = 0x08
	subgroupMarker          = 0x10
	subgroupDefaultPriority = 0x20
	subgroupFirstObject     = 0x40
)

// Subgroup is a SUBGROUP_HEADER, and the progress of its stream.
type Subgroup struct {
	Alias, Group, ID uint64
	Priority         uint8
	Properties       bool // every object has a properties field
	EndsGroup        bool // a FIN ends the group too
	FirstObject      bool // the stream begins with the subgroup's first object

	idFromObject bool
	started      bool
	last         uint64 // the previous Object ID
}

func bit(set bool, mask uint64) uint64 {
	if set {
		return mask
	}
	return 0
}

// AppendSubgroup appends the header of a subgroup stream.
func (d *Dialect) AppendSubgroup(dst []byte, s *Subgroup) []byte {
	c := d.Varint
	dst = c.Append(dst, subgroupMarker|bit(s.Properties, subgroupProperties)|bit(s.ID != 0, subgroupIDPresent)|
		bit(s.EndsGroup, subgroupEndOfGroup)|bit(s.FirstObject && d.FirstObjectBit, subgroupFirstObject))
	dst = c.Append(c.Append(dst, s.Alias), s.Group)
	if s.ID != 0 {
		dst = c.Append(dst, s.ID)
	}
	return append(dst, s.Priority)
}

// AppendObject appends the fields of the subgroup's next object. A payload of
// size bytes follows them; o.Payload is not used.
func (d *Dialect) AppendObject(dst []byte, s *Subgroup, o *Object, size int) []byte {
	c := d.Varint
	delta := o.Object
	if s.started {
		delta -= s.last + 1
	}
	s.started = true
	s.last = o.Object
	dst = c.Append(dst, delta)
	if s.Properties {
		dst = c.AppendBytes(dst, o.Properties)
	}
	dst = c.Append(dst, uint64(size))
	if size == 0 {
		dst = c.Append(dst, uint64(o.Status))
	}
	return dst
}

// fieldReader reads the rest of an item that has begun, and keeps the first
// error.
type fieldReader struct {
	*Reader
	err error
}

func (f *fieldReader) uint() (v uint64) {
	if f.err == nil {
		v, f.err = f.Uint()
	}
	return v
}

func (f *fieldReader) byte() (v byte) {
	if f.err == nil {
		v, f.err = f.in.ReadByte()
	}
	return v
}

func (f *fieldReader) properties() []byte {
	const limit = 256 << 10
	size := f.uint()
	if size > limit {
		f.err = Violation("object properties of %d bytes are over the limit of %d", size, limit)
	}
	if f.err != nil {
		return nil
	}
	var b []byte
	b, f.err = f.Payload(size)
	return b
}

// Payload reads size bytes. Memory grows as they arrive, not as declared.
func (r *Reader) Payload(size uint64) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	b := make([]byte, 0, min(size, 1<<20))
	for {
		have := len(b)
		b = b[:min(size, uint64(cap(b)))]
		if _, err := io.ReadFull(r.in, b[have:]); err != nil {
			return nil, truncated(err)
		}
		if uint64(len(b)) == size {
			return b, nil
		}
		b = slices.Grow(b, int(min(size-uint64(len(b)), uint64(len(b)))))
	}
}

func (d *Dialect) isSubgroupType(t uint64) bool {
	knownBits := 0x3f | bit(d.FirstObjectBit, subgroupFirstObject)
	reservedIDMode := t&subgroupIDMode == subgroupIDMode
	return t&subgroupMarker != 0 && t&^knownBits == 0 && !reservedIDMode
}

// Subgroup reads the header of a stream that is of no other known type.
func (r *Reader) Subgroup() (*Subgroup, error) {
	f := fieldReader{Reader: r}
	t := f.uint()
	if f.err == nil && !r.isSubgroupType(t) {
		return nil, Violation("unknown stream type %#x", t)
	}
	s := &Subgroup{
		Priority:     DefaultPriority,
		Properties:   t&subgroupProperties != 0,
		EndsGroup:    t&subgroupEndOfGroup != 0,
		FirstObject:  t&subgroupFirstObject != 0,
		idFromObject: t&subgroupIDFromObject != 0,
	}
	s.Alias = f.uint()
	s.Group = f.uint()
	if t&subgroupIDPresent != 0 {
		s.ID = f.uint()
	}
	if t&subgroupDefaultPriority == 0 {
		s.Priority = f.byte()
	}
	return s, truncated(f.err)
}

// Object reads the fields of a subgroup's next object into o, and returns the
// size of the payload that follows.
func (r *Reader) Object(s *Subgroup, o *Object) (size uint64, err error) {
	id, err := r.Uint()
	if err != nil {
		return 0, err
	}
	switch {
	case s.started && id >= math.MaxUint64-s.last:
		return 0, Violation("an object ID overflows")
	case s.started:
		id += s.last + 1
	case s.idFromObject:
		s.ID = id
	}
	s.started = true
	s.last = id
	*o = Object{Location: Location{s.Group, id}, Subgroup: s.ID, Priority: s.Priority}
	f := fieldReader{Reader: r}
	if s.Properties {
		o.Properties = f.properties()
	}
	size = f.uint()
	if size == 0 {
		o.Status = Status(f.uint())
	}
	if f.err != nil {
		return 0, truncated(f.err)
	}
	return size, o.checkStatus()
}

func (o *Object) checkStatus() error {
	switch {
	case o.Status != Normal && o.Status != EndOfGroup && o.Status != EndOfTrack:
		return Violation("unknown object status %#x", uint64(o.Status))
	case o.Status != Normal && len(o.Properties) > 0:
		return Violation("a status object has properties")
	}
	return nil
}
