package pipelines

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

const (
	fileForm   = " ! locmafpay locmaf-version=0.3 framing=length-prefixed "
	ffmpegAAC  = "-f lavfi -i sine=d=3:r=48000 -c:a aac "
	ffmpegH264 = "-f lavfi -i testsrc2=s=160x96:r=30:d=3 -c:v libx264 -preset veryfast -bf 2 -g 30 -sc_threshold 0 "
	everyFrame = "-movflags cmaf+frag_every_frame+skip_trailer"
)

// roundTrip passes data through locmafpay and locmafdepay in small blocks.
func roundTrip(f files, data []byte, pay string) (out []byte, log string) {
	f.Helper()
	log = launch.Launch(f, f.source("in", data)+"blocksize=333 ! locmafpay "+pay+" ! locmafdepay"+f.sink("out")).Succeeds()
	return mt.File(f, f.path("out")), log
}

var payloaders = []string{"", "varint=quic", "locmaf-version=0.3", "locmaf-version=0.3 framing=length-prefixed"}

func TestSharedInputsSurvive(t *testing.T) {
	for _, name := range []string{"mp4mux-flags", "first-sample-flags", "ac3-default-size", "prft", "emsg"} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			data := mt.File(t, mt.Shared(t, "inputs", name+".mp4"))
			for _, pay := range payloaders {
				want := mt.Read(t, data)
				out, log := roundTrip(f, data, pay)
				lossy := name == "mp4mux-flags" && !strings.Contains(pay, "0.3") || name == "prft" && pay == "varint=quic"
				if lossy {
					want.KeepCarriedFlags()
					for i := range want.Chunks {
						want.Chunks[i].Boxes = nil
					}
					launch.Drive(t, f.source("in", data)+"! locmafpay strict=true "+pay+" ! fakesink").Fails("cannot carry", "0.3")
				}
				if warnings := strings.Count(log, "cannot carry"); lossy != (warnings == 1) || warnings > 1 {
					t.Fatalf("%q gives %d warnings:\n%s", pay, warnings, log)
				}
				mt.SameChunks(t, mt.Read(t, out).Chunks, want.Chunks)
			}
		})
	}
}

func TestWhatFFmpegEmits(t *testing.T) {
	for name, args := range map[string]string{
		"negative offsets": ffmpegH264 + everyFrame,
		"absolute offsets": ffmpegH264 + "-movflags frag_every_frame+empty_moov",
		"sidx":             ffmpegH264 + "-movflags dash+frag_keyframe",
		"opus":             "-f lavfi -i sine=d=1 -c:a libopus " + everyFrame,
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			data := mt.FFmpeg(t, args)
			for _, pay := range payloaders {
				roundTrip(f, data, pay)
				f.same("out", "in", 50)
				if !slices.Equal(f.probe("out", "pts,size,flags,data_hash"), f.probe("in", "pts,size,flags,data_hash")) {
					t.Fatalf("ffprobe sees other packets after %q", pay)
				}
			}
		})
	}
}

func TestWhatTheMuxersEmit(t *testing.T) {
	for name, muxer := range map[string]string{
		"cmafmux":              cmafmux,
		"cmafmux by fragments": " ! cmafmux fragment-duration=1000000000 write-mfra=true header-update-mode=update ",
		"isofmp4mux":           " ! isofmp4mux chunk-duration=200000000 fragment-duration=1000000000 ",
		"mp4mux":               " ! mp4mux fragment-duration=1 ",
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			p := launch.Drive(t, notLive(video(3))+bFrames+muxer+" ! identity"+f.tap("in")+" ! locmafpay name=pay ! locmafdepay"+
				f.tap("out")+"! qtdemux ! avdec_h264 ! fakesink name=v")
			p.Succeeds()
			mt.SameSamples(t, f.track("out").Samples(), f.track("in").KeepCarriedFlags().Samples())
			if frames := p.Buffers("v"); len(frames) != 90 || frames[0].Running < 0 || frames[0].Running > 3*frame {
				t.Fatalf("%d frames were decoded: %+v", len(frames), frames[:min(1, len(frames))])
			}
		})
	}
}

func TestEncryptedTracksDecryptAfterwards(t *testing.T) {
	f := parallel(t)
	source := mt.FFmpeg(t, ffmpegH264+everyFrame)
	for _, scheme := range []string{"cenc", "cbcs"} {
		for _, pay := range payloaders {
			out, _ := roundTrip(f, mt.Encrypt(t, source, scheme), pay)
			mt.SameSamples(t, mt.Read(t, mt.Decrypt(t, out, mt.Key)).Samples(), mt.Read(t, source).Samples())
		}
	}
}

