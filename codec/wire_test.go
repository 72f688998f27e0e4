package codec_test

// These tests use objects assembled by hand from the drafts.

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	mt "gstlocmaf/tests/mediatest"
)

var (
	// With these defaults a sync frame of 16 ticks needs only fields 10 and 14.
	plain = mt.Init{Duration: 16, Flags: 0x02000000}
	cenc  = mt.Init{Duration: 16, Flags: 0x02000000, Scheme: "cenc", IVSize: 16}
)

func frame(time uint64, boxes ...any) []byte {
	return mt.Pack(mt.Pack(boxes...), mt.Frame(time, 16, true, "\xaa"))
}
func prft(version, flags int, ntp uint64, media any) []byte {
	return mt.Box("prft", version<<24|flags, 1, ntp, media)
}
func emsg(timescale int, time uint64) []byte {
	return mt.Box("emsg", 1<<24, timescale, time, 5, 7, "s\x00v\x00", "D")
}

func TestObjectsAsTheDraftLaysThemOut(t *testing.T) {
	type step struct {
		chunk  []byte
		object string
	}
	two := func(time uint64, n int) []byte {
		samples := []mt.Sample{{Duration: 1, Offset: -1}, {Duration: 2}, {Duration: 3}}[:n]
		for i := range samples {
			samples[i].Flags, samples[i].Data = 0x02000000, []byte{0xaa}
		}
		return mt.Moof(samples, time)
	}
	for name, c := range map[string]struct {
		options codec.Options
		steps   []step
	}{
		"empty delta, then a decode time override": {steps: []step{
			{frame(0), "17 04 0a00 0e01 aa"},
			{frame(16), "19 00 aa"},
			{frame(200), "19 03 0a80c8 aa"},
			{frame(216), "19 00 aa"},
		}},
		"QUIC varints": {formats["0.2-quic"], []step{{frame(100), "17 05 0a4064 0e01 aa"}}},
		"packed flags appear from zero and are deleted": {steps: []step{
			{frame(0), "17 04 0a00 0e01 aa"},
			{mt.Frame(16, 16, false, "\xaa"), "19 02 0806 aa"},
			{frame(32), "19 03 1b0108 aa"},
		}},
		"lists grow and shrink": {steps: []step{
			{two(0, 2), "17 0e 03020102 05020100 0601 0a00 0e02 aaaa"},
			{two(3, 3), "19 0c 0303000006 0503000000 0e02 aaaaaa"},
			{two(9, 2), "19 0a 03020000 05020000 0e01 aaaa"},
		}},
		"cmf2 sends what trex has": {codec.Options{CMF2: true}, []step{
			{frame(0), "17 0a 0201 0410 0804 0a00 0e01 aa"},
			{frame(16), "19 00 aa"},
		}},
		"styp forces a full header": {steps: []step{
			{frame(0), "17 04 0a00 0e01 aa"},
			{frame(16, mt.Box("styp", "cmfs", 0, "iso6")), "17 0e 0a10 0e01 1708 636d6673 69736f36 aa"},
			{frame(32), "19 00 aa"},
		}},
		"prft per group, per chunk and from mid-group": {steps: []step{
			{frame(0), "17 04 0a00 0e01 aa"},
			{frame(16, prft(1, 0, 1<<63, uint64(16))), "17 10 0a10 0e01 12ff8000000000000000 1410 aa"},
			{frame(32), "19 00 aa"},
			{frame(48, prft(1, 0, 1<<63+3, uint64(15))), "19 04 1206 1401 aa"},
			{frame(64, prft(1, 0, 1<<63+3, uint64(15))), "19 04 1200 1400 aa"},
			{frame(80, prft(0, 24, 1, 2)), "17 0c 0a50 0e01 1201 1402 1600 1818 aa"},
		}},
		"emsg in both timescale forms, and not repeated": {steps: []step{
			{frame(16, emsg(48000, 14), emsg(10, 14)), "17 1a 0a10 0e01 1914 0173 0176 00 03 05 07 0144  0173 0176 0a 0e 05 07 0144 aa"},
			{frame(32), "19 00 aa"},
		}},
		"event-only track": {steps: []step{
			{mt.Pack(emsg(48000, 5), mt.Moof(nil, 5)), "17 10 0a05 0e00 190a 0173 0176 00 00 05 07 0144"},
			{mt.Moof(nil, 9), "19 02 0a09"},
		}},
		"several empty samples": {steps: []step{
			{mt.Moof([]mt.Sample{{Duration: 16, Flags: 0x02000000}, {Duration: 16, Flags: 0x02000000}}, 0), "17 06 0600 0a00 0e02"},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, plain.Bytes(), c.options)
			for i, s := range c.steps {
				if got := p.encode(s.chunk); !bytes.Equal(got, mt.Hex(s.object)) {
					t.Fatalf("object %d is %x, want %s", i, got, s.object)
				}
				mt.SameChunks(t, mt.Read(t, plain.Bytes(), p.decode(mt.Hex(s.object))).Chunks, mt.Read(t, plain.Bytes(), s.chunk).Chunks)
			}
			if len(p.warnings) > 0 {
				t.Fatal(p.warnings)
			}
		})
	}
}

