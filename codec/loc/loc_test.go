package loc

import (
	"bytes"
	"crypto/aes"
	"errors"
	"maps"
	"reflect"
	"slices"
	"testing"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/kvp"
	mt "gstlocmaf/tests/mediatest"
)

var full = Properties{
	Timestamp: new(uint64(100)), Timescale: 1e6, Marking: StartOfFrame | EndOfFrame | Independent,
	AudioLevel: new(uint8(0x85)), VideoConfig: []byte{1, 2}, Immutable: []byte{2, 100},
}

func TestPropertiesForEachDraft(t *testing.T) {
	for coding, hex := range map[varint.Coding]string{
		varint.QUIC: "06 4064  02 800f4240  01 01e0  02 03 024064  01 4085  01 020102",
		varint.VI64: "08 cf4240  01 01e0  02 02 0264  01 8085  01 020102  03 64",
	} {
		if got := full.Append(nil, coding); !bytes.Equal(got, mt.Hex(hex)) {
			t.Errorf("%v: wrote %x", coding, got)
		}
		var got Properties
		if err := got.Parse(mt.Hex(hex), coding); err != nil || !reflect.DeepEqual(got, full) {
			t.Errorf("%v: read %+v (%v)", coding, got, err)
		}
	}
	var old Properties // LOC -01: capture timestamp, frame marking, audio level
	if err := old.Parse(mt.Hex("02 09  02 60e1  02 05"), varint.QUIC); err != nil || *old.Timestamp != 9 || old.Marking != 0x20 {
		t.Errorf("%+v (%v)", old, err)
	}
}

// revisions has properties as each draft of LOC numbers them.
var revisions = map[string]struct {
	list kvp.List
	want Properties
}{
	"-01 video": {
		kvp.List{{Type: 0x02, Value: 900}, {Type: 0x04, Value: 0xe0}, {Type: 0x0d, Bytes: []byte{1}}},
		Properties{Marking: 0xe0, VideoConfig: []byte{1}},
	},
	"-01 audio": {kvp.List{{Type: 0x02, Value: 900}, {Type: 0x06, Value: 0x85}}, Properties{AudioLevel: new(uint8(0x85))}},
	"-02 video, with a long marking": {
		kvp.List{{Type: 0x04, Value: 0xd10207}, {Type: 0x06, Value: 900}, {Type: 0x08, Value: 90000}},
		Properties{Marking: 0xd1, Timescale: 90000},
	},
	"-02 audio":            {kvp.List{{Type: 0x06, Value: 900}}, Properties{}},
	"the table of MOQT 18": {kvp.List{{Type: 0x06, Value: 900}, {Type: 0x0a, Value: 0xe0}}, Properties{Marking: 0xe0}},
	"-03 video":            {kvp.List{{Type: 0x09, Bytes: []byte{0xe0, 1}}, {Type: 0x0a, Value: 900}}, Properties{Marking: 0xe0}},
	"-03 video, with a delivery timeout": {
		kvp.List{{Type: 0x06, Value: 50}, {Type: 0x09, Bytes: []byte{0xe0}}, {Type: 0x0a, Value: 900}},
		Properties{Marking: 0xe0},
	},
	"-03 audio": {
		kvp.List{{Type: 0x0a, Value: 900}, {Type: 0x0c, Value: 3}, {Type: 0x0f, Bytes: []byte{2}}},
		Properties{AudioLevel: new(uint8(3)), AudioConfig: []byte{2}},
	},
	"-04, with delivery timeouts": {
		kvp.List{{Type: 0x02, Value: 40}, {Type: 0x06, Value: 50}, {Type: 0x08, Value: 48000}, {Type: 0x10, Value: 900}},
		Properties{Timescale: 48000},
	},
	"-05": {
		kvp.List{{Type: 0x09, Bytes: []byte{0xd0}}, {Type: 0x10, Value: 900}, {Type: 0x11, Bytes: []byte("vp8")}, {Type: 0x13}},
		Properties{Marking: 0xd0, Codec: "vp8"},
	},
	"timestamps for both -01 and -02": {kvp.List{{Type: 0x02, Value: 900}, {Type: 0x06, Value: 900}}, Properties{}},
	"timestamps for both -03 and -04": {
		kvp.List{{Type: 0x09, Bytes: []byte{0xe0}}, {Type: 0x0a, Value: 900}, {Type: 0x10, Value: 900}},
		Properties{Marking: 0xe0},
	},
}

func TestPropertiesOfEachRevision(t *testing.T) {
	for name, c := range revisions {
		c.want.Timestamp = new(uint64(900))
		for _, coding := range []varint.Coding{varint.QUIC, varint.VI64} {
			var got Properties
			err := got.Parse(c.list.Append(nil, coding), coding)
			if err != nil || !reflect.DeepEqual(got, c.want) {
				t.Errorf("%s in %v: read %+v (%v)", name, coding, got, err)
			}
		}
	}
}

func TestCodecStringIsNotWritten(t *testing.T) {
	p := Properties{Timestamp: new(uint64(1)), Codec: "opus"}
	if got := p.Append(nil, varint.VI64); !bytes.Equal(got, mt.Hex("10 01")) {
		t.Fatalf("wrote %x", got)
	}
}

const shortKey = "sixteen byte key"

