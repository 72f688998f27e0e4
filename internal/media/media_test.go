package media

import (
	"errors"
	"maps"
	"math"
	"testing"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/varint"
	mt "gstlocmaf/tests/mediatest"
)

const ms, sec = time.Millisecond, time.Second

func TestTicksAreTheNearest(t *testing.T) {
	for _, c := range []struct {
		d         time.Duration
		timescale uint32
		want      int64
	}{
		{33_366_666, 90000, 3003},
		{-33_366_666, 90000, -3003},
		{1_499_999, 1000, 1},
		{1_500_000, 1000, 2},
		{1_700_000_000 * sec, 90000, 153_000_000_000_000}, // a wall clock, which overflows as a plain product
		{9_000_000_000 * sec, math.MaxUint32, math.MaxInt64 / 2},
	} {
		if got := Ticks(c.d, c.timescale); got != c.want {
			t.Errorf("%v at %d: got %d, want %d", c.d, c.timescale, got, c.want)
		}
	}
}

func TestAPeersMillisecondsCannotOverflow(t *testing.T) {
	const year = 8766 * time.Hour
	if small, huge := Milliseconds(1500), Milliseconds(math.MaxUint64); small != 1500*ms || huge/year != 139 {
		t.Errorf("got %v and %v", small, huge)
	}
}

func TestABufferStartsAtItsDTSOrElseItsPTS(t *testing.T) {
	for m, want := range map[Meta]time.Duration{{PTS: 2, DTS: 0}: 0, {PTS: 2, DTS: None}: 2, Untimed(0): None} {
		if got := m.Start(); got != want {
			t.Errorf("%+v: got %v", m, got)
		}
	}
}

func TestBytesAreACopyAndAViewIsNot(t *testing.T) {
	data := []byte("ab")
	b := NewBuffer(data, Meta{})
	copied, view := b.Bytes(), b.View()
	data[0] = 'x'
	pieces := Buffer{Memories: [][]byte{[]byte("c"), []byte("d")}}
	if string(copied) != "ab" || string(view) != "xb" || string(pieces.View()) != "cd" {
		t.Errorf("got %s, %s and %s", copied, view, pieces.View())
	}
}

func TestCapsAreWrittenInGStreamersSyntax(t *testing.T) {
	for want, caps := range map[string]Caps{
		"video/quicktime, variant=(string)cmaf, streamheader=(buffer)<01ab>":                               AnyCMAF.WithHeader([]byte{1, 0xab}),
		"application/x-locmaf, locmaf-version=(string)0.2, varint=(string)quic, streamheader=(buffer)<01>": LOCMAFCaps(codec.Options{Version: codec.V02, Varint: varint.QUIC}, []byte{1}),
		`a/b, x=(string){c/d,"e, f"}, y=(int)[1,2]`:                                                        NewCaps("a/b", "x", List{"c/d", "e, f"}, "y", IntRange{1, 2}),
		"a/b, x=(fraction)1/2, y=(bitmask)0x3f, z=(boolean)true":                                           NewCaps("a/b", "x", 0, "y", Bitmask(63)).With("z", true, "x", Fraction{1, 2}),
	} {
		if got := caps.String(); got != want {
			t.Errorf("\n got %s\nwant %s", got, want)
		}
	}
}

func TestSettingAFieldLeavesTheOriginalCaps(t *testing.T) {
	original := NewCaps("a/b", "x", 1)
	if changed := original.With("x", 2); original.Int("x") != 1 || changed.Int("x") != 2 || changed.Text("x") != "" {
		t.Errorf("got %v and %v", original, changed)
	}
}

func TestLOCMAFCapsDefaultToVersion02WithVI64(t *testing.T) {
	for _, c := range []struct {
		fields  []any
		version codec.Version
		coding  varint.Coding
	}{
		{nil, "0.2", varint.VI64},
		{[]any{"varint", "quic"}, "0.2", varint.QUIC},
		{[]any{"locmaf-version", "0.3"}, "0.3", varint.VI64},
	} {
		o, err := NewCaps(TypeLOCMAF, c.fields...).LOCMAF()
		if err != nil || o.Version != c.version || o.Varint != c.coding {
			t.Errorf("%v: got %+v, %v", c.fields, o, err)
		}
	}
	_, err := NewCaps(TypeLOCMAF, "varint", "leb128").LOCMAF()
	mt.WantError(t, err, "leb128")
}

func TestInputWithNoCapsIsTakenForMP4(t *testing.T) {
	for mediaType, want := range map[string]bool{"": true, "video/quicktime": true, "audio/x-m4a": true, "video/x-h264": false} {
		if got := (Caps{Type: mediaType}).IsMP4(); got != want {
			t.Errorf("%q: got %v", mediaType, got)
		}
	}
}

func TestStatsAddUp(t *testing.T) {
	var s Stats
	s.Count(codec.Full, true, 100, 6)
	s.Count(codec.Delta, false, 100, 2)
	s.Count(codec.Delta, false, 100, 2)
	s.Count(codec.Raw, true, 120, 121)
	s.Dropped.Add(5)
	want := map[string]uint64{
		"objects": 4, "full-headers": 1, "delta-headers": 2, "raw-objects": 1,
		"groups": 2, "header-bytes-in": 420, "header-bytes-out": 131, "objects-dropped": 5, "frames-mended": 0,
	}
	if got := s.Fields(); !maps.EqualFunc(got, want, func(a any, b uint64) bool { return a == b }) {
		t.Errorf("got %v", got)
	}
}

func TestOnlyAPadsFirstSegmentPrecedesTheHeader(t *testing.T) {
	for _, c := range []struct {
		segmented bool
		refusal   error
		want      string
	}{{false, nil, "segment header "}, {true, nil, "header segment "}, {true, errors.New("flushing"), "header "}} {
		got := ""
		err := Lead(c.segmented, func() { got += "segment " }, func() error {
			got += "header "
			return c.refusal
		})
		if got != c.want || !errors.Is(err, c.refusal) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}
