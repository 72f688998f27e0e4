package cmaf_test

import (
	"bytes"
	"math"
	"testing"
	"time"

	"gstlocmaf/codec/cmaf"
	mt "gstlocmaf/tests/mediatest"
)

const syncFlags, deltaFlags = 0x02000000, 0x01010000

func parseHeader(t *testing.T, data []byte) *cmaf.Header {
	t.Helper()
	h, err := cmaf.ParseHeader(data)
	mt.Must(t, err)
	return h
}

func parseChunk(t *testing.T, h *cmaf.Header, data []byte) (c *cmaf.Chunk, payload []byte) {
	t.Helper()
	c = &cmaf.Chunk{}
	payload, rest, err := c.Parse(h, mt.Pack(data, "next"))
	mt.Must(t, err)
	if string(rest) != "next" {
		t.Fatalf("%q follows the chunk", rest)
	}
	return c, payload
}

func TestRebuiltChunkHasTheSameSamples(t *testing.T) {
	const iv8, iv16 = "0001020304050607", "000102030405060708090a0b0c0d0e0f"
	ab, cde := []byte("ab"), []byte("cde")
	for name, c := range map[string]struct {
		init    mt.Init
		samples []mt.Sample
	}{
		"alike":       {mt.Init{}, []mt.Sample{{Duration: 5, Data: ab}, {Duration: 5, Data: ab}}},
		"as trex has": {mt.Init{Duration: 5, Size: 2, Flags: syncFlags}, []mt.Sample{{Duration: 5, Flags: syncFlags, Data: ab}}},
		"a key frame first": {mt.Init{}, []mt.Sample{
			{Flags: syncFlags, Data: ab}, {Flags: deltaFlags, Data: ab}, {Flags: deltaFlags, Data: ab},
		}},
		"all different": {mt.Init{}, []mt.Sample{
			{Duration: 1, Flags: deltaFlags, Offset: 2, Data: ab},
			{Duration: 2, Flags: syncFlags, Offset: -1, Data: cde},
			{Duration: 3, Flags: deltaFlags, Data: ab},
		}},
		"IVs alone": {mt.Init{Scheme: "cenc", IVSize: 8}, []mt.Sample{{IV: iv8, Data: ab}, {IV: iv8, Data: cde}}},
		"subsamples": {mt.Init{Scheme: "cenc", IVSize: 16}, []mt.Sample{
			{IV: iv16, Subsamples: [][2]uint32{{1, 1}}, Data: ab}, {IV: iv16, Subsamples: [][2]uint32{{1, 1}, {0, 1}}, Data: cde},
		}},
		"a constant IV": {mt.Init{Scheme: "cbcs"}, []mt.Sample{{Subsamples: [][2]uint32{{1, 2}}, Data: cde}}},
	} {
		t.Run(name, func(t *testing.T) {
			h, source := parseHeader(t, c.init.Bytes()), mt.Moof(c.samples, 1<<33)
			chunk, payload := parseChunk(t, h, source)
			mt.Must(t, chunk.Validate())
			want := mt.Read(t, h.Data, source).Samples()
			mt.SameSamples(t, mt.Read(t, h.Data, chunk.Append(nil, h), payload).Samples(), want)
			mt.SameSamples(t, mt.Read(t, h.Data, chunk.AppendCanonical(nil, h), payload).Samples(), want)
		})
	}
}

func TestOnlyTheCanonicalFormLeansOnTrex(t *testing.T) {
	h := parseHeader(t, mt.Init{Duration: 10, Flags: syncFlags}.Bytes())
	c := cmaf.Chunk{SequenceNumber: 7, DescriptionIndex: 1, DecodeTime: 20, Samples: []cmaf.Sample{{Duration: 10, Size: 3, Flags: syncFlags}}}
	head := func(sequence int, tfhd []byte, dataOffset int) []byte {
		traf := mt.Box("traf", tfhd, mt.Box("tfdt", 1<<24, uint64(20)), mt.Box("trun", 1, 1, dataOffset))
		return mt.Pack(mt.Box("moof", mt.Box("mfhd", 0, sequence), traf), 11, "mdat")
	}
	if got, want := c.Append(nil, h), head(7, mt.Box("tfhd", 0x2003a, 1, 1, 10, 3, syncFlags), 112); !bytes.Equal(got, want) {
		t.Errorf("Append gives\n%x, want\n%x", got, want)
	}
	if got, want := c.AppendCanonical(nil, h), head(0, mt.Box("tfhd", 0x20010, 1, 3), 100); !bytes.Equal(got, want) {
		t.Errorf("AppendCanonical gives\n%x, want\n%x", got, want)
	}
}

func TestBoxesBeforeMoofComeInTheOrderOfCMAF(t *testing.T) {
	h := parseHeader(t, header)
	styp, prft, emsg, other := mt.Box("styp", "cmfs", 0), mt.Box("prft", 1), mt.Box("emsg", 2), mt.Box("abcd", 3)
	c, _ := parseChunk(t, h, mt.Pack(other, emsg, prft, styp, mt.Frame(0, 1, true, "x")))
	if got := c.Append(nil, h); !bytes.HasPrefix(got, mt.Pack(styp, prft, emsg, other)) {
		t.Errorf("got %q", got)
	}
}

func TestStypMarksSegments(t *testing.T) {
	for _, c := range []struct {
		boxes        []byte
		starts, last bool
	}{
		{mt.Box("prft"), false, false},
		{mt.Box("styp", "cmfs", 0, "cmff"), true, false},
		{mt.Box("styp", "cmfs", 0, "cmff", "lmsg"), true, true},
	} {
		chunk := cmaf.Chunk{Boxes: c.boxes}
		if starts, last := chunk.Segment(); starts != c.starts || last != c.last {
			t.Errorf("%q: starts is %v and last is %v", c.boxes, starts, last)
		}
	}
}

