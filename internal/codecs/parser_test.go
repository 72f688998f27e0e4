package codecs

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const ms = time.Millisecond

// stream is a Parser with a record of what it emits.
type stream struct {
	Parser
	t        testing.TB
	frames   []media.Frame
	warnings []error
}

func newStream(t testing.TB, caps string) *stream {
	s := &stream{t: t}
	s.Parser = Parser{MaxSize: 1 << 20, Counts: &media.Faults{}, Emit: func(f *media.Frame) error {
		kept := *f
		kept.Data = slices.Clone(f.Data)
		s.frames = append(s.frames, kept)
		return nil
	}}
	s.Warnings = &media.Once{Report: func(err error) { s.warnings = append(s.warnings, err) }}
	s.SetSegment(media.NewSegment(0, 0))
	mt.Must(t, s.SetCaps(capsOf(caps)))
	return s
}

// writeAt returns the frames that a buffer completes.
func (s *stream) writeAt(pts time.Duration, flags media.Flags, data []byte) []media.Frame {
	s.t.Helper()
	before, own := len(s.frames), slices.Clone(data)
	mt.Must(s.t, s.Write(media.NewBuffer(own, media.Meta{PTS: pts, DTS: media.None, Duration: media.None, Flags: flags})))
	clear(own) // a buffer does not last
	return s.frames[before:]
}

func (s *stream) write(flags media.Flags, data []byte) []media.Frame {
	s.t.Helper()
	return s.writeAt(time.Duration(len(s.frames))*40*ms, flags, data)
}

// timesAndSizes returns "ms:bytes" for each frame.
func (s *stream) timesAndSizes() string {
	var all []string
	for _, f := range s.frames {
		all = append(all, fmt.Sprintf("%d:%d", f.PTS.Round(ms).Milliseconds(), len(f.Data)))
	}
	return strings.Join(all, " ")
}

var (
	vp9Key   = mt.Hex("82498342 0009f005f6") // the header of one of 160 by 96 pixels
	vp9Delta = mt.Hex("8600")
)

func TestOneOddBufferIsDroppedCountedAndWarnedOfOnce(t *testing.T) {
	av1Key := mt.FFmpeg(t, oneFrame+"-c:v libaom-av1 -cpu-used 8 -f obu")
	for name, c := range map[string]struct {
		caps      string
		good, odd []byte
		words     string
	}{
		"VP9":                   {"video/x-vp9", vp9Key, make([]byte, 9), "frame_marker"},
		"AV1":                   {"video/x-av1", av1Key, av1Key[:len(av1Key)-3], "cannot read a frame of AV1"},
		"H.264 with no code":    {annexB264, annexB(sps + pps + idr), []byte("noise"), "start code"},
		"H.264 that is cut":     {"video/x-h264 stream-format=avc", withLengths(sps + pps + idr), mt.Hex("00000009 6588"), "longer than the frame"},
		"Opus with no count":    {"audio/x-opus", []byte{0xfc, 0}, []byte{0xff}, "count of frames"},
		"AC-3 that is not":      {"audio/x-ac3", ac3Frame, []byte("this is not AC-3"), "sync word"},
		"AC-3 that is cut":      {"audio/x-ac3", ac3Frame, ac3Frame[:50], "cut short"},
		"E-AC-3 that is not":    {"audio/x-eac3", eac3Frames(eac3Surround), []byte("this is not E-AC-3"), "sync word"},
		"a frame over the size": {"meta/x-klv", []byte("klv"), make([]byte, 1<<20+1), "raise max-object-size"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStream(t, c.caps)
			for i, data := range [][]byte{c.odd, c.good, c.odd, c.good, c.good} {
				s.writeAt(time.Duration(i)*time.Second, 0, data)
			}
			mt.Must(t, s.End())
			mt.WantOneWarning(t, s.warnings, c.words, "stats counts")
			if len(s.frames) != 3 || s.Counts.Dropped.Load() != 2 || s.frames[0].Format != s.frames[2].Format {
				t.Errorf("the frames are %s, and %d are dropped", s.timesAndSizes(), s.Counts.Dropped.Load())
			}
		})
	}
}

