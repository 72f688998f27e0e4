package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"gstlocmaf/codec/varint"
)

// Dialect describes one draft of MOQT.
type Dialect struct {
	Draft    int
	Varint   varint.Coding
	Messages []Layout
	// Params gives the coding of every Message Parameter that the draft knows.
	Params map[uint64]ParamCoding

	// RequestStreams is set if each request has a stream of its own, and each
	// peer a control stream. Otherwise all share one.
	RequestStreams bool
	// EndGroupDelta is set if a filter's end is relative to its start.
	EndGroupDelta bool
	// FetchDeltas is set if fetched objects give IDs as differences.
	FetchDeltas bool
	// FirstObjectBit is set if a subgroup header has that flag.
	FirstObjectBit bool
	// Fills is set if a subscription asks for what came before it with FILL_PARAMETERS, and
	// there is no joining FETCH. Such a draft has Location Filters, which never end a
	// subscription. It allows several subscriptions to a track, and no parameters in PUBLISH_OK.
	Fills bool
}

// Layout is a message's type code and its fields in order.
type Layout struct {
	Kind   Kind
	Type   uint64
	Fields []Field
}

// Lay returns a Layout.
func Lay(kind Kind, typeCode uint64, fields ...Field) Layout { return Layout{kind, typeCode, fields} }

// AppendMessage appends a message with its type and length.
func (d *Dialect) AppendMessage(dst []byte, original *Message) ([]byte, error) {
	// A Field stores what it has coded, in either direction, so it is given a copy.
	m := new(*original)
	m.Params = m.Params.clone()
	for _, layout := range d.Messages {
		if layout.Kind != m.Kind {
			continue
		}
		c := Coder{dialect: d, writing: true}
		for _, field := range layout.Fields {
			field(&c, m)
		}
		if len(c.out) > math.MaxUint16 {
			c.fail(fmt.Errorf("%s would take %d bytes, over the limit of 65535", m.Kind, len(c.out)))
		}
		dst = binary.BigEndian.AppendUint16(d.Varint.Append(dst, layout.Type), uint16(len(c.out)))
		return append(dst, c.out...), c.err
	}
	return dst, fmt.Errorf("draft %d has no %s", d.Draft, m.Kind)
}

// Reader reads one MOQT stream. A method returns io.EOF only if the stream
// ends cleanly before the item begins.
type Reader struct {
	*Dialect
	// Fallback, if set, reads a message that Dialect cannot.
	Fallback *Dialect
	in       *bufio.Reader
}

// NewReader returns a Reader for a stream.
func (d *Dialect) NewReader(stream io.Reader) *Reader {
	return &Reader{Dialect: d, in: bufio.NewReaderSize(stream, 2048)}
}

// Uint reads one integer.
func (r *Reader) Uint() (uint64, error) {
	v, size, err := r.peek()
	if err == nil {
		_, err = r.in.Discard(size)
	}
	return v, err
}

// PeekUint returns the next integer and leaves it unread.
func (r *Reader) PeekUint() (uint64, error) {
	v, _, err := r.peek()
	return v, err
}

func (r *Reader) peek() (v uint64, size int, err error) {
	b, err := r.in.Peek(1)
	if err != nil {
		return 0, 0, err
	}
	b, err = r.in.Peek(r.Varint.Size(b[0]))
	if err != nil {
		return 0, 0, truncated(err)
	}
	v, size = r.Varint.Read(b)
	return v, size, nil
}

// Discard reads to the end of the stream.
func (r *Reader) Discard() { _, _ = r.in.WriteTo(io.Discard) }

// truncated turns the end of a stream within an item into a protocol violation.
func truncated(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return Violation("a stream ends inside a message or object")
	}
	return err
}

// Message reads one control message.
func (r *Reader) Message() (*Message, error) {
	typeCode, err := r.Uint()
	if err != nil {
		return nil, err
	}
	for _, layout := range r.Messages {
		if layout.Type == typeCode {
			return r.messageBody(layout)
		}
	}
	return nil, Violation("unknown message type %#x", typeCode)
}

func (r *Reader) messageBody(layout Layout) (*Message, error) {
	var length [2]byte
	if _, err := io.ReadFull(r.in, length[:]); err != nil {
		return nil, truncated(err)
	}
	payload := make([]byte, binary.BigEndian.Uint16(length[:]))
	if _, err := io.ReadFull(r.in, payload); err != nil {
		return nil, truncated(err)
	}
	m, err := r.parse(layout, payload)
	if err != nil && r.Fallback != nil {
		if other, err := r.Fallback.parse(layout, payload); err == nil {
			return other, nil
		}
	}
	return m, err
}

func (d *Dialect) parse(layout Layout, payload []byte) (*Message, error) {
	m := &Message{Kind: layout.Kind}
	c := Coder{dialect: d, in: varint.Reader{Coding: d.Varint, Data: payload}}
	for _, field := range layout.Fields {
		field(&c, m)
	}
	spareBytes := c.err == nil && len(c.in.Data) > 0
	if c.in.Short || spareBytes {
		return nil, Violation("the length of %s does not match its fields", m.Kind)
	}
	return m, c.err
}
