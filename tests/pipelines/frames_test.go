package pipelines

import (
	"bytes"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func tone(caps string) string {
	return notLive(audio(2)) + " ! audioconvert ! audio/x-raw," + caps
}

var encoders = map[string]string{
	"H.264 with B-frames": notLive(video(2)) + bFrames,
	"H.264 in Annex B":    notLive(video(2)) + bFrames + "! video/x-h264,stream-format=byte-stream",
	"H.264 at 29.97":      strings.Replace(notLive(video(2)), "30/1", "30000/1001", 1) + pFrames,
	"H.265":               notLive(video(2)) + "! x265enc speed-preset=ultrafast key-int-max=30",
	"AV1":                 notLive(video(1)) + "! av1enc usage-profile=realtime cpu-used=5 lag-in-frames=0 keyframe-max-dist=10",
	"VP9":                 notLive(video(2)) + "! vp9enc deadline=1 cpu-used=8 keyframe-max-dist=30",
	"AAC at 44.1 kHz":     tone("rate=44100,channels=2") + " ! avenc_aac",
	"AAC at 96 kHz":       tone("rate=96000,channels=1") + " ! avenc_aac",
	"Opus":                tone("rate=48000,channels=2") + " ! opusenc",
	"Opus 5.1 in 10 ms":   tone("rate=48000,channels=6") + " ! opusenc frame-size=10",
	"AC-3 5.1":            tone("rate=48000,channels=6") + " ! avenc_ac3 ! ac3parse",
	"E-AC-3":              tone("rate=48000,channels=2") + " ! avenc_eac3 ! ac3parse",
}

// decoded returns ffmpeg's digest of each picture or block of samples.
func (f files) decoded(name string, options ...string) (digests []string) {
	f.Helper()
	out, err := exec.Command("ffmpeg", append(options, "-v", "error", "-i", f.path(name), "-fps_mode", "passthrough", "-f", "framemd5", "-")...).CombinedOutput()
	mt.Must(f, err)
	for line := range strings.Lines(string(out)) {
		if !strings.HasPrefix(line, "#") {
			digests = append(digests, strings.TrimSpace(strings.Split(line+",,,,,", ",")[5]))
		}
	}
	return digests
}

// times returns ffprobe's presentation time for each packet.
func (f files) times(name string) (all []time.Duration) {
	f.Helper()
	for _, line := range f.probe(name, "pts_time") {
		text, _, _ := strings.Cut(line, ",")
		if seconds, err := strconv.ParseFloat(text, 64); err == nil {
			all = append(all, time.Duration(seconds*float64(time.Second)))
		}
	}
	return all
}

func TestEncodersLinkStraightToLocmafpay(t *testing.T) {
	for name, encoder := range encoders {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			parser := map[string]string{"H.264": " ! h264parse", "H.265": " ! h265parse", "AV1": " ! av1parse"}[strings.Fields(name)[0]]
			branch := " t. ! queue max-size-time=0 max-size-buffers=0"
			p := launch.Drive(t, encoder+" ! tee name=t"+branch+" ! fakesink name=sent async=false"+branch+parser+" ! matroskamux"+f.sink("own.mkv")+
				branch+" ! locmafpay ! locmafdepay"+f.sink("0.2")+branch+" ! locmafpay locmaf-version=0.3 ! locmafdepay"+f.sink("0.3"))
			p.Succeeds()
			noWarnings(t, p)
			sent := slices.DeleteFunc(p.Buffers("sent"), func(b launch.Buffer) bool { return b.PTS < 0 })
			want := f.decoded("own.mkv")
			for _, version := range []string{"0.2", "0.3"} {
				// Only Matroska has a mark for the padding in the last frame of audio.
				if got := f.decoded(version); len(got) != len(want) || len(got) < 30 || !slices.Equal(got[:len(got)-1], want[:len(got)-1]) {
					t.Fatalf("%s decodes to\n%v, want\n%v", version, got, want)
				}
				for i, at := range f.times(version)[1:] {
					if (at - sent[i+1].Running).Abs() > 200*time.Microsecond {
						t.Fatalf("%s has frame %d at %v, want %v", version, i+1, at, sent[i+1].Running)
					}
				}
			}
		})
	}
}

// headBytes returns the mean size of the objects' heads, and one that nine in ten are within.
func headBytes(t *testing.T, pipeline string) (mean float64, usual int) {
	log := launch.Launch(t, pipeline+" ! fakesink", "GST_DEBUG=locmafpay:5").Succeeds()
	var sizes []int
	for _, match := range regexp.MustCompile(` object at \S+ (\d+)\+`).FindAllStringSubmatch(log, -1) {
		size, _ := strconv.Atoi(match[1])
		sizes = append(sizes, size)
		mean += float64(size)
	}
	slices.Sort(sizes)
	return mean / float64(len(sizes)), sizes[len(sizes)*9/10]
}

