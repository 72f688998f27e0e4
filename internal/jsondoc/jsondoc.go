// Package jsondoc reads and writes the JSON of catalogs and timelines, for msf, hang and
// packaging. It has no state.
package jsondoc

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// Limits on a document.
const (
	MaxSize    = 16 << 20 // after decompression
	maxNesting = 32
	// maxValues bounds memory, since a value of two bytes takes fifty times that.
	maxValues = 1 << 19
)

// Marshal is json.Marshal without the escapes that HTML needs.
func Marshal(value any) ([]byte, error) {
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	err := e.Encode(value)
	return bytes.TrimSpace(b.Bytes()), err
}

// Clean returns a document as valid JSON in UTF-8. It may have been gzipped, or saved with a
// byte-order mark, or have a comma after the last item of a list, as the hang draft's examples do.
func Clean(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte{0x1f, 0x8b}) {
		r, err := gzip.NewReader(bytes.NewReader(data))
		if err == nil {
			data, err = io.ReadAll(io.LimitReader(r, MaxSize+1))
		}
		if err != nil {
			return nil, fmt.Errorf("its gzip is damaged: %w", err)
		}
	}
	if len(data) <= MaxSize {
		data = fromUTF16(data) // which may make it longer
	}
	if len(data) > MaxSize {
		return nil, fmt.Errorf("it is over the limit of %d bytes", MaxSize)
	}
	data = bytes.TrimRight(bytes.TrimPrefix(data, []byte("\ufeff")), "\x00")
	if !utf8.Valid(data) {
		return nil, errors.New("it is not in UTF-8, which JSON requires")
	}
	switch nesting, values := measure(data); {
	case nesting > maxNesting:
		return nil, fmt.Errorf("its nesting is over the limit of %d levels", maxNesting)
	case values > maxValues:
		return nil, fmt.Errorf("it is over the limit of %d values", maxValues)
	}
	if !json.Valid(data) {
		data = blankTrailingCommas(data)
		if err := json.Unmarshal(data, new(json.RawMessage)); err != nil {
			return nil, fmt.Errorf("it is not JSON: %w, on line %d", err, lineOf(err, data))
		}
	}
	return bytes.TrimSpace(data), nil
}

// lineOf returns where in data a syntax error is, counting from 1.
func lineOf(err error, data []byte) int {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		data = data[:max(0, syntax.Offset-1)]
	}
	return 1 + bytes.Count(data, []byte("\n"))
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
			depth++
			values++
			deepest = max(deepest, depth)
		case c == '}' || c == ']':
			depth--
		}
	}
	return deepest, values
}

// blankTrailingCommas returns a copy with a space for each comma that a closing bracket follows.
func blankTrailingCommas(data []byte) []byte {
	data = bytes.Clone(data)
	quoted := false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			if rest := bytes.TrimLeft(data[i+1:], " \t\r\n"); len(rest) > 0 && (rest[0] == '}' || rest[0] == ']') {
				data[i] = ' '
			}
		}
	}
	return data
}
