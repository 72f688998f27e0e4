package packaging

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func h264Reader(t *testing.T) Reader {
	t.Helper()
	return reader(t, msf.Track{Packaging: msf.PackagingLOC, Codec: "avc3.42c01e"})
}

func TestAKeyFrameSaysWhetherItsGroupHasStartCodes(t *testing.T) {
	// Its start code and NAL header, read as a length, are those of the rest.
	ambiguous := append(mt.Hex("000001 41"), bytes.Repeat([]byte{0x9a}, 0x141)...)
	for key, want := range map[string][]byte{
		"000001 6588":   ambiguous,
		"00000002 6588": append(mt.Hex("00000001"), ambiguous[4:]...),
	} {
		r := h264Reader(t)
		var f media.Frame
		mt.Must(t, r.Read(&Object{Payload: mt.Hex(key)}, false, &f))
		mt.Must(t, r.Read(&Object{Location: wire.Location{Object: 1}, Payload: slices.Clone(ambiguous)}, false, &f))
		if !bytes.Equal(f.Data, want) {
			t.Errorf("after %s, the frame begins %.6x", key, f.Data)
		}
	}
}

func TestConfigurationMayBeATrackProperty(t *testing.T) {
	const config = "0142c01effe100056742c01eda01000268ce"
	var f media.Frame
	mt.Must(t, h264Reader(t).Read(&Object{Payload: mt.Hex("00000002 6588"), Config: mt.Hex(config)}, false, &f))
	if !bytes.Contains([]byte(f.Caps.String()), []byte(config)) || !bytes.Equal(f.Data, mt.Hex("00000002 6588")) {
		t.Errorf("got %x with the caps %s", f.Data, f.Caps.String())
	}
}

const avcC = "0142001effe100066742001ef4f201000268ce" // of 16 by 16 pixels

var (
	slice     = mt.Hex("00000003 658880")
	pSlice    = mt.Hex("00000002 419a")
	opusFrame = []byte("\xfcframe") // 20 ms
	opusCaps  = media.NewCaps("audio/x-opus", "channels", 2)
)

func h264Caps(width int, colorimetry string) media.Caps {
	return media.NewCaps("video/x-h264", "codec_data", mt.Hex(avcC), "stream-format", "avc", "width", width, "height", 180, "framerate", media.Fraction{Num: 25, Den: 1}, "colorimetry", colorimetry)
}

func locSink(t *testing.T, settings Settings, caps media.Caps) *sink {
	t.Helper()
	s := newSink(t, "loc", settings)
	mt.Must(t, s.SetCaps(caps))
	s.SetSegment(media.NewSegment(0, 0))
	return s
}

// wantProperties takes key-value pairs whose types are each a step from the one before.
func (s *sink) wantProperties(coding varint.Coding, want ...string) {
	s.t.Helper()
	for i, digits := range want {
		if got := s.units[i].Forms[coding].Properties; !bytes.Equal(got, mt.Hex(digits)) {
			s.t.Errorf("object %d with %v: got %x, want %s", i, coding, got, digits)
		}
	}
}

func TestLOCVideoHasItsTimestampItsMarkingAndAtAKeyFrameItsConfiguration(t *testing.T) {
	s := locSink(t, Settings{}, h264Caps(320, ""))
	s.write(stamped(ms, 0), slice)
	s.write(stamped(2*ms, media.Delta|media.Droppable), pSlice)
	mt.Must(t, s.End())
	s.wantPayloads(varint.VI64, slice, pSlice)
	s.wantProperties(varint.VI64, "08 cf4240  01 01e0  04 13"+avcC+"03 83e8", "08 cf4240  01 01d0  07 87d0")
	s.wantProperties(varint.QUIC, "06 43e8  02 800f4240  01 01e0  04 13"+avcC, "06 47d0  02 800f4240  01 01d0")
	want := msf.Track{Packaging: "loc", Role: "video", Codec: "avc1.42001e", InitData: mt.Hex(avcC), Width: 16, Height: 16, Framerate: 25}
	if !reflect.DeepEqual(s.described.Track, want) {
		t.Errorf("got %+v", s.described.Track)
	}
	if got := s.twin(); !slices.EqualFunc(got, [][]byte{mt.Pack(mt.Hex("43e8"), slice), mt.Pack(mt.Hex("47d0"), pSlice)}, bytes.Equal) {
		t.Errorf("in hang's legacy container, got %x", got)
	}
}

