// Package devices gives locmafpay and moqsink's LOC the frames of real encoders, with the faults of
// cameras, phones and demuxers, as drawn from seeds. ffmpeg judges what comes out.
package devices

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/avc"
	"github.com/Eyevinn/mp4ff/hevc"

	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const (
	ms            = time.Millisecond
	clipFrames    = 30
	groupFrames   = 10
	width, height = 66, 50 // which needs cropping
)

// encoder is one of ffmpeg's, with its options.
type encoder struct {
	mediaType, options string
	reorder            int
}

const (
	x264 = "libx264 -preset veryfast -sc_threshold 0 -b_strategy 0 "
	x265 = "libx265 -preset ultrafast -x265-params log-level=none:scenecut=0:b-adapt=0:open-gop=0:keyint=10:min-keyint=10:bframes="
	vp9  = "libvpx-vp9 -deadline realtime -lag-in-frames 0 -keyint_min 10 "
)

var videoEncoders = []encoder{
	{"video/x-h264", x264 + "-bf 0 -pix_fmt yuv420p -profile:v baseline", 0},
	{"video/x-h264", x264 + "-bf 0 -pix_fmt yuv444p -x264-params sps-id=3:slices=2", 0},
	{"video/x-h264", x264 + "-bf 1 -pix_fmt yuv422p10le", 1},
	{"video/x-h264", x264 + "-bf 3 -pix_fmt yuv420p -x264-params aud=1", 2},
	{"video/x-h265", x265 + "0 -pix_fmt yuv420p10le", 0},
	{"video/x-h265", x265 + "3 -pix_fmt yuv420p", 2},
	{"video/x-vp9", vp9 + "-pix_fmt yuv420p", 0},
	{"video/x-vp9", vp9 + "-pix_fmt yuv444p10le", 0},
	{"video/x-av1", "libaom-av1 -usage realtime -cpu-used 8 -lag-in-frames 0 -keyint_min 10 -pix_fmt yuv420p", 0},
}

// clip is what an encoder has made, and what ffmpeg decodes of that.
type clip struct {
	encoder
	config   []byte
	frames   []mt.Sample
	shownAs  []int    // the place of each frame on the screen
	pictures []string // their digests, in that order
}

var clips sync.Map // of functions that make one

func clipOf(t *testing.T, e encoder) *clip {
	made, _ := clips.LoadOrStore(e, sync.OnceValue(func() *clip { return encode(t, e) }))
	return made.(func() *clip)()
}

func encode(t *testing.T, e encoder) *clip {
	file := mt.FFmpeg(t, fmt.Sprintf("-f lavfi -i testsrc2=s=%dx%d:r=25 -frames:v %d -g %d -c:v %s -movflags frag_keyframe+delay_moov+default_base_moof",
		width, height, clipFrames, groupFrames, e.options))
	track := mt.Read(t, file)
	c := &clip{encoder: e, frames: track.Samples()}
	for _, name := range []string{"avcC", "hvcC", "av1C"} {
		if at := bytes.Index(track.Header, []byte(name)); at >= 0 {
			c.config = box.Find(track.Header[at-4:], name)
		}
	}
	shown := func(s mt.Sample) int64 { return int64(s.DecodeTime) + int64(s.Offset) }
	for _, s := range c.frames {
		c.shownAs = append(c.shownAs, int((shown(s)-shown(c.frames[0]))/int64(c.frames[0].Duration)))
	}
	for _, p := range decode(t, file)[0] {
		c.pictures = append(c.pictures, p.digest)
	}
	return c
}

func (c *clip) hasNALUnits() bool { return strings.HasPrefix(c.mediaType, "video/x-h26") }

// parameterSets returns those in a configuration, in Annex B.
func parameterSets(t *testing.T, mediaType string, config []byte) (sets []byte) {
	var units [][]byte
	if mediaType == "video/x-h264" {
		record, err := avc.DecodeAVCDecConfRec(config)
		mt.Must(t, err)
		units = slices.Concat(record.SPSnalus, record.PPSnalus)
	} else {
		record, err := hevc.DecodeHEVCDecConfRec(config)
		mt.Must(t, err)
		units = slices.Concat(record.GetNalusForType(hevc.NALU_VPS), record.GetNalusForType(hevc.NALU_SPS), record.GetNalusForType(hevc.NALU_PPS))
	}
	for _, unit := range units {
		sets = slices.Concat(sets, []byte{0, 0, 0, 1}, unit)
	}
	return sets
}

// rawFile returns frames as a file that has no times, for a decoder that goes by their caps.
func rawFile(t *testing.T, caps media.Caps, frames []media.Frame) (file []byte) {
	name := map[string]string{"video/x-vp9": "VP90", "video/x-av1": "AV01"}[caps.Type]
	config := caps.Buffer("codec_data")
	switch {
	case name != "":
		file = append([]byte("DKIF\x00\x00\x20\x00"+name), mt.Hex("4200 3200 19000000 01000000 1e000000 00000000")...)
	case config != nil:
		file = parameterSets(t, caps.Type, config)
	}
	for i, f := range frames {
		data := slices.Clone(f.Data)
		switch {
		case name != "":
			file = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(file, uint32(len(data))), uint64(i))
		case config != nil:
			data = avc.ConvertSampleToByteStream(data)
		}
		file = append(file, data...)
	}
	return file
}

// decoded is a picture, or a block of samples.
type decoded struct {
	at     time.Duration
	digest string
}

// decode has one run of ffmpeg decode some files.
func decode(t *testing.T, files ...[]byte) [][]decoded {
	t.Helper()
	const timescale = 90000
	args, maps := strings.Fields("-v error -xerror -copyts"), []string{}
	for i, file := range files {
		args = append(args, "-threads", "1", "-i", mt.Save(t, file))
		maps = append(maps, "-map", fmt.Sprint(i))
	}
	args = slices.Concat(args, maps, strings.Fields("-fps_mode passthrough -enc_time_base 1:90000 -c:a pcm_s32le -f framemd5 -"))
	var complaints bytes.Buffer
	command := exec.Command("ffmpeg", args...)
	command.Stderr = &complaints
	out, err := command.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffmpeg: %v\n%s", err, &complaints)
	}
	all := make([][]decoded, len(files))
	for line := range strings.Lines(string(out)) {
		if fields := strings.Fields(strings.ReplaceAll(line, ",", " ")); fields[0][0] != '#' {
			file, _ := strconv.Atoi(fields[0])
			ticks, _ := strconv.ParseInt(fields[2], 10, 64)
			all[file] = append(all[file], decoded{media.Duration(ticks, timescale), fields[5]})
		}
	}
	return all
}
