package cmaf_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"gstlocmaf/codec/cmaf"
	mt "gstlocmaf/tests/mediatest"
)

func describe(t *testing.T, data []byte) cmaf.Description {
	t.Helper()
	return parseHeader(t, data).Describe()
}

func TestDescribeFFmpegHeaders(t *testing.T) {
	const video, audio = "-f lavfi -i testsrc2=s=160x96:r=25:d=0.08 -c:v ", "-f lavfi -i sine=d=0.1:r=48000 -ac 2 -c:a "
	for args, codec := range map[string]string{
		video + "libx264 -profile:v high -level 3.1":              "avc1.64001f",
		video + "libx265 -x265-params log-level=none -tag:v hvc1": "hvc1.1.6.L30.90",
		video + "libvpx-vp9":                                        "vp09.00.10.08",
		video + "libaom-av1 -cpu-used 8":                            "av01.0.00M.08",
		audio + "aac -metadata:s:0 language=swe":                    "mp4a.40.2",
		audio + "libopus -metadata:s:0 language=swe":                "opus",
		audio + "ac3 -metadata:s:0 language=swe":                    "ac-3",
		audio + "libmp3lame -metadata:s:0 language=swe -strict -2 ": "mp4a.6B",
	} {
		d := describe(t, mt.Read(t, mt.FFmpeg(t, args+" -movflags cmaf+delay_moov+skip_trailer")).Header)
		if d.Codec != codec || (d.Width != 160 || d.Height != 96) && (d.SampleRate != 48000 || d.Channels != 2 || d.Language != "swe") {
			t.Errorf("%s: %+v", codec, d)
		}
	}
}

func TestDescribeProtectedHeader(t *testing.T) {
	source := mt.FFmpeg(t, "-f lavfi -i sine=d=0.1 -c:a aac -movflags cmaf+skip_trailer")
	d := describe(t, mt.Read(t, mt.Encrypt(t, source, "cbcs")).Header)
	if d.Codec != "mp4a.40.2" || !bytes.Equal(d.KID, mt.KID) || len(d.PSSH) != 1 {
		t.Fatalf("%+v", d)
	}
}

func TestKindLabelAndLanguageFollowAnnexA(t *testing.T) {
	role := func(value string) []byte { return mt.Box("kind", 0, "urn:mpeg:dash:role:2011\x00", value, "\x00") }
	for _, c := range []struct {
		handler, want string
		kinds         []any
	}{
		{"soun", "", nil},
		{"soun", "sign", []any{role("main"), mt.Box("kind", 0, "about:html-kind\x00sign\x00")}},
		{"soun", "descriptions", []any{role("description"), role("supplementary")}},
		{"soun", "main-desc", []any{role("description"), role("main")}},
		{"soun", "translation", []any{role("dub"), role("main")}},
		{"soun", "commentary", []any{role("commentary"), role("alternate")}},
		{"vide", "alternative", []any{role("alternate")}},
		{"text", "captions", []any{role("caption")}},
		{"subt", "subtitles", []any{role("subtitle")}},
		{"subt", "metadata", nil},
	} {
		d := describe(t, mt.Init{Handler: c.handler, Trak: mt.Box("udta", c.kinds...), Mdia: mt.Box("elng", 0, "de-CH\x00")}.Bytes())
		if d.Kind != c.want || d.Label != "Test" || d.Language != "de-CH" {
			t.Errorf("want %q, got %+v", c.want, d)
		}
	}
}

func TestPublicFilesAreDescribedRightly(t *testing.T) {
	for name, want := range map[string]string{
		"exo_sample_ac3_fragmented":           "ac-3 48000 Hz 6 channels",
		"exo_sample_eac3joc_fragmented":       "ec-3 48000 Hz 6 channels",
		"ff8_pcm_192k":                        "ipcm 192000 Hz 1 channels",
		"exo_sample_ac4_fragmented":           "ac-4.02.02.00 48000 Hz 2 channels",
		"exo_sample_mhm1_bl_cicp1_fragmented": "mhm1.0x10 48000 Hz 1 channels",
		"ff8_aac_mov":                         `mp4a.40.2 44100 Hz 1 channels, shown at 0x0, "SoundHandler"`,
		"rx_usp_video":                        "shown at 292x124",
		"exo_multi-track_0":                   "shown at 360x240",
	} {
		data, splitter := mt.File(t, mt.Shared(t, "corpus", name+".mp4")), &cmaf.Splitter{}
		for splitter.Header == nil {
			n, _, err := splitter.Split(data)
			mt.Must(t, err)
			data = data[n:]
		}
		d := splitter.Header.Describe()
		got := fmt.Sprintf("%s %d Hz %d channels, shown at %dx%d, %q", d.Codec, d.SampleRate, d.Channels, d.DisplayWidth, d.DisplayHeight, d.Label)
		if !strings.Contains(got, want) {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}
