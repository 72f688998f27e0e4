package codecs

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// The starts of syncframes at 48 kHz (ETSI TS 102 366, 4.3 and E.1.2).
const (
	eac3Surround = "0b77 003f 3f 87c0"     // 5.1 in six blocks
	eac3Short    = "0b77 003f 14 87c0"     // stereo in two blocks
	eac3Rear     = "0b77 403f 34 87d02000" // a dependent substream with Lrs and Rrs
)

var ac3Frame = padded("0b77 0000 1c 40 eb", 1536) // 5.1 at 384 kbit/s

func padded(start string, size int) []byte {
	return append(mt.Hex(start), make([]byte, size)...)[:size]
}

// eac3Frames pads each syncframe to the 128 bytes that it states.
func eac3Frames(starts ...string) (frames []byte) {
	for _, start := range starts {
		frames = append(frames, padded(start, 128)...)
	}
	return frames
}

func firstFrame(t *testing.T, caps string, data []byte) media.Frame {
	t.Helper()
	s := newStream(t, caps)
	s.write(0, data)
	mt.Must(t, s.End())
	return s.frames[0]
}

const aac48 = "audio/mpeg rate=48000 channels=2 codec_data="

func TestAudioFrameLastsAsLongAsItsCodecSays(t *testing.T) {
	for name, c := range map[string]struct {
		caps    string
		frame   []byte
		samples int64
	}{
		"AAC-LC":                      {aac48 + "1190", []byte{0}, 1024},
		"AAC-LC, short":               {aac48 + "1194", []byte{0}, 960},
		"AAC-LC at a rate of its own": {aac48 + "17805dc014", []byte{0}, 960},
		"HE-AAC":                      {aac48 + "2b118800", []byte{0}, 2048},
		"HE-AAC that does not say so": {aac48 + "1310", []byte{0}, 2048},
		"AAC-LD":                      {aac48 + "b990", []byte{0}, 512},
		"AAC-ELD, short":              {aac48 + "f8e650", []byte{0}, 480},
		"Opus, SILK of 60 ms":         {"audio/x-opus", []byte{3 << 3}, 2880},
		"Opus, hybrid of 10 ms":       {"audio/x-opus", []byte{12 << 3}, 480},
		"Opus, two CELT of 2.5 ms":    {"audio/x-opus", []byte{16<<3 | 1}, 240},
		"Opus, three CELT of 20 ms":   {"audio/x-opus", []byte{31<<3 | 3, 0x80 | 3}, 2880},
		"AC-3":                        {"audio/x-ac3", ac3Frame, 1536},
		"E-AC-3 of two blocks":        {"audio/x-eac3", eac3Frames(eac3Short), 512},
		"E-AC-3 with two substreams":  {"audio/x-eac3", eac3Frames(eac3Surround, eac3Rear), 1536},
	} {
		f := firstFrame(t, c.caps, c.frame)
		if got := media.Ticks(f.Duration, 48000); got != c.samples || f.Format.SampleRate != 48000 {
			t.Errorf("%s lasts %d/%d s, want %d/48000", name, got, f.Format.SampleRate, c.samples)
		}
	}
}

// The boxes are worked out from ETSI TS 102 366, F.4 and F.6, and from the encapsulation of Opus.
func TestAudioEntryHasTheCodecsOwnBox(t *testing.T) {
	const fields = "audio/x-opus channels=6 channel-mapping-family=1 stream-count=4 coupled-count=2 channel-mapping=<0,4,1,2,3,5>"
	for name, c := range map[string]struct {
		caps      string
		frame     []byte
		box, body string
	}{
		"AC-3 5.1":                 {"audio/x-ac3", ac3Frame, "dac3", "103dc0"},
		"AC-3 2.1 at 44.1 kHz":     {"audio/x-ac3", padded("0b77 0000 54 40 44", 834), "dac3", "501540"},
		"E-AC-3 5.1":               {"audio/x-eac3", eac3Frames(eac3Surround), "dec3", "0100 200f00"},
		"E-AC-3 7.1":               {"audio/x-eac3", eac3Frames(eac3Surround, eac3Rear), "dec3", "0200 200f0202"},
		"E-AC-3 7.1 on AC-3":       {"audio/x-eac3", slices.Concat(ac3Frame, eac3Frames(eac3Rear)), "dec3", "0d00 100f0202"},
		"E-AC-3 in short frames":   {"audio/x-eac3", eac3Frames(eac3Short, eac3Short, eac3Short), "dec3", "0300 200400"},
		"Opus from RTP":            {"audio/x-opus", []byte{0xfc}, "dOps", "00 02 0000 0000bb80 0000 00"},
		"Opus with its head":       {"audio/x-opus streamheader=" + stereoHead, []byte{0xfc}, "dOps", "00 02 0138 0000bb80 0100 00"},
		"Opus with fields instead": {fields, []byte{0xfc}, "dOps", "00 06 0000 0000bb80 0000 01 0402 000401020305"},
	} {
		f := firstFrame(t, c.caps, c.frame)
		e, err := Named(f.Format.Codec).Entry(f.Format, f.Data)
		if err != nil || !bytes.Equal(e.Boxes, mt.Box(c.box, mt.Hex(c.body))) {
			t.Errorf("%s: got %x and %v, want %s", name, e.Boxes, err, c.body)
		}
	}
}

