// Package kvp implements MOQT's Key-Value-Pair (draft 18, 1.4.3), which carries
// setup options and the properties of tracks and objects. LOC, the MOQT wire
// formats, the publisher and the subscriber call it. It has no state.
package kvp

import (
	"errors"
	"math"

	"gstlocmaf/codec/varint"
)

// ImmutableProperties is the type of the pair that holds those no relay may change.
const ImmutableProperties = 0x0b

// Pair holds Value if Type is even, and Bytes if it is odd.
type Pair struct {
	Type  uint64
	Value uint64
	Bytes []byte
}

// List is a sequence of pairs in ascending order of type.
type List []Pair

// Append appends the pairs, each type as the difference from the one before.
func (l List) Append(dst []byte, c varint.Coding) []byte {
	var previous uint64
	for _, p := range l {
		dst = c.Append(dst, p.Type-previous)
		previous = p.Type
		if p.Type%2 == 0 {
			dst = c.Append(dst, p.Value)
		} else {
			dst = c.AppendBytes(dst, p.Bytes)
		}
	}
	return dst
}

// Find returns the first pair of a type.
func (l List) Find(pairType uint64) (Pair, bool) {
	for _, p := range l {
		if p.Type == pairType {
			return p, true
		}
	}
	return Pair{}, false
}

// Parse reads all of data. The result refers to it. With an error come the
// pairs before it.
func Parse(data []byte, c varint.Coding) (l List, err error) {
	r := varint.Reader{Coding: c, Data: data}
	for previous := uint64(0); len(r.Data) > 0; {
		p := Pair{Type: previous + r.Uint()}
		if p.Type%2 == 0 {
			p.Value = r.Uint()
		} else {
			p.Bytes = r.Bytes()
		}
		if r.Short || p.Type < previous || len(p.Bytes) > math.MaxUint16 {
			return l, errors.New("a key-value pair is cut short or too large")
		}
		l = append(l, p)
		previous = p.Type
	}
	return l, nil
}
