package codecs

import (
	"bytes"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/Eyevinn/mp4ff/avc"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const oneFrame = "-f lavfi -i color=size=64x64 -frames:v 1 "

// annexB puts a start code before each of the units, which have spaces between.
func annexB(units string) (frame []byte) {
	for unit := range strings.FieldsSeq(units) {
		frame = append(frame, mt.Hex("00000001"+unit)...)
	}
	return frame
}

func TestUnits(t *testing.T) {
	for frame, want := range map[string]string{
		"":                                   "[]",
		"00000001 6588 000001 4199":          "[6588 4199]",
		"0000 000001 6588 0000 000001 41 00": "[6588 41]",
		"000001 65 00000301 88":              "[650000030188]",
		"000001 000001":                      "[]",
	} {
		if got := fmt.Sprintf("%x", slices.Collect(units(mt.Hex(frame)))); got != want {
			t.Errorf("%s gives %s, want %s", frame, got, want)
		}
	}
}

func TestKeyFramesGetTheParameterSetsThatTheyLack(t *testing.T) {
	// The first bit of a set's ID is 1 for 0, and 010 is 1.
	const sps, pps, newPPS, secondPPS, delimiter, idr, slice = "6742c01eda ", "68ce ", "68cf ", "6853 ", "09f0 ", "6588 ", "419a "
	for name, c := range map[string]struct{ between, key, want string }{
		"it has them":             {"", sps + pps + idr, sps + pps + idr},
		"it has none":             {slice, idr, sps + pps + idr},
		"a delimiter stays first": {"", delimiter + idr, delimiter + sps + pps + idr},
		"a set is replaced":       {newPPS + slice, idr, sps + newPPS + idr},
		"a set is repeated":       {"", pps + pps + idr, sps + pps + pps + pps + idr},
		"a set is added":          {secondPPS + slice, idr, sps + pps + secondPPS + idr},
	} {
		p := NewParser(formatOf(t, "video/x-h264 stream-format=byte-stream"))
		for i, step := range [][2]string{{sps + pps + idr, sps + pps + idr}, {c.between, c.between}, {c.key, c.want}} {
			frame := annexB(step[0])
			got, err := p.Parse(frame, i != 1)
			if err != nil || !bytes.Equal(got, annexB(step[1])) {
				t.Errorf("%s: frame %d is %x and %v, want %s", name, i, got, err, step[1])
			}
			clear(frame) // the caller's buffer does not last
		}
		if p.Codec != "avc3.42c01e" {
			t.Errorf("%s: the codec is %s", name, p.Codec)
		}
	}
}

func TestH265KeyFramesGetAllThreeSets(t *testing.T) {
	first := mt.FFmpeg(t, oneFrame+"-c:v libx265 -x265-params log-level=none:info=0:level-idc=31 -f hevc")
	units := avc.ExtractNalusFromByteStream(first)
	if len(units) != 4 {
		t.Fatalf("ffmpeg wrote %x, and not three sets and a slice", units)
	}
	p := NewParser(formatOf(t, "video/x-h265 stream-format=byte-stream"))
	got, err := p.Parse(first, true)
	if err != nil || !bytes.Equal(got, first) || p.Codec != "hev1.1.6.L93.90" {
		t.Errorf("the first is %x and %v, of %s", got, err, p.Codec)
	}
	want := annexB(fmt.Sprintf("460110 %x %x %x %x", units[0], units[1], units[2], units[3]))
	got, err = p.Parse(annexB(fmt.Sprintf("460110 %x", units[3])), true)
	if err != nil || !bytes.Equal(got, want) {
		t.Errorf("the second is %x and %v, want %x", got, err, want)
	}
}

func TestAV1TakesItsCodecStringFromAKeyFrame(t *testing.T) {
	frame := mt.FFmpeg(t, oneFrame+"-pix_fmt yuv420p10le -c:v libaom-av1 -cpu-used 8 -f obu")
	p := NewParser(formatOf(t, "video/x-av1"))
	// That is the Main profile at level 2.0, with 10 bits.
	got, err := p.Parse(frame, true)
	if err != nil || !bytes.Equal(got, frame) || !strings.HasPrefix(p.Codec, "av01.0.00M.10") {
		t.Errorf("got %x and %v, of %s", got, err, p.Codec)
	}
}

func TestOtherFramesStayAndOpusHeadersGo(t *testing.T) {
	for _, c := range []struct{ caps, frame, want string }{
		{"audio/x-opus", stereoHead, ""},
		{"audio/x-opus", emptyTags, ""},
		{"audio/x-opus", "fc0102", "fc0102"},
		{"text/x-raw", emptyTags, emptyTags},
		{"video/x-h264 stream-format=avc codec_data=" + avcC, "00000002 6588", "00000002 6588"},
	} {
		p := NewParser(formatOf(t, c.caps))
		got, err := p.Parse(mt.Hex(c.frame), true)
		if err != nil || !bytes.Equal(got, mt.Hex(c.want)) {
			t.Errorf("%s: %s gives %x and %v, want %s", c.caps, c.frame, got, err, c.want)
		}
	}
}

func TestKeyFramesThatCannotBeJoinedAt(t *testing.T) {
	for _, c := range []struct {
		mediaType string
		frame     []byte
		words     string
	}{
		{"video/x-h264", annexB("6588"), "config-interval=-1"},
		{"video/x-h264", annexB("6742c01eda 6588"), "config-interval=-1"},
		{"video/x-h265", annexB("420101 2601af"), "check the encoder"},
		{"video/x-av1", mt.Hex("0a 7f 00"), "check the encoder"},
	} {
		p := NewParser(formatOf(t, c.mediaType+" stream-format=byte-stream"))
		_, err := p.Parse(c.frame, true)
		mt.WantError(t, err, c.words)
	}
}

func TestLengthsBecomeStartCodes(t *testing.T) {
	const lengths, startCodes = "00000002 68ce 00000003 658880", "00000001 68ce 00000001 658880"
	for name, c := range map[string]struct{ frame, want string }{
		"lengths":                {lengths, startCodes},
		"start codes":            {startCodes, startCodes},
		"three-byte start codes": {"000001 68ce 000001 6588", "000001 68ce 000001 6588"},
		"a length past the end":  {"00000002 68ce 00000009 65", "00000002 68ce 00000009 65"},
		"a length of 2³² - 8":    {"00000001 68 fffffff8 65", "00000001 68 fffffff8 65"},
	} {
		frame := mt.Hex(c.frame)
		changed := ToAnnexB(frame)
		if !bytes.Equal(frame, mt.Hex(c.want)) || changed != (c.frame != c.want) {
			t.Errorf("%s: got %x and %v, want %s", name, frame, changed, c.want)
		}
	}
}

func TestReorderDepthIsWhatFFprobeFinds(t *testing.T) {
	for _, encoder := range []string{
		"libx264 -bf 0", "libx264 -bf 1", "libx265 -x265-params log-level=none:bframes=0", "libx265 -x265-params log-level=none:b-pyramid=0",
	} {
		t.Run(encoder, func(t *testing.T) {
			t.Parallel()
			// dump_extra puts the parameter sets in the frame too.
			file := mt.FFmpeg(t, oneFrame+"-c:v "+encoder+" -bsf:v dump_extra -movflags empty_moov+default_base_moof")
			text, err := exec.Command("ffprobe", "-v", "error", "-show_entries", "stream=has_b_frames", "-of", "csv=p=0", mt.Save(t, file)).Output()
			mt.Must(t, err)
			want, err := strconv.Atoi(strings.TrimSpace(string(text)))
			mt.Must(t, err)
			track := mt.Read(t, file)
			h, err := cmaf.ParseHeader(track.Header)
			mt.Must(t, err)
			f := FromHeader(h)
			if got := Named(f.Codec).ReorderDepth(f.Config, nil); got != want {
				t.Errorf("the configuration gives %d, want %d", got, want)
			}
			if got := Named(f.Codec).ReorderDepth(nil, avc.ConvertSampleToByteStream(track.Samples()[0].Data)); got != want {
				t.Errorf("the key frame gives %d, want %d", got, want)
			}
		})
	}
}

func TestReorderDepthOfAStreamThatDoesNotSay(t *testing.T) {
	for name, c := range map[string]struct {
		format media.Format
		units  string
		want   int
	}{
		"VP9":                        {media.Format{Codec: "vp09"}, "", 0},
		"Baseline":                   {media.Format{Codec: "avc3"}, "6742001ef4f2", 0},
		"Main":                       {media.Format{Codec: "avc3"}, "674d001ef4f2", 2},
		"Main, with POC type 2":      {media.Format{Codec: "avc3"}, "674d001eda79", 0},
		"H.264 with no SPS":          {media.Format{Codec: "avc1", Config: mt.Hex(avcC)}, "", 2},
		"H.265 with no SPS":          {media.Format{Codec: "hvc1", Config: mt.Hex(hvcC)}, "", 2},
		"a configuration, cut short": {media.Format{Codec: "avc1", Config: mt.Hex("0164001fffe100ff")}, "", 2},
	} {
		if got := Named(c.format.Codec).ReorderDepth(c.format.Config, annexB(c.units)); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
