// Package varint implements the two variable-length integer codings of Media
// over QUIC. They agree only on the values 0 to 63. The codecs and the MOQT
// sessions both use it. It has no state but a [Reader]'s.
package varint

import (
	"fmt"
	"math"
	"math/bits"
)

// Coding selects one of the two integer codings.
type Coding uint8

const (
	// VI64 is the leading-ones coding of MOQT draft 18, section 1.4.1.
	VI64 Coding = iota
	// QUIC is the coding of RFC 9000, section 16, used up to MOQT draft 16.
	QUIC
)

// Parse returns the coding that String names.
func Parse(name string) (Coding, error) {
	for _, c := range []Coding{VI64, QUIC} {
		if name == c.String() {
			return c, nil
		}
	}
	return 0, fmt.Errorf("unknown varint coding %q; use vi64 or quic", name)
}

// String returns "vi64" or "quic".
func (c Coding) String() string {
	if c == QUIC {
		return "quic"
	}
	return "vi64"
}

// Max returns the largest value that the coding can hold.
func (c Coding) Max() uint64 {
	if c == QUIC {
		return 1<<62 - 1
	}
	return math.MaxUint64
}

// Size returns the length of the integer that begins with the byte first.
func (c Coding) Size(first byte) int {
	if c == QUIC {
		return 1 << (first >> 6)
	}
	return bits.LeadingZeros8(^first) + 1
}

// Append appends the shortest form of v, which must not exceed c.Max().
func (c Coding) Append(dst []byte, v uint64) []byte {
	if v < 64 {
		return append(dst, byte(v))
	}
	return c.appendLong(dst, v)
}

func (c Coding) appendLong(dst []byte, v uint64) []byte {
	var size int
	var prefix byte
	switch width := bits.Len64(v); {
	case c == VI64:
		size = min((width+6)/7, 9)
		prefix = ^byte(0xff >> (size - 1))
	case width <= 14:
		size, prefix = 2, 0x40
	case width <= 30:
		size, prefix = 4, 0x80
	default:
		size, prefix = 8, 0xc0
	}
	dst = append(dst, prefix|byte(v>>(8*(size-1))))
	for shift := 8 * (size - 2); shift >= 0; shift -= 8 {
		dst = append(dst, byte(v>>shift))
	}
	return dst
}

// Read returns the integer at the start of b and its length in bytes. The
// length is 0 if b ends before the integer does.
func (c Coding) Read(b []byte) (v uint64, size int) {
	if len(b) == 0 {
		return 0, 0
	}
	size = c.Size(b[0])
	if len(b) < size {
		return 0, 0
	}
	if c == QUIC {
		v = uint64(b[0] & 0x3f)
	} else {
		v = uint64(b[0] & (0xff >> size))
	}
	for _, next := range b[1:size] {
		v = v<<8 | uint64(next)
	}
	return v, size
}
