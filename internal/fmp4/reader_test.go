package fmp4

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const ms = time.Millisecond

// timedTrack also notes the running times of its chunks and gaps.
type timedTrack struct {
	recording
	segment media.Segment
	events  []string
}

func (r *timedTrack) SetInput(s media.Segment) { r.segment = s }

func (r *timedTrack) Gap(start, duration time.Duration) error {
	r.events = append(r.events, fmt.Sprintf("gap:%v+%v", r.segment.Running(start), duration))
	return nil
}

func (r *timedTrack) Write(b *media.Buffer) error {
	event := "header"
	if b.Flags&media.Header == 0 {
		event = r.segment.Running(b.PTS).String()
	}
	r.events = append(r.events, event)
	return r.recording.Write(b)
}

// harness is a Reader with its neighbours.
type harness struct {
	Reader
	t        *testing.T
	single   recording
	outputs  []*timedTrack
	warnings []error
}

func newHarness(t *testing.T) *harness {
	h := &harness{t: t}
	h.MaxPayload = 1000
	h.Single = &h.single
	h.Warnings.Report = func(err error) { h.warnings = append(h.warnings, err) }
	h.NewTrack = func(index int) (Track, error) {
		h.outputs = append(h.outputs, &timedTrack{})
		return h.outputs[index], nil
	}
	return h
}

func (h *harness) writeAt(m media.Meta, parts ...[]byte) (taken bool) {
	h.t.Helper()
	before := h.single.calls
	mt.Must(h.t, h.Write(media.NewBuffer(slices.Concat(parts...), m)))
	return h.single.calls == before
}

func (h *harness) write(parts ...[]byte) (taken bool) {
	h.t.Helper()
	return h.writeAt(media.Untimed(0), parts...)
}

func (h *harness) setHeaderInCaps(header []byte) (taken bool) {
	h.t.Helper()
	before := h.single.calls
	mt.Must(h.t, h.SetCaps(media.NewCaps(media.TypeMP4, "streamheader", header)))
	return h.single.calls == before
}

// want takes the events of each track.
func (h *harness) want(events ...string) {
	h.t.Helper()
	var got []string
	for _, track := range h.outputs {
		got = append(got, strings.Join(track.events, " "))
	}
	if !slices.Equal(got, events) {
		h.t.Errorf("the tracks got %q, want %q", got, events)
	}
}

// wantData takes the samples of each track, as mp4ff is to read them.
func (h *harness) wantData(data ...string) {
	h.t.Helper()
	var got []string
	for _, track := range h.outputs {
		var samples []string
		for _, s := range mt.Read(h.t, track.data).Samples() {
			samples = append(samples, string(s.Data))
		}
		got = append(got, strings.Join(samples, " "))
	}
	if !slices.Equal(got, data) {
		h.t.Errorf("the tracks have %q, want %q", got, data)
	}
}

// headerFor has mp4ff write a header for so many tracks, whose ticks are milliseconds.
func headerFor(t *testing.T, tracks int) []byte {
	init := mp4.CreateEmptyInit()
	for range tracks {
		mt.Must(t, init.AddEmptyTrack(1000, "audio", "und").SetAACDescriptor(2, 48000))
	}
	var out bytes.Buffer
	mt.Must(t, init.Encode(&out))
	return out.Bytes()
}

// fragmentOf builds a moof from the offset of its payload, and the mdat.
func fragmentOf(payload string, trafs func(offset int) []byte) []byte {
	moof := func(offset int) []byte { return mt.Box("moof", mt.Box("mfhd", 0, 1), trafs(offset)) }
	return mt.Pack(moof(len(moof(0))+8), mt.Box("mdat", payload))
}

// trafAt builds one whose sample lasts 100 ms and has two bytes.
func trafAt(track, decodeTime, offset int, more ...any) []byte {
	return mt.Box("traf", mt.Box("tfhd", 0x20018, track, 100, 2), mt.Box("tfdt", 0, decodeTime), mt.Box("trun", 1, 1, offset), mt.Pack(more...))
}