// headSizes returns the size of each delta object's head, from the debug log.
func headSizes(t *testing.T, pipeline string) (sizes []int) {
	log := launch.Launch(t, pipeline+" ! fakesink", "GST_DEBUG=locmafpay:5").Succeeds()
	launch.Contains(t, log, "full object at 0s: ", "tfhdDefaultSampleDuration=1024")
	for _, match := range regexp.MustCompile(`delta object at \S+ (\d+)\+`).FindAllStringSubmatch(log, -1) {
		size, _ := strconv.Atoi(match[1])
		sizes = append(sizes, size)
	}
	return sizes[:len(sizes)-1] // the last frame is shorter
}

func TestSteadyAACCostsTwoBytes(t *testing.T) {
	f := parallel(t)
	muxed := notLive(audio(3)) + aac + aacmux + "! locmafpay "
	for _, pipeline := range []string{f.source("in", mt.FFmpeg(t, ffmpegAAC+everyFrame)) + "! locmafpay", muxed + "snap-ticks=1"} {
		if sizes := headSizes(t, pipeline); len(sizes) < 130 || slices.Max(sizes) != 2 {
			t.Errorf("%s: %v", pipeline, sizes)
		}
	}
}

func TestCanonicalVectorsThroughTheElements(t *testing.T) {
	f := parallel(t)
	cases, _ := filepath.Glob(mt.Shared(t, "vectors", "v03", "*", "init.mp4"))
	for _, init := range cases {
		want := mt.File(t, init)
		chunks, _ := filepath.Glob(filepath.Join(filepath.Dir(init), "canonical", "*"))
		for _, chunk := range chunks {
			if data := mt.File(t, chunk); !bytes.Equal(data, mt.File(t, init)) {
				want = append(want, data...)
			}
		}
		launch.Launch(t, f.source("in", want)+fileForm+f.tap("stored")+"! locmafdepay canonical=true"+f.sink("out")).Succeeds()
		if !bytes.Equal(mt.File(t, f.path("out")), want) {
			t.Errorf("%s is not rebuilt byte for byte", init)
		}
		if theirs, err := os.ReadFile(filepath.Join(filepath.Dir(init), "file.locmaf")); err == nil && !bytes.Equal(mt.File(t, f.path("stored")), theirs) {
			t.Errorf("our file form differs from that beside %s", init)
		}
	}
	if len(cases) != 14 {
		t.Fatalf("found %d cases", len(cases))
	}
}

func TestFileForm(t *testing.T) {
	f := parallel(t)
	launch.Launch(t, f.source("in", mt.FFmpeg(t, ffmpegH264+"-write_prft wallclock "+everyFrame))+fileForm+f.sink("clip.locmaf")).Succeeds()
	clip := mt.File(t, f.path("clip.locmaf"))
	for _, size := range []int{1, 7, 4096} {
		launch.Launch(t, f.source("copy", clip)+fmt.Sprint("blocksize=", size, " ! locmafdepay")+f.sink("out")).Succeeds()
		mt.SameChunks(t, f.track("out").Chunks, f.track("in").Chunks)
	}

	player := launch.Command(t, nil, "gst-play-1.0", "--no-interactive", "-v", "--videosink=fakesink silent=false", f.path("clip.locmaf"))
	if frames := strings.Count(player.Succeeds(), "chain   *******"); frames != 90 {
		t.Fatalf("gst-play-1.0 showed %d frames", frames)
	}

	log := launch.Launch(t, f.source("cut", clip[:len(clip)-3])+"! locmafdepay"+f.sink("out")).Succeeds()
	launch.Contains(t, log, "WARNING", "cut short")
	mt.SameChunks(t, f.track("out").Chunks, f.track("in").Chunks[:89])
}

func presentationTimes(buffers []launch.Buffer) (times []time.Duration) {
	for _, b := range buffers {
		times = append(times, b.PTS)
	}
	return times
}

// qtdemux 1.22 shifts negative composition offsets chunk by chunk, and cmafmux
// writes those. The manual's ways round it must give exact times.
func TestBFrameTimes(t *testing.T) {
	f := parallel(t)
	encoder := notLive(video(2)) + bFrames
	for _, pipeline := range []string{
		encoder + cmafmux + "! locmafpay ! locmafdepay",
		encoder + "! mp4mux fragment-duration=1 ! locmafpay ! locmafdepay ! qtdemux",
		notLive(video(2)) + pFrames + cmafmux + "! locmafpay ! locmafdepay ! qtdemux",
		f.source("in", mt.FFmpeg(t, ffmpegH264+everyFrame)) + "! locmafpay ! locmafdepay",
	} {
		p := launch.Drive(t, pipeline+" ! video/x-h264 ! tee name=t t. ! queue ! fakesink name=coded t. ! queue ! avdec_h264 ! fakesink name=v")
		p.Succeeds()
		times := presentationTimes(p.Buffers("coded"))
		slices.Sort(times)
		for i, at := range times {
			if off := at - times[0] - time.Duration(i)*frame; off.Abs() > time.Millisecond {
				t.Fatalf("%s: frame %d is off by %v", pipeline, i, off)
			}
		}
		if decoded := presentationTimes(p.Buffers("v")); len(times) < 60 || !slices.Equal(decoded, times) {
			t.Fatalf("%s: decoded %v from %v", pipeline, decoded, times)
		}
	}
}

