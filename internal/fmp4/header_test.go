package fmp4

import (
	"bytes"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/avc"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

var opus = media.Caps{Type: "audio/x-opus"}

// muxer is a Writer behind a Parser.
type muxer struct {
	codecs.Parser
	writer Writer
	last   written
}

type written struct {
	*cmaf.Chunk
	Header *cmaf.Header
	Data   []byte
}

func newWriter(t testing.TB, caps media.Caps) *muxer {
	t.Helper()
	m := &muxer{}
	m.Parser = codecs.Parser{MaxSize: 1 << 20, Counts: &media.Faults{}, Emit: func(f *media.Frame) (err error) {
		m.last.Chunk, m.last.Data, err = m.writer.Write(f)
		m.last.Header = m.writer.Header
		return err
	}}
	m.SetSegment(media.NewSegment(0, 0))
	mt.Must(t, m.SetCaps(caps))
	return m
}

func shownAt(pts time.Duration, flags media.Flags) media.Meta {
	return media.Meta{PTS: pts, DTS: media.None, Duration: media.None, Flags: flags}
}

func write(t testing.TB, m *muxer, frame []byte, meta media.Meta) written {
	t.Helper()
	m.last = written{}
	mt.Must(t, m.Write(media.NewBuffer(frame, meta)))
	return m.last
}

// trakOf returns a chunk's track as mp4ff reads it.
func trakOf(t *testing.T, c written) *mp4.TrakBox {
	t.Helper()
	file, err := mp4.DecodeFile(bytes.NewReader(c.Header.Data))
	mt.Must(t, err)
	return file.Moov.Trak
}

func TestVideoHeaderComesFromTheKeyFrame(t *testing.T) {
	const picture = "-f lavfi -i testsrc2=s=160x96:r=25 -frames:v 1 -c:v "
	for _, c := range []struct {
		caps    media.Caps
		encoder string
		want    string
	}{
		{media.NewCaps("video/x-h264", "stream-format", "byte-stream"), "libx264 -f h264", "avc3 avcC 160x96"},
		{media.NewCaps("video/x-h265", "stream-format", "byte-stream"), "libx265 -x265-params log-level=none -f hevc", "hev1 hvcC 160x96"},
		{media.Caps{Type: "video/x-av1"}, "libaom-av1 -cpu-used 8 -f obu", "av01 av1C 160x96"},
	} {
		t.Run(c.caps.Type, func(t *testing.T) {
			frame := mt.FFmpeg(t, picture+c.encoder)
			chunk := write(t, newWriter(t, c.caps), frame, shownAt(0, 0))
			entry := trakOf(t, chunk).Mdia.Minf.Stbl.Stsd.Children[0].(*mp4.VisualSampleEntryBox)
			if got := fmt.Sprintf("%s %s %dx%d", entry.Type(), entry.Children[0].Type(), entry.Width, entry.Height); got != c.want {
				t.Errorf("the sample entry is %s, want %s", got, c.want)
			}
			// x265 says that its frames are progressive, in the first of the 48 constraint flags.
			if hvcC := entry.HvcC; hvcC != nil && hvcC.GeneralConstraintIndicatorFlags != 0x90<<40 {
				t.Errorf("the constraint flags are %#x", hvcC.GeneralConstraintIndicatorFlags)
			}
			// MP4 has lengths for start codes, and no temporal delimiter.
			got, want := chunk.Data, avc.ConvertByteStreamToNaluSample(slices.Clone(frame))
			if entry.Type() == "av01" {
				want = frame[2:]
			}
			if !bytes.Equal(got, want) || chunk.PayloadSize() != uint64(len(want)) {
				t.Errorf("a sample of %d bytes is\n%.40x, want %d of\n%.40x", chunk.PayloadSize(), got, len(want), want)
			}
		})
	}
}

func TestHeaderHasTheAspectAndColoursOfTheCaps(t *testing.T) {
	caps := vp9At(25).With("pixel-aspect-ratio", media.Fraction{Num: 3, Den: 2}, "colorimetry", "bt2100-pq")
	trak := trakOf(t, write(t, newWriter(t, caps), vp9KeyFrame, shownAt(0, 0)))
	config := trak.Mdia.Minf.Stbl.Stsd.Children[0].(*mp4.VisualSampleEntryBox).VppC
	got := fmt.Sprint(int(trak.Tkhd.Width>>16), int(trak.Tkhd.Height>>16), config.ColourPrimaries, config.TransferCharacteristics, config.MatrixCoefficients)
	if want := "240 96 9 16 9"; got != want {
		t.Errorf("the size and code points are %s, want %s", got, want)
	}
}

func TestHeaderChangesOnlyWithTheStream(t *testing.T) {
	m := newWriter(t, vp9At(25))
	first := write(t, m, vp9KeyFrame, shownAt(0, 0)).Header
	mt.Must(t, m.SetCaps(vp9At(25)))
	if write(t, m, vp9KeyFrame, shownAt(40*time.Millisecond, 0)).Header != first {
		t.Error("the same caps and key frame give a new header")
	}
	wider := write(t, m, mt.Hex("82498342 0027f01df6"), shownAt(80*time.Millisecond, 0))
	if tkhd := trakOf(t, wider).Tkhd; tkhd.Width>>16 != 640 || tkhd.Height>>16 != 480 {
		t.Errorf("a key frame of 640 by 480 has a header for %v by %v", tkhd.Width, tkhd.Height)
	}
}

func TestEditListHidesPrimingAndWhatIsBeforeTheSegment(t *testing.T) {
	for name, c := range map[string]struct {
		segmentStart time.Duration
		trim         uint16
		want         int64
	}{
		"priming":                    {0, 312, 312},
		"an early frame":             {10 * time.Millisecond, 0, 480},
		"both the one and the other": {10 * time.Millisecond, 312, 792},
	} {
		m := newWriter(t, opus)
		m.Segment = media.NewSegment(c.segmentStart, 0)
		meta := shownAt(0, 0)
		meta.TrimStart = c.trim
		chunk := write(t, m, opusFrame, meta)
		if got := trakOf(t, chunk).Edts.Elst[0].Entries[0].MediaTime; got != c.want || chunk.DecodeTime != 0 {
			t.Errorf("%s: the edit starts at %d and the media at %d, want %d and 0", name, got, chunk.DecodeTime, c.want)
		}
	}
}

func TestLanguageIsInMdhdAndWhatThatCannotSayInElng(t *testing.T) {
	for tag, want := range map[string]string{"": "und", "not a tag": "und", "swe": "swe", "de-CH": "deu de-CH"} {
		m := newWriter(t, opus)
		m.writer.Language = tag
		mdia := trakOf(t, write(t, m, opusFrame, shownAt(0, 0))).Mdia
		got := mdia.Mdhd.GetLanguage()
		if mdia.Elng != nil {
			got += " " + mdia.Elng.Language
		}
		if got != want {
			t.Errorf("%q is written as %q, want %q", tag, got, want)
		}
	}
}

func TestOrientationIsTheMatrixThatFFprobeReads(t *testing.T) {
	for tag, want := range map[string]string{
		"rotate-90": "0 65536 0 -65536 0", "flip-rotate-0": "-65536 0 0 0 65536", "flip-rotate-270": "0 65536 0 65536 0",
	} {
		m := newWriter(t, vp9At(25))
		m.SetTags(media.Tags{Orientation: tag})
		h := write(t, m, vp9KeyFrame, shownAt(0, 0)).Header
		out, err := exec.Command("ffprobe", "-v", "quiet", "-show_entries", "stream_side_data=displaymatrix", mt.Save(t, h.Data)).Output()
		mt.Must(t, err)
		rows := strings.Join(strings.Fields(regexp.MustCompile(`\d{8}:`).ReplaceAllString(string(out), "")), " ")
		if got := codecs.FromHeader(h).Orientation; got != tag || !strings.Contains(rows, "displaymatrix= "+want) {
			t.Errorf("%s is read as %q, and by ffprobe as %s", tag, got, rows)
		}
	}
}

func TestPrimingMayBeLongerThanAFrame(t *testing.T) {
	m := newWriter(t, opus.With("streamheader", mt.Pack("OpusHead", mt.Hex("01 01 3801 80bb0000 0000 00"))))
	for i, c := range []struct {
		pts  time.Duration
		trim uint16
	}{{0, 120}, {0, 120}, {0, 72}, {ms, 0}, {3500 * time.Microsecond, 0}} {
		meta := shownAt(c.pts, 0)
		meta.TrimStart = c.trim
		if chunk := write(t, m, []byte{16 << 3}, meta); chunk.DecodeTime != uint64(120*i) || chunk.Header.Edit != 312 {
			t.Errorf("frame %d is at %d, with an edit of %d", i, chunk.DecodeTime, chunk.Header.Edit)
		}
	}
}