func TestChunkIsShownFromItsEarliestSample(t *testing.T) {
	const ms = time.Millisecond
	h := &cmaf.Header{Timescale: 1000}
	for name, c := range map[string]struct {
		decodeTime uint64
		offsets    [2]int32
		pts        time.Duration
	}{
		"in order":          {100, [2]int32{0, 0}, 100 * ms},
		"the second first":  {100, [2]int32{80, 0}, 140 * ms},
		"a negative offset": {100, [2]int32{0, -60}, 80 * ms},
		"before zero":       {10, [2]int32{-40, 0}, 0},
	} {
		chunk := cmaf.Chunk{DecodeTime: c.decodeTime, Samples: []cmaf.Sample{
			{Duration: 40, CompositionOffset: c.offsets[0]}, {Duration: 40, CompositionOffset: c.offsets[1]},
		}}
		if pts, dts, duration := chunk.Times(h); pts != c.pts || dts != time.Duration(c.decodeTime)*ms || duration != 80*ms {
			t.Errorf("%s: PTS %v, DTS %v, duration %v", name, pts, dts, duration)
		}
	}
}

func TestTimeRoundsDownAndSaturates(t *testing.T) {
	h := &cmaf.Header{Timescale: 3}
	if got := h.Time(2); got != 666666666 {
		t.Errorf("two thirds of a second are %v", got)
	}
	if years := h.Time(math.MaxUint64) / (365 * 24 * time.Hour); years != 146 {
		t.Errorf("the last tick is after %d years", years)
	}
}

func TestEditIsTheMediaTimeLessAnyEmptyEdits(t *testing.T) {
	const rate = 1 << 16
	for want, elst := range map[int64][]byte{
		1024:         mt.Box("elst", 0, 1, 0, 1024, rate),
		1 << 33:      mt.Box("elst", 1<<24, 1, uint64(0), uint64(1<<33), rate),
		1024 - 24000: mt.Box("elst", 0, 2, 500, int32(-1), rate, 0, 1024, rate), // 500 ms at 48 kHz
		0:            mt.Box("elst", 0, 1, 0, 1024),                             // cut short
	} {
		if got := parseHeader(t, mt.Init{Trak: mt.Box("edts", elst)}.Bytes()).Edit; got != want {
			t.Errorf("%x gives %d, want %d", elst, got, want)
		}
	}
}

func TestValidateRefusesWhatBoxesCannotHold(t *testing.T) {
	mapped := func(count uint16, subsamples ...cmaf.Subsample) cmaf.Chunk {
		return cmaf.Chunk{Samples: []cmaf.Sample{{Size: 5, Subsamples: count}}, HasSubsamples: true, Subsamples: subsamples}
	}
	whole := cmaf.Subsample{Clear: 2, Protected: 3}
	for words, c := range map[string]cmaf.Chunk{
		"limit of 262144":         {Samples: make([]cmaf.Sample, cmaf.MaxSamples+1)},
		"32-bit mdat":             {Samples: []cmaf.Sample{{Size: math.MaxUint32 - 7}}},
		"7 bytes are not 1 IVs":   {Samples: make([]cmaf.Sample, 1), IVSize: 8, IVs: make([]byte, 7)},
		"shorter than its counts": mapped(2, whole),
		"longer than its counts":  mapped(1, whole, whole),
		"cover 4 of its 5 bytes":  mapped(1, cmaf.Subsample{Clear: 4}),
		"more than saiz":          mapped(43, make([]cmaf.Subsample, 43)...), // 2 + 6 × 43 bytes
	} {
		mt.WantError(t, c.Validate(), words)
	}
}

func TestIrregularChunkSaysWhyAndKeepsItsBytes(t *testing.T) {
	h := parseHeader(t, header)
	traf := func(boxes ...any) []byte { return mt.Box("traf", mt.Box("tfhd", 0x20000, 1), tfdt, mt.Pack(boxes...)) }
	trun := mt.Box("trun", 0x200, 1, 1)
	for why, trafs := range map[string][]byte{
		"several traf boxes":                               mt.Pack(traf(trun), traf()),
		"bytes in mdat that belong to no sample":           traf(),
		"a senc box in a track that tenc does not protect": traf(trun, mt.Box("senc", 0, 0)),
		"sample auxiliary information outside a senc box":  traf(trun, mt.Box("saio", 0, 0)),
	} {
		source := mt.Pack(mt.Box("moof", mfhd, trafs), mt.Box("mdat", "x"))
		c, payload := parseChunk(t, h, source)
		head, err := c.AppendVerbatim(nil, h)
		mt.Must(t, err)
		if c.Irregular != why || !bytes.Equal(mt.Pack(head, payload), source) {
			t.Errorf("%s: it is said to have %q, and becomes %q", why, c.Irregular, head)
		}
	}
}

func TestParseRefusesAnyPartOfAChunk(t *testing.T) {
	h, frame := parseHeader(t, header), mt.Frame(0, 1, true, "x")
	var c cmaf.Chunk
	for cut := range frame {
		_, _, err := c.Parse(h, frame[:cut])
		mt.WantError(t, err, "ends before the end of its mdat")
	}
	_, _, err := c.Parse(h, mt.Box("mdat", "x"))
	mt.WantError(t, err, "not one moof box followed by one mdat")
}
