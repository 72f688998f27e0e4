package protect

import (
	"encoding/base64"
	"errors"
	"strings"

	"gstlocmaf/internal/box"
)

// ClearKey is the W3C's common system ID, by which CMSF knows ClearKey.
var ClearKey = ID{0x10, 0x77, 0xef, 0xec, 0xc0, 0xb2, 0x4d, 0x02, 0xac, 0xe3, 0x3c, 0x1e, 0x52, 0xe2, 0xfb, 0x4b}

// ClearKeyPSSH returns the box with which a player asks for a key.
func ClearKeyPSSH(kid ID) []byte {
	b := append(box.Begin(nil, box.Pssh), 1, 0, 0, 0) // version 1 lists key IDs
	b = append(append(b, ClearKey[:]...), 0, 0, 0, 1)
	return box.End(append(append(b, kid[:]...), 0, 0, 0, 0), 0)
}

// SystemOf returns the system ID in the body of a pssh box, and whether that is whole.
func SystemOf(pssh []byte) (system ID, ok bool) {
	f := box.Fields{Data: pssh}
	version := f.U32() >> 24
	copy(system[:], f.Next(len(system)))
	if version > 0 {
		f.Next(len(ID{}) * int(min(f.U32(), 1<<24)))
	}
	size := f.U32()
	return system, !f.Short && uint64(size) <= uint64(len(f.Data))
}

// DecodeBase64 takes either alphabet, with or without padding and white space.
func DecodeBase64(text string) ([]byte, error) {
	plain := strings.NewReplacer("-", "+", "_", "/").Replace(strings.Join(strings.Fields(text), ""))
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(plain, "="))
}

// ParsePSSH takes whole boxes in base64. Commas may part several such texts.
func ParsePSSH(text string) (boxes []byte, err error) {
	for item := range strings.SplitSeq(text, ",") {
		data, err := DecodeBase64(item)
		if err != nil {
			return nil, errors.New("it is not base64")
		}
		for len(data) > 0 {
			t, body, rest := box.Next(data)
			if _, isWhole := SystemOf(body); t != box.Pssh || !isWhole {
				return nil, errors.New("it is not a whole pssh box, with its size, type and system ID")
			}
			boxes, data = box.Append(boxes, t, body), rest
		}
	}
	return boxes, nil
}
