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
