package wire

import "gstlocmaf/codec/varint"

// The bits of an OBJECT_DATAGRAM's type (11.3.1).
const (
	datagramProperties      = 0x01
	datagramEndOfGroup      = 0x02
	datagramZeroObjectID    = 0x04
	datagramDefaultPriority = 0x08
	datagramStatus          = 0x20
	datagramBits            = datagramProperties | datagramEndOfGroup | datagramZeroObjectID | datagramDefaultPriority | datagramStatus

	paddingDatagram = 0x132b3e29
)

// AppendDatagram appends an OBJECT_DATAGRAM up to its payload.
func (d *Dialect) AppendDatagram(dst []byte, alias uint64, o *Object) []byte {
	c := d.Varint
	dst = c.Append(dst, bit(len(o.Properties) > 0, datagramProperties)|bit(o.EndsGroup, datagramEndOfGroup)|
		bit(o.Object == 0, datagramZeroObjectID)|bit(o.Status != Normal, datagramStatus))
	dst = c.Append(c.Append(dst, alias), o.Group)
	if o.Object != 0 {
		dst = c.Append(dst, o.Object)
	}
	dst = append(dst, o.Priority)
	if len(o.Properties) > 0 {
		dst = c.AppendBytes(dst, o.Properties)
	}
	if o.Status != Normal {
		dst = c.Append(dst, uint64(o.Status))
	}
	return dst
}

// ParseDatagram returns a datagram's object, or nil for padding.
func (d *Dialect) ParseDatagram(data []byte) (alias uint64, o *Object, err error) {
	r := varint.Reader{Coding: d.Varint, Data: data}
	t := r.Uint()
	if t == paddingDatagram {
		return 0, nil, nil
	}
	hasStatus := t&datagramStatus != 0
	endsGroup := t&datagramEndOfGroup != 0
	if t&^datagramBits != 0 || hasStatus && endsGroup {
		return 0, nil, Violation("unknown datagram type %#x", t)
	}
	alias = r.Uint()
	o = &Object{Priority: DefaultPriority, Datagram: true, EndsGroup: endsGroup}
	o.Group = r.Uint()
	if t&datagramZeroObjectID == 0 {
		o.Object = r.Uint()
	}
	if t&datagramDefaultPriority == 0 {
		b := r.Next(1)
		if len(b) == 1 {
			o.Priority = b[0]
		}
	}
	if t&datagramProperties != 0 {
		o.Properties = r.Bytes()
	}
	if hasStatus {
		o.Status = Status(r.Uint())
	}
	o.Payload = r.Data
	emptyProperties := t&datagramProperties != 0 && len(o.Properties) == 0
	payloadAfterStatus := hasStatus && len(o.Payload) > 0
	if r.Short || emptyProperties || payloadAfterStatus {
		return 0, nil, Violation("a datagram's fields do not match its type")
	}
	return alias, o, o.checkStatus()
}
