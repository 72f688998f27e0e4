package protect

// How a CMAF header says that its samples are protected (ISO/IEC 23001-7, 4.1 and 8.2).

import (
	"encoding/binary"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
)

// parameters are the fields of tenc, and of a seig sample group.
type parameters struct {
	pattern
	isProtected bool
	ivSize      uint8
	kid         ID
	constantIV  []byte
}

// pattern says how many blocks cbcs encrypts, and how many it then skips. With none skipped, it encrypts all.
type pattern struct{ crypt, skip int }

func readParameters(f *box.Fields) (p parameters) {
	fixed := f.Next(4)
	p.crypt, p.skip, p.isProtected, p.ivSize = int(fixed[1]>>4), int(fixed[1]&15), fixed[2] != 0, fixed[3]
	copy(p.kid[:], f.Next(len(p.kid)))
	if p.isProtected && p.ivSize == 0 {
		p.constantIV = f.Next(int(f.Next(1)[0]))
	}
	return p
}

func (p *parameters) tenc() []byte {
	var version byte
	if p.ivSize == 0 {
		version = 1 // which has a pattern
	}
	body := append([]byte{version, 0, 0, 0, 0, byte(p.crypt<<4 | p.skip), 1, p.ivSize}, p.kid[:]...)
	if p.ivSize == 0 {
		body = append(append(body, byte(len(p.constantIV))), p.constantIV...)
	}
	return newBox("tenc", body)
}

func newBox(name string, parts ...[]byte) []byte {
	return box.Append(nil, box.Named(name), slices.Concat(parts...))
}

// protectedEntry returns a sample entry as encv or enca.
func protectedEntry(entry []byte, name, scheme string, p *parameters) []byte {
	format, body, _ := box.Next(entry)
	schm := newBox("schm", []byte("\x00\x00\x00\x00"+scheme+"\x00\x01\x00\x00"))
	return newBox(name, body, newBox("sinf", newBox("frma", []byte(format.String())), schm, newBox("schi", p.tenc())))
}

// clearEntry undoes that. An entry may have a sinf for each of several schemes.
func clearEntry(entry []byte) []byte {
	format := box.Find(box.Sinf(entry), "frma")
	if len(format) != 4 {
		return entry
	}
	for sinf := box.Sinf(entry); sinf != nil; sinf = box.Sinf(entry) {
		start := cap(entry) - cap(sinf)
		entry = slices.Concat(entry[:start-8], entry[start+len(sinf):])
	}
	return newBox(string(format), entry[8:])
}

// edited returns some boxes, with the body of each that is at the end of a path changed.
func edited(boxes []byte, change func(body []byte) []byte, path ...string) (result []byte) {
	if len(path) == 0 {
		return change(boxes)
	}
	for t, body := range box.All(boxes) {
		if t == box.Named(path[0]) {
			body = edited(body, change, path[1:]...)
		}
		result = box.Append(result, t, body)
	}
	return result
}

var toSampleTable = []string{"moov", "trak", "mdia", "minf", "stbl"}

// rewritten returns a header with other sample entries and pssh boxes, and no seig sample groups.
func rewritten(h *cmaf.Header, entries [][]byte, pssh []byte) (*cmaf.Header, error) {
	stsd := slices.Concat(binary.BigEndian.AppendUint32(make([]byte, 4), uint32(len(entries))), slices.Concat(entries...))
	data := edited(h.Data, func(stbl []byte) []byte {
		return edited(box.Filter(stbl, isNotProtection), func([]byte) []byte { return stsd }, "stsd")
	}, toSampleTable...)
	data = edited(data, func(moov []byte) []byte { return append(box.Filter(moov, isNotProtection), pssh...) }, "moov")
	if len(entries) == 1 {
		const descriptionIndexAt = 8
		data = edited(data, func(trex []byte) []byte {
			trex = slices.Clone(trex)
			copy(trex[min(descriptionIndexAt, len(trex)):], "\x00\x00\x00\x01")
			return trex
		}, "moov", "mvex", "trex")
	}
	return cmaf.ParseHeader(data)
}

// isNotProtection reports whether a box still holds once the samples are decrypted.
func isNotProtection(t box.Type, body []byte) bool {
	switch t {
	case box.Pssh, box.Senc, box.Saiz, box.Saio:
		return false
	}
	return !box.IsSeig(t, body) && box.PIFFSenc(t, body) == nil
}
