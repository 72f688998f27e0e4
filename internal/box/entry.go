package box

import "bytes"

// SampleEntries returns the whole boxes in the stsd of a header's first track.
func SampleEntries(header []byte) (entries [][]byte) {
	stsd := Find(header, "moov", "trak", "mdia", "minf", "stbl", "stsd")
	for b := stsd[min(8, len(stsd)):]; ; {
		t, _, rest := Next(b)
		if t == 0 {
			return entries
		}
		entries = append(entries, b[:len(b)-len(rest)])
		b = rest
	}
}

// IsProtected reports whether a sample entry is one such as encv.
func IsProtected(entry []byte) bool { return bytes.HasPrefix(entry[4:], []byte("enc")) }

// Sinf returns the body of a protected sample entry's sinf box, or nil. The
// fields before it depend on the kind of entry, so it is found by its name.
func Sinf(entry []byte) []byte {
	if !IsProtected(entry) {
		return nil
	}
	for at := 12; ; at++ {
		next := bytes.Index(entry[min(at, len(entry)):], []byte("sinf"))
		if next < 0 {
			return nil
		}
		at += next
		if _, body, _ := Next(entry[at-4:]); Find(body, "frma") != nil || Find(body, "schi") != nil {
			return body
		}
	}
}

// IsSeig reports whether a box is an sgpd or sbgp that says how samples are protected.
func IsSeig(t Type, body []byte) bool {
	return (t == Sgpd || t == Sbgp) && len(body) >= 8 && string(body[4:8]) == "seig"
}

// PIFFSenc returns what follows the UUID of the box that PIFF has in place of senc, or nil for any other box.
func PIFFSenc(t Type, body []byte) []byte {
	const id = "\xa2\x39\x4f\x52\x5a\x9b\x4f\x14\xa2\x44\x6c\x42\x7c\x64\x8d\xf4"
	if t != UUID || !bytes.HasPrefix(body, []byte(id)) {
		return nil
	}
	return body[len(id):]
}