func TestWhatOtherEncodersMaySend(t *testing.T) {
	p := newPair(t, mt.Init{Duration: 16, Size: 9}.Bytes(), codec.Options{})
	// Any order, unknown IDs of both parities, and a lone sample sized by the payload.
	s := p.samples(mt.Hex("17 0b 0e01 1e05 2902ffff 0a8001 aabb"))
	if len(s) != 1 || s[0].Size != 2 || s[0].DecodeTime != 1 {
		t.Fatalf("%+v", s)
	}
	if _, kind, err := p.dec.Decode(&p.out, mt.Hex("2a ff")); kind != codec.Unknown || err != nil {
		t.Fatal(kind, err)
	}
	// The unknown object kept the state. Then a list is inherited and cut.
	s = p.samples(mt.Hex("19 09 0e04 0602 0303020406 aabbcc"))
	if s[0].DecodeTime != 17 || s[2].Duration != 3 {
		t.Fatalf("%+v", s)
	}
	s = p.samples(mt.Hex("19 02 0e01 aabb"))
	if len(s) != 2 || s[1].Duration != 2 {
		t.Fatalf("%+v", s)
	}
	// Deleted and sent at once, a field starts from zero.
	s = p.samples(mt.Hex("19 05 0604 1b0106 aabbccdd"))
	if s[0].Size != 2 {
		t.Fatalf("%+v", s)
	}
}

func TestIVDerivation(t *testing.T) {
	const iv = "000000000000000000000000000000fe"
	payload := make([]byte, 40)
	p := newPair(t, cenc.Bytes(), codec.Options{})
	if _, err := p.tryDecode(mt.Pack(mt.Hex("17 04 0a00 0e01"), payload)); !errors.Is(err, codec.ErrNoReference) {
		t.Fatalf("a first chunk with no IV gives %v", err)
	}
	for i, step := range [][2]string{
		{"19 12 0910" + iv, iv},
		{"19 00", "00000000000000000000000000000101"},                          // 40 bytes are 3 blocks
		{"19 0b 0b0104 0d020a0c 0f020238", "00000000000000000000000000000104"}, // 1 and 28 bytes protected
		{"17 04 0a00 0e01", "00000000000000000000000000000106"},                // so 2 blocks, across groups
	} {
		if got := p.samples(mt.Pack(mt.Hex(step[0]), payload))[0].IV; got != step[1] {
			t.Fatalf("IV %d is %s, want %s", i, got, step[1])
		}
	}
	p.dec.Reset()
	if _, err := p.tryDecode(mt.Pack(mt.Hex("17 04 0a00 0e01"), payload)); !errors.Is(err, codec.ErrNoReference) {
		t.Fatalf("derivation across a loss gives %v", err)
	}

	p = newPair(t, mt.Init{Scheme: "cenc", IVSize: 8}.Bytes(), codec.Options{})
	p.decode(mt.Hex("17 0e 0908fffffffffffffffe 0a00 0e01 aa"))
	if got := p.samples(mt.Hex("19 00 aa"))[0].IV; got != "ffffffffffffffff" || len(p.warnings) != 1 {
		t.Fatal(got, p.warnings)
	}
	_, err := p.tryDecode(mt.Hex("19 00 aa"))
	mt.WantError(t, err, "overflows")
}

