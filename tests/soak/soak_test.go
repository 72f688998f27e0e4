//go:build soak

package soak

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

var duration = flag.Duration("duration", 20*time.Minute, "how long to broadcast")

const (
	frameRate = 30
	frame     = time.Second / frameRate
	// maxGrowth is what the garbage collector's own swings may add, in KiB.
	maxGrowth = 2048

	// Noise makes each frame unique, so its digest names it at both ends. The
	// fakesinks note when each was captured.
	mux  = " queue ! cmafmux fragment-duration=1000000000 chunk-duration=20000000 ! locmafpay ! sink. "
	feed = "videotestsrc is-live=true pattern=snow ! video/x-raw,format=I420,width=64,height=48,framerate=30/1 ! " +
		"x264enc speed-preset=ultrafast tune=zerolatency key-int-max=30 bitrate=300 ! video/x-h264,stream-format=avc ! " +
		"tee name=v ! fakesink name=video async=false v. !" + mux +
		"audiotestsrc is-live=true wave=white-noise ! audio/x-raw,rate=48000,channels=1 ! opusenc complexity=0 ! " +
		"tee name=a ! fakesink name=audio async=false a. !" + mux
	sinks = "src.video_0 ! locmafdepay ! qtdemux ! fakesink name=video sync=true async=false " +
		"src.audio_0 ! locmafdepay ! qtdemux ! fakesink name=audio sync=true async=false"

	broadcast = "moqsink name=sink mode=listener uri=moqt://127.0.0.1:0#live--catalog " + feed
	player    = "moqsrc name=src uri=%s://%s#live--catalog cert-hash=%s drafts=%s latency=1000 " + sinks
	encoder   = "moqsink name=sink uri=moqt://%s#live--catalog cert-hash=%s " + feed
	listener  = "moqsrc name=src mode=listener keep-listening=true uri=moqt://127.0.0.1:0#live--catalog latency=1000 " + sinks
)

// tracks are the frames that passed one pipeline.
type tracks struct{ video, audio []launch.Buffer }

func tracksOf(p *launch.Process) tracks { return tracks{p.Buffers("video"), p.Buffers("audio")} }

// times returns the running time of each frame, by its digest.
func (all tracks) times() map[string]time.Duration {
	times := map[string]time.Duration{}
	for _, b := range slices.Concat(all.video, all.audio) {
		times[b.MD5] = b.Running
	}
	return times
}

// studio is a listener whose encoder keeps restarting.
type studio struct {
	*launch.Process
	encoder  *launch.Process
	pipeline string // the encoder's
	restarts int
	skew     time.Duration // the worst
}

func openStudio(t *testing.T) *studio {
	s := &studio{Process: launch.Drive(t, listener)}
	address, hash := s.Listening()
	s.pipeline = fmt.Sprintf(encoder, address, hash)
	s.encoder = launch.Drive(t, s.pipeline)
	return s
}

// restart judges two seconds of the encoder's run, and ends that, by turns cleanly and with no goodbye.
func (s *studio) restart(t *testing.T) {
	from := s.AwaitMore("video", 1).Running
	s.AwaitMore("video", 2*frameRate)
	s.AwaitMore("audio", 1)
	played := tracksOf(s.Process)
	isOld := func(b launch.Buffer) bool { return b.Running < from }
	played = tracks{slices.DeleteFunc(played.video, isOld), slices.DeleteFunc(played.audio, isOld)}
	s.skew = max(s.skew, skew(t, tracksOf(s.encoder).times(), played))
	if s.restarts++; s.restarts%2 == 0 {
		s.encoder.Kill()
	} else {
		s.encoder.Send("eos")
		s.encoder.Succeeds()
	}
	s.encoder = launch.Drive(t, s.pipeline)
}

