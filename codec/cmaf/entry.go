package cmaf

// Sample entries, and how they are protected.

import (
	"bytes"

	"gstlocmaf/internal/box"
)

// sampleEntries returns the whole boxes in stsd.
func (h *Header) sampleEntries() (entries [][]byte) {
	stsd := box.Find(h.Data, "moov", "trak", "mdia", "minf", "stbl", "stsd")
	for b := stsd[min(8, len(stsd)):]; ; {
		t, _, rest := box.Next(b)
		if t == 0 {
			return entries
		}
		entries = append(entries, b[:len(b)-len(rest)])
		b = rest
	}
}

// entryChildren returns the boxes after the fixed fields of a sample entry.
func entryChildren(entry []byte, handler string) []byte {
	_, body, _ := box.Next(entry)
	fixed := 8
	switch handler {
	case "vide":
		fixed = 78
	case "soun":
		fixed = 28 + quickTimeExtension(body)
	}
	return body[min(fixed, len(body)):]
}

const quickTimeV1Size, quickTimeV2Size = 16, 36

// quickTimeExtension returns the size of the fields that versions 1 and 2 of a QuickTime sound
// description add. ISO's version 1 adds none, so there a box follows.
func quickTimeExtension(entry []byte) int {
	if len(entry) < 28 {
		return 0
	}
	if t, _, _ := box.Next(entry[28:]); t != 0 && plausible(t, false) {
		return 0
	}
	version := entry[9]
	return map[byte]int{1: quickTimeV1Size, 2: quickTimeV2Size}[version]
}

// sinf returns the body of a protected sample entry's sinf box, or nil. The
// fields before it depend on the kind of entry, so it is found by its name.
func sinf(entry []byte) []byte {
	if !bytes.HasPrefix(entry[4:], []byte("enc")) {
		return nil
	}
	for at := 12; ; at++ {
		next := bytes.Index(entry[min(at, len(entry)):], []byte("sinf"))
		if next < 0 {
			return nil
		}
		at += next
		if _, body, _ := box.Next(entry[at-4:]); box.Find(body, "frma") != nil || box.Find(body, "schi") != nil {
			return body
		}
	}
}

// Where the fields are in the body of tenc (ISO/IEC 23001-7, 8.2), and its least size.
const (
	tencIsProtected = 6
	tencIVSize      = 7
	tencKID         = 8
	tencSize        = 24
)

// protection returns the scheme and tenc body of an entry that is protected.
func protection(entry []byte) (scheme string, tenc []byte) {
	info := sinf(entry)
	schm, tenc := box.Find(info, "schm"), box.Find(info, "schi", "tenc")
	switch {
	case len(tenc) < tencSize || tenc[tencIsProtected] == 0:
		return "", nil
	case len(schm) < 8 && tenc[tencIVSize] == 0:
		return "cbcs", tenc // with no schm, a constant IV gives the scheme away
	case len(schm) < 8:
		return "cenc", tenc
	}
	return string(schm[4:8]), tenc
}
