package codecs

import (
	"bytes"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// The headers of RFC 7845, 5.1, with a pre-skip of 312 and a gain of 1 dB.
const (
	stereoHead   = "4f70757348656164" + "01" + "02" + "3801" + "80bb0000" + "0001" + "00"
	surroundHead = "4f70757348656164" + "01" + "06" + "3801" + "80bb0000" + "0001" + "01" + "0402" + "000401020305"
	emptyTags    = "4f70757354616773" + "00000000" + "00000000"
)

const (
	avcC = "014d001effe10006674d001ef4f201000268ce"         // Main, level 3
	hvcC = "0101600000009000000000005df000fcfdf8f800000f00" // Main, level 3.1
)

// capsOf reads a media type and name=value fields, with spaces between.
func capsOf(text string) media.Caps {
	words := strings.Fields(text)
	caps := media.Caps{Type: words[0]}
	for _, word := range words[1:] {
		name, text, _ := strings.Cut(word, "=")
		var value any = text
		var fraction media.Fraction
		switch n, _ := fmt.Sscanf(text+" .", "%d/%d .", &fraction.Num, &fraction.Den); {
		case name == "codec_data" || name == "streamheader":
			value = mt.Hex(text)
		case strings.HasPrefix(text, "<"):
			var array media.Array
			for item := range strings.SplitSeq(strings.Trim(text, "<>"), ",") {
				n, _ := strconv.Atoi(item)
				array = append(array, n)
			}
			value = array
		case n == 2:
			value = fraction
		case name != "profile" && text == strconv.Itoa(fraction.Num):
			value = fraction.Num
		}
		caps = caps.With(name, value)
	}
	return caps
}

// sameFields compares caps with their text, in any order and with no types.
func sameFields(caps media.Caps, want string) bool {
	fields := func(text string) []string {
		return slices.Sorted(strings.SplitSeq(regexp.MustCompile(`\(\w+\)|"`).ReplaceAllString(text, ""), ", "))
	}
	return slices.Equal(fields(caps.String()), fields(want))
}

func formatOf(t *testing.T, caps string) media.Format {
	t.Helper()
	_, f, err := fromCaps(capsOf(caps))
	mt.Must(t, err)
	return f
}

func TestCodecStringsAndConfigurations(t *testing.T) {
	for _, c := range []struct{ caps, codec, config string }{
		{"audio/mpeg codec_data=1190", "mp4a.40.2", "1190"},
		{"audio/x-opus", "opus", ""},
		{"audio/x-opus streamheader=" + emptyTags, "opus", ""},
		{"audio/x-opus channel-mapping-family=1 streamheader=" + surroundHead, "opus", surroundHead},
		{"audio/x-ac3", "ac-3", ""},
		{"audio/x-eac3", "ec-3", ""},
		{"meta/x-klv", "klv", ""},
		{"text/x-raw", "text.utf8", ""},
		{"text/x-raw format=pango-markup", "text.pango-markup", ""},
	} {
		f, mediaType := formatOf(t, c.caps), capsOf(c.caps).Type
		if f.Codec != c.codec || !bytes.Equal(f.Config, mt.Hex(c.config)) {
			t.Errorf("%s: got %s and %x, want %s and %s", c.caps, f.Codec, f.Config, c.codec, c.config)
		}
		kind, _, _ := strings.Cut(mediaType, "/")
		kind = map[string]string{"video": "video", "audio": "audio", "meta": "data", "text": "data"}[kind]
		if codec := Named(f.Codec); codec.Type() != mediaType || codec.Kind != kind {
			t.Errorf("%s: the type is %s, of the kind %s", c.caps, codec.Type(), codec.Kind)
		}
	}
}

func TestVP9sCodecStringComesFromItsKeyFrame(t *testing.T) {
	for options, want := range map[string]string{
		"256x144 15 yuv420p": "vp09.00.10.08", "1280x720 30 yuv420p": "vp09.00.31.08", "1280x720 60 yuv420p10le": "vp09.02.40.10",
		"64x64 30 yuv444p": "vp09.01.10.08.03.02.02.02.00",
	} {
		o := strings.Fields(options)
		frame := mt.FFmpeg(t, "-f lavfi -i color=size="+o[0]+" -frames:v 1 -pix_fmt "+o[2]+" -c:v libvpx-vp9 -deadline realtime -f rawvideo")
		if got := firstFrame(t, "video/x-vp9 profile=3 framerate="+o[1]+"/1", frame).Format.Codec; got != want {
			t.Errorf("%s gives %s, want %s", options, got, want)
		}
	}
}

func TestWhatHasNoMapping(t *testing.T) {
	for caps, words := range map[string]string{
		"video/x-vp8":                           "video/x-vp8 has no mapping",
		"audio/mpeg":                            "no decoder configuration",
		"audio/x-opus channel-mapping-family=1": "no decoder configuration",
	} {
		_, _, err := fromCaps(capsOf(caps))
		mt.WantError(t, err, words)
	}
	for _, codec := range []string{"", "vorbis", "mp4a.a5", "mp4a.400"} {
		_, err := ToCaps(&media.Format{Codec: codec})
		mt.WantError(t, err, fmt.Sprintf("%q has no mapping", codec))
	}
}

func TestCapsForADecoder(t *testing.T) {
	const (
		aac = "audio/mpeg, mpegversion=4, stream-format=raw, framed=true, "
		vp9 = "video/x-vp9, alignment=super-frame"
	)
	opus := func(head, rest string) string {
		return "audio/x-opus, streamheader=(buffer)<" + head + "," + emptyTags + ">, rate=48000, " + rest
	}
	for want, f := range map[string]media.Format{
		"video/x-h264, stream-format=avc, alignment=au, codec_data=(buffer)" + avcC:  {Codec: "avc1.64001f", Config: mt.Hex(avcC)},
		"video/x-h265, stream-format=hev1, alignment=au, codec_data=(buffer)" + hvcC: {Codec: "hev1.1.6.L93.90", Config: mt.Hex(hvcC)},
		"video/x-h264, stream-format=byte-stream, alignment=au":                      {Codec: "avc1.64001f"},
		"video/x-av1, stream-format=obu-stream, alignment=tu, width=64, height=48":   {Codec: "av01.0.00M.08", Width: 64, Height: 48},

		vp9 + ", profile=0, bit-depth-luma=8, bit-depth-chroma=8, chroma-format=4:2:0": {Codec: "vp09.00.10.08", Config: []byte{1}},
		vp9 + ", framerate=25000/1000": {Codec: "vp09", Framerate: framerateOf(25)},
		vp9 + ", framerate=12500/1000": {Codec: "vp09", Framerate: framerateOf(12.5)},
		vp9 + ", framerate=30000/1001": {Codec: "vp09", Framerate: framerateOf(29.97)},
		vp9 + ", framerate=24000/1001": {Codec: "vp09", Framerate: framerateOf(23.976)},

		aac + "rate=48000, channels=2, codec_data=(buffer)1190": {Codec: "mp4a.40.2", SampleRate: 48000, Channels: 2},
		aac + "rate=48000, channels=8, codec_data=(buffer)11b8": {Codec: "mp4a.40.2", SampleRate: 48000, Channels: 8},
		aac + "rate=44100, channels=1, codec_data=(buffer)1208": {Codec: "mp4a.40.2", SampleRate: 44100, Channels: 1},
		aac + "rate=12345, channels=2":                          {Codec: "mp4a.40.2", SampleRate: 12345, Channels: 2},
		aac + "codec_data=(buffer)2b118800":                     {Codec: "mp4a.40.5", Config: mt.Hex("2b118800")},

		"audio/x-opus, rate=48000, channels=2, channel-mapping-family=0": {Codec: "opus"},
		"audio/x-opus, rate=48000, channels=1, channel-mapping-family=0": {Codec: "opus", SampleRate: 16000, Channels: 1},
		opus(stereoHead, "channels=2, channel-mapping-family=0"):         {Codec: "opus", Channels: 1, Config: mt.Hex(stereoHead)},
		opus(surroundHead, "channels=6, channel-mapping-family=1, stream-count=4, coupled-count=2, channel-mapping=(int)<0,4,1,2,3,5>"): {
			Codec: "opus", Config: mt.Hex(surroundHead),
		},

		"audio/x-eac3, framed=true, alignment=frame, rate=48000, channels=6": {Codec: "ec-3", SampleRate: 48000, Channels: 6},

		"meta/x-klv, parsed=true":         {Codec: "klv"},
		"text/x-raw, format=utf8":         {Codec: "text"},
		"text/x-raw, format=pango-markup": {Codec: "text.pango-markup"},
	} {
		if got, err := ToCaps(&f); !sameFields(got, want) || err != nil {
			t.Errorf("\n got %s and %v\nwant %s", got, err, want)
		}
	}
}

func TestConfigurationInACMAFHeader(t *testing.T) {
	for name, c := range map[string]struct{ codec, box, want string }{
		"avcC stays":             {"avc1.64001f", avcC, avcC},
		"VP9 has no description": {"vp09.00.10.08", "01000000 000a820202020000", ""},
		"dOps becomes OpusHead":  {"opus", "00 02 0138 0000bb80 0100 00", stereoHead},
		"with its mapping":       {"opus", "00 06 0138 0000bb80 0100 01 0402 000401020305", surroundHead},
		"a little-endian dOps":   {"opus", "00 02 3801 80bb0000 0001 00", stereoHead},
	} {
		inHeader := mt.Hex(c.box)
		f := fromDescription(cmaf.Description{Codec: c.codec, Config: inHeader})
		if !bytes.Equal(f.Config, mt.Hex(c.want)) || !bytes.Equal(inHeader, mt.Hex(c.box)) {
			t.Errorf("%s: got %x, want %s; the header now has %x", name, f.Config, c.want, inHeader)
		}
	}
}

func TestColorimetryAndCodePoints(t *testing.T) {
	for colorimetry, want := range map[string][]uint32{
		"bt601": {6, 6, 6, 0}, "bt709": {1, 1, 1, 0}, "smpte240m": {7, 7, 7, 0}, "sRGB": {1, 13, 0, 1},
		"bt2020": {9, 15, 9, 0}, "bt2020-10": {9, 14, 9, 0}, "bt2100-pq": {9, 16, 9, 0}, "bt2100-hlg": {9, 18, 9, 0},
		"1:3:7:11": {12, 13, 1, 1}, "2:0:0:0": {2, 2, 2, 0},
		"": nil, "2:3:5": nil, "2:3:5:1:1": nil, "2:99:5:1": nil, "2:3:99:1": nil, "2:3:5:99": nil,
	} {
		f := formatOf(t, "video/x-vp9 colorimetry="+colorimetry)
		caps, err := ToCaps(&f)
		mt.Must(t, err)
		if !reflect.DeepEqual(f.Colour, want) || (want != nil && caps.Text("colorimetry") != colorimetry) || (want == nil && caps.Text("colorimetry") != "") {
			t.Errorf("%q gives %v and %s, want %v", colorimetry, f.Colour, caps, want)
		}
	}
	pal := media.Format{Codec: "vp09", Picture: media.Picture{Colour: []uint32{5, 6, 5, 0}}}
	if caps, err := ToCaps(&pal); err != nil || caps.Text("colorimetry") != "2:4:16:3" {
		t.Errorf("BT.470's matrix gives %s and %v, want BT.601's", caps, err)
	}
}

const mastering = "34000:16000:13250:34500:7500:3000:15635:16450:10000000:50"

var hdr = media.Picture{
	Aspect: []uint32{16, 11}, Colour: []uint32{9, 16, 9, 0}, LightLevel: []uint32{1000, 400},
	Mastering: []uint32{34000, 16000, 13250, 34500, 7500, 3000, 15635, 16450, 10000000, 50},
}

func TestPictureInCaps(t *testing.T) {
	f := formatOf(t, "video/x-vp9 pixel-aspect-ratio=16/11 colorimetry=bt2100-pq content-light-level=1000:400 mastering-display-info="+mastering)
	if !reflect.DeepEqual(f.Picture, hdr) {
		t.Errorf("got %v, want %v", f.Picture, hdr)
	}
	f.Codec = "vp09"
	want := `video/x-vp9, alignment=super-frame, pixel-aspect-ratio=(fraction)16/11, colorimetry=(string)"bt2100-pq", ` +
		`mastering-display-info=(string)"` + mastering + `", content-light-level=(string)"1000:400"`
	if got, err := ToCaps(&f); !sameFields(got, want) || err != nil {
		t.Errorf("\n got %s and %v\nwant %s", got, err, want)
	}
	for _, ratio := range []string{"1/1", "0/1", "1/0", "-4/3", "2147483648/1"} {
		if f := formatOf(t, "video/x-vp9 width=720 pixel-aspect-ratio="+ratio); f.Aspect != nil || f.DisplayWidth() != 720 {
			t.Errorf("%s gives %v and a width of %d, want square pixels", ratio, f.Aspect, f.DisplayWidth())
		}
	}
}

func TestPictureInBoxes(t *testing.T) {
	var colr bytes.Buffer
	fullRange := mp4.ColrBox{ColorType: "nclx", ColorPrimaries: 1, TransferCharacteristics: 13, MatrixCoefficients: 6, FullRangeFlag: true}
	mt.Must(t, fullRange.Encode(&colr))
	for name, c := range map[string]struct {
		picture media.Picture
		boxes   []byte
	}{
		"nothing":    {},
		"full range": {media.Picture{Colour: []uint32{1, 13, 6, 1}}, colr.Bytes()},
		"HDR": {hdr, mt.Pack(
			mt.Box("colr", "nclx", []uint16{9, 16, 9}, uint8(0)), mt.Box("pasp", 16, 11), mt.Box("clli", []uint16{1000, 400}),
			mt.Box("mdcv", []uint16{13250, 34500, 7500, 3000, 34000, 16000, 15635, 16450}, 10000000, 50), // green, blue, red
		)},
	} {
		if got := pictureBoxes(c.picture); !bytes.Equal(got, c.boxes) {
			t.Errorf("%s: the boxes are %x, want %x", name, got, c.boxes)
		}
		withProfile := mt.Pack(c.boxes, mt.Box("colr", "prof", "an ICC profile"))
		if got := fromDescription(cmaf.Description{Boxes: withProfile}).Picture; !reflect.DeepEqual(got, c.picture) {
			t.Errorf("%s: got %v, want %v", name, got, c.picture)
		}
	}
}

func TestPictureInACatalog(t *testing.T) {
	track := ToCatalog(&media.Format{Codec: "vp09", Width: 704, Height: 576, Picture: hdr})
	for name, want := range map[string]string{
		"pixelAspectRatio": "16:11", "colourCodePoints": "9:16:9:0", "masteringDisplay": mastering, "contentLightLevel": "1000:400",
	} {
		if got := track.CustomString(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	if got := FromCatalog(&track).Picture; !reflect.DeepEqual(got, hdr) || track.DisplayWidth != 1024 || track.DisplayHeight != 576 {
		t.Errorf("got %v, shown at %d by %d", got, track.DisplayWidth, track.DisplayHeight)
	}
	// Other publishers give only a display size.
	for displayWidth, want := range map[int]int{0: 704, 704: 704, 1024: 1024} {
		p := FromCatalog(&msf.Track{Width: 704, Height: 576, DisplayWidth: displayWidth, DisplayHeight: 576})
		if got := p.DisplayWidth(); got != want {
			t.Errorf("a display width of %d gives %d, want %d", displayWidth, got, want)
		}
	}
}

func TestKindGoesByCodecAndThenByMimeTypeOrRole(t *testing.T) {
	for _, c := range []struct {
		track msf.Track
		want  string
	}{
		{msf.Track{Codec: "avc1.64001f", Role: "audio"}, "video"},
		{msf.Track{Codec: "Opus"}, "audio"},
		{msf.Track{Codec: "wvtt", MimeType: "video/mp4"}, "data"},
		{msf.Track{Codec: "vvc1.1", MimeType: "video/mp4"}, "video"},
		{msf.Track{Role: "signlanguage"}, "video"},
		{msf.Track{Role: "audiodescription"}, "audio"},
		{msf.Track{}, "data"},
	} {
		if got := KindOf(&c.track); got != c.want {
			t.Errorf("%+v: got %s, want %s", c.track, got, c.want)
		}
	}
}
