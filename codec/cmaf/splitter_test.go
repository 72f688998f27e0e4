package cmaf_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"gstlocmaf/codec/cmaf"
	mt "gstlocmaf/tests/mediatest"
)

// split feeds data in pieces of the given size and returns the stream rebuilt.
func split(data []byte, piece int) (out []byte, err error) {
	var s cmaf.Splitter
	var payload []byte
	for p := range slices.Chunk(data, piece) {
		for {
			n, event, err := s.Split(p)
			if err != nil {
				return out, err
			}
			if n == 0 && event == cmaf.Boxes {
				break
			}
			switch event {
			case cmaf.NewHeader:
				s.Header.Describe()
				out = append(out, s.Header.Data...)
			case cmaf.Payload:
				payload = append(payload, p[:n]...)
			case cmaf.ChunkEnd:
				out, err = s.Chunk.AppendVerbatim(out, s.Header)
				if err != nil {
					return out, err
				}
				out, payload = append(append(out, payload...), p[:n]...), nil
			}
			p = p[n:]
		}
	}
	if s.Pending() {
		return out, errors.New("incomplete")
	}
	return out, nil
}

var (
	header = mt.Init{Duration: 10}.Bytes()
	mfhd   = mt.Box("mfhd", 0, 1)
	tfdt   = mt.Box("tfdt", 0, 0)
)

// oddLayouts all hold the samples "ab" and "cde", of 10 ticks each.
func oddLayouts() map[string][]byte {
	// chunk builds a moof from the offset of its payload, gap bytes after it.
	chunk := func(gap int, traf func(offset int) []byte) []byte {
		moof := func(offset int) []byte { return mt.Box("moof", mfhd, mt.Box("traf", traf(offset))) }
		return moof(len(moof(0)) + gap)
	}
	tfhd := mt.Box("tfhd", 0x20000, 1)
	simple := func(offset int) []byte { return mt.Pack(tfhd, tfdt, mt.Box("trun", 0x201, 2, offset, 2, 3)) }
	mdat := mt.Box("mdat", "abcde")
	body := mt.Pack(mfhd, mt.Box("traf", simple(len(chunk(0, simple))+16)))
	return map[string][]byte{
		"index and padding boxes": mt.Pack(mt.Box("sidx", 0), mt.Box("free"), chunk(20, simple), mt.Box("skip", 0), mdat, mt.Box("mfra")),
		"64-bit mdat":             mt.Pack(chunk(16, simple), 1, "mdat", uint64(21), "abcde"),
		"64-bit moof":             mt.Pack(1, "moof", uint64(16+len(body)), body, mdat),
		"mdat to the end":         mt.Pack(chunk(8, simple), 0, "mdat", "abcde"),
		"no tfdt": mt.Pack(chunk(9, func(offset int) []byte {
			return mt.Pack(tfhd, mt.Box("trun", 0x201, 2, offset+7, 2, 3))
		}), 1, "mdat", uint64(21), "abcde"),
		"several truns": mt.Pack(chunk(16, func(offset int) []byte {
			return mt.Pack(tfhd, tfdt, mt.Box("trun", 0x201, 1, offset, 2), mt.Box("trun", 0x200, 1, 3))
		}), 1, "mdat", uint64(21), "abcde"),
		"absolute offset": mt.Pack(chunk(8, func(offset int) []byte {
			return mt.Pack(mt.Box("tfhd", 1, 1, uint64(len(header)+offset)), tfdt, mt.Box("trun", 0x201, 2, 0, 2, 3))
		}), mdat),
	}
}

func TestOddLayoutsCutAnywhere(t *testing.T) {
	want := []mt.Sample{{Duration: 10, Size: 2, Data: []byte("ab")}, {DecodeTime: 10, Duration: 10, Size: 3, Data: []byte("cde")}}
	for name, chunk := range oddLayouts() {
		t.Run(name, func(t *testing.T) {
			for _, piece := range []int{1, 2, 3, 7, 11, 4096} {
				out, err := split(mt.Pack(header, chunk), piece)
				mt.Must(t, err)
				mt.SameSamples(t, mt.Read(t, out).Samples(), want)
			}
		})
	}
}

