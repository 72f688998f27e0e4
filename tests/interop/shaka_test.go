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
	"gstlocmaf/tests/nettest"
)

var keyProperty = fmt.Sprintf("key=%x:%x", mt.KID, mt.Key)

func encrypted(scheme, settings string) string {
	return fmt.Sprintf("! locmafpay encryption=%s %s %s ", scheme, keyProperty, settings)
}

// encryptedLive is video and audio for a moqsink named sink.
func encryptedLive(scheme, settings string) string {
	return liveH264 + encrypted(scheme, settings) + "! sink." + liveAAC + encrypted(scheme, settings) + "! sink."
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

func TestShakaPlaysTheTwinsWhileMoqsrcPlaysLOCMAF02(t *testing.T) {
	t.Parallel()
	server := serveExample(t, listener+liveH264+"! locmafpay ! sink."+liveAAC+"! locmafpay ! sink.")
	address, hash := server.Listening()
	src := launch.Drive(t, "moqsrc uri=moqt://"+address+" cert-hash="+hash+decoded("locmafdepay !"))
	requireKeySystem(t, watchInShaka(t, server, ""), "clear")
	requireDecoded(t, src, time.Second/framerate)
	launch.Contains(t, src.Get("src", "stats"), `tracks=(string)"video0\,audio1"`)
}

// It speaks draft 16, and passes over LOCMAF of either version.
func TestShaka52PlaysTheCMAFTwins(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+"cmaf-twins=true"+encryptedLive("cbcs", ""))
	address, hash := publisher.Listening()
	requireKeySystem(t, browse(t, "shaka.mjs", servePage(t, oldShaka, address, hash), "4", 4), "cbcs")
	link{16, true}.requireConnected(t, publisher)
}

// The first viewer is there from the start, and so through the end of the clear lead.
// It is not parallel: short of CPU, Shaka can stall as it starts, and the page then joins again, too late.
func TestShakaPlaysAnEncryptedBroadcastEarlyAndLate(t *testing.T) {
	const lead, seconds = 4, 6 // Shaka passes over its first group, and on a busy machine the second
	for scheme, version := range map[string]string{"cenc": "0.2", "cbcs": "0.3"} {
		t.Run(scheme, func(t *testing.T) {
			publisher := launch.Drive(t, listener+"wait-for-subscriber=true"+
				strings.ReplaceAll(encryptedLive(scheme, fmt.Sprintf("clear-lead=%d locmaf-version=%s", lead*time.Second, version)), " is-live=true", ""))
			address, hash := publisher.Listening()
			early := browse(t, "shaka.mjs", servePage(t, shaka, address, hash), fmt.Sprint(seconds), seconds)
			requireKeySystem(t, early, scheme)
			if early.Began >= lead {
				t.Errorf("the first viewer begins at %v s, after the clear lead", early.Began)
			}
			late := browse(t, "shaka.mjs", servePage(t, shaka, address, hash), "4", 4)
			requireKeySystem(t, late, scheme)
			if late.Began < lead {
				t.Errorf("the second viewer begins at %v s, in the clear lead", late.Began)
			}
		})
	}
}

// lossy has a round trip of 120 ms.
var lossy = nettest.Conditions{Delay: 60 * time.Millisecond, Loss: 0.03}

// busyH264 fills its bitrate, and has short groups, so that a run has many edges between them.
const busyH264 = " videotestsrc is-live=true ! video/x-raw,format=I420,width=320,height=180,framerate=25/1" +
	" ! x264enc tune=zerolatency speed-preset=ultrafast bitrate=3000 key-int-max=12 "

func TestShakaDiscardsNothingOnALossyPath(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+busyH264+encrypted("cbcs", "")+"! sink."+liveAAC+encrypted("cbcs", "")+"! sink.")
	address, hash := publisher.Listening()
	b := startBrowser(t, "shaka.mjs", servePage(t, shaka, nettest.NewProxy(t, address, lossy).Address, hash), "10")
	requireKeySystem(t, b.requirePlayed(10), "cbcs")
	if n := b.discarded(); n > 0 {
		t.Errorf("it discards %d objects", n)
	}
}

func TestShakaSwitchesRenditionAndRewinds(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		path nettest.Conditions
		pack string
	}{
		"narrow":    {nettest.Conditions{Delay: 10 * time.Millisecond, Rate: 4e6, Queue: 200 * time.Millisecond}, encrypted("cbcs", "")},
		"wide":      {pack: encrypted("cbcs", "")},
		"wide CMAF": {pack: "! cmafmux fragment-duration=1000000000 chunk-duration=1 "},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pipeline := listener + "media-timeline=explicit cache-duration=120000000000 sink_0::alt-group=1 sink_1::alt-group=1"
			for _, kbits := range []int{600, 900} {
				pipeline += fmt.Sprintf("%s bitrate=%d %s! sink.", liveH264, kbits, c.pack)
			}
			publisher := launch.Drive(t, pipeline+liveAAC+c.pack+"! sink.")
			address, hash := publisher.Listening()
			b := startBrowser(t, "shaka.mjs", servePage(t, shaka, nettest.NewProxy(t, address, c.path).Address, hash)+"#rewind", "8")
			p := b.requirePlayed(8)
			if p.AfterRewind < 3*framerate || b.discarded() > 0 {
				t.Errorf("it shows %d frames of the 4 s that it has gone back to, and discards %d objects", p.AfterRewind, b.discarded())
			}
		})
	}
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

// The example's server has no key for what mp4ff has encrypted, so the licence server's
// address can only have come from the catalog.
func TestShakaPlaysClearKey(t *testing.T) {
	t.Parallel()
	for scheme, pack := range map[string]string{"cenc": "", "cbcs": "", "cenc 0.2": "locmafpay !", "cbcs 0.3": "locmafpay locmaf-version=0.3 !"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			scheme := strings.Fields(scheme)[0]
			licenses := httptest.NewServer(http.HandlerFunc(grantClearKey))
			defer licenses.Close()
			video, audio := protect(t, videoTrack(t, 60, 0), scheme), protect(t, audioTrack(t, 60), scheme)
			requireKeySystem(t, playInShaka(t, listener+fmt.Sprintf("license-url=%s filesrc location=%s ! %s sink. filesrc location=%s ! %[3]s sink.",
				licenses.URL, mt.Save(t, video), pack, mt.Save(t, audio))), scheme)
		})
	}
}