func TestVideoThatHasNeverBeenReadableGoesByItsCapsAndFlags(t *testing.T) {
	for caps, want := range map[string]string{"video/x-vp9 width=1280 height=720": "vp09.00.31.08", avc264: "avc1.4d001e", annexB264: ""} {
		s := newStream(t, caps)
		s.NeedsNoConfig = true
		for _, flags := range []media.Flags{media.Delta, 0, media.Delta} {
			s.write(flags, make([]byte, 8))
		}
		mt.WantOneWarning(t, s.warnings, "cannot read", "check the encoder")
		if want == "" && s.frames != nil || want != "" && (len(s.frames) != 2 || s.frames[0].Format.Codec != want) {
			t.Errorf("%s gives %+v, want two frames of %s", caps, s.frames, want)
		}
	}
}

func TestAFeedThatCannotStartSaysWhy(t *testing.T) {
	s := newStream(t, "video/x-vp9")
	for at := time.Hour; at < time.Hour+7*time.Second; at += time.Second {
		if s.writeAt(at, media.Delta, vp9Delta); (s.warnings != nil) != (at >= time.Hour+5*time.Second) {
			t.Fatalf("at %v the warnings are %v", at, s.warnings)
		}
	}
	mt.WantOneWarning(t, s.warnings, "no key frame in 5s", "encoder")

	s = newStream(t, "video/x-vp9")
	s.write(media.Delta, vp9Delta)
	mt.Must(t, s.End())
	mt.WantOneWarning(t, s.warnings, "no key frame before the end")

	for caps, c := range map[string]struct {
		frame []byte
		words string
	}{
		annexB264:                        {annexB(idr), "config-interval=-1"},
		"video/x-h264 stream-format=avc": {withLengths(sps + idr), "config-interval=-1"},
		annexB265:                        {annexB("420101 2601af"), "config-interval=-1"},
		"video/x-av1":                    {mt.Hex("1200"), "no sequence header"},
		"audio/x-eac3":                   {eac3Frames(eac3Rear), "no independent substream"},
	} {
		s := newStream(t, caps)
		s.write(0, c.frame)
		mt.WantError(t, s.End(), c.words)
	}
}

func TestFramesAreDroppedUntilAKeyFrameAtTheStartAndAfterAFlush(t *testing.T) {
	s := newStream(t, "video/x-vp9")
	for range 2 {
		for i, frame := range [][]byte{vp9Delta, vp9Key, vp9Delta} {
			s.writeAt(time.Duration(i)*40*ms, 0, frame) // the flags say nothing, as from an application
		}
		s.Flush()
	}
	if got, want := s.timesAndSizes(), "40:9 80:2 40:9 80:2"; got != want || s.frames[1].Flags != media.Delta {
		t.Errorf("got %s with %v, want %s", got, s.frames[1].Flags, want)
	}
}

func TestOnlyFramesThatTheSegmentNeedsAreSent(t *testing.T) {
	for name, c := range map[string]struct {
		caps       string
		base, stop time.Duration
		times      []time.Duration
		want       string
	}{
		"video before the start is hidden later": {avc264, 0, media.None, []time.Duration{920, 960, 1000}, "-80 -40 0"},
		"video after the end":                    {"video/x-vp9", 0, 1080, []time.Duration{1000, 1040, 1080, 1120}, "0 40"},
		"unless a B-frame may refer to it":       {avc264, 0, 1080, []time.Duration{1000, 1160, 1080, 1040, 1120, 1320}, "0 160 80 40"},
		"what needs a key frame after it":        {avc264, 0, 1080, []time.Duration{1080, 1040}, ""},
		"audio after the end":                    {"audio/x-opus", 0, 1030, []time.Duration{1000, 1020, 1040}, "0 20"},
		"audio that overlaps the last segment":   {"audio/x-opus", 500, media.None, []time.Duration{970, 990, 1010}, "490 510"},
	} {
		s := newStream(t, c.caps)
		segment := media.NewSegment(time.Second, c.base*ms)
		segment.Stop = max(media.None, c.stop*ms)
		s.SetSegment(segment)
		for i, at := range c.times {
			picture := withLengths(map[bool]string{true: idr, false: pSlice}[i == 0])
			data := map[string][]byte{"audio/x-opus": {0xfc, 0}, "video/x-vp9": vp9Key, avc264: picture}[c.caps]
			s.writeAt(at*ms, 0, data)
		}
		var got []int64
		for _, f := range s.frames {
			got = append(got, f.PTS.Milliseconds())
		}
		if fmt.Sprint(got) != "["+c.want+"]" || s.warnings != nil {
			t.Errorf("%s: got %v and %v, want %s", name, got, s.warnings, c.want)
		}
	}
}