func TestFramesOfEveryCodec(t *testing.T) {
	const picture, sound = "-f lavfi -i testsrc2=s=160x96:r=30:d=0.5 -pix_fmt yuv420p -c:v ", "-f lavfi -i sine=d=0.5:r=48000 -c:a "
	for args, decoder := range map[string]string{
		picture + "libx264 -bf 2":                                   "avdec_h264",
		picture + "libx265 -x265-params log-level=none -tag:v hvc1": "avdec_h265",
		picture + "libvpx-vp9":                                      "vp9dec",
		picture + "libaom-av1 -cpu-used 8":                          "av1dec",
		sound + "aac":                                               "avdec_aac",
		sound + "libopus -ac 6":                                     "opusdec",
	} {
		t.Run(decoder, func(t *testing.T) {
			f := parallel(t)
			source := f.source("in", mt.FFmpeg(t, args+" -movflags cmaf+delay_moov+frag_every_frame+skip_trailer"))
			p := launch.Drive(t, source+"blocksize=100 ! locmafpay ! locmafdepay ! tee name=t t. ! queue ! fakesink name=coded t. ! queue ! "+
				decoder+" ! fakesink name=raw")
			p.Succeeds()
			in, coded := f.track("in"), p.Buffers("coded")
			samples := in.Samples()
			if len(coded) != len(samples) || len(p.Buffers("raw")) < len(samples)-1 {
				t.Fatalf("%d samples give %d frames and %d decoded", len(samples), len(coded), len(p.Buffers("raw")))
			}
			for i, s := range samples {
				want := time.Duration(int64(s.DecodeTime)+int64(s.Offset)) * time.Second / time.Duration(in.Timescale)
				if coded[i].PTS != want || (coded[i].Flags&launch.Delta != 0) != (s.Flags&0x10000 != 0) {
					t.Fatalf("frame %d is %+v, want it at %v with flags %x", i, coded[i], want, s.Flags)
				}
			}
		})
	}
}

func TestOutputKeepsTheByteStreamOrder(t *testing.T) {
	f := parallel(t)
	styp, prft := mt.Box("styp", "cmfs", 0), mt.Box("prft", 1<<24, 1, uint64(5), uint64(0))
	emsg := mt.Box("emsg", 1<<24, 48000, uint64(0), 1, 2, "s\x00v\x00")
	for _, pay := range []string{"", "locmaf-version=0.3"} {
		roundTrip(f, mt.Pack(mt.Init{}.Bytes(), emsg, prft, styp, emsg, mt.Frame(0, 1, true, "x")), pay)
		if got := f.track("out").Chunks[0].Boxes; !slices.EqualFunc(got, [][]byte{styp, prft, emsg, emsg}, bytes.Equal) {
			t.Errorf("%q gives %q", pay, got)
		}
	}
}

// Between our own elements the objects of one input buffer go as a list, which must keep its place among events.
func TestObjectsThatGoAsAListStayInOrderWithNewHeadersAndSegments(t *testing.T) {
	f := parallel(t)
	clip := func(rate string) []byte {
		return mt.FFmpeg(t, "-f lavfi -i sine=d=15:r="+rate+" -c:a aac -b:a 16k -movflags cmaf+frag_every_frame+skip_trailer")
	}
	source := f.source("in", slices.Concat(clip("48000"), clip("48000"), clip("32000"))) + "blocksize=1000000 ! locmafpay "
	var got [2]string
	for i, between := range []string{"", "! identity "} {
		p := launch.Drive(t, source+between+"! locmafdepay ! audio/mpeg ! fakesink name=a")
		p.Succeeds()
		for _, b := range p.Buffers("a") {
			got[i] += fmt.Sprintln(b.PTS, b.Running, b.Flags, b.MD5)
		}
		if n := len(p.Buffers("a")); n < 1800 {
			t.Fatalf("only %d frames come", n)
		}
	}
	if got[0] != got[1] {
		t.Errorf("the frames are\n%.300s, and with no lists\n%.300s", got[0], got[1])
	}
}