// both builds a fragment with "aa" for track 1 and "bb" for track 2.
func both(first, second int) []byte {
	return fragmentOf("aabb", func(offset int) []byte { return mt.Pack(trafAt(1, first, offset), trafAt(2, second, offset+2)) })
}

func TestOnlyFragmentedMP4WithSeveralTracksIsTaken(t *testing.T) {
	for name, c := range map[string]struct {
		header []byte
		want   bool
	}{
		"two tracks":     {headerFor(t, 2), true},
		"one track":      {headerFor(t, 1), false},
		"not fragmented": {mt.Box("moov", mt.Box("trak"), mt.Box("trak")), false},
		"no header":      {both(0, 0), false},
		"not MP4":        {[]byte("#EXTM3U and so on"), false},
	} {
		if got := newHarness(t).write(c.header); got != c.want {
			t.Errorf("%s, in a buffer: taken is %v", name, got)
		}
		if got := newHarness(t).setHeaderInCaps(c.header); got != c.want {
			t.Errorf("%s, in the caps: taken is %v", name, got)
		}
	}
}

func TestRepeatedHeaderIsDroppedAndChangedOneAddsTracks(t *testing.T) {
	h := newHarness(t)
	h.setHeaderInCaps(headerFor(t, 2))
	h.write(headerFor(t, 2), both(0, 0), headerFor(t, 3), both(100, 100))
	h.want("header 0s header 100ms", "header 0s header 100ms", "header")
}

func TestTracksStayInSyncFromTheEarliestChunk(t *testing.T) {
	h := newHarness(t)
	h.write(headerFor(t, 2), both(5030, 5000), both(5130, 5100))
	h.want("header 30ms 130ms", "header 0s 100ms")
}

func TestTimedInputGivesTheFirstChunkItsRunningTime(t *testing.T) {
	h := newHarness(t)
	h.SetInput(media.NewSegment(time.Second, 0))
	h.write(headerFor(t, 2))
	h.writeAt(media.Meta{PTS: 3 * time.Second, DTS: media.None, Duration: media.None}, both(5000, 5030))
	h.want("header 2s", "header 2.03s")
}

func TestRunningTimeGoesOnWhenTheFileStartsAgain(t *testing.T) {
	h := newHarness(t)
	h.write(headerFor(t, 2), both(0, 0), both(100, 100), both(0, 0))
	h.want("header 0s 100ms 200ms", "header 0s 100ms 200ms")
}

func TestFlushDropsAPartialFragmentAndRestartsRunningTime(t *testing.T) {
	h := newHarness(t)
	h.write(headerFor(t, 2), both(0, 0), both(100, 100)[:50])
	h.Flush()
	h.write(both(9000, 9000))
	mt.Must(t, h.End())
	h.want("header 0s 0s", "header 0s 0s")
}

func TestSparseTrackGetsGapsUpToHalfASecondBehind(t *testing.T) {
	h := newHarness(t)
	h.write(headerFor(t, 2), both(0, 0))
	for _, at := range []int{600, 700, 1000} {
		h.write(fragmentOf("aa", func(offset int) []byte { return trafAt(1, at, offset) }))
	}
	h.want("header 0s 600ms 700ms 1s", "header 0s gap:100ms+100ms gap:200ms+300ms")
}

// mp4mux counts each track from zero, and sends each sample in a buffer with its timestamp.
func TestMuxersTimestampsAlignTheTracks(t *testing.T) {
	h := newHarness(t)
	fragment := both(0, 0)
	h.write(headerFor(t, 2))
	h.write(fragment[:len(fragment)-4])
	h.writeAt(media.Meta{PTS: 1000 * ms, DTS: 1000 * ms, Duration: 100 * ms}, []byte("aa"))
	h.writeAt(media.Meta{PTS: 1250 * ms, DTS: 1250 * ms, Duration: 100 * ms}, []byte("bb"))
	h.want("header 1s", "header 1.25s")
}

