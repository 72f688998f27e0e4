package pipelines

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// seek returns the first picture that is shown after it.
func seek(p *launch.Process, to time.Duration) launch.Buffer {
	p.Send(fmt.Sprint("seek ", to.Milliseconds()))
	p.Await("^event v flush-stop")
	return launch.ParseBuffers(p.Await(`^buffer v \d+ \d.*`), "v")[0]
}

// seekable returns the answers to a seeking query and a duration query.
func seekable(t *testing.T, p *launch.Process) (start, end, duration time.Duration) {
	t.Helper()
	// A query does not wait long for the publisher, and until that has answered it finds no range.
	for range 20 {
		p.Send("seeking")
		if answer := p.Await(`^value (\d) (.*)`); answer[1] == "1" {
			_, err := fmt.Sscan(answer[2], &start, &end, &duration)
			mt.Must(t, err)
			return start, end, duration
		}
	}
	t.Fatal("the broadcast is not seekable")
	return 0, 0, 0
}

func TestSeekInALiveBroadcast(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, listener+"cache-duration=600000000000"+video(0)+pFrames+"! sink.")
	subscriber := launch.Drive(t, caller(publisher, "src")+patient+"! avdec_h264 ! fakesink name=v")
	edge := subscriber.AwaitBuffer("v", func(b launch.Buffer) bool { return b.PTS > 3*time.Second }).PTS
	subscriber.Send("seek 1500")
	subscriber.Await("^event v flush-stop")
	subscriber.AwaitBuffer("v", func(b launch.Buffer) bool { return b.PTS > edge+time.Second })
	_, after, _ := strings.Cut(subscriber.Output(), "event v flush-stop")
	got := shown(launch.ParseBuffers(strings.Split(after, "\n"), "v"))
	continuous(t, got, frame)
	if (got[0].PTS - 1500*time.Millisecond).Abs() > frame {
		t.Fatalf("the seek went to %v", got[0].PTS)
	}
}

func TestSeekShowsItsTargetAtOnce(t *testing.T) {
	for name, muxer := range packagings {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Launch(t, listener+"ending=vod sync=false cache-duration=600000000000"+notLive(video(20))+bFrames+"key-int-max=300"+muxer+" ! sink.")
			source := caller(publisher, "src")
			launch.Drive(t, source+"! fakesink").Succeeds()
			p := launch.Drive(t, source+strings.Repeat("! locmafdepay ", min(1, len(muxer)))+"! avdec_h264 ! fakesink name=v sync=true")
			p.AwaitMore("v", 5)
			start, end, duration := seekable(t, p)
			if start > 3*frame || (end-start-20*time.Second).Abs() > 3*frame || duration != end {
				t.Errorf("the range is from %v to %v, and the duration %v", start, end, duration)
			}
			// Its key frame is 8 s before.
			if b := seek(p, 8*time.Second); (b.PTS-8*time.Second).Abs() > frame || b.Running > b.Arrival+time.Second {
				t.Errorf("the seek shows %+v", b)
			}
			p.Send("pause")
			p.Await("^paused")
			if b := seek(p, 17*time.Second); (b.PTS - 17*time.Second).Abs() > frame {
				t.Errorf("while paused, the seek shows %+v", b)
			}
			p.Send("play")
			p.Succeeds()
			got := p.Buffers("v")
			continuous(t, got[len(got)-80:], frame)
		})
	}
}

func TestLiveRangeIsWhatTheCacheHasAndASeekPastItGoesToTheEdge(t *testing.T) {
	s := openStudio(t, throughMP4, " videotestsrc", " cache-duration=2000000000 videotestsrc")
	s.join()
	edge := s.viewer.AwaitBuffer("v", func(b launch.Buffer) bool { return b.PTS > 6*time.Second }).PTS
	start, end, duration := seekable(t, s.viewer)
	if start < edge-4*time.Second || start > end-time.Second || end < edge || duration != -1 {
		t.Errorf("at %v, the range is from %v to %v, and the duration %v", edge, start, end, duration)
	}
	seek(s.viewer, time.Hour)
	s.settles("v", "a")
}