func TestLOCAudioHasItsLevelAndTrimAndNoOggHeaders(t *testing.T) {
	s := locSink(t, Settings{}, opusCaps)
	s.write(stamped(0, 0), []byte("OpusTags"))
	s.write(media.Meta{PTS: ms, DTS: media.None, Flags: media.HasLevel, SideData: media.SideData{Level: 30, TrimStart: 312}}, opusFrame)
	s.wantPayloads(varint.VI64, opusFrame)
	s.wantProperties(varint.VI64, "08 cf4240  04 1e  04 83e8  b7f0 8138")
	if d := s.described; d.Role != "audio" || d.ChannelConfig != "2" || d.Samplerate != 48000 {
		t.Errorf("got %+v", d.Track)
	}
}

func TestAACThatResemblesPropertiesGoesBehindAnEmptyDataElement(t *testing.T) {
	frame, guarded := mt.Hex("01 02 03 aa"), mt.Hex("9e00 01 02 03 aa")
	s := locSink(t, Settings{}, media.NewCaps("audio/mpeg", "codec_data", mt.Hex("1190")))
	s.write(stamped(0, 0), frame)
	s.wantPayloads(varint.VI64, guarded)
	r := reader(t, msf.Track{Packaging: "loc", Codec: "mp4a.40.2"})
	if f := read(t, r, Object{Payload: guarded, Properties: mt.Hex("10 00")}, false); !bytes.Equal(f.Data, frame) {
		t.Errorf("it is read as %x", f.Data)
	}
}

func TestADataTrackIsDeclaredAtOnceAndItsFramesHaveDurations(t *testing.T) {
	for mediaType, role := range map[string]string{"meta/x-klv": "metadata", "text/x-raw": "subtitle"} {
		s := locSink(t, Settings{}, media.Caps{Type: mediaType})
		s.write(stamped(ms, 0), []byte("cue"))
		s.wantEvents("track declare ^1@1")
		s.wantProperties(varint.VI64, "08 cf4240  08 83e8  b7f4 c09c40")
		if s.described.Role != role {
			t.Errorf("%s has the role %s", mediaType, s.described.Role)
		}
	}
}

func TestLOCVideoStartsAndChangesOnlyAtAKeyFrame(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*sink) error
		want   string
	}{
		"the same caps":              {func(s *sink) error { return s.SetCaps(h264Caps(320, "")) }, "track ^1@1 2@2 ^3@3"},
		"colours":                    {func(s *sink) error { return s.SetCaps(h264Caps(320, "bt709")) }, "track ^1@1 2@2 track ^3@3"},
		"a size that the SPS denies": {func(s *sink) error { return s.SetCaps(h264Caps(640, "")) }, "track ^1@1 2@2 ^3@3"},
		"a flush":                    {func(s *sink) error { s.Flush(); return nil }, "track ^1@1 ^3@3"},
	} {
		t.Run(name, func(t *testing.T) {
			s := locSink(t, Settings{}, h264Caps(320, ""))
			s.write(stamped(0, media.Delta), pSlice)
			s.write(stamped(ms, 0), slice)
			mt.Must(t, c.change(s))
			s.write(stamped(2*ms, media.Delta), pSlice)
			s.write(stamped(3*ms, 0), slice)
			s.wantEvents(c.want)
		})
	}
}

func TestALOCTimestampIsRunningTimeOrFollowsTheFrameBefore(t *testing.T) {
	s := locSink(t, Settings{}, opusCaps)
	s.SetSegment(media.NewSegment(9*sec, 0))
	for _, m := range []media.Meta{
		{PTS: 8900 * ms, DTS: media.None}, // it ends before zero
		{PTS: 8990 * ms, DTS: media.None},
		{PTS: 10080 * ms, DTS: 10 * sec},
		{PTS: media.None, DTS: 10980 * ms, Duration: 20 * ms},
		{PTS: media.None, DTS: media.None, Duration: 10 * ms},
	} {
		s.write(m, opusFrame)
	}
	s.wantEvents("track ^0@-10 1080@1000 1980@1980 ^2000@2000")
	s.wantProperties(varint.VI64, "08 cf4240  08 00  b7f0 81e0") // 480 samples are trimmed
}

