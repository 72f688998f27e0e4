package box_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/box"
	mt "gstlocmaf/tests/mediatest"
)

func TestTypesHaveTheirNames(t *testing.T) {
	for name, want := range map[string]box.Type{
		"emsg": box.Emsg, "free": box.Free, "ftyp": box.Ftyp, "mdat": box.Mdat, "mfhd": box.Mfhd, "mfra": box.Mfra,
		"moof": box.Moof, "moov": box.Moov, "prft": box.Prft, "pssh": box.Pssh, "saio": box.Saio, "saiz": box.Saiz,
		"sbgp": box.Sbgp, "senc": box.Senc, "sgpd": box.Sgpd, "sidx": box.Sidx, "skip": box.Skip, "ssix": box.Ssix,
		"styp": box.Styp, "subs": box.Subs, "tfdt": box.Tfdt, "tfhd": box.Tfhd, "traf": box.Traf, "trun": box.Trun,
		"uuid": box.UUID, "url ": 0x75726c20,
	} {
		if box.Named(name) != want || want.String() != name {
			t.Errorf("%q is %#x, and %#x is %q", name, uint32(box.Named(name)), uint32(want), want)
		}
	}
	if got, want := box.Named("\xa9a\n\x00").String(), `\xa9a\n\x00`; got != want {
		t.Errorf("an unprintable type is %s, want %s", got, want)
	}
}

func TestFraming(t *testing.T) {
	const notWhole = `0 "" ""`
	for name, c := range map[string]struct {
		data   []byte
		size   uint64
		length int
		next   string // type, body and rest
	}{
		"a box":                   {mt.Pack(10, "free", "ab", "rest"), 10, 8, `66726565 "ab" "rest"`},
		"an empty box":            {mt.Pack(8, "free"), 8, 8, `66726565 "" ""`},
		"a largesize":             {mt.Pack(1, "free", uint64(18), "ab", "rest"), 18, 16, `66726565 "ab" "rest"`},
		"to the end of the file":  {mt.Pack(0, "free", "ab"), 0, 8, notWhole},
		"nothing":                 {nil, 0, 0, notWhole},
		"a cut header":            {mt.Pack(8, "fre"), 0, 0, notWhole},
		"a cut largesize":         {mt.Pack(1, "free", make([]byte, 7)), 0, 0, notWhole},
		"a cut body":              {mt.Pack(11, "free", "ab"), 11, 8, notWhole},
		"a size under its header": {mt.Pack(7, "free", "ab"), 7, 8, notWhole},
		"a largesize under that":  {mt.Pack(1, "free", uint64(15), "ab"), 15, 16, notWhole},
		"a largesize of 2^63":     {mt.Pack(1, "free", uint64(1<<63), "ab"), 1 << 63, 16, notWhole},
	} {
		kind, size, length := box.Header(c.data)
		if size != c.size || length != c.length || (kind == box.Free) != (c.length > 0) {
			t.Errorf("%s: Header gives %v, %d and %d, want %d and %d", name, kind, size, length, c.size, c.length)
		}
		kind, body, rest := box.Next(c.data)
		if got := fmt.Sprintf("%x %q %q", uint32(kind), body, rest); got != c.next {
			t.Errorf("%s: Next gives %s, want %s", name, got, c.next)
		}
	}
}

func TestFind(t *testing.T) {
	traf := mt.Pack(mt.Box("trun", "first"), mt.Box("trun", "second"))
	data := mt.Pack(mt.Box("free"), mt.Box("moof", mt.Box("mfhd", "m"), mt.Box("traf", traf)), 99, "mdat", "cut")
	for _, c := range []struct {
		path []string
		want []byte
	}{
		{nil, data},
		{[]string{"free"}, []byte{}},
		{[]string{"moof", "traf"}, traf},
		{[]string{"moof", "traf", "trun"}, []byte("first")},
		{[]string{"traf"}, nil},
		{[]string{"moof", "mfhd", "trun"}, nil},
		{[]string{"mdat"}, nil},
	} {
		if got := box.Find(data, c.path...); !bytes.Equal(got, c.want) || (got == nil) != (c.want == nil) {
			t.Errorf("%s: got %#v, want %#v", c.path, got, c.want)
		}
	}
}

func TestFilterKeepsWholeBoxesInOrder(t *testing.T) {
	data := mt.Pack(mt.Box("styp", "a"), mt.Box("free", "b"), 1, "emsg", uint64(17), "c", mt.Box("emsg", "drop"), 99, "mdat")
	got := box.Filter(data, func(kind box.Type, body []byte) bool { return kind != box.Free && string(body) != "drop" })
	if want := mt.Pack(mt.Box("styp", "a"), mt.Box("emsg", "c")); !bytes.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNestedBoxesAreWrittenAsByMP4FF(t *testing.T) {
	moof := &mp4.MoofBox{}
	mt.Must(t, moof.AddChild(mp4.CreateMfhd(7)))
	want := bytes.NewBufferString("before")
	mt.Must(t, mp4.EncodeContainer(moof, want))
	got := box.Begin([]byte("before"), box.Moof)
	got = box.Append(got, box.Mfhd, mt.Pack(0, 7))
	got = box.End(got, len("before"))
	if !bytes.Equal(got, want.Bytes()) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFields(t *testing.T) {
	u16 := func(f *box.Fields) any { return f.U16() }
	u32 := func(f *box.Fields) any { return f.U32() }
	u64 := func(f *box.Fields) any { return f.U64() }
	text := func(f *box.Fields) any { return string(f.Text()) }
	for name, c := range map[string]struct {
		data  string
		read  func(*box.Fields) any
		want  any
		left  int
		short bool
	}{
		"16 bits":             {"0102 ff", u16, uint16(0x0102), 1, false},
		"32 bits":             {"01020304", u32, uint32(0x01020304), 0, false},
		"64 bits":             {"0102030405060708 ff", u64, uint64(0x0102030405060708), 1, false},
		"16 bits, cut":        {"01", u16, uint16(0), 0, true},
		"32 bits, cut":        {"010203", u32, uint32(0), 0, true},
		"64 bits, cut":        {"01020304050607", u64, uint64(0), 0, true},
		"a time of version 0": {"00000001 00000002", func(f *box.Fields) any { return f.Time(0x00ffffff) }, uint64(1), 4, false},
		"a time of version 1": {"00000001 00000002", func(f *box.Fields) any { return f.Time(0x01000000) }, uint64(1<<32 + 2), 0, false},
		"text":                {"616200 6300", text, "ab", 2, false},
		"empty text":          {"00", text, "", 0, false},
		"text with no end":    {"6162", text, "ab", 0, true},
	} {
		f := box.Fields{Data: mt.Hex(c.data)}
		got := c.read(&f)
		if got != c.want || len(f.Data) != c.left || f.Short != c.short {
			t.Errorf("%s: got %v and %+v, want %v, %d bytes left and Short %v", name, got, f, c.want, c.left, c.short)
		}
	}
}