func TestFlushForgetsWhatTheMuxerAdded(t *testing.T) {
	h := newHarness(t)
	h.write(headerFor(t, 2))
	writeStamped := func(first media.Meta) {
		fragment := both(0, 0)
		h.write(fragment[:len(fragment)-4])
		h.writeAt(first, []byte("aa"))
		h.writeAt(media.Meta{PTS: 1250 * ms, DTS: 1250 * ms, Duration: 100 * ms}, []byte("bb"))
	}
	writeStamped(media.Meta{PTS: 80 * ms, DTS: 0, Duration: 100 * ms})
	h.Flush()
	writeStamped(media.Meta{PTS: 1000 * ms, DTS: 1000 * ms, Duration: 100 * ms})
	h.want("header 0s 1s", "header 1.25s 1.25s")
}

func TestTrafsWithNoOffsetOrTimeFollowTheOneBefore(t *testing.T) {
	fragment := fragmentOf("aabb", func(offset int) []byte {
		return mt.Pack(
			mt.Box("traf", mt.Box("tfhd", 0x18, 1, 100, 2), mt.Box("trun", 1, 1, offset)),
			mt.Box("traf", mt.Box("tfhd", 0x18, 2, 40, 2), mt.Box("trun", 0, 1)))
	})
	h := newHarness(t)
	h.write(headerFor(t, 2), fragment, fragment)
	h.want("header 0s 100ms", "header 0s 40ms")
	h.wantData("aa aa", "bb bb")
}

// absolute builds a fragment with "aa" for track 1, whose offsets hold at a position in the stream.
func absolute(position int) []byte {
	return fragmentOf("aa", func(offset int) []byte {
		return mt.Box("traf", mt.Box("tfhd", 0x19, 1, uint64(position), 100, 2), mt.Box("trun", 1, 1, offset))
	})
}

func TestStaleAbsoluteOffsetsCountFromMoofWithOneWarning(t *testing.T) {
	h, header := newHarness(t), headerFor(t, 2)
	h.write(header, absolute(len(header)))
	if h.warnings != nil {
		t.Fatalf("offsets that hold give %v", h.warnings)
	}
	h.write(absolute(0), absolute(0))
	h.wantData("aa aa aa", "")
	mt.WantOneWarning(t, h.warnings, "absolute data offsets", "remux")
}

func TestBoxesBeforeMoofGoWithTheirTracks(t *testing.T) {
	styp, sidx := mt.Box("styp", "cmfs", 0), mt.Box("sidx", 0)
	prft := mt.Box("prft", 0, 2, uint64(1), 0)
	emsg := mt.Box("emsg", 1<<24, 1000, uint64(0), 0, 1, "urn:test\x00\x00")
	h := newHarness(t)
	h.write(headerFor(t, 2), styp, sidx, sidx, prft, emsg, both(0, 0))
	for i, want := range [][][]byte{{styp, emsg}, {styp, prft}} {
		track := mt.Read(t, h.outputs[i].data)
		if got := track.Chunks[0].Boxes; !slices.EqualFunc(got, want, bytes.Equal) || box.Find(track.Chunks[0].Bytes, "sidx") != nil {
			t.Errorf("track %d has %q, want %q", i+1, track.Chunks[0].Bytes, want)
		}
	}
	mt.WantOneWarning(t, h.warnings, "sidx", "left out")
}

func TestEncryptionDataInMdatBecomesASencBox(t *testing.T) {
	// The protected track is track 1, beside mp4ff's track 2.
	protected := box.Find(mt.Init{Scheme: "cenc", IVSize: 8}.Bytes(), "moov", "trak")
	plain := box.Find(headerFor(t, 2), "moov")
	header := mt.Box("moov", mt.Box("mvhd", box.Find(plain, "mvhd")), mt.Box("trak", protected),
		mt.Box("trak", traks(plain)[1]), mt.Box("mvex", box.Find(plain, "mvex")))
	const iv = "0001020304050607"
	for entry, subsamples := range map[string][][2]uint32{iv: nil, iv + "0001 0001 00000001": {{1, 1}}} {
		info := mt.Hex(entry)
		h := newHarness(t)
		h.write(header, fragmentOf(string(info)+"aa", func(offset int) []byte {
			return trafAt(1, 0, offset+len(info), mt.Box("saiz", 0, uint8(len(info)), 1), mt.Box("saio", 0, 1, offset))
		}))
		mt.SameSamples(t, mt.Read(t, h.outputs[0].data).Samples(),
			[]mt.Sample{{Duration: 100, Size: 2, IV: iv, Subsamples: subsamples, Data: []byte("aa")}})
	}
}

