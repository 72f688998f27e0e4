package pipelines

import (
	"encoding/binary"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func corpus(t *testing.T, name string) string { return mt.Shared(t, "corpus", name+".mp4") }

// packets returns what ffprobe sees of one stream in a file.
func packets(t *testing.T, file string, stream int) []string {
	t.Helper()
	out, err := exec.Command("ffprobe", "-v", "quiet", "-select_streams", fmt.Sprint(stream), "-show_data_hash", "md5",
		"-show_entries", "packet=pts,size,data_hash:packet_side_data=", "-of", "csv=p=0", file).Output()
	mt.Must(t, err)
	return strings.Fields(string(out))
}

func samePackets(t *testing.T, got, source string, stream int) {
	t.Helper()
	if got, want := packets(t, got, 0), packets(t, source, stream); len(want) == 0 || !slices.Equal(got, want) {
		t.Fatalf("stream %d has the packets\n%.600v, want\n%.600v", stream, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// The pads that moqsrc has for each file.
var carried = map[string]string{
	"gomp4_sample_fragmented": "video_0 audio_0", "mp4ff_testdata_cbcs": "video_0 data_0", "exo_sample_fragmented_uuid": "video_0 audio_0",
	"ff8_h264_ismv": "video_0", "exo_multi-track_0": "video_0", "mp4ff_testdata_opus": "audio_0", "exo_sample_ac3_fragmented": "audio_0",
	"exo_sample_eac3joc_fragmented": "audio_0", "ff8_pcm_192k": "audio_0", "exo_sample_ac4_fragmented": "audio_0",
	"exo_sample_mhm1_bl_cicp1_fragmented": "audio_0", "rx_usp_video": "video_0", "ff8_aac_mov": "audio_0",
	"exo_sample_fragmented_sgpd_v2": "video_0", "shaka_h265-cea": "video_0", "exo_cmaf_audio": "audio_0",
}

func TestCorpusIsCarried(t *testing.T) {
	for name, pads := range carried {
		for _, way := range []string{"0.2", "0.3", "CMAF"} {
			t.Run(name+" as "+way, func(t *testing.T) {
				f := parallel(t)
				source := corpus(t, name)
				feed, player, depay := " filesrc blocksize=777 location="+source+" ! sink.", "", ""
				if way != "CMAF" {
					feed, depay = " filesrc blocksize=777 location="+source+" ! locmafpay name=p locmaf-version="+way, " ! locmafdepay"
				}
				for i, pad := range strings.Fields(pads) {
					player += " src." + pad + depay + f.sink(pad)
					if way != "CMAF" {
						feed += fmt.Sprintf(" p.%s ! queue ! sink.sink_%d", strings.TrimSuffix(fmt.Sprint("src_", i), "_0"), i)
					}
				}
				publisher := launch.Launch(t, listener+"wait-for-subscriber=true sync=false"+feed)
				launch.Launch(t, caller(publisher, "src")+player).Succeeds()
				publisher.Succeeds()
				// ffprobe 5.1 loses count of this one's encryption data if there is no sidx.
				if name == "exo_sample_fragmented_sgpd_v2" {
					mt.SameSamples(t, f.track(pads).Samples(), mt.Read(t, mt.File(t, source)).Samples())
					return
				}
				// This one's offsets are right only without the box that has been put before its moov.
				if data := mt.File(t, source); name == "exo_sample_fragmented_uuid" {
					const ftyp = 32
					source = mt.Save(t, slices.Delete(data, ftyp, ftyp+int(binary.BigEndian.Uint32(data[ftyp:]))))
				}
				for i, pad := range strings.Fields(pads) {
					samePackets(t, f.path(pad), source, i)
				}
			})
		}
	}
}

func TestChunkWithTwoMdatBoxesIsCarried(t *testing.T) {
	f := parallel(t)
	source := mt.File(t, corpus(t, "shaka_ttml-segment-multiple-mdat"))
	for _, pay := range payloaders {
		roundTrip(f, source, pay)
		samples := f.track("out").Samples()
		if len(samples) != 2 || !strings.Contains(string(source), "mdat"+string(samples[0].Data)) || !strings.HasSuffix(string(source), "mdat"+string(samples[1].Data)) {
			t.Fatalf("%q gives %+v", pay, samples)
		}
	}
}

func TestFilesWithSamplesInMoovGoThroughQtdemux(t *testing.T) {
	for _, name := range []string{"ff8_h264_frag_keyframe_only", "exo_sample_partially_fragmented"} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			source := "filesrc location=" + corpus(t, name)
			launch.Drive(t, source+" ! locmafpay ! fakesink").Fails("qtdemux ! locmafpay")
			launch.Launch(t, source+" ! qtdemux ! video/x-h264 ! locmafpay ! locmafdepay"+f.sink("out")).Succeeds()
			f.source("in", mt.File(t, corpus(t, name)))
			if got, want := f.decoded("out"), f.decoded("in", "-an"); len(want) == 0 || !slices.Equal(got, want) {
				t.Errorf("the pictures are %v, want %v", got, want)
			}
		})
	}
}

func TestFramesAreAsQtdemuxGivesThem(t *testing.T) {
	for name, decoder := range map[string]string{"exo_multi-track_0": "avdec_h264", "mp4ff_testdata_opus": "opusdec", "ff8_aac_mov": "avdec_aac"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			play := func(through string) []launch.Buffer {
				p := launch.Drive(t, "filesrc location="+corpus(t, name)+through+" ! "+decoder+" ! fakesink name=out")
				p.Succeeds()
				return shown(p.Buffers("out"))
			}
			got, want := play(" ! locmafpay ! locmafdepay"), play(" ! qtdemux")
			same := func(a, b launch.Buffer) bool { return a.MD5 == b.MD5 && (a.Running-b.Running).Abs() < frame/100 }
			if len(want) == 0 || !slices.EqualFunc(got, want, same) {
				t.Errorf("the frames are\n%.500v, want\n%.500v", fmt.Sprint(got), fmt.Sprint(want))
			}
		})
	}
}