func TestFramesGetTheSmallestHeaders(t *testing.T) {
	t.Parallel()
	for _, pay := range []string{" ! locmafpay", " ! locmafpay locmaf-version=0.3"} {
		for _, name := range []string{"AAC at 44.1 kHz", "Opus", "AC-3 5.1", "H.264 at 29.97"} {
			if _, usual := headBytes(t, encoders[name]+pay); usual != 2 {
				t.Errorf("%s through%s has heads of %d bytes", name, pay, usual)
			}
		}
		straight, _ := headBytes(t, notLive(video(10))+bFrames+pay)
		if muxed, _ := headBytes(t, notLive(video(10))+bFrames+" ! mp4mux fragment-duration=1"+pay); straight > muxed {
			t.Errorf("B-frames through%s have heads of %.2f bytes, and %.2f through a muxer", pay, straight, muxed)
		}
	}
}

func TestFrameLeavesBeforeTheNextComes(t *testing.T) {
	t.Parallel()
	p := launch.Drive(t, video(0)+pFrames+"! tee name=t t. ! locmafpay ! locmafdepay ! video/x-h264 ! fakesink name=out async=false t. ! fakesink name=in async=false")
	p.AwaitMore("out", 10)
	order := regexp.MustCompile(`(?m)^buffer (\w+) .* (\w+) $`).FindAllStringSubmatch(p.Output(), 18)
	for i := 0; i < len(order); i += 2 {
		if order[i][1] == order[i+1][1] || order[i][2] != order[i+1][2] {
			t.Fatalf("the frames are not in pairs: %q", order)
		}
	}
}

const hdr = " videotestsrc num-buffers=10 ! video/x-raw,format=I420_10LE,width=160,height=120,colorimetry=bt2100-pq,pixel-aspect-ratio=4/3," +
	"mastering-display-info=(string)34000:16000:13250:34500:7500:3000:15635:16450:10000000:50,content-light-level=(string)1000:400" +
	" ! vp9enc deadline=1 lag-in-frames=0 "

var hdrFields = []string{"colorimetry=(string)bt2100-pq", "pixel-aspect-ratio=(fraction)4/3", "13250:34500:7500:3000:15635:16450:10000000:50", "1000:400"}

func TestHeaderHasColourAspectLanguageAndPriming(t *testing.T) {
	f := parallel(t)
	launch.Launch(t, hdr+"! locmafpay ! locmafdepay"+f.sink("v")+encoders["Opus"]+" ! taginject tags=language-code=de ! locmafpay ! locmafdepay"+f.sink("a")).Succeeds()
	streams := func(name string) string {
		out, err := exec.Command("ffprobe", "-v", "error", "-show_streams", f.path(name)).Output()
		mt.Must(t, err)
		return string(out)
	}
	launch.Contains(t, streams("v"), "color_transfer=smpte2084", "color_primaries=bt2020", "sample_aspect_ratio=4:3",
		"red_x=34000/50000", "green_x=13250/50000", "max_luminance=10000000/10000", "max_content=1000")
	launch.Contains(t, streams("a"), "language=deu")
	file, err := mp4.DecodeFile(bytes.NewReader(mt.File(t, f.path("a"))))
	mt.Must(t, err)
	if edits := file.Init.Moov.Trak.Edts; edits == nil || edits.Elst[0].Entries[0].MediaTime != 312 {
		t.Errorf("the edit list is %+v", edits)
	}
	launch.Contains(t, launch.Drive(t, hdr+"! locmafpay ! locmafdepay ! video/x-vp9 ! fakesink").Succeeds(), hdrFields...)
}

func TestLOCKeepsColourAspectAndLanguage(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, listener+"wait-for-subscriber=true"+hdr+"! sink.sink_0"+encoders["Opus"]+" ! taginject tags=language-code=de ! sink.sink_1")
	p := launch.Drive(t, caller(publisher, "auto"))
	launch.Contains(t, catalogOf(p), `"lang":"de"`, `"displayWidth":213`)
	launch.Contains(t, p.Succeeds(), hdrFields...)
}

func TestOpusKeepsItsLengthAndRate(t *testing.T) {
	f := parallel(t)
	const pcm = " ! opusdec ! audio/x-raw,format=S16LE"
	publisher := launch.Launch(t, listener+"wait-for-subscriber=true"+encoders["Opus"]+" ! tee name=t ! queue ! sink. t. ! queue max-size-time=0"+pcm+f.sink("own"))
	launch.Launch(t, caller(publisher, "src")+pcm+f.sink("loc")).Succeeds()
	publisher.Succeeds()
	if got, want := mt.File(t, f.path("loc")), mt.File(t, f.path("own")); !bytes.Equal(got, want) {
		t.Errorf("LOC decodes to %d bytes that are not the encoder's %d", len(got), len(want))
	}
	launch.Contains(t, launch.Drive(t, encoders["Opus"]+throughMP4+"! locmafdepay ! opusdec ! fakesink").Succeeds(), "rate=(int)48000")
}

