package kvp_test

import (
	"bytes"
	"math"
	"reflect"
	"testing"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/kvp"
	mt "gstlocmaf/tests/mediatest"
)

func TestPairsAsTheDraftLaysThemOut(t *testing.T) {
	longest := make([]byte, math.MaxUint16)
	for name, c := range map[string]struct {
		coding varint.Coding
		list   kvp.List
		wire   []byte
	}{
		"no pairs":                  {},
		"an even type has a number": {varint.VI64, kvp.List{{Type: 2, Value: 5}}, mt.Hex("02 05")},
		"an odd type has bytes":     {varint.VI64, kvp.List{{Type: 1, Bytes: []byte("ab")}}, mt.Hex("01 02 6162")},
		"no bytes":                  {varint.VI64, kvp.List{{Type: 1, Bytes: []byte{}}}, mt.Hex("01 00")},
		"the parity is the type's, not the difference's": {
			varint.VI64, kvp.List{{Type: 3, Bytes: []byte("a")}, {Type: 4, Value: 1}, {Type: 10, Value: 2}}, mt.Hex("03 0161  01 01  06 02"),
		},
		"a repeated type":   {varint.VI64, kvp.List{{Type: 2, Value: 1}, {Type: 2, Value: 7}}, mt.Hex("02 01  00 07")},
		"vi64 integers":     {varint.VI64, kvp.List{{Type: 100, Value: 300}}, mt.Hex("64 812c")},
		"QUIC integers":     {varint.QUIC, kvp.List{{Type: 100, Value: 300}}, mt.Hex("4064 412c")},
		"the largest value": {varint.VI64, kvp.List{{Value: math.MaxUint64}}, mt.Hex("00 ff ffffffffffffffff")},
		"the most bytes":    {varint.VI64, kvp.List{{Type: 1, Bytes: longest}}, mt.Pack(mt.Hex("01 c0ffff"), longest)},
	} {
		if got := c.list.Append([]byte("before"), c.coding); !bytes.Equal(got, mt.Pack("before", c.wire)) {
			t.Errorf("%s: Append gives %.40x, want %.40x after what was there", name, got, c.wire)
		}
		if got, err := kvp.Parse(c.wire, c.coding); err != nil || !reflect.DeepEqual(got, c.list) {
			t.Errorf("%s: Parse gives %.40x and %v, want %.40x", name, got, err, c.list)
		}
	}
}

func TestAnErrorComesWithThePairsBeforeIt(t *testing.T) {
	for name, damage := range map[string][]byte{
		"half a type":       mt.Hex("80"),
		"no value":          mt.Hex("02"),
		"half a value":      mt.Hex("02 81"),
		"no length":         mt.Hex("01"),
		"too few bytes":     mt.Hex("01 03 6162"),
		"a type of 2^64":    mt.Hex("ff fffffffffffffffe 00"),
		"a length of 2^16":  mt.Pack(mt.Hex("01 c10000"), make([]byte, 1<<16)),
		"the widest length": mt.Hex("01 ff ffffffffffffffff"),
	} {
		got, err := kvp.Parse(mt.Pack(mt.Hex("02 05"), damage), varint.VI64)
		if err == nil || !reflect.DeepEqual(got, kvp.List{{Type: 2, Value: 5}}) {
			t.Errorf("%s: got %.40x and %v", name, got, err)
		}
	}
}

func TestFindReturnsTheFirstOfAType(t *testing.T) {
	list := kvp.List{{Type: 2, Value: 1}, {Type: 4, Value: 2}, {Type: 4, Value: 3}}
	for pairType, want := range map[uint64]uint64{0: 0, 2: 1, 4: 2, 6: 0} {
		if got, found := list.Find(pairType); got.Value != want || found != (want != 0) {
			t.Errorf("type %d gives %v and %v, want the value %d", pairType, got, found, want)
		}
	}
}
