package interop

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"image/png"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// playback is the state of a page's video element, as chromium.mjs reports it.
type playback struct {
	Status, MediaError, KeySystem string
	Width, Frames, AudioBytes     int
	Ended                         bool
	Buffered, Played              [][2]float64
	Began                         float64            // the first time that every SourceBuffer has had
	Offsets                       map[string]float64 // each SourceBuffer's timestampOffset

	// What the example's page shows.
	Tracks      string
	HeaderBytes []float64
	Delay       int
	AfterRewind int // frames
}

// browser is a script that drives Chromium.
type browser struct {
	*launch.Process
	t          *testing.T
	screenshot string // its path
	width      int    // of the picture that it is to show
}

func startBrowser(t *testing.T, script, url, argument string) browser {
	t.Helper()
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		mt.Unavailable(t, "chromium")
	}
	// go test -artifacts keeps the screenshot.
	screenshot := filepath.Join(t.ArtifactDir(), "screenshot.png")
	node := launch.Command(t, []string{"CHROMIUM=" + chromium},
		"node", script, launch.Cached(t, "npm", "node_modules"), url, argument, screenshot)
	return browser{node, t, screenshot, width}
}

// report waits for the script's.
func (b browser) report() (p playback) {
	b.t.Helper()
	mt.Must(b.t, json.Unmarshal([]byte(b.Await(`^result (.*)`)[1]), &p))
	b.Succeeds()
	return p
}

// drive runs a script, and returns its report and its screenshot's path.
func drive(t *testing.T, script, url, argument string) (p playback, screenshot string) {
	t.Helper()
	b := startBrowser(t, script, url, argument)
	return b.report(), b.screenshot
}

func browse(t *testing.T, script, url, argument string, seconds float64) playback {
	t.Helper()
	return startBrowser(t, script, url, argument).requirePlayed(seconds)
}

// requirePlayed requires that a page's video element has decoded sound and shown the colour bars for
// some seconds.
func (b browser) requirePlayed(seconds float64) playback {
	t := b.t
	t.Helper()
	p := b.report()
	var played float64
	for _, r := range p.Played {
		played += r[1] - r[0]
	}
	if !strings.HasPrefix(p.Status, "Playing") || p.MediaError != "" || p.Width != b.width ||
		played < seconds || float64(p.Frames) < seconds*framerate/2 || p.AudioBytes == 0 {
		t.Fatalf("want %v s of video and audio, got %+v", seconds, p)
	}
	t.Logf("%+v", p)
	requireColourBars(t, mt.File(t, b.screenshot))
	return p
}

// requireColourBars looks at the seven bars at the top of the SMPTE pattern.
func requireColourBars(t *testing.T, screenshot []byte) {
	t.Helper()
	picture, err := png.Decode(bytes.NewReader(screenshot))
	mt.Must(t, err)
	size := picture.Bounds().Size()
	for i, want := range []string{"RGB", "RG-", "-GB", "-G-", "R-B", "R--", "--B"} {
		r, g, b, _ := picture.At((2*i+1)*size.X/14, size.Y/4).RGBA()
		for channel, level := range []uint32{r >> 8, g >> 8, b >> 8} {
			if lit := want[channel] != '-'; lit && level < 150 || !lit && level > 60 {
				t.Fatalf("bar %d of the screenshot is rgb(%d, %d, %d), want %s", i, r>>8, g>>8, b>>8, want)
			}
		}
	}
}

// grantClearKey is a licence server that has mediatest.Key for any key ID.
func grantClearKey(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Access-Control-Allow-Origin", "*")
	w.Header().Set("Access-Control-Allow-Headers", "*")
	if r.Method == http.MethodOptions {
		return
	}
	var request struct{ KIDs []string }
	if json.NewDecoder(r.Body).Decode(&request) != nil || len(request.KIDs) != 1 {
		http.Error(w, "want one key ID", http.StatusBadRequest)
		return
	}
	_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"oct","kid":%q,"k":%q}]}`, request.KIDs[0], base64.RawURLEncoding.EncodeToString(mt.Key))
}

func requireKeySystem(t *testing.T, p playback, scheme string) {
	t.Helper()
	if (p.KeySystem == "org.w3.clearkey") != (scheme != "clear") {
		t.Fatalf("%s media played with the key system %q", scheme, p.KeySystem)
	}
}
