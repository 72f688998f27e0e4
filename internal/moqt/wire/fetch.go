package wire

import "math"

// Serialization Flags (11.4.4).
const (
	fetchSubgroupMode    = 0x03
	fetchSubgroupSame    = 0x01
	fetchSubgroupNext    = 0x02
	fetchSubgroupPresent = 0x03
	fetchObjectID        = 0x04
	fetchGroupID         = 0x08
	fetchPriority        = 0x10
	fetchProperties      = 0x20
	fetchDatagram        = 0x40

	endOfNonExistentRange = 0x8c
	endOfUnknownRange     = 0x10c
	endOfTimedOutRange    = 0x20c // from draft 22
)

// Fetched is the progress of a fetch stream: what the prior object was.
type Fetched struct {
	Descending bool

	hasLocation bool // there is a prior location, which may be that of an End of Range
	hasObject   bool // there is a prior object, to take the subgroup and priority from
	prior       Location
	subgroup    uint64
	priority    uint8
}

// AppendFetchHeader appends a FETCH_HEADER.
func (d *Dialect) AppendFetchHeader(dst []byte, requestID uint64) []byte {
	return d.Varint.Append(append(dst, FetchStream), requestID)
}

// appendLocation writes whichever IDs the flags call for.
func (d *Dialect) appendLocation(dst []byte, f *Fetched, flags uint64, at Location, subgroup uint64) []byte {
	c := d.Varint
	ids := at
	switch {
	case !d.FetchDeltas || !f.hasLocation: // the IDs are absolute
	case flags&fetchGroupID == 0:
		ids.Object -= f.prior.Object
	case f.Descending:
		ids.Group = f.prior.Group - at.Group - 1
	default:
		ids.Group -= f.prior.Group + 1
	}
	f.hasLocation = true
	f.prior = at
	dst = c.Append(dst, flags)
	if flags&fetchGroupID != 0 {
		dst = c.Append(dst, ids.Group)
	}
	if flags&fetchSubgroupMode == fetchSubgroupPresent {
		dst = c.Append(dst, subgroup)
	}
	if flags&fetchObjectID != 0 {
		dst = c.Append(dst, ids.Object)
	}
	return dst
}

// AppendFetched appends the fields of a fetched object. A payload of size bytes
// follows them; o.Payload is not used. With the status Unknown it is an End of Unknown
// Range, which can name only a group other than the prior one.
func (d *Dialect) AppendFetched(dst []byte, f *Fetched, o *Object, size int) []byte {
	if o.Status == Unknown {
		return append(d.appendLocation(dst, f, endOfUnknownRange, o.Location, 0), 0)
	}
	newGroup := !f.hasLocation || o.Group != f.prior.Group
	flags := bit(newGroup, fetchGroupID) |
		bit(newGroup || o.Location != f.prior.Next(), fetchObjectID) |
		bit(!f.hasObject || o.Priority != f.priority, fetchPriority) |
		bit(len(o.Properties) > 0, fetchProperties) |
		bit(o.Datagram, fetchDatagram) |
		bit(!o.Datagram && o.Subgroup != 0, fetchSubgroupPresent)
	dst = d.appendLocation(dst, f, flags, o.Location, o.Subgroup)
	if flags&fetchPriority != 0 {
		dst = append(dst, o.Priority)
	}
	f.hasObject = true
	f.priority = o.Priority
	if flags&fetchProperties != 0 {
		dst = d.Varint.AppendBytes(dst, o.Properties)
	}
	return d.Varint.Append(dst, uint64(size))
}

// Fetched reads the fields of the next fetched object into o, and returns the
// size of the payload that follows. An End of Unknown Range has the status Unknown,
// and an End of Non-Existent Range is passed over.
func (r *Reader) Fetched(s *Fetched, o *Object) (size uint64, err error) {
	for {
		flags, err := r.Uint()
		if err != nil {
			return 0, err
		}
		if flags == endOfTimedOutRange && r.Fills {
			flags = endOfUnknownRange // they will not come either
		}
		endOfRange := flags == endOfNonExistentRange || flags == endOfUnknownRange
		if flags >= 0x80 && !endOfRange {
			return 0, Violation("unknown serialization flags %#x", flags)
		}
		f := fieldReader{Reader: r}
		s.readIDs(&f, flags, endOfRange)
		if !endOfRange {
			s.readPriority(&f, flags)
		}
		*o = Object{Location: s.prior, Subgroup: s.subgroup, Priority: s.priority, Datagram: flags&fetchDatagram != 0}
		if flags&fetchProperties != 0 {
			o.Properties = f.properties()
		}
		size = f.uint()
		if endOfRange && size != 0 {
			f.err = Violation("an End of Range has a payload")
		}
		if flags == endOfUnknownRange {
			*o = Object{Location: s.prior, Status: Unknown}
		}
		if f.err != nil || flags != endOfNonExistentRange {
			return size, truncated(f.err)
		}
	}
}

func (s *Fetched) readIDs(f *fieldReader, flags uint64, endOfRange bool) {
	hasGroupID := flags&fetchGroupID != 0
	hasObjectID := flags&fetchObjectID != 0
	valid := s.hasLocation || hasGroupID && hasObjectID
	relative := f.FetchDeltas && s.hasLocation
	at := s.prior
	if hasGroupID {
		id := f.uint()
		switch {
		case !relative:
			at.Group = id
		case s.Descending:
			valid = id < at.Group
			at.Group -= id + 1
		default:
			valid = id < math.MaxUint64-at.Group
			at.Group += id + 1
		}
	}
	switch mode := flags & fetchSubgroupMode; {
	case endOfRange || flags&fetchDatagram != 0:
	case mode == fetchSubgroupPresent:
		s.subgroup = f.uint()
	case mode == fetchSubgroupSame, mode == fetchSubgroupNext:
		s.subgroup += mode - fetchSubgroupSame
		valid = valid && s.hasObject
	default:
		s.subgroup = 0
	}
	step := uint64(1)
	if hasObjectID {
		step = f.uint()
	}
	absoluteObjectID := hasObjectID && (hasGroupID || !relative)
	if absoluteObjectID {
		at.Object = 0
	}
	at.Object += step
	overflowed := at.Object < step
	if f.err == nil && (!valid || overflowed) {
		f.err = Violation("a fetched object's location overflows or has nothing to refer to")
	}
	s.hasLocation = true
	s.prior = at
}

func (s *Fetched) readPriority(f *fieldReader, flags uint64) {
	if flags&fetchPriority != 0 {
		s.priority = f.byte()
	} else if !s.hasObject && f.err == nil {
		f.err = Violation("the first fetched object has no priority")
	}
	s.hasObject = true
}
