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

const (
	annexB264 = "video/x-h264 stream-format=byte-stream"
	annexB265 = "video/x-h265 stream-format=byte-stream"
	avc264    = "video/x-h264 stream-format=avc codec_data=" + avcC
)

// NAL units of H.264, in the Main profile. The first bit of an ID is 1 for 0, and 010 is 1.
const (
	sps, sps31, wideSPS, secondSPS = "674d001ef4f2 ", "674d001ff4f2 ", "674d001ef45c80 ", "674d001e5d1720 "
	pps, newPPS, secondPPS         = "68ce ", "68cf ", "6853 "
	ppsOfSecondSPS                 = "6848e0 "
	delimiter, sei, recovery       = "09f0 ", "060501aa80 ", "060501aa0601c080 "
	idr, idrOfSecondPPS            = "658880 ", "658840 "
	iSlice, pSlice                 = "418880 ", "419a "
)

// annexB puts a start code before each of the units, which have spaces between.
func annexB(units string) (frame []byte) {
	for unit := range strings.FieldsSeq(units) {
		frame = append(frame, mt.Hex("00000001"+unit)...)
	}
	return frame
}

func withLengths(units string) []byte { return avc.ConvertByteStreamToNaluSample(annexB(units)) }

func TestUnitsInAnnexB(t *testing.T) {
	for frame, want := range map[string]string{
		"00000001 6588 000001 4199":          "[6588 4199]",
		"0000 000001 6588 0000 000001 41 00": "[6588 41]",
		"000001 65 00000301 88":              "[650000030188]",
		"000001 000001":                      "[]",
	} {
		if got, err := splitAnnexB(nil, mt.Hex(frame)); fmt.Sprintf("%x", got) != want || err != nil {
			t.Errorf("%s gives %x and %v, want %s", frame, got, err, want)
		}
	}
}

func TestAFrameIsAPictureWithWhatAJoinerNeeds(t *testing.T) {
	for name, c := range map[string]struct{ between, last, want string }{
		"a key frame has its sets":       {"", sps + pps + idr, sps + pps + idr},
		"it has none":                    {pSlice, idr, sps + pps + idr},
		"a delimiter stays first":        {"", delimiter + idr, delimiter + sps + pps + idr},
		"a set is replaced":              {newPPS + pSlice, idr, sps + newPPS + idr},
		"a set is repeated":              {"", pps + pps + idr, sps + pps + idr},
		"a set is added":                 {secondPPS + pSlice, idr, sps + pps + secondPPS + idr},
		"the sets come alone":            {sps + newPPS, idr, sps + newPPS + idr},
		"an SEI comes alone":             {delimiter + sei, delimiter + pSlice, delimiter + sei + pSlice},
		"an SPS is damaged":              {"", "674d00 " + pps + idr, sps + pps + idr},
		"it uses another SPS":            {secondSPS + ppsOfSecondSPS + pSlice, idrOfSecondPPS, secondSPS + ppsOfSecondSPS + idrOfSecondPPS},
		"it has an SPS that is not used": {"", secondSPS + sps + pps + idr, sps + pps + idr},
	} {
		s := newStream(t, annexB264)
		for _, units := range []string{sps + pps + idr, c.between, c.last} {
			s.write(0, annexB(units))
		}
		last := s.frames[len(s.frames)-1]
		if !bytes.Equal(last.Data, annexB(c.want)) || last.Format.Codec != "avc3.4d001e" {
			t.Errorf("%s: got %x of %s, want %s", name, last.Data, last.Format.Codec, c.want)
		}
		if wide := strings.Contains(c.want, secondSPS); (last.Format.Width == 32) != wide || (last.Format != s.frames[0].Format) != wide {
			t.Errorf("%s: the format is %+v", name, last.Format)
		}
	}
}

