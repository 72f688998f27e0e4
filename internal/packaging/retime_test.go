package packaging

import (
	"slices"
	"testing"
	"time"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// liveCMAF returns a sink that has a header, and whose timestamps are running time.
func liveCMAF(t *testing.T) *sink {
	s := newSink(t, "cmaf", Settings{})
	s.SetSegment(media.NewSegment(0, 0))
	s.write(media.Untimed(0), header)
	return s
}

func (s *sink) asMP4ffReads() *mt.Track {
	return mt.Read(s.t, header, slices.Concat(s.payloads(varint.VI64)...))
}

func TestDecodeTimesFollowRunningTimeOnceTheyAre2msOffAtFirstOr20msLater(t *testing.T) {
	for name, c := range map[string]struct {
		flags        media.Flags
		stamps, want []uint64 // of chunks at 0, 40 and 80 ms
	}{
		"2 ms at first":             {0, []uint64{2, 42, 82}, []uint64{0, 40, 80}},
		"3 ms at first":             {0, []uint64{3, 43, 83}, []uint64{3, 43, 83}},
		"20 ms later, and then 21":  {0, []uint64{5000, 5060, 5101}, []uint64{5000, 5040, 5101}},
		"stamps made of media time": {media.OwnTime, []uint64{5000, 5040, 5080}, []uint64{0, 40, 80}},
	} {
		s := liveCMAF(t)
		for i, stamp := range c.stamps {
			s.write(stamped(time.Duration(stamp)*ms, c.flags), keyChunk(uint64(40*i)))
		}
		var got []uint64
		for _, sample := range s.asMP4ffReads().Samples() {
			got = append(got, sample.DecodeTime)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestSamplesDecodedBeforeZeroAreATickApartAndShownOnTime(t *testing.T) {
	s := liveCMAF(t)
	// They are decoded at -80, -40, 0 and 40 ms of running time.
	shown := []int32{0, 120, 40, 80}
	for i, pts := range shown {
		sample := mt.Sample{Duration: 40, Offset: pts + 80 - int32(40*i), Data: []byte("x"), Flags: 0x01010000}
		s.write(stamped(time.Duration(pts)*ms, 0), mt.Moof([]mt.Sample{sample}, uint64(40*i)))
	}
	var got [][3]int
	for _, sample := range s.asMP4ffReads().Samples() {
		got = append(got, [3]int{int(sample.DecodeTime), int(sample.Duration), int(sample.DecodeTime) + int(sample.Offset)})
	}
	if want := [][3]int{{0, 1, 0}, {1, 1, 120}, {2, 38, 40}, {40, 40, 80}}; !slices.Equal(got, want) {
		t.Errorf("got the decode times, durations and presentation times %v, want %v", got, want)
	}
}

func TestAbsoluteTimesInBoxesMoveWithTheirChunk(t *testing.T) {
	boxes := func(at int) []byte {
		const ntp = uint64(1) << 63
		return mt.Pack(
			mt.Box("prft", 0, 1, ntp, at),
			mt.Box("prft", 1<<24, 1, ntp, uint64(at)),
			mt.Box("emsg", 1<<24, 90000, uint64(at*90), 5, 7, "s\x00v\x00"),
			mt.Box("emsg", 0, "scheme\x00v\x00", 90000, 100, 5, 7)) // version 0 is relative
	}
	s := liveCMAF(t)
	s.write(stamped(5*sec, 0), boxes(1000), keyChunk(1000))
	mt.SameChunks(t, s.asMP4ffReads().Chunks, mt.Read(t, header, boxes(5000), keyChunk(5000)).Chunks)
}

func TestAChunkThatCannotBeRebuiltStaysWhereItIsWithOneWarning(t *testing.T) {
	chunk := keyChunk(0)
	padded := mt.Pack(chunk[:len(chunk)-len("....mdatkey")], mt.Box("mdat", "key", "padding"))
	s := liveCMAF(t)
	s.write(stamped(5*sec, 0), padded)
	s.write(stamped(6*sec, 0), padded)
	s.wantPayloads(varint.VI64, padded, padded)
	mt.WantOneWarning(t, s.warnings, "belong to no sample", "moved by 5s")
}
