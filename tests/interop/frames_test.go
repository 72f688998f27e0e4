package interop

import (
	"crypto/md5"
	"fmt"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// source is a track's samples, for telling which of them a frame is.
type source struct {
	*mt.Track
	samples []mt.Sample
	index   map[string]int // by MD5
}

func digest(data []byte) string { return fmt.Sprintf("%x", md5.Sum(data)) }

func newSource(t *testing.T, file []byte) *source {
	t.Helper()
	s := &source{Track: mt.Read(t, file), index: map[string]int{}}
	s.samples = s.Samples()
	for i, sample := range s.samples {
		s.index[digest(sample.Data)] = i
	}
	if len(s.index) != len(s.samples) {
		t.Fatal("the source's samples cannot be told apart")
	}
	return s
}

// requireRun requires that buffers are consecutive samples from a sync sample
// on, unchanged and spaced as in the source. It returns the index of the first.
func (s *source) requireRun(t *testing.T, buffers []launch.Buffer) int {
	t.Helper()
	first, ok := s.index[buffers[0].MD5]
	if !ok || s.samples[first].Flags&(1<<16) != 0 {
		t.Fatalf("the first frame is no sync sample of the source (known: %v, index %d)", ok, first)
	}
	for i, b := range buffers {
		want := s.samples[first+i]
		if b.MD5 != digest(want.Data) {
			t.Fatalf("frame %d is sample %d, want %d", i, s.index[b.MD5], first+i)
		}
		since := time.Duration(want.DecodeTime-s.samples[first].DecodeTime) * time.Second / time.Duration(s.Timescale)
		if got := b.PTS - buffers[0].PTS; (got - since).Abs() > time.Millisecond {
			t.Fatalf("frame %d is %v after the first, want %v", i, got, since)
		}
	}
	return first
}

// latency suits a busy machine.
const latency = 3 * time.Second

// frames returns the end of a pipeline that takes the frames of a moqsrc named
// src to fakesinks named video and audio.
func frames(packaging string) string {
	unpack := map[string]string{"cmaf": "qtdemux !", "locmaf": "locmafdepay ! qtdemux !"}[packaging]
	return fmt.Sprintf(" name=src latency=%d src.video_0 ! %s fakesink name=video async=false"+
		" src.audio_0 ! %[2]s fakesink name=audio async=false", latency.Milliseconds(), unpack)
}

// decoded is frames for what decoders make of them.
func decoded(unpack string) string {
	return fmt.Sprintf(" name=src latency=%d src.video_0 ! %s avdec_h264 max-threads=1 ! fakesink name=video async=false"+
		" src.audio_0 ! %[2]s decodebin ! fakesink name=audio async=false", latency.Milliseconds(), unpack)
}

// requireDecoded requires seconds of pictures and sound from decoded, with none missing.
func requireDecoded(t *testing.T, p *launch.Process, frame time.Duration) {
	t.Helper()
	for sink, step := range map[string]time.Duration{"video": frame, "audio": 22 * time.Millisecond} {
		all := awaitFrames(p, sink, int(3*time.Second/step))[1:] // a decoder clips the first
		for i := 1; i < len(all); i++ {
			if gap := all[i].Running - all[i-1].Running; (gap - step).Abs() > step/2 {
				t.Fatalf("%s frame %d comes %v after the one before", sink, i, gap)
			}
		}
	}
}

// awaitFrames waits until a fakesink has had n buffers in all, and returns them.
func awaitFrames(p *launch.Process, sink string, n int) []launch.Buffer {
	for len(p.Buffers(sink)) < n {
		p.AwaitMore(sink, 1)
	}
	return p.Buffers(sink)[:n]
}

// Enough frames to cross two group boundaries.
const (
	videoFrames = 60
	audioFrames = 110
)
