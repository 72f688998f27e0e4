package cmaf

// Sample entries, and how they are protected.

import "gstlocmaf/internal/box"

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

// Where the fields are in the body of tenc (ISO/IEC 23001-7, 8.2), and its least size.
const (
	tencIsProtected = 6
	tencIVSize      = 7
	tencKID         = 8
	tencSize        = 24
)

// protection returns the scheme and tenc body of an entry that is protected.
func protection(entry []byte) (scheme string, tenc []byte) {
	info := box.Sinf(entry)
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
