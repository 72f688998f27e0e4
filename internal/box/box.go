// Package box reads and writes the framing of ISO BMFF boxes (ISO/IEC
// 14496-12, section 4.2). Reading copies nothing, and writing appends to the
// caller's slice. The packages that handle MP4 call it. It has no state but that
// of a Fields.
package box

import (
	"encoding/binary"
	"strconv"
)

// Type is a four-character box type.
type Type uint32

// The box types that are acted on most. Named gives any other.
const (
	Emsg Type = 'e'<<24 | 'm'<<16 | 's'<<8 | 'g'
	Free Type = 'f'<<24 | 'r'<<16 | 'e'<<8 | 'e'
	Ftyp Type = 'f'<<24 | 't'<<16 | 'y'<<8 | 'p'
	Mdat Type = 'm'<<24 | 'd'<<16 | 'a'<<8 | 't'
	Mfhd Type = 'm'<<24 | 'f'<<16 | 'h'<<8 | 'd'
	Mfra Type = 'm'<<24 | 'f'<<16 | 'r'<<8 | 'a'
	Moof Type = 'm'<<24 | 'o'<<16 | 'o'<<8 | 'f'
	Moov Type = 'm'<<24 | 'o'<<16 | 'o'<<8 | 'v'
	Prft Type = 'p'<<24 | 'r'<<16 | 'f'<<8 | 't'
	Pssh Type = 'p'<<24 | 's'<<16 | 's'<<8 | 'h'
	Saio Type = 's'<<24 | 'a'<<16 | 'i'<<8 | 'o'
	Saiz Type = 's'<<24 | 'a'<<16 | 'i'<<8 | 'z'
	Sbgp Type = 's'<<24 | 'b'<<16 | 'g'<<8 | 'p'
	Senc Type = 's'<<24 | 'e'<<16 | 'n'<<8 | 'c'
	Sgpd Type = 's'<<24 | 'g'<<16 | 'p'<<8 | 'd'
	Sidx Type = 's'<<24 | 'i'<<16 | 'd'<<8 | 'x'
	Skip Type = 's'<<24 | 'k'<<16 | 'i'<<8 | 'p'
	Ssix Type = 's'<<24 | 's'<<16 | 'i'<<8 | 'x'
	Styp Type = 's'<<24 | 't'<<16 | 'y'<<8 | 'p'
	Subs Type = 's'<<24 | 'u'<<16 | 'b'<<8 | 's'
	Tfdt Type = 't'<<24 | 'f'<<16 | 'd'<<8 | 't'
	Tfhd Type = 't'<<24 | 'f'<<16 | 'h'<<8 | 'd'
	Traf Type = 't'<<24 | 'r'<<16 | 'a'<<8 | 'f'
	Trun Type = 't'<<24 | 'r'<<16 | 'u'<<8 | 'n'
	UUID Type = 'u'<<24 | 'u'<<16 | 'i'<<8 | 'd'
)

// Named returns the type with the given four characters.
func Named(name string) Type { return Type(binary.BigEndian.Uint32([]byte(name))) }

// String returns the four characters, with any that are unprintable escaped.
func (t Type) String() string {
	quoted := strconv.QuoteToASCII(string(binary.BigEndian.AppendUint32(nil, uint32(t))))
	return quoted[1 : len(quoted)-1]
}

// Header reads a box header. size counts the whole box and is 0 for one that
// runs to the end of the file. length is the header's own, or 0 if b is too
// short to hold it.
func Header(b []byte) (t Type, size uint64, length int) {
	if len(b) < 8 {
		return 0, 0, 0
	}
	t, size = Type(binary.BigEndian.Uint32(b[4:])), uint64(binary.BigEndian.Uint32(b))
	if size != 1 {
		return t, size, 8
	}
	if len(b) < 16 {
		return 0, 0, 0
	}
	return t, binary.BigEndian.Uint64(b[8:]), 16
}

// Next splits the first box off b. t is 0 unless b begins with a whole box.
func Next(b []byte) (t Type, body, rest []byte) {
	t, size, length := Header(b)
	if length == 0 || size < uint64(length) || size > uint64(len(b)) {
		return 0, nil, nil
	}
	return t, b[length:size], b[size:]
}

// All ranges over the whole boxes at the start of b, by type and body.
func All(b []byte) func(yield func(Type, []byte) bool) {
	return func(yield func(Type, []byte) bool) {
		for t, body, rest := Next(b); t != 0 && yield(t, body); {
			t, body, rest = Next(rest)
		}
	}
}

// Find returns the body of the first box at the given path below b, or nil.
func Find(b []byte, path ...string) []byte {
	if len(path) == 0 {
		return b
	}
	for t, body := range All(b) {
		if t == Named(path[0]) {
			return Find(body, path[1:]...)
		}
	}
	return nil
}

// Begin appends the header of a box whose size End fills in.
func Begin(dst []byte, t Type) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(t))
}

// End sets the size of the box that begins at dst[start] and ends with dst.
func End(dst []byte, start int) []byte {
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start))
	return dst
}

// Append appends a whole box.
func Append(dst []byte, t Type, body []byte) []byte {
	return End(append(Begin(dst, t), body...), len(dst))
}

// Filter returns the boxes in b for which keep is true.
func Filter(b []byte, keep func(t Type, body []byte) bool) (kept []byte) {
	for t, body := range All(b) {
		if keep(t, body) {
			kept = Append(kept, t, body)
		}
	}
	return kept
}

// Fields reads the big-endian fields of a box body. Past the end it returns
// zeros and sets Short.
type Fields struct {
	Data  []byte
	Short bool
}

var zeros [8]byte

// Next returns the next n bytes, or eight zeros if there are too few.
func (f *Fields) Next(n int) []byte {
	if n > len(f.Data) {
		f.Data = nil
		f.Short = true
		return zeros[:]
	}
	b := f.Data[:n]
	f.Data = f.Data[n:]
	return b
}

// U16 reads a 16-bit field.
func (f *Fields) U16() uint16 { return binary.BigEndian.Uint16(f.Next(2)) }

// U32 reads a 32-bit field.
func (f *Fields) U32() uint32 { return binary.BigEndian.Uint32(f.Next(4)) }

// U64 reads a 64-bit field.
func (f *Fields) U64() uint64 { return binary.BigEndian.Uint64(f.Next(8)) }

// Time reads a field that has 32 bits in version 0 of its box and 64 after.
// versionFlags is the first word of the FullBox.
func (f *Fields) Time(versionFlags uint32) uint64 {
	if versionFlags>>24 == 0 {
		return uint64(f.U32())
	}
	return f.U64()
}

// Text reads a string that ends at a NUL byte. One that runs to the end of the
// box is returned too, with Short set.
func (f *Fields) Text() []byte {
	for i, c := range f.Data {
		if c == 0 {
			return f.Next(i + 1)[:i]
		}
	}
	text := f.Data
	f.Data = nil
	f.Short = true
	return text
}