func TestOrientationAndCapsTakeEffectAtAKeyFrame(t *testing.T) {
	s := newStream(t, "video/x-vp9")
	s.write(0, vp9Key)
	s.SetTags(media.Tags{Orientation: "rotate-90"})
	mt.Must(t, s.SetCaps(capsOf("video/x-vp9 framerate=25/1 width=1")))
	s.write(0, vp9Delta)
	s.write(0, vp9Key)
	s.write(0, vp9Key)
	first, next := s.frames[0].Format, s.frames[2].Format
	if s.frames[1].Format != first || s.frames[3].Format != next || next.Orientation != "rotate-90" || next.Framerate.Num != 25 || next.Width != 160 {
		t.Errorf("the formats are %+v and %+v", first, next)
	}
}

func TestAV1GoesByItsSequenceHeader(t *testing.T) {
	frame := mt.FFmpeg(t, oneFrame+"-pix_fmt yuv420p10le -c:v libaom-av1 -cpu-used 8 -f obu")
	header, err := sequenceHeaderIn(frame)
	mt.Must(t, err)
	sequence := header.config[av1CFixed:]
	withMetadata := fmt.Sprintf("%x2a0101", header.config)
	for config, want := range map[string]string{
		"": "", withMetadata: withMetadata,
		fmt.Sprintf("%x", sequence): fmt.Sprintf("%x", header.config), // as from qtdemux 1.22
		"81080c00":                  fmt.Sprintf("%x", header.config),
	} {
		s := newStream(t, strings.TrimSuffix("video/x-av1 codec_data="+config, " codec_data="))
		s.write(0, frame)
		s.write(0, slices.Concat(frame[:2], frame[2+len(sequence):]))
		// That is the Main profile at level 2.0, with 10 bits.
		if f := s.frames[0].Format; !strings.HasPrefix(f.Codec, "av01.0.00M.10") || fmt.Sprintf("%x", f.Config) != want || f.Width != 64 {
			t.Errorf("%q gives %+v", config, f)
		}
		if !slices.Equal(s.frames[1].Data, frame) {
			t.Errorf("a key frame with no sequence header becomes %x, want %x", s.frames[1].Data, frame)
		}
	}
}

// FuzzParser gives each codec pieces of some data, as its configuration and as frames.
func FuzzParser(f *testing.F) {
	for i := range all {
		for _, seed := range [][]byte{vp9Key, annexB(sps + pps + idr), mt.Hex(avcC), ac3Frame, eac3Frames(eac3Surround, eac3Rear),
			mt.Hex("1200 0a0a00000002afff9b5f3008 320110"), mt.Hex("fffb9004 00000000"), mt.Hex("fff8c908 0095"),
			annexB("40010c01ffff01600000030090000003000003001e9280 90 42010101600000030090000003000003001ea020810596ea 4401c172 2601af")} {
			f.Add(uint8(i), mt.Hex(avcC), seed, uint16(len(seed)))
		}
	}
	f.Fuzz(func(t *testing.T, index uint8, config, data []byte, cut uint16) {
		codec := all[int(index)%len(all)]
		caps := codec.input.With("rate", 48000, "channels", 2)
		for _, field := range caps.Fields {
			if list, isList := field.Value.(media.List); isList {
				caps = caps.With(field.Name, list[int(index)/len(all)%len(list)])
			}
		}
		s := newStream(t, "meta/x-klv")
		if s.SetCaps(caps.With("codec_data", config, "streamheader", media.Array{config})) != nil {
			return
		}
		at := min(int(cut), len(data))
		for _, piece := range [][]byte{data[:at], data[at:], data} {
			s.write(0, piece)
		}
		_ = s.End()
		for i, frame := range s.frames {
			c := Named(frame.Format.Codec)
			if _, err := ToCaps(frame.Format); err != nil || len(frame.Data) == 0 || i == 0 && frame.Flags&media.Delta != 0 {
				t.Fatalf("frame %d is %+v: %v", i, frame, err)
			}
			if c.In&InMP4 != 0 && frame.Flags&media.Delta == 0 {
				_, err := c.Entry(frame.Format, frame.Data)
				mt.Must(t, err)
			}
		}
		if codec.readEntry != nil {
			codec.readEntry(&media.Format{Codec: codec.strings[0], Config: config, Channels: int(cut)}, data)
		}
	})
}