func TestRepeatedHeaderIsDroppedAndChangedOneReported(t *testing.T) {
	other, frame := mt.Init{Timescale: 90000}.Bytes(), mt.Frame(0, 1, true, "")
	out, err := split(mt.Pack(header, frame, header, frame, other, frame), 5)
	if want := mt.Pack(header, frame, frame, other, frame); err != nil || !bytes.Equal(out, want) {
		t.Fatalf("%v: got\n%x, want\n%x", err, out, want)
	}
}

func TestBadInputNamesCauseAndRemedy(t *testing.T) {
	ftyp, frame := mt.Box("ftyp", "isom", 0), mt.Frame(0, 1, true, "x")
	traf := func(boxes ...any) []byte {
		return mt.Pack(header, mt.Box("moof", mfhd, mt.Box("traf", boxes...)), mt.Box("mdat", "x"))
	}
	tfhd := mt.Box("tfhd", 0x20000, 1)
	for _, c := range []struct {
		data  []byte
		words []string
	}{
		{[]byte("#EXTM3U and so on"), []string{"not MP4", "cmafmux"}},
		{mt.Pack(ftyp, mt.Box("mdat", "x")), []string{"not fragmented", "fragment-duration"}},
		{mt.Pack(ftyp, mt.Box("moov", mt.Box("trak"))), []string{"not fragmented"}},
		{mt.Pack(ftyp, mt.Box("moov", mt.Box("trak"), mt.Box("trak"), mt.Box("mvex"))), []string{"2 tracks", "muxer of its own"}},
		{mt.Pack(header, mt.Box("mdat", "x")), []string{"empty_moov"}},
		{frame, []string{"before any CMAF header", "streamheader"}},
		{mt.Pack(header, frame, 0, 0), []string{"no box begins"}},
		{mt.Pack(header, 4, "moof"), []string{"damaged"}},
		{mt.Pack(header, 1<<30, "moof"), []string{"limit of 16777216"}},
		{mt.Pack(header, frame[:len(frame)-9], 1<<30, "mdat"), []string{"limit of 268435456", "max-object-size"}},
		{mt.Pack(header, frame[:len(frame)-9], frame), []string{"no mdat"}},
		{traf(mt.Box("tfhd", 0, 2)), []string{"track 2"}},
		{traf(tfhd, mt.Box("trun", 0x200, 1<<30)), []string{"trun", "damaged"}},
		{traf(tfhd, mt.Box("trun", 0, 1<<30)), []string{"limit of 262144"}},
		{mt.Pack(traf(tfhd, mt.Box("trun", 0x200, 1, 2)), mt.Box("styp")), []string{"mdat holds 1"}},
	} {
		_, err := split(c.data, 3)
		mt.WantError(t, err, c.words...)
	}
}

func FuzzSplitter(f *testing.F) {
	for _, chunk := range oddLayouts() {
		f.Add(mt.Pack(header, chunk), uint8(3))
	}
	f.Add(mt.Pack(mt.Init{Handler: "vide", Scheme: "cenc", IVSize: 8}.Bytes(), mt.Box("styp", "cmfs", 0),
		mt.Moof([]mt.Sample{{IV: "0001020304050607", Subsamples: [][2]uint32{{1, 1}}, Data: []byte("ab")}}, 0)), uint8(9))
	f.Fuzz(func(t *testing.T, data []byte, piece uint8) {
		whole, wholeErr := split(data, len(data)+1)
		cut, cutErr := split(data, int(piece)+1)
		if !bytes.Equal(whole, cut) || fmt.Sprint(wholeErr) != fmt.Sprint(cutErr) {
			t.Fatalf("the result depends on the cuts: %v, %v", wholeErr, cutErr)
		}
	})
}
