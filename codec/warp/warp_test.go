package warp_test

import (
	"bytes"
	"reflect"
	"testing"

	"gstlocmaf/codec/warp"
	mt "gstlocmaf/tests/mediatest"
)

// Assembled by hand from figures 1 to 4.
var object = mt.Hex("01 01 03 02   0161 01 02 aabb   0162 00 4064 05")

func TestCatalog(t *testing.T) {
	want := &warp.Catalog{Parent: 3, Changes: []warp.Change{
		{Name: "a", Add: true, Init: []byte{0xaa, 0xbb}}, {Name: "b", LastGroup: 100, LastObject: 5},
	}}
	if got, err := warp.Parse(object); err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(want.Append(nil), object) {
		t.Fatalf("%+v (%v), %x", got, err, want.Append(nil))
	}
	for cut := range object {
		if _, err := warp.Parse(object[:cut]); err == nil {
			t.Errorf("%x parses", object[:cut])
		}
	}
	_, err := warp.Parse(mt.Hex("01 02 00 00"))
	mt.WantError(t, err, "version 2")
	_, err = warp.Parse(mt.Hex("01 01 00 01 0161 07"))
	mt.WantError(t, err, "operation")
	for _, text := range []string{"{}", " {}", "\n{}", "\ufeff{}", "\x1f\x8b", ""} {
		if warp.Is([]byte(text)) || !warp.Is(object) {
			t.Errorf("%q is mistaken", text)
		}
	}
}

func FuzzCatalog(f *testing.F) {
	f.Add(object)
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := warp.Parse(data); err == nil {
			if again, err := warp.Parse(c.Append(nil)); err != nil || !reflect.DeepEqual(again, c) {
				t.Fatalf("%+v becomes %+v (%v)", c, again, err)
			}
		}
	})
}