func TestPicturesOutsideThePublishersSegmentGetAnEdit(t *testing.T) {
	s := locSink(t, Settings{}, media.NewCaps("video/x-h264", "stream-format", "avc", "codec_data", mt.Hex("014d001effe10006674d001ef4f201000268ce")))
	s.SetSegment(media.Segment{Timed: true, Rate: 1, Start: sec, Stop: 1080 * ms})
	s.write(stamped(920*ms, 0), slice)
	for _, at := range []time.Duration{1000, 960, 1120, 1040, 1080} {
		s.write(stamped(at*ms, media.Delta), pSlice)
	}
	r := reader(t, s.described.Track)
	var got []string
	for _, u := range s.units {
		f := read(t, r, Object{Location: wire.Location{Object: uint64(len(got))}, Payload: u.Payload, Properties: u.Forms[varint.VI64].Properties}, false)
		got = append(got, fmt.Sprint(f.PTS-f.Edit.Lead, "/", f.Edit.End))
	}
	if want := "-80ms/0s 0s/0s -40ms/0s 120ms/160ms 40ms/0s 80ms/160ms"; strings.Join(got, " ") != want {
		t.Errorf("the times and ends are %s, want %s", got, want)
	}
}

func TestASecureObjectOpensOnlyWithItsKeyAndInItsPlace(t *testing.T) {
	key, frame := bytes.Repeat([]byte{1}, 16), []byte("\xfcsecret")
	for _, hidden := range []bool{false, true} {
		s := locSink(t, Settings{Key: key, KeyID: 7, CipherSuite: loc.AES128GCM, PrivateProperties: hidden, PublishKey: !hidden}, opusCaps)
		s.write(stamped(ms, 0), frame)
		d, u := s.described, s.units[0]
		if d.KeyID != "7" || d.NewTranslator != nil || (d.TrackBaseKey == nil) != hidden || bytes.Contains(u.Payload, frame) {
			t.Errorf("got %q in %+v", u.Payload, d)
		}
		properties := u.Forms[varint.VI64].Properties
		if shown := bytes.HasSuffix(properties, mt.Hex("83e8")); shown == hidden {
			t.Errorf("with private properties %v, the public ones are %x", hidden, properties)
		}
		open := func(key []byte, group uint64, properties []byte) (f media.Frame, err error) {
			track := Track{Track: d.Track, FullName: trackName, Key: key}
			track.Name = trackName.Name
			r, err := NewReader(&track)
			mt.Must(t, err)
			err = r.Read(&Object{Location: wire.Location{Group: group}, Payload: slices.Clone(u.Payload), Properties: properties}, false, &f)
			return f, err
		}
		var given []byte // unless the catalog has it
		if hidden {
			given = key
		}
		f, err := open(given, 1, properties)
		if err != nil || !bytes.Equal(f.Data, frame) || f.PTS != ms {
			t.Errorf("got %q at %v, %v", f.Data, f.PTS, err)
		}
		_, err = open(make([]byte, 16), 1, properties)
		mt.WantError(t, err, "failed authentication", "check key")
		_, err = open(given, 2, properties)
		mt.WantError(t, err, "failed authentication")
		_, err = open(given, 1, nil)
		mt.WantError(t, err, "no Key ID")
	}
}

func TestALOCFrameHasTheTimeAndFlagsOfItsProperties(t *testing.T) {
	meta := func(pts time.Duration) media.Meta { return media.Meta{PTS: pts, DTS: media.None, Duration: media.None} }
	for name, c := range map[string]struct {
		properties string
		ofTrack    uint64
		want       media.Meta
	}{
		"microseconds by default":    {"10 83e8", 0, meta(ms)},
		"the track's timescale":      {"10 83e8", 500, meta(2 * sec)},
		"the object's comes first":   {"08 64  08 83e8", 500, meta(10 * sec)},
		"arrival, with no timestamp": {"", 0, meta(time.Minute)},
		"a duration":                 {"10 00  b7f4 83e8", 0, media.Meta{DTS: media.None, Duration: ms}},
		"level and trim": {"0c 1e  04 00  b7f0 8138  02 05", 0,
			media.Meta{DTS: media.None, Duration: media.None, Flags: media.HasLevel, SideData: media.SideData{Level: 30, TrimStart: 312, TrimEnd: 5}}},
	} {
		r := reader(t, msf.Track{Packaging: "loc", Codec: "opus", ChannelConfig: "mono"})
		o := Object{Payload: []byte("\x0a\x00frame"), Properties: mt.Hex(c.properties), Timescale: c.ofTrack, Arrival: time.Minute}
		f := read(t, r, o, false)
		if f.Meta != c.want || string(f.Data) != "frame" || !strings.Contains(r.Caps().String(), "channels=(int)1") {
			t.Errorf("%s: got %q with %+v, and the caps %s", name, f.Data, f.Meta, r.Caps().String())
		}
	}
}