func TestAKeyFrameIsWhatItsPictureSays(t *testing.T) {
	// The SPS allows fields. These slices have a frame_num, field_pic_flag and bottom_field_flag.
	const interlaced, idrTop, iBottom, nextTop, nextBottom = "674d001ef4c9 ", "658884 ", "418886 ", "41888c ", "41888e "
	for name, c := range map[string]struct {
		sets, frames string // each frame after ^ if its buffer says that it is a key frame
		want         string
	}{
		"an IDR picture":        {sps, idr + "," + idr, "key key"},
		"a P picture":           {sps, idr + ",^" + pSlice, "key delta"},
		"an I picture":          {sps, idr + ",^" + iSlice + "," + iSlice, "key key delta"},
		"a recovery point":      {sps, idr + ",^" + recovery + pSlice + ",^" + sei + pSlice, "key key delta"},
		"an SPS and a flag":     {sps, "^" + sps + pSlice + "," + pSlice + ",^" + sps + pSlice, "key"},
		"two intra fields":      {interlaced, "^" + idrTop + ",^" + iBottom + ",^" + nextTop + ",^" + nextBottom, "key delta key delta"},
		"a start at the second": {interlaced, "^" + iBottom + ",^" + nextTop + ",^" + nextBottom, "key delta"},
	} {
		s := newStream(t, fmt.Sprintf("video/x-h264 stream-format=avc codec_data=014d001effe10006%s01000268ce", strings.TrimSpace(c.sets)))
		var got []string
		for frame := range strings.SplitSeq(c.frames, ",") {
			units, flagged := strings.CutPrefix(frame, "^")
			for _, f := range s.write(media.Delta.If(!flagged), withLengths(units)) {
				got = append(got, map[media.Flags]string{0: "key", media.Delta: "delta"}[f.Flags])
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestConfigurationThatCannotBeRightYieldsToTheBitstream(t *testing.T) {
	const wide = "014d001effe10007674d001ef45c8001000268ce"
	for name, c := range map[string]struct {
		config string
		frame  []byte
		want   string
	}{
		"it is right":             {avcC + "ff", withLengths(idr), avcC + "ff"},
		"it is noise":             {"c0ffee", withLengths(sps + pps + idr), avcC},
		"it has another level":    {"014d0033" + avcC[8:], withLengths(idr), avcC},
		"it has another SPS":      {avcC, withLengths(wideSPS + idr), wide},
		"an unused SPS is first":  {"014d001effe20007" + strings.TrimSpace(secondSPS) + avcC[12:], withLengths(idr), avcC},
		"its lengths are short":   {"014d001efd" + avcC[10:], mt.Hex("0003" + idr), avcC},
		"frames have start codes": {avcC, annexB(idr), avcC},
	} {
		f := firstFrame(t, "video/x-h264 stream-format=avc codec_data="+c.config, c.frame)
		if !bytes.Equal(f.Format.Config, mt.Hex(c.want)) || f.Format.Codec != "avc1.4d001e" || !bytes.HasSuffix(f.Data, withLengths(idr)) {
			t.Errorf("%s: got %x for %x, of %s, want %s", name, f.Format.Config, f.Data, f.Format.Codec, c.want)
		}
	}
}

func TestSetsThatChangeWithTheBitrateGoInTheFramesOfTheSameTrack(t *testing.T) {
	s := newStream(t, avc264)
	for i, c := range []struct{ config, frame, want string }{
		{avcC, idr, idr},
		{strings.Replace(avcC, "68ce", "68cf", 1), pSlice, newPPS + pSlice},
		{strings.Replace(avcC, "68ce", "68cf", 1), pSlice, pSlice},
		{strings.ReplaceAll(avcC, "4d001e", "4d001f"), idr, sps31 + pps + idr},
		{avcC, idr, sps + pps + idr},
	} {
		mt.Must(t, s.SetCaps(capsOf("video/x-h264 stream-format=avc codec_data="+c.config)))
		if f := s.write(0, withLengths(c.frame))[0]; !bytes.Equal(f.Data, withLengths(c.want)) || f.Format != s.frames[0].Format {
			t.Errorf("frame %d is %x of %+v, want %s", i, f.Data, f.Format, c.want)
		}
	}
}

func TestConfigurationFromAnnexBSaysWhatFFmpegsDoes(t *testing.T) {
	const x265 = "libx265 -x265-params log-level=none:info=0"
	for _, encoder := range []string{"libx264", x265, x265 + ":temporal-layers=1"} {
		for _, pixels := range []string{"yuv420p", "yuv422p10le", "yuv444p", "gray"} {
			file := mt.FFmpeg(t, "-f lavfi -i color=size=70x66 -frames:v 1 -pix_fmt "+pixels+" -c:v "+encoder+" -movflags empty_moov+delay_moov")
			h, err := cmaf.ParseHeader(mt.Read(t, file).Header)
			mt.Must(t, err)
			want, caps, layout, syntax := FromHeader(h), annexB264, "h264", avcCAgrees
			if encoder != "libx264" {
				caps, layout, syntax = annexB265, "hevc", hvcCAgrees
			}
			f := firstFrame(t, caps, mt.FFmpeg(t, "-i "+mt.Save(t, file)+" -c copy -f "+layout))
			e, err := Named(f.Format.Codec).Entry(f.Format, f.Data)
			mt.Must(t, err)
			got := e.Boxes[8:]
			if f.Format.Codec[4:] != want.Codec[4:] || f.Format.Width != 70 || f.Format.Height != 66 || !syntax(want.Config, got) ||
				layout == "h264" && !bytes.Equal(got, want.Config) {
				t.Errorf("%s in %s gives %+v and\n%x, want %s and\n%x", encoder, pixels, f.Format, got, want.Codec, want.Config)
			}
		}
	}
}

func TestH265KeyFramesGetAllThreeSetsAndMayHaveAnOddSPS(t *testing.T) {
	first := mt.FFmpeg(t, oneFrame+"-c:v libx265 -x265-params log-level=none:info=0:level-idc=31 -f hevc")
	units := avc.ExtractNalusFromByteStream(first)
	if len(units) != 4 {
		t.Fatalf("ffmpeg wrote %x, and not three sets and a slice", units)
	}
	for _, sps := range [][]byte{units[1], append(slices.Clone(units[1]), 4), bytes.TrimRight(units[1][:len(units[1])-3], "\x00")} {
		s := newStream(t, annexB265)
		all := fmt.Sprintf("%x %x %x %x", units[0], sps, units[2], units[3])
		s.write(0, annexB(all))
		f := s.write(0, annexB(fmt.Sprintf("460110 %x", units[3])))[0]
		if !bytes.Equal(f.Data, annexB("460110 "+all)) || f.Format.Codec != "hev1.1.6.L93.90" {
			t.Errorf("the second is %x, of %s", f.Data, f.Format.Codec)
		}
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
		"H.264 with no SPS":          {media.Format{Codec: "avc1", Config: mt.Hex("0164001fffe000")}, "", 2},
		"H.265 with no SPS":          {media.Format{Codec: "hvc1", Config: mt.Hex(hvcC)}, "", 2},
		"a configuration, cut short": {media.Format{Codec: "avc1", Config: mt.Hex("0164001fffe100ff")}, "", 2},
	} {
		if got := Named(c.format.Codec).ReorderDepth(c.format.Config, annexB(c.units)); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
