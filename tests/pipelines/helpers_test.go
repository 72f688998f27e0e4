// Package pipelines tests the built plugin as gst-launch-1.0 runs it. What comes
// out is judged by mp4ff, ffprobe or a decoder, never by the code under test.
package pipelines

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// Pieces of pipelines. Video has a key frame each second.
const (
	rawVideo = " ! video/x-raw,format=I420,width=160,height=96,framerate=30/1 "
	x264     = " ! x264enc key-int-max=30 speed-preset=veryfast threads=1 rc-lookahead=0 sync-lookahead=0 option-string=scenecut=0 "
	bFrames  = x264 + "bframes=2 b-adapt=false "
	pFrames  = x264 + "tune=zerolatency "
	aac      = " ! audio/x-raw,rate=48000 ! avenc_aac "
	cmafmux  = " ! cmafmux chunk-duration=1 fragment-duration=1000000000 "
	aacmux   = " ! cmafmux chunk-duration=1 fragment-duration=1024000000 " // it stalls unless this is whole frames
	listener = " moqsink name=sink mode=listener uri=moqt://127.0.0.1:0#live--catalog "

	// patient is the latency of tests that must lose nothing on a busy machine.
	patient = " latency=3000 "
)

// video and audio return live sources of so many seconds, or endless for 0.
func video(seconds float64) string {
	return fmt.Sprintf(" videotestsrc is-live=true pattern=ball num-buffers=%d", count(seconds, 30)) + rawVideo
}

func audio(seconds float64) string {
	return fmt.Sprintf(" audiotestsrc is-live=true num-buffers=%d", count(seconds, 48000.0/1024))
}

func count(seconds, rate float64) int {
	if seconds == 0 {
		return -1
	}
	return int(seconds * rate)
}

func notLive(pieces string) string { return strings.ReplaceAll(pieces, " is-live=true", "") }

// caller returns a moqsrc for a listener.
func caller(publisher *launch.Process, name string) string {
	address, hash := publisher.Listening()
	return callerAt(address, hash, name)
}

func callerAt(address, hash, name string) string {
	return fmt.Sprintf(" moqsrc name=%s uri=moqt://%s#live--catalog cert-hash=%s ", name, address, hash)
}

// files names the files of one test.
type files struct {
	*testing.T
	dir string
}

func parallel(t *testing.T) files {
	t.Parallel()
	dir, err := os.MkdirTemp("", "pipelines") // a test's name may hold spaces, and a pipeline may not
	mt.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return files{t, dir}
}

func (f files) path(name string) string { return filepath.Join(f.dir, name) }

func (f files) source(name string, data []byte) string {
	mt.Must(f, os.WriteFile(f.path(name), data, 0o600))
	return " filesrc location=" + f.path(name) + " "
}

func (f files) sink(name string) string {
	return " ! filesink location=" + f.path(name) + " "
}

// tap records a stream on its way. The file takes nothing before PLAYING, so a
// queue that could fill would keep the other branch from prerolling.
func (f files) tap(name string) string {
	return " ! tee name=" + name + " " + name + ". ! queue max-size-time=0 max-size-buffers=0" + f.sink(name) + name + ". ! queue "
}

func (f files) track(name string) *mt.Track {
	f.Helper()
	return mt.Read(f, mt.File(f, f.path(name)))
}

// same requires that a recording holds exactly the samples of another.
func (f files) same(got, want string, atLeast int) {
	f.Helper()
	samples := f.track(want).Samples()
	mt.SameSamples(f, f.track(got).Samples(), samples)
	if len(samples) < atLeast {
		f.Fatalf("%s has only %d samples", want, len(samples))
	}
}

// probe returns ffprobe's line for each packet.
func (f files) probe(name, entries string) []string {
	f.Helper()
	out, err := exec.Command("ffprobe", "-v", "error", "-show_data_hash", "md5", "-show_entries", "packet="+entries,
		"-of", "csv=p=0", f.path(name)).Output()
	mt.Must(f, err)
	return strings.Fields(string(out))
}

func digests(buffers []launch.Buffer) (all []string) {
	for _, b := range buffers {
		all = append(all, b.MD5)
	}
	return all
}

// continuous requires that no frame is missing or repeated, in running time.
func continuous(t *testing.T, buffers []launch.Buffer, step time.Duration) {
	t.Helper()
	for i := 1; i < len(buffers); i++ {
		gap := buffers[i].Running - buffers[i-1].Running
		// A decoder clips the first frame to the start of the segment.
		if clipped := i == 1 && gap > 0 && gap < step; !clipped && (gap-step).Abs() > step/2 {
			t.Fatalf("buffer %d comes %v after the one before: %+v", i, gap, buffers[i-1:i+1])
		}
	}
}

// catalogOf returns the next catalog that a driven moqsrc announces, as JSON.
func catalogOf(p *launch.Process) string {
	return regexp.MustCompile(`\\(.)`).ReplaceAllString(p.Await(`^message moq-catalog, catalog=\(string\)"(.*)"`)[1], "$1")
}

func noWarnings(t *testing.T, processes ...*launch.Process) {
	t.Helper()
	for _, p := range processes {
		if strings.Contains(p.Output(), "WARNING") {
			t.Fatal("there was a warning")
		}
	}
}

const frame = time.Second / 30

// certificate writes cert.pem and key.pem, so that a listener can be restarted
// and still be trusted.
func (f files) certificate() {
	_, _, err := nettest.WriteCertificate(f.dir, time.Now())
	mt.Must(f, err)
}

func (f files) identity() string {
	return " cert-file=" + f.path("cert.pem") + " key-file=" + f.path("key.pem") + " "
}