func TestMalformedObjects(t *testing.T) {
	const iv = "0910 000102030405060708090a0b0c0d0e0f"
	for _, c := range []struct {
		version      codec.Version
		init         mt.Init
		object, want string
	}{
		{codec.V02, plain, "", "ends inside"},
		{codec.V02, plain, "17 05 0a00", "ends inside"},
		{codec.V02, plain, "17 03 0a00 0e", "past the end"},
		{codec.V02, plain, "17 06 0a00 0e01 0e01", "repeated"},
		{codec.V02, plain, "17 08 0a00 0e01 3001 3001", "repeated"},
		{codec.V02, plain, "17 02 0e01", "decode time"},
		{codec.V02, plain, "17 02 0a00", "sample count"},
		{codec.V02, plain, "19 03 1b010e", "sample count"},
		{codec.V02, plain, "17 06 0a00 0e01 1b00", "delete"},
		{codec.V02, plain, "17 08 0a00 0ef100000000", "limit"},
		{codec.V02, plain, "17 04 0a00 0e02 aabb", "payload"},
		{codec.V02, plain, "17 04 0a00 0e00 aa", "payload"},
		{codec.V02, plain, "17 06 0603 0a00 0e01 aa", "payload"},
		{codec.V02, plain, "17 07 010103 0a00 0e02 aabb", "payload"},
		{codec.V02, plain, "17 08 03020101 0a00 0e01 aa", "2 elements"},
		{codec.V02, plain, "17 07 030180 0a00 0e01 aa", "inside an integer"},
		{codec.V02, plain, "17 06 0820 0a00 0e01 aa", "out of range"},
		{codec.V02, plain, "19 02 0401 aa", "out of range"},
		{codec.V02, plain, "17 0b 0505f100000000 0a00 0e01 aa", "out of range"},
		{codec.V02, plain, "19 06 1704636d6673 aa", "stypBrandList"},
		{codec.V02, plain, "17 07 0a00 0e01 170163 aa", "stypBrandList"},
		{codec.V02, plain, "17 06 0a00 0e01 1201 aa", "part of a prft"},
		{codec.V02, plain, "19 04 1201 1401 aa", "no prft"},
		{codec.V02, plain, "17 0a 0a00 0e01 1201 1401 1602 aa", "prft version"},
		{codec.V02, plain, "19 04 1902 0173 aa", "emsg"},
		{codec.V02, plain, "19 0a 1908 0100 00 00 00 00 00 00 aa", "emsg"},
		{codec.V02, plain, "19 12" + iv + "aa", "no protection"},
		{codec.V02, cenc, "19 03 090100 aa", "IVs"},
		{codec.V02, cenc, "19 15" + iv + "0b0102 aa", "part of a subsample map"},
		{codec.V02, cenc, "19 1b" + iv + "0b0102 0d0102 0f0102 aa", "cover 2 of its 1"},
		{codec.V02, cenc, "19 1d" + iv + "0b0102 0d03c20000 0f0100 aa", "out of range"},
		{codec.V03, plain, "05 00", "element type 5"},
		{codec.V03, plain, "03 02 0a00 aa", "decode time"},
		{codec.V03, plain, "01 03 667265 03 00 aa", "no name"},
		{codec.V03, plain, "01 04 70726674 03 00 aa", "prft"},
		{codec.V03, plain, "01 04 6d6f6f66 03 00 aa", "moof"},
		{codec.V03, plain, "01 04 66726565 04 00000008 66726565", "out of place"},
		{codec.V03, plain, "04", "rawBoxes"},
		{codec.V03, plain, "04 00000009 66726565", "rawBoxes"},
		{codec.V03, plain, "04 00000000 66726565", "rawBoxes"},
		{codec.V03, plain, "04 00000001 66726565 0000000000000010", "rawBoxes"},
		{codec.V03, cenc, "03 8091" + iv + "0b0150 0d28" + zeros(39) + "02 0f28" + zeros(40) + "1e00 2124" + zeros(36) + "aa", "saiz"},
	} {
		p := newPair(t, c.init.Bytes(), codec.Options{Version: c.version})
		p.decode(p.encode(frame(0)))
		if c.init.Scheme != "" {
			p.enc.Reset()
			p.decode(p.encode(mt.Moof([]mt.Sample{{IV: zeros(16), Data: []byte{1}}}, 0)))
		}
		_, err := p.tryDecode(mt.Hex(c.object))
		if !errors.Is(err, codec.ErrMalformed) {
			t.Fatalf("%s gives %v", c.object, err)
		}
		mt.WantError(t, err, c.want)
		if _, err := p.tryDecode(p.encode(mt.Frame(p.in.Duration(), 16, true, "x"))); !errors.Is(err, codec.ErrNoReference) {
			t.Fatalf("a delta after %s gives %v", c.object, err)
		}
	}
}

func zeros(n int) string { return string(bytes.Repeat([]byte("00"), n)) }

