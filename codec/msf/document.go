package msf

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gstlocmaf/internal/jsondoc"
)

// Limits on a catalog or timeline.
const (
	MaxDocumentSize = jsondoc.MaxSize // after decompression
	MaxTracks       = 1024
)

// member is one field of a JSON object. key is its name in lower case.
type member struct {
	name, key string
	value     json.RawMessage
}

// members returns an object's fields in document order, leaving out nulls.
func members(data []byte) ([]member, error) {
	all, err := membersWithNulls(data)
	return slices.DeleteFunc(all, member.isNull), err
}

func (m member) isNull() bool { return string(m.value) == "null" }

func membersWithNulls(data []byte) (all []member, err error) {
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
		all = append(all, m)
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

// oneLine returns the start of a value for an error, without the layout that it was saved with.
func oneLine(value []byte) string {
	return fmt.Sprintf("%.60s", bytes.Join(bytes.Fields(value[:min(len(value), 1024)]), []byte(" ")))
}

// decodeBase64 accepts either alphabet, with or without padding and line breaks.
func decodeBase64(text string) ([]byte, error) {
	clean := strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "").Replace(text)
	return base64.RawStdEncoding.DecodeString(clean)
}
