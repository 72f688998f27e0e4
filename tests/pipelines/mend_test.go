package pipelines

import (
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// shownAt returns when each sample is shown, in seconds, by its bytes.
func shownAt(track *mt.Track) map[string]float64 {
	times := map[string]float64{}
	for _, s := range track.Samples() {
		times[string(s.Data)] = float64(int64(s.DecodeTime)+int64(s.Offset)) / float64(track.Timescale)
	}
	return times
}

// moqsrc passes chunks on with the times that they came with, so mp4ff reads here what any player would get.
func TestEveryPlayerGetsEvenTimesThroughAStrayAndAJump(t *testing.T) {
	const mp4mux, cmafmux = " ! mp4mux fragment-duration=1 ", " ! cmafmux chunk-duration=1 fragment-duration=1024000000 send-force-keyunit=false "
	longChunks := strings.Replace(cmafmux, "=1 ", "=200000000 ", 1)
	// A step ahead must be longer than a busy machine's delays, or it is a pause. cmafmux would wait all that time.
	for name, c := range map[string]struct{ encoder, muxer, stray, jump string }{
		"locmafpay":                      {pFrames, " ! locmafpay ", "3600000", "-1500"},
		"locmafpay, B-frames":            {bFrames, " ! locmafpay ", "-700", "60000"},
		"mp4mux":                         {pFrames, mp4mux, "2000", "-700"},
		"mp4mux, B-frames":               {bFrames, mp4mux, "-400", "5000"},
		"cmafmux":                        {pFrames, cmafmux, "-300", "-400"},
		"cmafmux, long chunks":           {pFrames, longChunks, "-300", "-400"},
		"cmafmux, B-frames":              {bFrames, cmafmux, "700", "1000"},
		"cmafmux, B-frames, long chunks": {bFrames, longChunks, "-300", "-400"},
		"cmafmux and locmafpay":          {pFrames, cmafmux + "! locmafpay ", "-500", "-300"},
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			branch := func(name string) string {
				return " ! tee name=" + name + "t " + name + "t. ! queue ! fakesink async=false name=" + name +
					" " + name + "t. ! queue ! locmafpay ! locmafdepay ! video/quicktime" + f.sink(name+"-sent") + "async=false " +
					name + "t. ! queue ! identity name=" + name + "-clock" + c.muxer + " ! sink."
			}
			publisher := launch.Drive(t, listener+strings.NewReplacer("ball", "snow", "160", "32", "96", "32").Replace(video(0))+c.encoder+"! video/x-h264,stream-format=avc"+branch("v")+
				audio(0)+" wave=white-noise"+" ! audio/x-raw,rate=48000,channels=1 ! avenc_aac aac-coder=fast"+branch("a"))
			depay := ""
			if strings.Contains(c.muxer, "locmafpay") {
				depay = " ! locmafdepay ! video/quicktime"
			}
			viewer := launch.Launch(t, caller(publisher, "src")+patient+
				" src.video_0"+depay+f.sink("v-got")+"async=false src.audio_0"+depay+f.sink("a-got")+"async=false")
			// A busy machine starts late, and a feed that is catching up shows no pause or jump.
			inRealTime := func() {
				for _, name := range []string{"v", "a"} {
					publisher.AwaitBuffer(name, func(b launch.Buffer) bool { return b.Arrival-b.Running < nearLive })
					from := publisher.AwaitMore(name, 1)
					publisher.AwaitBuffer(name, func(b launch.Buffer) bool { return b.Running >= from.Running+time.Second })
				}
			}
			publisher.Await("^message moq-connected")
			for _, command := range []string{"stray %-clock " + c.stray, "jump %-clock " + c.jump} {
				inRealTime()
				publisher.Send(strings.Replace(command, "%", "v", 1))
				publisher.Send(strings.Replace(command, "%", "a", 1))
			}
			inRealTime()
			inRealTime()
			publisher.Send("eos")
			viewer.Succeeds()
			output := publisher.Succeeds()
			for _, warning := range []string{"a stray timestamp on sink_", "which is undone"} {
				if n := strings.Count(output, warning); n != 1 {
					t.Errorf("%d warnings have %q", n, warning)
				}
			}

			var moved []float64
			for _, name := range []string{"v", "a"} {
				got, sent := f.track(name+"-got"), shownAt(f.track(name+"-sent"))
				samples := got.Samples()
				if len(samples) < 5*30 {
					t.Fatalf("%s has only %d samples", name, len(samples))
				}
				// The first few may be before zero, and a muxer may not know how long the last is.
				samples = samples[4 : len(samples)-1]
				shown, tick := shownAt(got), 1/float64(got.Timescale)
				delay := func(s mt.Sample) float64 { return shown[string(s.Data)] - sent[string(s.Data)] }
				for i, s := range samples[1:] {
					last := samples[i]
					if hole := float64(int64(s.DecodeTime-last.DecodeTime)-int64(last.Duration)) * tick; max(hole, -hole) > 0.003 || last.Duration == 0 {
						t.Fatalf("a sample of %s is decoded at %d, after one at %d that lasts %d", name, s.DecodeTime, last.DecodeTime, last.Duration)
					}
					moved = append(moved, delay(s)-delay(samples[0]))
				}
			}
			slices.Sort(moved)
			if c.encoder == bFrames {
				moved = moved[1 : len(moved)-1] // the place of a stray among them may be a guess
			}
			if spread := slices.Max(moved) - slices.Min(moved); spread > 0.003 {
				t.Errorf("the frames have moved by %.3f s to %.3f s since the start", slices.Min(moved), slices.Max(moved))
			}
		})
	}
}

func TestNothingIsMendedInARestreamOrAfterThePublishersPause(t *testing.T) {
	for name, muxer := range packagings {
		t.Run(name, func(t *testing.T) {
			s := openStudio(t, muxer)
			s.pass("v", 2*time.Second)
			restream := launch.Drive(t, listener+s.source+" src.video_0 ! sink.sink_0 src.audio_0 ! sink.sink_1")
			s.source = caller(restream, "src")
			s.join()
			s.viewer.AwaitMore("v", 60)
			s.publisher.Send("pause")
			s.viewer.Await("^event a gap")
			s.publisher.Send("play")
			s.viewer.AwaitMore("v", 90)
			for _, p := range []*launch.Process{s.publisher, restream} {
				if mended := p.Stat("sink", "frames-mended"); mended != 0 {
					t.Errorf("%d frames are mended", mended)
				}
			}
		})
	}
}
