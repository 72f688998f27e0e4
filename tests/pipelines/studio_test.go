package pipelines

import (
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
)

// No two frames of these are alike, and the video is lossless, so a frame's bytes tell when
// it was captured. Each has a valve, and an element whose timestamps a test can move.
const (
	camera = " videotestsrc is-live=true pattern=snow ! video/x-raw,format=I420,width=64,height=48,framerate=30/1 ! valve name=picture" +
		" ! tee name=vt vt. ! fakesink name=v async=false vt."
	lossless   = " ! x264enc pass=quant quantizer=0 speed-preset=ultrafast threads=1 tune=zerolatency option-string=scenecut=0 key-int-max=30 "
	microphone = " audiotestsrc is-live=true wave=white-noise ! audio/x-raw,rate=48000 ! valve name=sound ! avenc_aac" +
		" ! tee name=at at. ! fakesink name=a async=false at."
	throughMP4 = " ! mp4mux fragment-duration=1 ! locmafpay "

	// nearLive is more delay, beyond latency, than a busy machine keeps up. The faults that it
	// tells apart add seconds. tests/simulation has the exact bounds.
	nearLive = 500 * time.Millisecond
)

// studio is a camera and a microphone, and a player of their broadcast.
type studio struct {
	*testing.T
	publisher, viewer *launch.Process
	source            string
	depay             string
}

// openStudio publishes through a muxer, or as LOC if that is "". edits are pairs of old and new text.
func openStudio(t *testing.T, muxer string, edits ...string) *studio {
	t.Helper()
	t.Parallel()
	feed := camera + lossless + "! identity name=camera" + muxer + " ! sink.sink_0" + microphone + " ! identity name=microphone" + muxer + " ! sink.sink_1"
	s := &studio{T: t, publisher: launch.Drive(t, listener+strings.NewReplacer(edits...).Replace(feed))}
	s.source = caller(s.publisher, "src")
	if muxer != "" {
		s.depay = " ! locmafdepay "
	}
	return s
}

// pass waits until the publisher has captured so much more of "v" or "a".
func (s *studio) pass(track string, d time.Duration) {
	s.Helper()
	from := s.publisher.AwaitMore(track, 1).Running
	s.publisher.AwaitBuffer(track, func(b launch.Buffer) bool { return b.Running >= from+d })
}

func (s *studio) join() {
	s.viewer = launch.Drive(s, s.source+" src.video_0"+s.depay+" ! avdec_h264 ! fakesink name=v sync=true"+
		" src.audio_0"+s.depay+" ! audio/mpeg ! fakesink name=a sync=true")
}

// captured returns the publisher's running time for a frame that the viewer has.
func (s *studio) captured(track string, b launch.Buffer) time.Duration {
	s.Helper()
	all := s.publisher.Buffers(track)
	i := slices.IndexFunc(all, func(sent launch.Buffer) bool { return sent.MD5 == b.MD5 })
	if i < 0 {
		s.Fatalf("the viewer has a frame of %s that was never captured: %+v", track, b)
	}
	return all[i].Running
}

// delay returns how long after its capture a frame that is soon to come is due, less latency.
func (s *studio) delay(track string) time.Duration {
	s.Helper()
	b := s.viewer.AwaitMore(track, 10)
	s.publisher.Get("sink", "mode") // its report of that frame is then read
	return s.viewer.BaseTime() + b.Running - s.publisher.BaseTime() - s.captured(track, b)
}

// settles requires that the tracks are soon at the live edge, and in sync.
func (s *studio) settles(tracks ...string) {
	s.Helper()
	var delays []time.Duration
	for range 10 {
		delays = nil
		for _, track := range tracks {
			delays = append(delays, s.delay(track))
		}
		if most := slices.Max(delays); most < nearLive && most-slices.Min(delays) < frame/2 {
			return
		}
	}
	s.Fatalf("%v stay behind live by %v", tracks, delays)
}
