package mediatest

import (
	"bytes"
	"testing"

	"github.com/Eyevinn/mp4ff/mp4"
)

// The throwaway key and key ID that Encrypt uses.
var (
	Key = []byte("0123456789abcdef")
	KID = []byte("gst-locmaf tests")
)

// rewrite decodes an MP4, lets change alter it, and encodes it again.
func rewrite(t testing.TB, data []byte, change func(*mp4.InitSegment, []*mp4.Fragment)) []byte {
	t.Helper()
	file, err := mp4.DecodeFile(bytes.NewReader(data))
	Must(t, err)
	var fragments []*mp4.Fragment
	for _, segment := range file.Segments {
		fragments = append(fragments, segment.Fragments...)
	}
	change(file.Init, fragments)
	var out bytes.Buffer
	Must(t, file.Encode(&out))
	return out.Bytes()
}

// Encrypt protects a fragmented MP4 under the scheme "cenc" or "cbcs", with a
// pssh box for ClearKey.
func Encrypt(t testing.TB, data []byte, scheme string) []byte {
	t.Helper()
	return rewrite(t, data, func(init *mp4.InitSegment, fragments []*mp4.Fragment) {
		system, err := mp4.NewUUIDFromString("1077efec-c0b2-4d02-ace3-3c1e52e2fb4b")
		Must(t, err)
		iv := []byte("\x01\x02\x03\x04\x05\x06\x07\x08\x00\x00\x00\x00\x00\x00\x00\x00")
		pssh := &mp4.PsshBox{Version: 1, SystemID: system, KIDs: []mp4.UUID{KID}}
		protect, err := mp4.InitProtect(init, Key, iv, scheme, KID, []*mp4.PsshBox{pssh})
		Must(t, err)
		_, err = mp4.EncryptFragments(fragments, Key, iv, protect)
		Must(t, err)
	})
}

// Decrypt returns the clear form of a protected fragmented MP4.
func Decrypt(t testing.TB, data, key []byte) []byte {
	t.Helper()
	return rewrite(t, data, func(init *mp4.InitSegment, fragments []*mp4.Fragment) {
		info, err := mp4.DecryptInit(init)
		Must(t, err)
		for _, fragment := range fragments {
			Must(t, mp4.DecryptFragment(fragment, info, key))
		}
	})
}