func TestHintsThatDefeatCompressionCanBeDropped(t *testing.T) {
	t.Parallel()
	pay := "filesrc location=" + corpus(t, "exo_cmaf_audio") + " ! locmafpay locmaf-version=0.3 "
	launch.Contains(t, launch.Launch(t, pay+"! fakesink").Succeeds(), "drop-hints=true")
	whole, _ := headBytes(t, pay)
	if compressed, _ := headBytes(t, pay+"drop-hints=true"); compressed > whole/3 {
		t.Errorf("heads have %.0f bytes with drop-hints, and %.0f without", compressed, whole)
	}
}

func TestMuxerWithAudioAndVideo(t *testing.T) {
	muxed := "isofmp4mux name=m fragment-duration=1000000000 chunk-duration=100000000 ! %s" + video(0) + pFrames + "! queue ! m." + audio(0) + aac + "! queue ! m."
	t.Run("plays in sync", func(t *testing.T) {
		t.Parallel()
		publisher := launch.Launch(t, fmt.Sprintf(muxed, "locmafpay name=p ! sink.sink_0 p.src_1 ! sink.sink_1")+listener)
		p := launch.Drive(t, caller(publisher, "src")+patient+"src.video_0 ! locmafdepay ! avdec_h264 ! fakesink name=v src.audio_0 ! locmafdepay ! avdec_aac ! fakesink name=a")
		v, a := p.AwaitMore("v", 60), p.AwaitMore("a", 1)
		if (v.PTS-a.PTS).Abs() > 15*frame || (v.Running-v.PTS-a.Running+a.PTS).Abs() > frame/2 {
			t.Errorf("video is at %+v, and audio at %+v", v, a)
		}
	})
	t.Run("warns of a pad that is not linked", func(t *testing.T) {
		t.Parallel()
		p := launch.Drive(t, fmt.Sprintf(muxed, "locmafpay ! fakesink name=v"))
		p.Await("^WARNING.*src_1 is left out")
		p.AwaitMore("v", 10)
	})
}

func TestFileWithTwoTracksLoops(t *testing.T) {
	f := parallel(t)
	f.source("in", mt.FFmpeg(t, "-f lavfi -i sine=d=3:r=48000 "+ffmpegH264+"-c:a aac -movflags cmaf+frag_keyframe+skip_trailer"))
	p := launch.Drive(t, "multifilesrc loop=true num-buffers=2 location="+f.path("in")+" ! locmafpay ! locmafdepay ! avdec_h264 ! fakesink name=v")
	p.Succeeds()
	if got := p.Buffers("v"); len(got) != 180 || (got[90].Running-got[0].Running-90*frame).Abs() > 3*frame {
		t.Errorf("%d pictures come, and the second pass begins with %+v", len(got), got[90])
	}
}

func TestFramesPastTheEndOfAnEditAreHidden(t *testing.T) {
	f := parallel(t)
	count := func(pipeline string) int {
		p := launch.Drive(t, pipeline+" ! avdec_h264 ! fakesink name=v")
		p.Succeeds()
		return len(shown(p.Buffers("v")))
	}
	source := "filesrc location=" + corpus(t, "edit-ends-early")
	want := count(source + " ! qtdemux")
	for _, way := range [][2]string{{" ! locmafpay", " ! locmafdepay"}, {" ! qtdemux ! locmafpay", " ! locmafdepay"}, {" ! qtdemux", ""}} {
		publisher := launch.Launch(t, source+way[0]+" !"+listener+"wait-for-subscriber=true sync=false")
		if got := count(caller(publisher, "src") + way[1]); got != want || want != 28 {
			t.Errorf("%q shows %d frames, and qtdemux %d", way, got, want)
		}
	}
	// mp4mux states only the sum of the durations, which B-frames pass.
	launch.Launch(t, notLive(video(1))+bFrames+"! mp4mux fragment-duration=500"+f.sink("muxed")).Succeeds()
	if got := count("filesrc location=" + f.path("muxed") + " ! locmafpay ! locmafdepay"); got != 30 {
		t.Errorf("mp4mux's file shows %d frames", got)
	}
}

func TestOrientationSurvivesEachPackaging(t *testing.T) {
	t.Parallel()
	source := "filesrc location=" + corpus(t, "rotate-and-reflect") + " ! qtdemux ! video/x-h264"
	for _, way := range [][2]string{{" ! locmafpay", " ! locmafdepay ! qtdemux"}, {" ! locmafpay", " ! locmafdepay ! video/x-h264"}, {}} {
		publisher := launch.Launch(t, source+way[0]+" !"+listener+"wait-for-subscriber=true sync=false")
		launch.Contains(t, launch.Launch(t, "-t"+caller(publisher, "src")+way[1]+" ! fakesink").Succeeds(), "flip-rotate-270")
	}
}
