package packaging

import (
	"slices"
	"strings"
	"testing"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// in03 returns the objects as their twin in version 0.3 has them.
func (s *sink) in03(standalone bool) (all [][]byte) {
	var translate Translator
	for _, u := range s.units {
		if u.StartsGroup {
			translate = s.described.To03(standalone)
		}
		twin, err := translate(&u.Encoded)
		mt.Must(s.t, err)
		all = append(all, slices.Concat(twin.Forms[varint.QUIC].Head, twin.Payload))
	}
	return all
}

func TestLOCMAF02IsTranslatedTo03(t *testing.T) {
	for coding, full := range map[string][]byte{"vi64": fullAt100, "quic": fullAt100QUIC} {
		s := locmafSink(t, "0.2", coding)
		s.write(media.Untimed(0), full)
		for _, object := range [][]byte{emptyDelta, unknownObject, emptyDelta} {
			s.write(media.Untimed(media.Delta), object)
		}
		want := [][]byte{mt.Hex("02 04 0a64 0e01 aa"), mt.Hex("03 00 bb"), rawObject(mt.Box("free")), mt.Hex("02 05 0a80b4 0e01 bb")}
		if got := s.in03(false); !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("got %x, want %x", got, want)
		}
		want[1] = mt.Hex("02 05 0a808c 0e01 bb")
		if got := s.in03(true); !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("standing alone: got %x, want %x", got, want)
		}
	}
}

func TestForARelayTheEdgesOfAGroupHaveFullHeaders(t *testing.T) {
	for version, heads := range map[string][2]string{"0.2": {"17", "1900"}, "0.3": {"02", "0300"}} {
		s := locmafSink(t, version, "vi64")
		for group := range 3 { // of 2 s
			if group == 2 {
				s.described.OnRelay()
			}
			s.write(media.Untimed(0), mt.Pack(mt.Hex(heads[0]+"05 0a"), uint16(0x8000+2000*group), mt.Hex("0e01 aa")))
			for range 49 {
				s.write(media.Untimed(media.Delta), mt.Hex(heads[1]+"bb"))
			}
		}
		objects := s.payloads(varint.VI64)
		if version == "0.2" {
			if slices.ContainsFunc(objects[101:], func(o []byte) bool { return len(o) != 3 }) {
				t.Error("the 0.2 track has changed")
			}
			objects = s.in03(false)
		}
		var got string
		for _, o := range objects[50:] {
			got += map[bool]string{true: ".", false: "F"}[len(o) == 3]
		}
		want := "F" + strings.Repeat(".", 49) + "FFFFFFFF" + strings.Repeat(".", 35) + "FFFFFFF"
		if got != want {
			t.Errorf("%s:\n got %s\nwant %s", version, got, want)
		}
		r := reader(t, msf.Track{Packaging: "locmaf", LocmafVersion: "0.3", InitData: header})
		for i, o := range objects {
			if f := read(t, r, Object{Payload: o}, false); f.DTS.Milliseconds() != int64(40*i) {
				t.Fatalf("%s: object %d is at %v", version, i, f.DTS)
			}
		}
	}
}

// The objects are assembled from the editor's copy. Field 18 is the sequence number, and 20 its step.
func TestTheEditorsCopyOf04IsReadAs03(t *testing.T) {
	track := msf.Track{Packaging: "locmaf", LocmafVersion: "0.2", InitData: header}
	track.SetCustom("packagingMetadata", "broken;later=key; version=0.4")
	track.LocmafVersion = LOCMAFVersion(&track)
	r := reader(t, track)
	for i, object := range []string{"02 06 0a64 0e01 1207 aa", "03 02 1402 bb", "03 00 cc"} {
		if f := read(t, r, Object{Payload: mt.Hex(object)}, false); f.DTS.Milliseconds() != int64(100+40*i) {
			t.Errorf("object %d is at %v", i, f.DTS)
		}
	}
	if got := r.Caps().Text("locmaf-version"); got != "0.3" {
		t.Errorf("its caps say %s", got)
	}
}
