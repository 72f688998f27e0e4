package pipelines

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
)

var packagings = map[string]string{"LOC": "", "mp4mux": throughMP4, "LOCMAF": " ! locmafpay "}

func TestBadTimestampsCostNeitherSyncNorDelay(t *testing.T) {
	for _, commands := range []string{
		"stray microphone -700", "stray camera 3600000", "jump camera 3000,jump microphone 3000", "jump microphone -1000",
	} {
		t.Run(commands, func(t *testing.T) {
			s := openStudio(t, "")
			s.join()
			s.settles("v", "a")
			s.pass("v", 2*time.Second)
			for command := range strings.SplitSeq(commands, ",") {
				s.publisher.Send(command)
			}
			s.pass("v", time.Second)
			s.settles("v", "a")
			noWarnings(t, s.viewer)
		})
	}
}

func TestVideoThatStartsLateKeepsItsOffset(t *testing.T) {
	for name, muxer := range map[string]string{
		"LOCMAF": " ! locmafpay ", "mp4mux": throughMP4, "cmafmux": " ! cmafmux chunk-duration=1 fragment-duration=1024000000 ! locmafpay ",
	} {
		t.Run(name, func(t *testing.T) {
			s := openStudio(t, muxer, "name=picture", "name=picture drop=true")
			s.pass("a", time.Second)
			s.publisher.Send("set picture drop false")
			s.join()
			s.settles("v", "a")
			// Other players have only the media times to go by.
			v, a := s.viewer.AwaitMore("v", 1), s.viewer.AwaitMore("a", 1)
			s.pass("v", 0)
			if apart := v.PTS - s.captured("v", v) - (a.PTS - s.captured("a", a)); apart.Abs() > frame/2 {
				t.Errorf("the media times of the video are %v ahead of those of the audio", apart)
			}
		})
	}
}

func TestIdleTrackHoldsNoJoinerBack(t *testing.T) {
	for name, muxer := range packagings {
		for _, c := range []struct{ valve, idle, flowing string }{{"picture", "v", "a"}, {"sound", "a", "v"}} {
			t.Run(name+" without "+c.valve, func(t *testing.T) {
				s := openStudio(t, muxer)
				s.pass(c.idle, time.Second)
				s.publisher.Send("set " + c.valve + " drop true")
				s.pass(c.flowing, 4*time.Second)
				s.join()
				s.viewer.Await("^event " + c.idle + " gap")
				s.settles(c.flowing)
				s.publisher.Send("set " + c.valve + " drop false")
				s.pass(c.idle, time.Second)
				s.settles("v", "a")
			})
		}
	}
}

func TestJoinerSkipsALongGroupUnlessToldNotTo(t *testing.T) {
	s := openStudio(t, throughMP4, "key-int-max=30", "key-int-max=1800")
	s.pass("v", 5*time.Second)
	s.join()
	s.settles("v", "a")
	if first := s.captured("v", shown(s.viewer.Buffers("v"))[0]); first < 4*time.Second {
		t.Errorf("the first picture is from %v", first)
	}
	if delay := time.Duration(s.viewer.Stat("src", "delay")); delay < 100*time.Millisecond || delay > 200*time.Millisecond+nearLive {
		t.Errorf("stats has a delay of %v", delay)
	}

	s.source += "start=group"
	s.join()
	s.viewer.AwaitMore("v", 30)
	got := s.viewer.Buffers("v")
	continuous(t, got, frame)
	if got[0].MD5 != s.publisher.Buffers("v")[0].MD5 || got[0].Running < 0 {
		t.Errorf("with start=group, the first picture is %+v", got[0])
	}
}

func TestPlayerReturnsToTheLiveEdgeAfterAPause(t *testing.T) {
	for name, muxer := range packagings {
		t.Run(name, func(t *testing.T) {
			s := openStudio(t, muxer)
			s.join()
			s.settles("v", "a")
			s.viewer.Send("pause")
			s.pass("v", 4*time.Second)
			s.viewer.Send("play")
			s.pass("v", time.Second)
			s.settles("v", "a")
			noWarnings(t, s.viewer)
		})
	}
}

// Both feeds report a latency of most of a second or more.
func TestAudioIsNotHeldForTheLatencyOfOtherElements(t *testing.T) {
	for name, edits := range map[string][]string{
		"x264enc's defaults": {lossless, " ! x264enc "},
		"MPEG-TS":            {"name=microphone", "name=microphone ! mpegtsmux alignment=1 ! tsdemux latency=2000 ! aacparse ! audio/mpeg,stream-format=raw"},
	} {
		t.Run(name, func(t *testing.T) {
			s := openStudio(t, "", edits...)
			s.viewer = launch.Drive(t, s.source+"tracks=audio1 ! fakesink name=a")
			s.viewer.AwaitMore("a", 200)
			s.pass("a", 0)
			bases := s.viewer.BaseTime() - s.publisher.BaseTime()
			var transits []time.Duration
			for _, b := range s.viewer.Buffers("a")[100:200] {
				transits = append(transits, bases+b.Arrival-s.captured("a", b))
			}
			if least := slices.Min(transits); least > nearLive {
				t.Errorf("no frame arrives within %v", least)
			}
			s.publisher.Send("latency sink")
			var latency time.Duration
			if _, err := fmt.Sscan(s.publisher.Await(`^value 1 (\d+)`)[1], &latency); err != nil || latency < time.Second {
				t.Errorf("moqsink reports a latency of %v", latency)
			}
		})
	}
}

func TestIdlePadGetsGapsAtABoundedRate(t *testing.T) {
	s := openStudio(t, "")
	s.viewer = launch.Drive(t, s.source+" src.video_0 ! fakesink name=v async=false src.audio_0 ! avdec_aac ! fakesink name=a sync=true")
	s.viewer.AwaitMore("v", 10)
	s.publisher.Send("set picture drop true")
	for range 20 {
		s.viewer.Await("^event v gap")
	}
	now := s.viewer.AwaitMore("a", 1).Arrival
	if gaps := strings.Count(s.viewer.Output(), "event v gap"); gaps > int(now/frame) {
		t.Errorf("there are %d gaps in %v", gaps, now)
	}
}

func TestPipelineWithAHighLatencyIsNotTakenForSlow(t *testing.T) {
	s := openStudio(t, "")
	// The encoder on the side reports 4 s.
	s.viewer = launch.Drive(t, s.source+" src.video_0 ! avdec_h264 ! fakesink name=v sync=true"+video(0)+
		" ! x264enc speed-preset=veryfast rc-lookahead=120 threads=1 ! fakesink sync=true async=false")
	s.viewer.AwaitMore("v", 120)
	continuous(t, shown(s.viewer.Buffers("v")), frame)
	noWarnings(t, s.viewer)
}

func TestTracksOfOneMp4muxKeepTheirOffset(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, "mp4mux name=m fragment-duration=100 ! "+listener+"wait-for-subscriber=true sync=false"+
		" videotestsrc timestamp-offset=1000000000 num-buffers=60"+rawVideo+pFrames+"! queue ! m."+notLive(audio(3))+aac+"! queue ! m.")
	p := launch.Drive(t, caller(publisher, "src")+"src.video_0 ! qtdemux ! avdec_h264 ! fakesink name=v async=false src.audio_0 ! qtdemux ! avdec_aac ! fakesink name=a async=false")
	p.Succeeds()
	if v, a := p.Buffers("v"), p.Buffers("a"); len(v) != 60 || (v[0].Running-a[0].Running-time.Second).Abs() > frame/2 {
		t.Errorf("%d pictures begin at %v, and the sound at %v", len(v), v[0].Running, a[0].Running)
	}
}
