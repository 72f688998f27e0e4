package fmp4

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const none = -1

var (
	// vp9KeyFrame is the header of one of 160 by 96 pixels.
	vp9KeyFrame = mt.Hex("82498342 0009f005f6")
	opusFrame   = []byte{0xfc, 0, 0} // 20 ms
)

// h264 has the Main profile and says nothing of reordering, and so is taken to have B-frames.
var h264 = media.NewCaps("video/x-h264", "framerate", media.Fraction{Num: 25, Den: 1}, "stream-format", "avc",
	"codec_data", mt.Hex("014d001e ffe1 0006 674d001ef4f2 01 0002 68ce"))

// frameOf returns one of a codec.
func frameOf(caps media.Caps, isKey bool) []byte {
	frames := map[string][2]string{"video/x-vp9": {"8600", "82498342 0009f005f6"}, "video/x-h264": {"00000002 419a", "00000003 658880"}}[caps.Type]
	switch {
	case caps.Type == "audio/x-opus":
		return opusFrame
	case isKey:
		return mt.Hex(frames[1])
	}
	return mt.Hex(frames[0])
}

func vp9At(framerate int) media.Caps {
	return media.NewCaps("video/x-vp9", "framerate", media.Fraction{Num: framerate, Den: 1})
}

func TestTimes(t *testing.T) {
	for name, c := range map[string]struct {
		caps   media.Caps
		frames [][3]float64 // PTS, DTS and duration in ms
		want   string       // decode time+duration in ms, and any offset
	}{
		"jitter is evened out":    {vp9At(25), [][3]float64{{0, 0, 40}, {41, 41, 40}, {79, 79, 40}}, "0+40 40+40 80+40"},
		"a pause is bridged":      {vp9At(25), [][3]float64{{0, 0, 40}, {5000, 5000, 40}, {5040, 5040, 40}}, "0+40 40+5000>4960 5040+40"},
		"a short one need not be": {vp9At(25), [][3]float64{{0, 0, 40}, {55, 55, 40}, {95, 95, 40}}, "0+40 55+40 95+40"},
		"timestamps repeat":       {vp9At(25), [][3]float64{{0, 0, 40}, {0, 0, 40}, {80, 80, 40}}, "0+40 1+40 41+79>39"},
		"or go back a little":     {vp9At(25), [][3]float64{{200, 200, 40}, {240, 240, 40}, {120, 120, 40}}, "200+40 240+40 240+40>-120"},
		"or go back far":          {vp9At(25), [][3]float64{{5000, 5000, 40}, {40, 40, 40}}, "5000+40 40+40"},
		"wrong durations":         {vp9At(25), [][3]float64{{0, 0, 1000}, {40, 40, 1000}, {80, 80, 1}}, "0+40 40+40 80+40"},
		"a wrong frame rate": {
			vp9At(25), [][3]float64{{0, none, none}, {100, none, none}, {200, none, none}, {300, none, none}}, "0+40 40+100>60 140+160>60 300+100",
		},
		"a variable rate with durations": {vp9At(0), [][3]float64{{0, 0, 30}, {30, 30, 200}, {230, 230, 10}}, "0+30 30+200 230+10"},
		"no timestamps":                  {vp9At(25), [][3]float64{{none, none, none}, {none, none, none}}, "0+40 40+40"},
		"B-frames": {
			h264, [][3]float64{{1000, 960, 40}, {1080, 1000, 40}, {1040, 1040, 40}}, "960+40>40 1000+40>80 1040+40",
		},
		"a DTS that is the time of arrival": {vp9At(25), [][3]float64{{0, 7, 40}, {40, 61, 40}}, "0+40 40+40"},
		"audio goes by its frames": {
			media.Caps{Type: "audio/x-opus"}, [][3]float64{{0, none, 5}, {27, none, none}, {35, none, 100}, {500, none, 20}}, "0+20 20+20 40+20 500+20",
		},
	} {
		m := newWriter(t, c.caps)
		var got []string
		for n, f := range c.frames {
			at := func(i int) time.Duration { return max(media.None, time.Duration(f[i]*float64(time.Millisecond))) }
			chunk := write(t, m, frameOf(c.caps, n == 0), media.Meta{PTS: at(0), DTS: at(1), Duration: at(2)})
			pts, dts, duration := chunk.Times(chunk.Header)
			got = append(got, strings.TrimSuffix(fmt.Sprintf("%d+%d>%d", dts.Milliseconds(), duration.Milliseconds(), (pts-dts).Milliseconds()), ">0"))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestALongPauseBeforeAKeyFrameStaysAHole(t *testing.T) {
	m := newWriter(t, vp9At(25))
	write(t, m, vp9KeyFrame, shownAt(0, 0))
	c := write(t, m, vp9KeyFrame, shownAt(5*time.Second, 0))
	if pts, dts, duration := c.Times(c.Header); pts != 5*time.Second || dts != pts || duration != 40*ms {
		t.Errorf("it is decoded at %v and shown at %v, for %v", dts, pts, duration)
	}
}

func TestASampleClockFindsWhenFramesWereDue(t *testing.T) {
	for name, c := range map[string]struct {
		caps media.Caps
		dts  []time.Duration
		lead time.Duration // of each PTS
	}{
		"in order":  {vp9At(25), []time.Duration{1000, 1040, 3000, 3700, 3740, 9000}, 0},
		"reordered": {h264, []time.Duration{1000, 1040, 3000, 3700, 3740, 9000}, 80},
	} {
		m := newWriter(t, c.caps)
		var clock *SampleClock
		for i, dts := range c.dts {
			want := media.Meta{PTS: (dts + c.lead) * ms, DTS: dts * ms, Duration: 40 * ms, Flags: media.Delta.If(i > 0)}
			chunk := write(t, m, frameOf(c.caps, i == 0), want)
			if i == 0 {
				clock = NewSampleClock(chunk.Header)
			}
			got := media.Meta{Flags: want.Flags}
			if got.PTS, got.DTS, got.Duration = clock.Chunk(chunk.Chunk); got != want {
				t.Errorf("%s: frame %d has %+v, want %+v", name, i, got, want)
			}
		}
	}
}

func TestFramerateIsThatOfTheHeaderOrOfAChunk(t *testing.T) {
	for want, c := range map[media.Fraction]struct {
		init     mt.Init
		duration uint32
	}{
		{Num: 3000, Den: 240}:   {mt.Init{Timescale: 3000, Duration: 240}, 100},
		{Num: 30, Den: 1}:       {mt.Init{Timescale: 1000}, 33},
		{Num: 30000, Den: 1001}: {mt.Init{Timescale: 90000}, 3003},
		{Num: 1000, Den: 80}:    {mt.Init{Timescale: 1000}, 80},
		{}:                      {mt.Init{Timescale: 90000, Flags: syncFlags}, 3000},
	} {
		c.init.Handler = "vide"
		h, err := cmaf.ParseHeader(c.init.Bytes())
		mt.Must(t, err)
		if got := FramerateOf(h, &cmaf.Chunk{Samples: []cmaf.Sample{{Duration: c.duration}}}); got != want {
			t.Errorf("%+v gives %v, want %v", c, got, want)
		}
	}
}

// FuzzWriter has any times at all, and reads what it writes.
func FuzzWriter(f *testing.F) {
	f.Add(uint8(0), int32(25), int64(0), int64(40*ms), int64(0))
	f.Add(uint8(1), int32(500), int64(1<<61), int64(-1), int64(time.Second))
	f.Add(uint8(2), int32(0), int64(time.Hour), int64(1<<40), int64(2*time.Hour))
	f.Fuzz(func(t *testing.T, codec uint8, rate int32, pts, step, start int64) {
		caps := []media.Caps{vp9At(0), h264, opus}[codec%3].With("framerate", media.Fraction{Num: int(rate), Den: 1})
		m := newWriter(t, caps)
		m.SetSegment(media.NewSegment(time.Duration(max(0, start)), 0))
		for i := range int64(5) {
			at := max(media.None, time.Duration(pts+i%3*step))
			c := write(t, m, frameOf(caps, i == 0), media.Meta{PTS: at, DTS: max(media.None, at-time.Duration(codec)*ms), Duration: media.None})
			if c.Validate() != nil || c.PayloadSize() != uint64(len(c.Data)) || c.Duration() == 0 {
				t.Fatalf("frame %d gives %+v", i, c.Chunk)
			}
			if got := NewSampleClock(c.Header).Frame(c.Samples[0], c.DecodeTime, 0); got.DTS > got.PTS || EditOf(c.Header).Lead < 0 {
				t.Fatalf("frame %d is read as %+v", i, got)
			}
		}
	})
}
