package hang_test

import (
	"bytes"
	"testing"

	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/jsondoc"
	mt "gstlocmaf/tests/mediatest"
)

func TestFramesOfOtherCompressors(t *testing.T) {
	for name, hex := range map[string]string{
		"fixed codes":    "aaae0500",
		"a stored block": "00 0200 fdff 7b7d  00",
		"a final block":  "abae0500",
	} {
		got, err := hang.Decompress(mt.Hex(hex))
		if err != nil || string(got) != "{}" {
			t.Errorf("%s gives %q (%v)", name, got, err)
		}
	}
}

func TestCompressionLeavesOutTheFlushMarker(t *testing.T) {
	frame := hang.Compress([]byte(sample))
	if len(frame) >= len(sample) || bytes.HasSuffix(frame, mt.Hex("0000ffff")) {
		t.Errorf("wrote %x", frame)
	}
	got, err := hang.Decompress(frame)
	if err != nil || string(got) != sample {
		t.Errorf("%q (%v)", got, err)
	}
}

func TestDamagedCompression(t *testing.T) {
	for _, hex := range []string{"", "07", "00 2000 dfff 7b7d"} {
		_, err := hang.Decompress(mt.Hex(hex))
		mt.WantError(t, err, "compression is damaged")
	}
}

func TestDecompressionStopsAtTheLimit(t *testing.T) {
	text, err := hang.Decompress(hang.Compress(append([]byte("{}"), bytes.Repeat([]byte(" "), jsondoc.MaxSize+1<<20)...)))
	if err != nil || len(text) != jsondoc.MaxSize+1 {
		t.Fatalf("%d bytes (%v)", len(text), err)
	}
	_, err = hang.Parse(text, namespace)
	mt.WantError(t, err, "limit of 16777216 bytes")
}

func FuzzDecompress(f *testing.F) {
	f.Add(hang.Compress([]byte(sample)))
	f.Add(mt.Hex("00 0200 fdff 7b7d  00"))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := hang.Decompress(data); len(text) > jsondoc.MaxSize+1 {
			t.Fatalf("%d bytes", len(text))
		}
		got, err := hang.Decompress(hang.Compress(data))
		if err != nil || !bytes.Equal(got, data) {
			t.Fatalf("it becomes %x (%v)", got, err)
		}
	})
}
