// Package protect is common encryption (ISO/IEC 23001-7) under the schemes cenc and cbcs. An Encrypter
// or a Decrypter turns one track's CMAF header and chunks into others, and serves one goroutine at a time.
//
// No error or printed value has a key in it.
package protect

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"gstlocmaf/codec/msf"
)

// The schemes.
const (
	CENC = "cenc"
	CBCS = "cbcs"
)

// ID names a key or a DRM system.
type ID [16]byte

// ParseID takes 32 hex digits, which may be written as a UUID.
func ParseID(text string) (id ID, ok bool) {
	text = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "urn:uuid:")
	b, err := hex.DecodeString(strings.ReplaceAll(strings.Trim(text, "{}"), "-", ""))
	if err != nil || len(b) != len(id) {
		return id, false
	}
	return ID(b), true
}

// String returns the hex digits.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// UUID returns the form that a catalog has.
func (id ID) UUID() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

// Secret is an AES-128 key.
type Secret [16]byte

// Format keeps it out of whatever is printed.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "(secret)") }

// Key is one with its ID.
type Key struct {
	ID     ID
	Secret Secret
}

// ParseKey takes KID:KEY.
func ParseKey(text string) (k Key, err error) {
	id, secret, hasColon := strings.Cut(text, ":")
	if !hasColon {
		return k, errors.New("it has no colon; write it as KID:KEY, each in 32 hex digits")
	}
	var ok bool
	k.ID, ok = ParseID(id)
	if !ok {
		return k, errors.New("the key ID before its colon is not 32 hex digits; write it as KID:KEY")
	}
	b, err := hex.DecodeString(strings.TrimSpace(secret))
	if err != nil || len(b) != len(k.Secret) {
		return k, errors.New("the key after its colon is not 32 hex digits; write it as KID:KEY")
	}
	k.Secret = Secret(b)
	return k, nil
}

// ParseKeys takes any number of them, between commas.
func ParseKeys(text string) (map[ID]Secret, error) {
	keys := map[ID]Secret{}
	for i, item := range strings.Split(text, ",") {
		if strings.TrimSpace(item) == "" {
			continue
		}
		k, err := ParseKey(item)
		if err != nil {
			return nil, fmt.Errorf("item %d is malformed: %w", i+1, err)
		}
		if earlier, found := keys[k.ID]; found && earlier != k.Secret {
			return nil, fmt.Errorf("the key ID %v has two keys; give each ID once", k.ID)
		}
		keys[k.ID] = k.Secret
	}
	return keys, nil
}

// ContentKey is a key to encrypt with, and what goes with it.
type ContentKey struct {
	Key
	// Scheme and ConstantIV are set if whoever issued the key demands them. Only cbcs has the latter.
	Scheme     string
	ConstantIV []byte
	// PSSH has whole boxes for the CMAF header.
	PSSH []byte
	// Systems are those of which more is known than a pssh box says.
	Systems []msf.DRMSystem
}

// Track is what a key may be chosen by. What is not known is zero.
type Track struct {
	IsVideo, IsHDR, HasWideGamut bool
	Pixels, Channels, Bitrate    int
	Framerate                    float64
	Label                        string
}
