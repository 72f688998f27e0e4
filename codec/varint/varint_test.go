package varint_test

import (
	"bytes"
	"testing"

	"gstlocmaf/codec/varint"
	"gstlocmaf/tests/mediatest"
)

// The examples of MOQT draft 18, 1.4.1, and RFC 9000, A.1, and each boundary.
func TestCodings(t *testing.T) {
	for _, c := range []struct {
		coding   varint.Coding
		wire     string
		value    uint64
		shortest bool
	}{
		{varint.VI64, "25", 37, true},
		{varint.VI64, "8025", 37, false},
		{varint.VI64, "7f", 127, true},
		{varint.VI64, "8080", 128, true},
		{varint.VI64, "bbbd", 15293, true},
		{varint.VI64, "c04000", 16384, true},
		{varint.VI64, "ed7f3e7d", 226442877, true},
		{varint.VI64, "f010000000", 1 << 28, true},
		{varint.VI64, "faa1a0e403d8", 2893212287960, true},
		{varint.VI64, "fc8998abc66bc0", 151288809941952, true},
		{varint.VI64, "fefa318fa8e3ca11", 70423237261249041, true},
		{varint.VI64, "ff0100000000000000", 1 << 56, true},
		{varint.VI64, "ffffffffffffffffff", 1<<64 - 1, true},
		{varint.QUIC, "25", 37, true},
		{varint.QUIC, "4025", 37, false},
		{varint.QUIC, "4040", 64, true},
		{varint.QUIC, "7bbd", 15293, true},
		{varint.QUIC, "80004000", 16384, true},
		{varint.QUIC, "9d7f3e7d", 494878333, true},
		{varint.QUIC, "c000000040000000", 1 << 30, true},
		{varint.QUIC, "c2197c5eff14e88c", 151288809941952652, true},
	} {
		wire := mediatest.Hex(c.wire)
		if v, n := c.coding.Read(append(wire, 0xaa)); v != c.value || n != len(wire) {
			t.Errorf("%v %s reads as %d in %d bytes", c.coding, c.wire, v, n)
		}
		if got := c.coding.Append(nil, c.value); c.shortest && !bytes.Equal(got, wire) {
			t.Errorf("%v writes %d as %x", c.coding, c.value, got)
		}
		for cut := range wire {
			r := varint.Reader{Coding: c.coding, Data: wire[:cut]}
			if v := r.Uint(); v != 0 || !r.Short {
				t.Errorf("%v reads %d from %x", c.coding, v, wire[:cut])
			}
		}
	}
}

func TestReaderChecksLengthsBeforeUse(t *testing.T) {
	r := varint.Reader{Data: mediatest.Hex("ffffffffffffffffff 00")}
	if b := r.Bytes(); b != nil || !r.Short {
		t.Fatalf("got %x", b)
	}
}

func TestCodingsGoByTheirNamesInCaps(t *testing.T) {
	for name, want := range map[string]varint.Coding{"vi64": varint.VI64, "quic": varint.QUIC} {
		if got, err := varint.Parse(name); got != want || err != nil || want.String() != name {
			t.Errorf("%s is read as %d, %v, and written as %s", name, got, err, want)
		}
	}
	_, err := varint.Parse("leb128")
	mediatest.WantError(t, err, `"leb128"`, "vi64 or quic")
}

func TestLargestValueSetsEveryBit(t *testing.T) {
	for coding, size := range map[varint.Coding]int{varint.VI64: 9, varint.QUIC: 8} {
		if got := coding.Append(nil, coding.Max()); !bytes.Equal(got, bytes.Repeat([]byte{0xff}, size)) {
			t.Errorf("%v writes %d as %x", coding, coding.Max(), got)
		}
	}
}

func TestByteStringsFollowTheirLength(t *testing.T) {
	text := bytes.Repeat([]byte("x"), 64)
	for coding, length := range map[varint.Coding]string{varint.VI64: "40", varint.QUIC: "4040"} {
		wire := mediatest.Pack(mediatest.Hex(length), text)
		if got := coding.AppendBytes(nil, text); !bytes.Equal(got, wire) {
			t.Errorf("%v writes %x", coding, got)
		}
		r := varint.Reader{Coding: coding, Data: append(wire, 37)}
		got := r.Bytes()
		_ = append(got, 0) // this must not write over what follows
		if next := r.Uint(); !bytes.Equal(got, text) || next != 37 || r.Short || len(r.Data) > 0 {
			t.Errorf("%v reads %q and %d, and leaves %+v", coding, got, next, r)
		}
	}
}
