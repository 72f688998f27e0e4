package fmp4

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const none = -1

var (
	// vp9KeyFrame is the header of one of 160 by 96 pixels.
	vp9KeyFrame = mt.Hex("82498342 0009f005f6")
	opusFrame   = []byte{0xfc, 0, 0} // 20 ms
)

// h264 has no SPS, and so is taken to have B-frames.
var h264 = media.NewCaps("video/x-h264", "framerate", media.Fraction{Num: 25, Den: 1}, "stream-format", "avc", "codec_data", mt.Hex("0164001f ffe0 00"))

func vp9At(framerate int) media.Caps {
	return media.NewCaps("video/x-vp9", "framerate", media.Fraction{Num: framerate, Den: 1})
}

func TestTimes(t *testing.T) {
	for name, c := range map[string]struct {
		caps   media.Caps
		frames [][3]float64 // PTS, DTS and duration in ms
		want   string       // decode time+duration in ms, and any offset
	}{
		"jitter is evened out": {vp9At(25), [][3]float64{{0, 0, 40}, {41, 41, 40}, {79, 79, 40}}, "0+40 40+40 80+40"},
		"a gap stays":          {vp9At(25), [][3]float64{{0, 0, 40}, {1000, 1000, 40}, {1040, 1040, 40}}, "0+40 1000+40 1040+40"},
		"wrong durations":      {vp9At(25), [][3]float64{{0, 0, 1000}, {40, 40, 1000}, {80, 80, 1}}, "0+40 40+40 80+40"},
		"a wrong frame rate": {
			vp9At(25), [][3]float64{{0, none, none}, {100, none, none}, {200, none, none}, {300, none, none}}, "0+40 100+40 200+100 300+100",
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
		m := Writer{Segment: media.NewSegment(0, 0)}
		mt.Must(t, m.SetCaps(c.caps))
		var got []string
		for _, f := range c.frames {
			at := func(i int) time.Duration { return max(media.None, time.Duration(f[i]*float64(time.Millisecond))) }
			data := vp9KeyFrame
			if c.caps.Type == "audio/x-opus" {
				data = opusFrame
			}
			chunk, err := m.Write(media.NewBuffer(data, media.Meta{PTS: at(0), DTS: at(1), Duration: at(2)}))
			mt.Must(t, err)
			pts, dts, duration := chunk.Times(chunk.Header)
			got = append(got, strings.TrimSuffix(fmt.Sprintf("%d+%d>%d", dts.Milliseconds(), duration.Milliseconds(), (pts-dts).Milliseconds()), ">0"))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestNewPPSWithinAGroupGoesWithItsFrame(t *testing.T) {
	m := Writer{Segment: media.NewSegment(0, 0)}
	var got []string
	for i, pps := range []string{"68aa", "68bb", "68bb"} {
		caps := h264
		caps = caps.With("codec_data", mt.Hex("0142001f ffe1 0004 6742001f 01 0002"+pps))
		mt.Must(t, m.SetCaps(caps))
		c, err := m.Write(media.NewBuffer(mt.Hex("00000001 41"), media.Untimed(media.Delta.If(i > 0))))
		mt.Must(t, err)
		got = append(got, fmt.Sprintf("%d:%x", c.PayloadSize(), c.Data))
	}
	if want := "5: 11:0000000268bb0000000141 5:"; strings.Join(got, " ") != want {
		t.Errorf("the payloads are %s, want %s", got, want)
	}
}

func FuzzWriter(f *testing.F) {
	all := []media.Caps{
		vp9At(30), {Type: "video/x-av1"}, media.NewCaps("video/x-h264", "stream-format", "byte-stream"), media.NewCaps("video/x-h265", "stream-format", "byte-stream"),
		{Type: "audio/x-opus"}, audioCaps("audio/x-ac3", 48000), audioCaps("audio/x-eac3", 48000), audioCaps("audio/mpeg", 48000),
	}
	f.Add(uint8(0), vp9KeyFrame, int64(0))
	f.Add(uint8(2), mt.Hex("00000001 6742c00cda05067e7c0440000003004000000c83c50aa8 00000001 68ce0fc8 000001 6588"), int64(1))
	f.Add(uint8(6), mt.Hex("0b77 0003 3487 c000"), int64(1<<60))
	f.Fuzz(func(t *testing.T, codec uint8, frame []byte, pts int64) {
		caps := all[int(codec)%len(all)]
		if caps.Type == "audio/mpeg" {
			caps = caps.With("codec_data", frame)
		}
		m := Writer{Segment: media.NewSegment(0, 0)}
		for i := 0; i < 3 && m.SetCaps(caps) == nil; i++ {
			c, err := m.Write(media.NewBuffer(frame, media.Meta{PTS: max(media.None, time.Duration(pts>>(8*i))), DTS: media.None, Duration: media.None}))
			if err != nil || c.Chunk == nil {
				return
			}
			if size := int(c.PayloadSize()); c.Validate() != nil || c.Data == nil && c.Offset+size != len(frame) || c.Data != nil && len(c.Data) != size {
				t.Fatalf("a frame of %d bytes gives %+v", len(frame), c)
			}
		}
	})
}
