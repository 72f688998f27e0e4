package devices

import (
	"bytes"
	"cmp"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// audioEncoder has ffmpeg write a file that is its frames and little else.
type audioEncoder struct {
	options, format string
	caps            media.Caps
	samples         int // in a frame
	header          int // bytes before each
	// Frames that state their size can be cut anywhere, and noise between them can be told.
	statesSize, inLOC bool
}

func audioCaps(mediaType string, rate, channels int, fields ...any) media.Caps {
	return media.NewCaps(mediaType, "rate", rate, "channels", channels).With(fields...)
}

var audioEncoders = []audioEncoder{
	{"aac", "adts", audioCaps("audio/mpeg", 44100, 2, "codec_data", mt.Hex("1210")), 1024, 7, false, true},
	{"ac3", "ac3", audioCaps("audio/x-ac3", 48000, 6), 1536, 0, true, false},
	{"eac3", "eac3", audioCaps("audio/x-eac3", 44100, 2), 1536, 0, true, false},
	{"mp2", "mp2", audioCaps("audio/mpeg", 48000, 2, "mpegversion", 1), 1152, 0, true, false},
	{"libmp3lame -write_xing 0 -id3v2_version 0", "mp3", audioCaps("audio/mpeg", 22050, 1, "mpegversion", 1), 576, 0, true, true},
	{"pcm_alaw", "alaw", audioCaps("audio/x-alaw", 8000, 1), 160, 0, false, true},
	{"pcm_s24le", "s24le", audioCaps("audio/x-raw", 48000, 8, "format", "S24LE"), 480, 0, false, true},
}

var sounds sync.Map // of functions that make the frames of one

func (e *audioEncoder) frames(t *testing.T) [][]byte {
	made, _ := sounds.LoadOrStore(e.options, sync.OnceValue(func() (frames [][]byte) {
		rate := e.caps.Int("rate")
		file := mt.FFmpeg(t, fmt.Sprintf("-f lavfi -i anoisesrc=d=1:r=%d:seed=1 -ac %d -c:a %s -f %s", rate, e.caps.Int("channels"), e.options, e.format))
		if strings.HasPrefix(e.options, "pcm") {
			return slices.Collect(slices.Chunk(file, len(file)/rate*e.samples))
		}
		sizes, err := exec.Command("ffprobe", "-v", "error", "-show_entries", "packet=size", "-of", "csv=p=0", mt.Save(t, file)).Output()
		mt.Must(t, err)
		for text := range strings.FieldsSeq(strings.ReplaceAll(string(sizes), ",", "")) {
			size, _ := strconv.Atoi(text)
			frames, file = append(frames, file[:size]), file[size:]
		}
		return frames
	}))
	return made.(func() [][]byte)()
}

// decodeSamples returns what ffmpeg makes of a file. It has one decoder for MP2 and MP3 in MP4.
func decodeSamples(t *testing.T, file []byte, options string) []byte {
	if strings.HasPrefix(options, "-f mp") {
		options = "-c:a mp3float -f mp3"
	}
	args := slices.Concat(strings.Fields("-v error -xerror "+options), []string{"-i", mt.Save(t, file), "-f", "s32le", "-"})
	out, err := exec.Command("ffmpeg", args...).Output()
	mt.Must(t, err)
	return out
}

func testMicrophone(d *device) {
	e := pick(d, audioEncoders...)
	d.story = append(d.story, e.options)
	if !e.inLOC {
		d.version = cmp.Or(d.version, "0.2")
	}
	source := e.frames(d.T)
	var frames [][]byte
	for _, frame := range source {
		frames = append(frames, frame[e.header:])
	}
	times, tolerance := drawSound(d, &e, frames)
	b := d.publish()

	for _, from := range []int{0, b.lastGroup()} {
		view := b.watch(d.T, from, false)
		if caps := view.caps[0]; caps.Int("rate") != e.caps.Int("rate") || caps.Int("channels") != e.caps.Int("channels") || len(view.frames) != len(frames)-from {
			d.Fatalf("there are %d frames of %v, want %d", len(view.frames), caps, len(frames)-from)
		}
		for i, f := range view.frames {
			if at := view.segment.Running(f.PTS); !bytes.Equal(f.Data, frames[from+i]) || (at-times[from+i]).Abs() > tolerance {
				d.Fatalf("frame %d has %d bytes at %v, want %d at %v", from+i, len(f.Data), at, len(frames[from+i]), times[from+i])
			}
		}
	}
	if d.version == "" {
		return
	}
	options := "-f " + strings.Replace(e.format, "adts", "aac", 1)
	if strings.HasPrefix(e.options, "pcm") {
		options += fmt.Sprintf(" -ar %d -ac %d", e.caps.Int("rate"), e.caps.Int("channels"))
	}
	got, want := decodeSamples(d.T, b.watch(d.T, 0, true).file(), ""), decodeSamples(d.T, slices.Concat(source...), options)
	if len(want) == 0 || !bytes.Equal(got, want) {
		d.Fatalf("ffmpeg decodes %d bytes that are not the source's %d", len(got), len(want))
	}
}

// drawSound makes the feed, and returns when each frame is to be heard.
func drawSound(d *device, e *audioEncoder, frames [][]byte) (times []time.Duration, tolerance time.Duration) {
	d.caps, d.segment = e.caps, media.NewSegment(time.Hour, 0)
	if (e.statesSize || e.header > 0) && d.has(3, "wrong caps") {
		d.caps = d.caps.With("rate", 32000, "channels", 3)
	}
	start, hole, noise := pick(d, 0, 7*time.Second, ntpTime), len(frames), len(frames)
	perPacket, tolerance := pick(d, 1, 1, 3), pick(d, 100*time.Microsecond, 4*ms)
	isCut := e.statesSize && d.has(3, "it is cut anywhere")
	if d.has(3, "a hole") {
		hole = perPacket * (1 + d.IntN(5))
	}
	if e.statesSize && !isCut && d.has(3, "one buffer is noise") {
		noise, d.dropped, d.warnings = d.IntN(len(frames)), 1, 1
	}
	repeats := d.has(2, "the frames of a packet have its timestamp, and not none")
	d.story = append(d.story, fmt.Sprintf("%d in a packet, jitter %v, from %v", perPacket, tolerance, start))
	var stamp time.Duration
	var rest []byte
	for i, frame := range frames {
		if i == hole {
			start += 500 * ms
		}
		times = append(times, start+media.Duration(int64(i*e.samples), uint32(e.caps.Int("rate"))))
		m := media.Untimed(0)
		if i%perPacket == 0 {
			stamp = time.Hour + times[i] + time.Duration(d.Int64N(int64(tolerance/2)))
		}
		if i%perPacket == 0 || repeats {
			m.PTS = stamp
		}
		if i == noise {
			d.buffers = append(d.buffers, media.NewBuffer([]byte("this is no audio"), media.Untimed(0)))
		}
		cut := len(frame)
		if isCut && i < len(frames)-1 {
			cut = 1 + d.IntN(cut)
		}
		d.buffers = append(d.buffers, media.NewBuffer(slices.Concat(rest, frame[:cut]), m))
		rest = frame[cut:]
	}
	return times, tolerance
}