func TestLOCVideoIsReadFromAKeyFrameAndItsTimeRisesThroughBFrames(t *testing.T) {
	r := h264Reader(t) // with no parameter sets, it must allow for reordering
	for i, c := range []struct {
		properties string // a timescale of 1, the marking and the timestamp
		passes     bool
		flags      media.Flags
		pts, time  time.Duration
	}{
		{"08 01  01 01c0  07 09", false, 0, media.None, 0},
		{"08 01  01 01e0  07 0a", true, 0, 10 * sec, 10 * sec},
		{"08 01  01 01c0  07 0c", true, media.Delta, 12 * sec, 12 * sec},
		{"09 01d0  07 0b", true, media.Delta | media.Droppable, 11 * sec, 12 * sec},
		{"09 01e0  07 05", true, 0, 5 * sec, 5 * sec},
	} {
		o := Object{Location: wire.Location{Object: uint64(i + 1)}, Payload: slices.Clone(slice), Properties: mt.Hex(c.properties)}
		f := read(t, r, o, false)
		if (f.Data != nil) != c.passes || f.Flags != c.flags || f.PTS != c.pts || f.Time != c.time {
			t.Errorf("object %d: got %+v", i, f)
		}
	}
}

func TestCapsChangeWithTheConfigurationThatFramesHave(t *testing.T) {
	const annexB = "video/x-h264, stream-format=(string)byte-stream, alignment=(string)au"
	const configured = "video/x-h264, stream-format=(string)avc3, alignment=(string)au, codec_data=(buffer)" + avcC
	r := h264Reader(t)
	for i, c := range [][3]string{
		{"0d 13" + avcC + "03 00", "00000002 6588", configured},
		{"0d 13" + avcC + "03 01", "00000002 6588", ""},
		{"10 02", "00000001 6588", annexB},
	} {
		if f := read(t, r, Object{Properties: mt.Hex(c[0]), Payload: mt.Hex(c[1])}, false); f.Caps.String() != c[2] {
			t.Errorf("object %d: got %q", i, f.Caps.String())
		}
	}
}

func TestInHangsLegacyContainerATimestampAloneIsAMarker(t *testing.T) {
	r := reader(t, msf.Track{Packaging: "legacy", Codec: "opus"})
	if f := read(t, r, Object{Payload: mt.Hex("43e8 aabb")}, false); f.PTS != ms || !bytes.Equal(f.Data, mt.Hex("aabb")) || f.Flags&media.Gap != 0 {
		t.Errorf("a frame: got %+v", f)
	}
	if f := read(t, r, Object{Payload: mt.Hex("47d0")}, false); f.Data != nil || f.Flags&media.Gap == 0 {
		t.Errorf("a marker: got %+v", f)
	}
}

func TestAnEmptyBufferIsNotTheKeyFrameThatLOCWaitsFor(t *testing.T) {
	s := locSink(t, Settings{}, h264Caps(320, ""))
	s.write(stamped(0, 0))
	s.write(stamped(40*ms, media.Delta), pSlice)
	s.write(stamped(80*ms, 0), slice)
	s.wantEvents("track ^80@80")
}

func TestSamplesThatResemblePropertiesStayAsTheyAre(t *testing.T) {
	samples := mt.Hex("0a00 78ec")
	r := reader(t, msf.Track{Packaging: "loc", Codec: "pcm-s16", Samplerate: 48000, ChannelConfig: "2"})
	if f := read(t, r, Object{Payload: samples, Properties: mt.Hex("10 00")}, false); !bytes.Equal(f.Data, samples) {
		t.Errorf("they are read as %x", f.Data)
	}
}
