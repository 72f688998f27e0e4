package codec

import (
	"io"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
)

// maxHead is twice what cmaf allows the boxes of a chunk, as a field can be a
// little longer than its box.
const maxHead = 32 << 20

// Decoder turns the LOCMAF objects of one track back into chunks.
type Decoder struct {
	track
	fields   fields
	props    properties
	counter  ivCounter
	sequence uint32
	time     uint64 // the last decode time
}

// NewDecoder returns a Decoder for the track with the CMAF header h.
func NewDecoder(h *cmaf.Header, o Options) (*Decoder, error) {
	t, err := newTrack(h, o)
	if err != nil {
		return nil, err
	}
	return &Decoder{track: t}, nil
}

// Reset tells the Decoder that objects were lost. Until the next full header,
// Decode returns ErrNoReference.
func (d *Decoder) Reset() {
	d.hasReference = false
	d.counter.size = 0
}

// Decode fills c from an object and returns the payload, a part of object.
// For a Raw object c is left empty and the payload is whole boxes. An Unknown
// object has neither. After ErrMalformed the Decoder is Reset.
func (d *Decoder) Decode(c *cmaf.Chunk, object []byte) (payload []byte, kind Kind, err error) {
	head, kind, err := d.DecodeHead(c, object, len(object))
	if err != nil {
		return nil, kind, err
	}
	return object[head:], kind, nil
}

// DecodeHead is Decode for an object of size bytes of which only a prefix is
// contiguous. It returns the length of the head. If it needs more of the object
// it returns io.ErrShortBuffer and leaves the state unchanged.
func (d *Decoder) DecodeHead(c *cmaf.Chunk, prefix []byte, size int) (head int, kind Kind, err error) {
	c.Reset()
	known := min(len(prefix), maxHead)
	r := varint.Reader{Coding: d.Varint, Data: prefix[:known]}
	if d.v02 {
		kind = kind02(r.Uint())
	} else {
		kind, err = readElements(c, &r)
	}
	var block []byte
	if kind == Full || kind == Delta {
		block = r.Bytes()
	}
	head = known - len(r.Data)
	switch {
	case r.Short && known == maxHead:
		err = malformed("its head is over the limit of %d bytes", maxHead)
	case len(prefix) < size && (r.Short || kind == Raw):
		return 0, kind, io.ErrShortBuffer
	case r.Short:
		err = malformed("it ends inside its head")
	case err != nil:
	case kind == Unknown:
		return size, kind, nil
	case kind == Raw:
		d.Reset()
		d.props.sent = 0
		return head, kind, checkRawBoxes(prefix[head:])
	case kind == Delta && !d.hasReference:
		return head, kind, ErrNoReference
	default:
		err = d.decodeHeader(c, block, size-head, kind == Full)
	}
	if err != nil && err != ErrNoReference { //nolint:errorlint // it is never wrapped here
		d.Reset()
	}
	return head, kind, err
}

// Fields lists the fields of the last object, for logs.
func (d *Decoder) Fields() string { return d.fields.describe(d.props.sent, d.time) }

func kind02(id uint64) Kind {
	switch id {
	case idFull02:
		return Full
	case idDelta02:
		return Delta
	}
	return Unknown
}

// readElements reads a 0.3 object up to the type of its header.
func readElements(c *cmaf.Chunk, r *varint.Reader) (kind Kind, err error) {
	for {
		switch id := r.Uint(); {
		case id == idDelta03:
			return Delta, nil
		case id == idFull03:
			return Full, nil
		case id == idRaw && len(c.Boxes) == 0:
			return Raw, nil
		case id != idGenBox:
			return Unknown, malformed("element type %d is unknown or out of place", id)
		}
		c.Boxes, err = appendGenBox(c.Boxes, r.Bytes())
		if err != nil {
			return Unknown, err
		}
	}
}

func (d *Decoder) decodeHeader(c *cmaf.Chunk, block []byte, payloadSize int, full bool) error {
	p, known := &d.props, knownIDs03
	if d.v02 {
		known = knownIDs02
	}
	if err := p.parse(d.Varint, block, known); err != nil {
		return err
	}
	hasTime := p.sent.has(tfdtBaseMediaDecodeTime)
	switch {
	case full && (!hasTime || p.sent.has(deltaDeletedLocmafIDs)):
		return malformed("a full header needs a decode time and cannot delete fields")
	case !full && hasTime && !d.v02:
		return malformed("a delta header carries a decode time")
	case full:
		d.fields.present = 0
		d.prft.present = false
	}
	if err := d.fields.apply(p, d.Varint, full); err != nil {
		return err
	}
	c.DecodeTime = d.nextDecodeTime
	if hasTime {
		c.DecodeTime = p.scalar(tfdtBaseMediaDecodeTime)
	}
	if err := d.resolveSamples(c, uint64(payloadSize)); err != nil {
		return err
	}
	if p.sent&boxIDs != 0 {
		if err := d.rebuildBoxes(c, full); err != nil {
			return err
		}
	}
	d.hasReference = true
	d.time = c.DecodeTime
	d.nextDecodeTime = c.DecodeTime + c.Duration()
	if d.header.Scheme != "" || d.fields.present&sencIDs != 0 {
		if err := d.resolveSenc(c); err != nil {
			return err
		}
	}
	d.sequence++
	c.SequenceNumber = d.sequence
	return nil
}
