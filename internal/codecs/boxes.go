package codecs

import (
	"bytes"
	"encoding/binary"

	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/box"
)

// encoded returns the bytes of a box, unless making it has failed.
func encoded(b mp4.Box, err error) ([]byte, error) {
	var out bytes.Buffer
	if err == nil {
		err = b.Encode(&out)
	}
	return out.Bytes(), err
}

// newBox returns a box of big-endian fields.
func newBox(name string, fields ...any) []byte {
	var body []byte
	for _, field := range fields {
		body, _ = binary.Append(body, binary.BigEndian, field)
	}
	return box.Append(nil, box.Named(name), body)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
