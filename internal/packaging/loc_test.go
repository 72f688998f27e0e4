package packaging

import (
	"bytes"
	"slices"
	"testing"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func h264Reader(t *testing.T) Reader {
	t.Helper()
	r, err := NewReader(&Track{Track: msf.Track{Packaging: msf.PackagingLOC, Codec: "avc3.42c01e"}})
	mt.Must(t, err)
	return r
}

func TestAKeyFrameSaysWhetherItsGroupHasStartCodes(t *testing.T) {
	// Its start code and NAL header, read as a length, are those of the rest.
	ambiguous := append(mt.Hex("000001 41"), bytes.Repeat([]byte{0x9a}, 0x141)...)
	for key, want := range map[string][]byte{
		"000001 6588":   ambiguous,
		"00000002 6588": append(mt.Hex("00000001"), ambiguous[4:]...),
	} {
		r := h264Reader(t)
		var f Frame
		mt.Must(t, r.Read(&Object{Payload: mt.Hex(key)}, false, &f))
		mt.Must(t, r.Read(&Object{Location: wire.Location{Object: 1}, Payload: slices.Clone(ambiguous)}, false, &f))
		if !bytes.Equal(f.Data, want) {
			t.Errorf("after %s, the frame begins %.6x", key, f.Data)
		}
	}
}

func TestConfigurationMayBeATrackProperty(t *testing.T) {
	const config = "0142c01effe100056742c01eda01000268ce"
	var f Frame
	mt.Must(t, h264Reader(t).Read(&Object{Payload: mt.Hex("00000002 6588"), Config: mt.Hex(config)}, false, &f))
	if !bytes.Contains([]byte(f.Caps), []byte(config)) || !bytes.Equal(f.Data, mt.Hex("00000002 6588")) {
		t.Errorf("got %x with the caps %s", f.Data, f.Caps)
	}
}
