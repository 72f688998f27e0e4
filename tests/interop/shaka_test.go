package interop

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// serveExample runs examples/browser with a pipeline, or with its own.
func serveExample(t *testing.T, pipeline string) *launch.Process {
	t.Helper()
	args := []string{filepath.Join(mt.Root(), "examples", "browser", "serve.mjs"), launch.Cached(t, "npm", "node_modules", "shaka-player")}
	return launch.Command(t, nil, "node", append(args, strings.Fields(pipeline)...)...)
}

// watchInShaka watches the example's page across several groups.
func watchInShaka(t *testing.T, server *launch.Process, fragment string) playback {
	t.Helper()
	p := browse(t, "shaka.mjs", server.Await(`^Open (\S+)`)[1]+fragment, "4", 4)
	launch.Contains(t, p.Status, "avc1.", "mp4a.40.2")
	return p
}

func playInShaka(t *testing.T, pipeline string) playback {
	t.Helper()
	return watchInShaka(t, serveExample(t, pipeline), "")
}

func TestTheExampleRecoversFromAFreezeAtItsStart(t *testing.T) {
	t.Parallel()
	watchInShaka(t, serveExample(t, ""), "#freeze")
}

func TestShakaPlaysTheExamplesTwinsWhileMoqsrcPlaysItsLOCMAF(t *testing.T) {
	t.Parallel()
	server := serveExample(t, "")
	address, hash := server.Listening()
	src := launch.Drive(t, "moqsrc uri=moqt://"+address+" cert-hash="+hash+decoded("locmafdepay !"))
	requireKeySystem(t, watchInShaka(t, server, ""), "clear")
	requireDecoded(t, src, time.Second/30)
	launch.Contains(t, src.Get("src", "stats"), `tracks=(string)"video0\,audio1"`)
}

func TestShakaPlaysCMAF(t *testing.T) {
	t.Parallel()
	playInShaka(t, listener+liveH264+"! cmafmux fragment-duration=500000000 chunk-duration=1 send-force-keyunit=false ! sink."+
		liveAAC+"! cmafmux fragment-duration=1024000000 chunk-duration=1 ! sink.")
}

func TestShakaPlaysLOC(t *testing.T) {
	t.Parallel()
	playInShaka(t, listener+liveH264+"! sink."+liveAAC+"! sink.")
}

// Each frame that Shaka gives the browser is found by its bytes in a recording of the encoders' output.
func TestShakaIsInSyncWhenVideoBeginsASecondLate(t *testing.T) {
	t.Parallel()
	sent := filepath.Join(t.TempDir(), "sent.mkv")
	branch := func(name string) string {
		return fmt.Sprintf(" ! tee name=%s ! queue max-size-time=0 max-size-buffers=0 ! record. %[1]s. ! queue ! mp4mux fragment-duration=1 ! sink.", name)
	}
	late := strings.Replace(liveH264, "is-live=true", "timestamp-offset=1000000000 ! clocksync", 1)
	p := playInShaka(t, listener+" matroskamux name=record streamable=true ! filesink async=false location="+sent+
		late+branch("v")+strings.Replace(liveAAC, "is-live=true", "is-live=true wave=white-noise", 1)+branch("a"))
	moved := map[string]float64{}
	for _, kind := range []string{"video", "audio"} {
		captured := packetTimes(t, sent, kind)
		var matches int
		for digest, at := range packetTimes(t, filepath.Join(t.ArtifactDir(), kind+".mp4"), kind) {
			if then, found := captured[digest]; found {
				moved[kind] += at + p.Offsets[kind] - then
				matches++
			}
		}
		if matches < framerate {
			t.Fatalf("only %d frames of %s are known by their bytes", matches, kind)
		}
		moved[kind] /= float64(matches)
	}
	t.Logf("the picture is %.1f ms behind the sound", 1000*(moved["video"]-moved["audio"]))
	if math.Abs(moved["video"]-moved["audio"]) > 1.0/framerate {
		t.Error("that is more than a frame")
	}
}

// packetTimes returns ffprobe's time for each packet of a kind, by its digest. The file may be cut short.
func packetTimes(t *testing.T, file, kind string) map[string]float64 {
	t.Helper()
	out, err := exec.Command("ffprobe", "-v", "quiet", "-select_streams", kind[:1], "-show_data_hash", "md5",
		"-show_entries", "packet=pts_time,data_hash", "-of", "csv=p=0", file).Output()
	mt.Must(t, err)
	times := map[string]float64{}
	for line := range strings.Lines(string(out)) {
		var at float64
		var digest string
		if _, err := fmt.Sscanf(line, "%f,MD5:%s", &at, &digest); err == nil {
			times[digest] = at
		}
	}
	return times
}

// The page knows nothing of keys, so the licence server's address can only have
// come from the catalog.
func TestShakaPlaysClearKey(t *testing.T) {
	t.Parallel()
	for scheme, pack := range map[string]string{"cenc": "", "cbcs": "", "cenc twins": "locmafpay !", "cbcs twins": "locmafpay locmaf-version=0.3 !"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			scheme := strings.Fields(scheme)[0]
			licenses := httptest.NewServer(http.HandlerFunc(grantClearKey))
			defer licenses.Close()
			video, audio := protect(t, videoTrack(t, 60, 0), scheme), protect(t, audioTrack(t, 60), scheme)
			requireKeySystem(t, playInShaka(t, listener+fmt.Sprintf("cmaf-twins=true license-url=%s filesrc location=%s ! %s sink. filesrc location=%s ! %[3]s sink.",
				licenses.URL, mt.Save(t, video), pack, mt.Save(t, audio))), scheme)
		})
	}
}