func TestCapsThatChangeGiveANewHeader(t *testing.T) {
	for _, layout := range []string{"avc", "byte-stream"} {
		t.Run(layout, func(t *testing.T) {
			t.Parallel()
			p := launch.Drive(t, video(0)+"! videoscale ! capsfilter name=size caps=video/x-raw,width=160"+pFrames+
				"! video/x-h264,stream-format="+layout+" ! locmafpay ! locmafdepay ! avdec_h264 ! fakesink name=v")
			p.AwaitMore("v", 10)
			p.Send("set size caps video/x-raw,width=80,height=48")
			p.Await(`^caps v .*width=\(int\)80`)
			p.AwaitMore("v", 10)
			continuous(t, p.Buffers("v"), frame)
		})
	}
}

func TestKeyFramesThatLackParameterSetsCanBeJoined(t *testing.T) {
	f := parallel(t)
	launch.Launch(t, notLive(video(3))+pFrames+"! video/x-h264,stream-format=byte-stream ! multifilesink location="+f.path("%d")).Succeeds()
	for i := 30; i < 90; i += 30 {
		units := bytes.Split(mt.File(t, f.path(fmt.Sprint(i))), []byte{0, 0, 1})
		f.source(fmt.Sprint(i), bytes.Join(slices.DeleteFunc(units, func(u []byte) bool { return len(u) > 1 && u[0]&31 == 7 }), []byte{0, 0, 1}))
	}
	feed := "multifilesrc location=" + f.path("%d") + " caps=video/x-h264,stream-format=byte-stream,alignment=au,framerate=30/1 ! h264parse disable-passthrough=false"
	publisher := launch.Launch(t, feed+" !"+listener+"ending=vod sync=false")
	source := caller(publisher, "src")
	launch.Drive(t, source+"! fakesink").Succeeds()
	p := launch.Drive(t, strings.Replace(source, "--catalog", "--catalog&mediatime-range=2010", 1)+"! avdec_h264 ! fakesink name=v")
	p.Succeeds()
	if len(p.Buffers("v")) < 29 {
		t.Errorf("%d frames of the last group are decoded", len(p.Buffers("v")))
	}
}

func TestAACThatIsMarkedMPEG2(t *testing.T) {
	for name, pay := range map[string]string{"LOC": "", "LOCMAF": "! locmafpay "} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			launch.Launch(t, encoders["AAC at 44.1 kHz"]+" ! aacparse ! audio/mpeg,stream-format=adts ! multifilesink location="+f.path("%03d")).Succeeds()
			var adts []byte
			for i := range 80 {
				one := mt.File(t, f.path(fmt.Sprintf("%03d", i)))
				one[1] |= 8
				adts = append(adts, one...)
			}
			publisher := launch.Launch(t, f.source("in", adts)+"! aacparse "+pay+"!"+listener+"wait-for-subscriber=true sync=false")
			p := launch.Drive(t, caller(publisher, "src")+"! decodebin ! fakesink name=a")
			p.Succeeds()
			if len(p.Buffers("a")) != 80 {
				t.Errorf("%d frames are decoded", len(p.Buffers("a")))
			}
		})
	}
}

func TestKLVAndTextAreTimedDataTracks(t *testing.T) {
	f := parallel(t)
	subtitles := f.source("in.srt", []byte("1\n00:00:00,500 --> 00:00:01,250\n[first]\n\n2\n00:00:01,500 --> 00:00:02,000\n[second]\n\n"))
	publisher := launch.Drive(t, listener+"wait-for-subscriber=true"+video(0)+pFrames+"! sink.sink_0"+subtitles+"! subparse ! sink.sink_1"+
		" appsrc name=klv is-live=true format=time do-timestamp=true caps=meta/x-klv,parsed=true ! sink.sink_2")
	source := caller(publisher, "auto")
	publisher.Send("push klv [packet]")
	p := launch.Drive(t, source)
	launch.Contains(t, catalogOf(p), `"role":"subtitle"`, `"role":"metadata"`)
	p.Await(`^buffer data_0 1500000000 .*\[second\]`)
	publisher.Send("push klv [another]")
	p.Await(`^buffer data_1 \d+ .*\[another\]`)
	launch.Contains(t, p.Output(), "caps data_0 text/x-raw", "caps data_1 meta/x-klv, parsed=(boolean)true", "buffer data_0 500000000 ")
}
