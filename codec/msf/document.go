package msf

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Limits on a catalog or timeline.
const (
	MaxDocumentSize = 16 << 20 // after decompression
	MaxTracks       = 1024
	maxNesting      = 32
	// maxValues bounds memory, since a value of two bytes takes fifty times that.
	maxValues = 1 << 19
)

// document returns a catalog or timeline as valid JSON in UTF-8. It may have
// been gzipped, or saved with a byte-order mark.
func document(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte{0x1f, 0x8b}) {
		r, err := gzip.NewReader(bytes.NewReader(data))
		if err == nil {
			data, err = io.ReadAll(io.LimitReader(r, MaxDocumentSize+1))
		}
		if err != nil {
			return nil, fmt.Errorf("its gzip is damaged: %w", err)
		}
	}
	if len(data) > MaxDocumentSize {
		return nil, fmt.Errorf("it is over the limit of %d bytes", MaxDocumentSize)
	}
	data = bytes.TrimRight(bytes.TrimPrefix(fromUTF16(data), []byte("\ufeff")), "\x00")
	if !utf8.Valid(data) {
		return nil, errors.New("it is not in UTF-8, which JSON requires")
	}
	switch nesting, values := measure(data); {
	case nesting > maxNesting:
		return nil, fmt.Errorf("its nesting is over the limit of %d levels", maxNesting)
	case values > maxValues:
		return nil, fmt.Errorf("it is over the limit of %d values", maxValues)
	}
	if err := json.Unmarshal(data, new(json.RawMessage)); err != nil {
		return nil, fmt.Errorf("it is not JSON: %w", err)
	}
	return bytes.TrimSpace(data), nil
}

// fromUTF16 converts data that begins with a UTF-16 byte-order mark.
func fromUTF16(data []byte) []byte {
	for _, order := range []binary.ByteOrder{binary.BigEndian, binary.LittleEndian} {
		if len(data) < 2 || order.Uint16(data) != 0xfeff {
			continue
		}
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		return []byte(string(utf16.Decode(units)))
	}
	return data
}

// measure returns the depth of JSON and about how many values it has.
func measure(data []byte) (deepest, values int) {
	depth, quoted := 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == ',':
			values++
		case c == '{' || c == '[':
			depth, values = depth+1, values+1
			deepest = max(deepest, depth)
		case c == '}' || c == ']':
			depth--
		}
	}
	return deepest, values
}

// member is one field of a JSON object. key is its name in lower case.
type member struct {
	name, key string
	value     json.RawMessage
}

// members returns an object's fields in document order, leaving out nulls.
func members(data []byte) (all []member, err error) {
	d := json.NewDecoder(bytes.NewReader(data))
	if open, _ := d.Token(); open != json.Delim('{') {
		return nil, errors.New("it is not a JSON object")
	}
	for d.More() {
		token, _ := d.Token()
		name, _ := token.(string)
		m := member{name: name, key: strings.ToLower(name)}
		if err := d.Decode(&m.value); err != nil {
			return nil, err
		}
		if string(m.value) != "null" {
			all = append(all, m)
		}
	}
	return all, nil
}

// scalar returns a string's contents, or any other value as it is written.
func scalar(value json.RawMessage) string {
	var s string
	if json.Unmarshal(value, &s) != nil {
		return string(value)
	}
	return s
}

// decodeBase64 accepts either alphabet, with or without padding and line breaks.
func decodeBase64(text string) ([]byte, error) {
	clean := strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "").Replace(text)
	return base64.RawStdEncoding.DecodeString(clean)
}