func TestRateAndChannelsThatCannotBeRightYieldToTheBitstream(t *testing.T) {
	const flv = " rate=44100 channels=2"
	for caps, c := range map[string]struct {
		frame []byte
		want  string
	}{
		"audio/mpeg codec_data=1188" + flv:                   {[]byte{0}, "48000 1"},
		"audio/mpeg codec_data=1388" + flv:                   {[]byte{0}, "44100 2"}, // SBR and parametric stereo
		"audio/mpeg codec_data=2b118800" + flv:               {[]byte{0}, "48000 2"},
		"audio/mpeg codec_data=11b0":                         {[]byte{0}, "48000 6"},
		"audio/x-opus channels=1 streamheader=" + stereoHead: {[]byte{0xfc}, "48000 2"},
		"audio/x-ac3" + flv:                                  {ac3Frame, "48000 6"},
		"audio/x-eac3" + flv:                                 {eac3Frames(eac3Surround, eac3Rear), "48000 8"},
	} {
		if f := firstFrame(t, caps, c.frame).Format; fmt.Sprint(f.SampleRate, f.Channels) != c.want {
			t.Errorf("%s gives %d Hz and %d channels, want %s", caps, f.SampleRate, f.Channels, c.want)
		}
	}
}

func TestOggHeadersAreNoFrames(t *testing.T) {
	s := newStream(t, "audio/x-opus")
	for _, frame := range []string{stereoHead, emptyTags, "fc0102"} {
		s.write(0, mt.Hex(frame))
	}
	if got := s.timesAndSizes(); got != "0:3" || s.warnings != nil {
		t.Errorf("got %s and %v", got, s.warnings)
	}
}

func TestAudioFramesAreFoundWhereverBuffersAreCut(t *testing.T) {
	data := bytes.Repeat(ac3Frame, 4)
	for _, size := range []int{5, 1000, 1536, 2000, 4000, len(data)} {
		s := newStream(t, "audio/x-ac3")
		for at := 0; at < len(data); at += size {
			// As in a transport stream, a timestamp is that of the first frame which begins in the packet.
			first := (at + len(ac3Frame) - 1) / len(ac3Frame)
			s.writeAt(time.Second+time.Duration(first)*32*ms, 0, data[at:min(at+size, len(data))])
		}
		if got, want := s.timesAndSizes(), "1000:1536 1032:1536 1064:1536 1096:1536"; got != want || s.warnings != nil {
			t.Errorf("pieces of %d give %s and %v, want %s", size, got, s.warnings, want)
		}
	}
}

func TestSubstreamsStayTogetherAndOnTime(t *testing.T) {
	for name, times := range map[string][6]time.Duration{
		"each has the time of its frame":     {0, 0, 32, 32, 64, 64},
		"only the first has a time":          {0, -1, 32, -1, 64, -1},
		"ac3parse counts each":               {0, 32, 64, 96, 128, 160},
		"and starts again with each PES too": {0, 32, 64, 96, 64, 96},
	} {
		s := newStream(t, "audio/x-eac3")
		var counts []int
		for i, at := range times {
			counts = append(counts, len(s.writeAt(max(media.None, at*ms), 0, eac3Frames([]string{eac3Surround, eac3Rear}[i%2]))))
		}
		// Only the first frame waits for the next.
		if got := s.timesAndSizes(); got != "0:256 32:256 64:256" || fmt.Sprint(counts) != "[0 0 1 1 0 1]" {
			t.Errorf("%s: got %s, after the buffers %v", name, got, counts)
		}
	}
}

func TestAHeaderThatIsNewsMustAgreeWithTheNext(t *testing.T) {
	// MP3 at 48 and 32 kHz, and MP2.
	usual, slower, flipped := padded("fffb9400", 384), padded("fffb6800", 360), padded("fffd8400", 384)
	for name, c := range map[string]struct {
		frames  [][]byte
		want    string
		dropped uint64
	}{
		"one is damaged":                {[][]byte{usual, usual, flipped, usual}, "48000 48000 48000", 1},
		"the rate changes":              {[][]byte{usual, usual, slower, slower}, "48000 48000 32000 32000", 0},
		"it changes after noise":        {[][]byte{usual, usual, {1, 2, 3}, slower, slower}, "48000 48000 32000 32000", 1},
		"the start only looks like one": {[][]byte{flipped[:100], usual, usual}, "48000 48000", 1},
	} {
		for _, buffers := range [][][]byte{c.frames, slices.Collect(slices.Chunk(slices.Concat(c.frames...), 250))} {
			s := newStream(t, "audio/mpeg mpegversion=1")
			for _, data := range buffers {
				s.writeAt(media.None, 0, data)
			}
			var rates []int
			for _, f := range s.frames {
				rates = append(rates, f.Format.SampleRate)
			}
			if fmt.Sprint(rates) != "["+c.want+"]" || s.Counts.Dropped.Load() != c.dropped {
				t.Errorf("%s, in %d buffers: got %v, and %d drops", name, len(buffers), rates, s.Counts.Dropped.Load())
			}
		}
	}
}

func TestPCMIsCutAnywhereUnlessATimestampSaysWhereASampleBegins(t *testing.T) {
	for stamp, want := range map[time.Duration]string{media.None: "0:6 0:12", time.Second: "0:6 1000:6"} {
		s := newStream(t, "audio/x-raw format=S24LE rate=48000 channels=2")
		s.writeAt(0, 0, make([]byte, 10))
		s.writeAt(stamp, 0, make([]byte, 8))
		if got := s.timesAndSizes(); got != want {
			t.Errorf("after %v, got %s, want %s", stamp, got, want)
		}
	}
}