func TestWhatVersion02CannotCarry(t *testing.T) {
	sample := []mt.Sample{{Duration: 16, Flags: 0x02000000, Data: []byte{1}}}
	padded := mt.Moof(sample, 0)
	padded = mt.Pack(padded[:len(padded)-9], mt.Box("mdat", "\x01\x02"))
	for _, c := range []struct {
		want    string
		chunk   []byte
		refused bool
	}{
		{"priority bits", mt.Moof([]mt.Sample{{Flags: 0x40, Data: []byte{1}}}, 0), false},
		{"prft", frame(0, prft(1, 0, 1<<63, uint64(0))), false},
		{"minor version", frame(0, mt.Box("styp", "cmfs", 1)), false},
		{"uuid", frame(0, mt.Box("uuid", "0123456789abcdef")), false},
		{"sdtp", mt.Moof(sample, 0, mt.Box("sdtp", 0, "\x20")), false},
		{"emsg", frame(0, mt.Box("emsg", 0, "s\x00v\x00", 1, 2, 3, 4)), true},
		{"timescale of 0", frame(0, emsg(0, 1)), true},
		{"seig", mt.Moof(sample, 0, mt.Box("sbgp", 0, "seig", 0)), true},
		{"pssh", mt.Moof(sample, 0, mt.Box("pssh", 0)), true},
		{"subs", mt.Moof(sample, 0, mt.Box("subs", 0, 0)), true},
		{"no sample", padded, true},
		{"2^62", frame(1 << 62), true},
	} {
		t.Run(c.want, func(t *testing.T) {
			o := formats["0.2-quic"]
			p := newPair(t, plain.Bytes(), o)
			_, _, err := p.tryEncode(c.chunk)
			if !c.refused {
				p.encode(c.chunk)
				if err != nil || len(p.warnings) != 1 {
					t.Fatalf("got %v and warnings %v, want one warning", err, p.warnings)
				}
				o.Strict = true
				_, _, err = newPair(t, plain.Bytes(), o).tryEncode(c.chunk)
			}
			mt.WantError(t, err, c.want, "locmaf-version=0.3")

			// The remedy works: everything but the layout of moof survives.
			p = newPair(t, plain.Bytes(), formats["0.3"])
			object := p.encode(c.chunk)
			rebuilt := p.decode(object)
			if object[0] == 4 && !bytes.Equal(rebuilt, c.chunk) || !bytes.HasPrefix(rebuilt, p.in.Boxes) {
				t.Fatalf("0.3 rebuilds\n%x from\n%x", rebuilt, c.chunk)
			}
			if next := p.encode(frame(p.in.DecodeTime + p.in.Duration())); (next[0] == 2) != (object[0] == 4) {
				t.Fatalf("an object of type %d is followed by one of type %d", object[0], next[0])
			}
		})
	}
	h, err := cmaf.ParseHeader(mt.Init{Scheme: "cens", IVSize: 8}.Bytes())
	mt.Must(t, err)
	_, err = codec.NewEncoder(h, codec.Options{})
	mt.WantError(t, err, "cens")
	_, err = codec.NewEncoder(h, formats["0.3"])
	mt.Must(t, err)
	_, err = codec.NewDecoder(h, codec.Options{Version: "0.4"})
	mt.WantError(t, err, "0.4")
}

func TestEncoderRefusesBoxesThatNoDecoderWouldTake(t *testing.T) {
	for name, damaged := range map[string][]byte{
		"styp": mt.Box("styp", "cmfs"),
		"prft": mt.Box("prft", 1<<24, 1),
		"emsg": mt.Box("emsg", 1<<24, 1, uint64(0), 5, 7, "unended"),
	} {
		for _, options := range formats {
			_, _, err := newPair(t, plain.Bytes(), options).tryEncode(frame(0, damaged))
			mt.WantError(t, err, name, "damaged")
		}
	}
}

func TestSnapTicksNeverAccumulate(t *testing.T) {
	for name, o := range formats {
		o.SnapTicks = 1
		p := newPair(t, plain.Bytes(), o)
		var got []uint64
		for _, time := range []uint64{0, 15, 32, 47, 62, 78} {
			got = append(got, p.samples(p.encode(frame(time)))[0].DecodeTime)
		}
		if want := [6]uint64{0, 16, 32, 48, 62, 78}; [6]uint64(got) != want {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestDecodeHeadAsksForMore(t *testing.T) {
	for _, o := range formats {
		p := newPair(t, plain.Bytes(), o)
		object := p.encode(frame(0, emsg(10, 1)))
		for cut := range len(object) - 1 {
			if _, _, err := p.dec.DecodeHead(&p.out, object[:cut], len(object)); !errors.Is(err, io.ErrShortBuffer) {
				t.Fatalf("%d bytes give %v", cut, err)
			}
		}
		if head, _, err := p.dec.DecodeHead(&p.out, object[:len(object)-1], len(object)); err != nil || head != len(object)-1 {
			t.Fatal(head, err)
		}
	}
}