func TestSoak(t *testing.T) {
	if *duration < 2*time.Minute {
		t.Fatal("memory needs time to settle; give a duration of 2m or more")
	}
	publisher := launch.Drive(t, broadcast)
	address, hash := publisher.Listening()
	join := func(n int) *launch.Process {
		scheme, draft := []string{"moqt+q", "moqt+wt"}[n%2], []string{"18", "16"}[n/2%2]
		return launch.Drive(t, fmt.Sprintf(player, scheme, address, hash, draft))
	}
	resident := join(0)
	studio := openStudio(t)
	watches := []*watch{{name: "publisher", process: publisher}, {name: "subscriber", process: resident}, {name: "studio", process: studio.Process}}

	var visits []tracks
	var previous *launch.Process
	for n, began := 0, time.Now(); time.Since(began) < *duration; n++ {
		visitor := join(n)
		visitor.AwaitMore("video", 3*frameRate+n%frameRate)
		visitor.AwaitMore("audio", 1)
		if previous != nil {
			if n%3 == 0 {
				previous.Kill() // with no goodbye, so the publisher must time it out
			} else {
				previous.Send("eos")
				previous.Succeeds()
			}
			visits = append(visits, tracksOf(previous))
		}
		previous = visitor
		if n%4 == 0 {
			studio.restart(t)
		}
		resident.AwaitMore("video", 1)
		resident.AwaitMore("audio", 1)
		for _, w := range watches {
			w.sample(t)
		}
	}
	publisher.Send("eos")
	publisher.Succeeds()
	resident.Succeeds()
	previous.Succeeds()

	for _, w := range watches {
		w.check(t)
	}
	sent, stayed := tracksOf(publisher), tracksOf(resident)
	captured := sent.times()
	own, others := skew(t, captured, stayed), time.Duration(0)
	for _, v := range visits {
		others = max(others, skew(t, captured, v))
	}
	t.Logf("the subscriber that stayed got %d of %d video frames and %d of %d audio frames",
		len(stayed.video), len(sent.video), len(stayed.audio), len(sent.audio))
	t.Logf("audio and video were at most %v apart for it, and %v for the %d that came and went", own, others, len(visits))
	t.Logf("they were at most %v apart in the studio, whose encoder restarted %d times", studio.skew, studio.restarts)
	if max(own, others, studio.skew) > frame {
		t.Errorf("audio and video were more than one frame (%v) apart", frame)
	}
}

// skew returns the most by which a video frame's delay from capture to playout
// differs from that of the audio that plays with it.
func skew(t *testing.T, captured map[string]time.Duration, played tracks) (worst time.Duration) {
	delay := func(b launch.Buffer) time.Duration {
		at, ok := captured[b.MD5]
		if !ok {
			t.Fatalf("the frame played at %v was never sent", b.Running)
		}
		return b.Running - at
	}
	audio, compared := played.audio, 0
	for _, v := range played.video {
		for len(audio) > 1 && audio[1].Running <= v.Running {
			audio = audio[1:]
		}
		// A frame from before the join is decoded, but has no time to be shown at.
		if a := audio[0]; v.Running >= 0 && a.Running >= 0 && (v.Running-a.Running).Abs() < frame {
			worst, compared = max(worst, (delay(v)-delay(a)).Abs()), compared+1
		}
	}
	if compared < len(played.video)/2 {
		t.Errorf("only %d of %d video frames were played with audio", compared, len(played.video))
	}
	return worst
}

// watch follows what a process holds.
type watch struct {
	name                string
	process             *launch.Process
	memory, descriptors []int
}

func (w *watch) sample(t *testing.T) {
	open, err := os.ReadDir(fmt.Sprint("/proc/", w.process.PID(), "/fd"))
	mt.Must(t, err)
	w.memory, w.descriptors = append(w.memory, w.process.Memory("RssAnon")), append(w.descriptors, len(open))
}

// check compares the last quarter with the second, as caches fill in the first.
func (w *watch) check(t *testing.T) {
	memory, descriptors := quarters(w.memory), quarters(w.descriptors)
	t.Logf("%s, median of each quarter: %s KiB of memory, %s descriptors",
		w.name, strings.Trim(fmt.Sprint(memory), "[]"), strings.Trim(fmt.Sprint(descriptors), "[]"))
	if growth := memory[3] - memory[1]; growth > maxGrowth {
		t.Errorf("the %s grew by %d KiB, which is over %d", w.name, growth, maxGrowth)
	}
	if descriptors[3] > descriptors[1] {
		t.Errorf("the %s leaks descriptors", w.name)
	}
}

func quarters(samples []int) (medians [4]int) {
	for i := range medians {
		part := slices.Sorted(slices.Values(samples[i*len(samples)/4 : (i+1)*len(samples)/4]))
		medians[i] = part[len(part)/2]
	}
	return medians
}
