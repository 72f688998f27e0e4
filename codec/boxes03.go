package codec

// Version 0.3 carries the boxes before moof, and raw objects, as they are.

import (
	"encoding/binary"
	"fmt"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/box"
)

// checkGenBoxes keeps an Encoder from writing what a Decoder would refuse.
func checkGenBoxes(boxes []byte) error {
	for t, body := range box.All(boxes) {
		if !fitsBeforeMoof(t, body) {
			return fmt.Errorf("the %s box before moof is damaged or out of place; remux the source", t)
		}
	}
	return nil
}

func fitsBeforeMoof(t box.Type, body []byte) bool {
	return t != box.Moof && t != box.Mdat && t != box.Moov && t != box.Ftyp && wellFormed(t, body)
}

func appendGenBoxes(dst, boxes []byte) []byte {
	for t, body := range box.All(boxes) {
		dst = varint.VI64.Append(append(dst, idGenBox), uint64(4+len(body)))
		dst = append(binary.BigEndian.AppendUint32(dst, uint32(t)), body...)
	}
	return dst
}

// appendGenBox rebuilds the box from a genBox element's name and payload.
func appendGenBox(dst, element []byte) ([]byte, error) {
	if len(element) < 4 {
		return dst, malformed("a genBox has no name")
	}
	t, body := box.Type(binary.BigEndian.Uint32(element)), element[4:]
	if !fitsBeforeMoof(t, body) {
		return dst, malformed("a genBox does not hold a valid %s box for before moof", t)
	}
	return box.Append(dst, t, body), nil
}

// wellFormed checks the boxes whose structure a player relies on.
func wellFormed(t box.Type, body []byte) bool {
	f := box.Fields{Data: body}
	switch t {
	case 0:
		return false
	case box.Styp, box.Ftyp:
		return len(body) >= 8 && len(body)%4 == 0
	case box.UUID:
		f.Next(16)
	case box.Prft:
		version := f.U32()
		f.Next(12)
		f.Time(version)
	case box.Emsg:
		if version := f.U32() >> 24; version == 0 {
			f.Text()
			f.Text()
			f.Next(16)
		} else {
			f.Next(20)
			f.Text()
			f.Text()
		}
	}
	return !f.Short
}

// checkRawBoxes requires whole boxes with plain 32-bit sizes.
func checkRawBoxes(boxes []byte) error {
	for first := true; first || len(boxes) > 0; first = false {
		t, body, rest := box.Next(boxes)
		headerSize := len(boxes) - len(rest) - len(body)
		if headerSize != 8 || !wellFormed(t, body) {
			return malformed("rawBoxes does not hold whole, valid boxes with 32-bit sizes")
		}
		boxes = rest
	}
	return nil
}

// AppendRaw appends a version 0.3 Raw object that holds boxes. The file form
// begins with one that holds the CMAF header.
func AppendRaw(dst, boxes []byte) []byte { return append(append(dst, idRaw), boxes...) }