// The known answers of draft-ietf-moq-secure-objects, "Full Encryption". Its
// properties are laid out in no MOQT coding, so they are given as bytes.
func TestKnownAnswers(t *testing.T) {
	for suite, c := range map[string][2]string{
		AES128CTRHMAC: {shortKey, "170654428664c29b3eab20a76e86ab2c2fc210b218b38eb556974021b7804b1d7ced925e33e3d6080e8157d4"},
		AES128GCM:     {shortKey, "facafee5c450bd140759bdffa6eef6948ae6dbfdb7ba87cf3e161a641b27f952eb4f13b18e351d4e7e344675f0dc96e0cd5e"},
		AES256GCM: {
			"a]256-bit-base-key-for-test!!!!!",
			"09399b821a1452a320a8bf927c004c71f8fd34449070f99746ff6ab0ef67a4f93b7f889e64d194a7b18a7a946184fed15386",
		},
	} {
		k, err := NewKey(suite, []byte(c[0]), 7, []string{"example.com", "meeting-123"}, "video")
		mt.Must(t, err)
		nonce, aad, err := k.inputs(Identity{42, 1, 128}, []byte("\x00\x02\x01\x07\x00\x04\x08relay-ok"))
		mt.Must(t, err)
		plaintext := []byte("\x0ehello from moq\x00\x0a\x10\x01\x00\x0dfor-eyes-only")
		got, want := k.aead.Seal(nil, nonce, plaintext, aad), mt.Hex(c[1])
		if suite == AES128CTRHMAC {
			// The text prescribes SFrame's tag, but its answer is an HMAC of
			// the AAD, nonce and ciphertext alone. The next test covers ours.
			got, want = got[:len(plaintext)], want[:len(plaintext)]
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%s seals as %x", suite, got)
		}
	}
}

// RFC 9605, C.2.
func TestCTRWithHMAC(t *testing.T) {
	key := make([]byte, 48)
	for i := range key {
		key[i] = byte(i)
	}
	block, err := aes.NewCipher(key[:16])
	mt.Must(t, err)
	got := ctrHMAC{block, key[16:]}.Seal(nil, key[16:28], []byte("draft-ietf-sframe-enc"), []byte("IETF SFrame WG"))
	if !bytes.Equal(got, mt.Hex("6339af04ada1d064688a442b8dc69d5b6bfa40f4bef0583e8081069cc60705")) {
		t.Fatalf("%x", got)
	}
}

func TestSecureObjectsRefuseAnyChange(t *testing.T) {
	for suite := range suites {
		key := func(base, track string) *Key {
			k, err := NewKey(suite, []byte(base), 100, []string{"live"}, track)
			mt.Must(t, err)
			return k
		}
		at := Identity{5, 6, 7}
		var public, got Properties
		sealed, err := key(shortKey, "v").Seal(at, []byte("a frame"), &public, &Properties{Timestamp: new(uint64(9))})
		mt.Must(t, err)
		// The properties cross a session with the other integer coding.
		mt.Must(t, got.Parse(public.Append(nil, varint.QUIC), varint.QUIC))
		if id, _ := got.KeyID(); id != 100 || got.Timestamp != nil {
			t.Fatalf("the public properties are %+v", got)
		}
		if frame, err := key(shortKey, "v").Open(at, sealed, &got); err != nil || string(frame) != "a frame" || *got.Timestamp != 9 {
			t.Fatalf("%s: %q, %+v (%v)", suite, frame, got, err)
		}
		refuse := func(what string, k *Key, at Identity, payload []byte, p Properties) {
			if frame, err := k.Open(at, payload, &p); !errors.Is(err, ErrNotAuthentic) || frame != nil {
				t.Errorf("%s accepts %s", suite, what)
			}
		}
		k := key(shortKey, "v")
		refuse("a wrong key", key("another sixteen.", "v"), at, sealed, got)
		refuse("a replay on another track", key(shortKey, "w"), at, sealed, got)
		refuse("a replay in another group", k, Identity{6, 6, 7}, sealed, got)
		refuse("a replay as another object", k, Identity{5, 7, 7}, sealed, got)
		refuse("another priority", k, Identity{5, 6, 8}, sealed, got)
		refuse("other immutable properties", k, at, sealed, Properties{Immutable: []byte{2, 100, 2, 1}})
		for i := range sealed {
			altered := bytes.Clone(sealed)
			altered[i] ^= 1
			refuse("an altered byte", k, at, altered, got)
			refuse("a shortened payload", k, at, sealed[:i], got)
		}
	}
}

func FuzzProperties(f *testing.F) {
	f.Add(full.Append(nil, varint.VI64), false)
	f.Add(full.Append(nil, varint.QUIC), true)
	for _, name := range slices.Sorted(maps.Keys(revisions)) {
		f.Add(revisions[name].list.Append(nil, varint.VI64), false)
	}
	k, err := NewKey(AES128GCM, []byte(shortKey), 0, nil, "")
	mt.Must(f, err)
	f.Fuzz(func(t *testing.T, data []byte, quic bool) {
		// As a plaintext, it reaches the parser behind the cipher.
		nonce, aad, _ := k.inputs(Identity{}, nil)
		_, _ = k.Open(Identity{}, k.aead.Seal(nil, nonce, data, aad), &Properties{})

		coding := varint.VI64
		if quic {
			coding = varint.QUIC
		}
		var p, again Properties
		if p.Parse(data, coding) == nil {
			if err := again.Parse(p.Append(nil, coding), coding); err != nil || !reflect.DeepEqual(again.Timestamp, p.Timestamp) && p.Immutable == nil {
				t.Fatalf("%+v becomes %+v (%v)", p, again, err)
			}
		}
	})
}