func TestEndFinishesAnOpenMdatAndReportsAnyOtherPart(t *testing.T) {
	header, fragment := headerFor(t, 2), both(0, 0)
	h := newHarness(t)
	h.write(header, fragment[:len(fragment)-12], mt.Pack(0, "mdat", "aabb"))
	h.want("header", "header")
	mt.Must(t, h.End())
	h.wantData("aa", "bb")
	for cut := 1; cut < len(fragment); cut++ {
		h := newHarness(t)
		h.write(header, fragment[:cut])
		if err := h.End(); !errors.Is(err, media.ErrTruncated) {
			t.Fatalf("%d bytes of a fragment end with %v", cut, err)
		}
	}
}

func TestBadInputNamesCauseAndRemedy(t *testing.T) {
	one := func(traf func(offset int) []byte) []byte { return fragmentOf("aa", traf) }
	for _, c := range []struct {
		data  []byte
		words []string
	}{
		{mt.Pack(4, "moof"), []string{"no box begins", "lost data"}},
		{mt.Pack(1<<30, "moof"), []string{"moof box", "limit of 16777216"}},
		{mt.Pack(1009, "mdat"), []string{"1001 bytes", "max-object-size"}},
		{mt.Box("mdat", "aa"), []string{"no moof", "empty_moov"}},
		{headerFor(t, 65), []string{"65 tracks", "limit of 64"}},
		{one(func(offset int) []byte { return trafAt(3, 0, offset) }), []string{"track 3", "remux"}},
		{one(func(offset int) []byte { return trafAt(1, 0, offset-1) }), []string{"outside its mdat"}},
		{one(func(offset int) []byte { return trafAt(1, 0, offset+1) }), []string{"outside its mdat"}},
		{one(func(offset int) []byte { return bytes.Repeat(trafAt(1, 0, offset), 2) }), []string{"traf box is damaged"}},
		{one(func(offset int) []byte { return trafAt(1, 0, offset, mt.Box("trun", 0x200, 9)) }), []string{"traf box is damaged"}},
		{one(func(offset int) []byte { return trafAt(1, 0, offset, mt.Box("saio", 0, 2, 0, 0)) }), []string{"scattered"}},
		{one(func(int) []byte { return bytes.Repeat(mt.Box("traf", mt.Box("tfhd", 0, 1)), 257) }), []string{"limit of 256 traf"}},
	} {
		h := newHarness(t)
		h.write(headerFor(t, 2))
		err := h.Write(media.NewBuffer(c.data, media.Untimed(0)))
		mt.WantError(t, err, c.words...)
	}
}

func TestCapsMayBringTheHeaderAfterItsFirstBox(t *testing.T) {
	ftyp := func(header []byte) []byte { return mt.Box("ftyp", box.Find(header, "ftyp")) }
	t.Run("one track", func(t *testing.T) {
		h, header := newHarness(t), headerFor(t, 1)
		h.write(ftyp(header))
		h.setHeaderInCaps(header)
		mt.Must(t, h.End())
		h.want()
	})
	t.Run("two tracks", func(t *testing.T) {
		h, header := newHarness(t), headerFor(t, 2)
		h.write(ftyp(header))
		h.setHeaderInCaps(header)
		h.write(header[len(ftyp(header)):], absolute(len(header)))
		h.wantData("aa", "")
		if h.warnings != nil {
			t.Errorf("offsets that hold give %v", h.warnings)
		}
	})
}
