package interop

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// The releases of Shaka Player, by their folders.
const shaka, oldShaka = "shaka-player", "shaka-player-5.2"

// serveExample runs examples/browser with a pipeline, or with its own.
func serveExample(t *testing.T, pipeline string) *launch.Process {
	t.Helper()
	args := []string{filepath.Join(mt.Root(), "examples", "browser", "serve.mjs"), launch.Cached(t, "npm", "node_modules", shaka)}
	return launch.Command(t, nil, "node", append(args, strings.Fields(pipeline)...)...)
}

// servePage does for any address what the example's server does for its own pipeline. It has
// Shaka's debug build, which logs each object that it discards.
func servePage(t *testing.T, release, address, certHash string) (url string) {
	t.Helper()
	mux := http.NewServeMux()
	for path, file := range map[string]string{
		"/{$}":      filepath.Join(mt.Root(), "examples", "browser", "index.html"),
		"/shaka.js": launch.Cached(t, "npm", "node_modules", release, "dist", "shaka-player.experimental.debug.js"),
	} {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, file) })
	}
	for path, text := range map[string]string{"/fingerprint": certHash, "/address": "https://" + address + "/"} {
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) })
	}
	mux.HandleFunc("/license", grantClearKey)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL + "/"
}

// discarded counts the LOCMAF objects that Shaka could not read.
func (b browser) discarded() int {
	return strings.Count(b.Output(), "Discarding malformed LOCMAF object")
}

func TestTheExamplePlaysEncryptedLOCMAFAndShowsItsFigures(t *testing.T) {
	t.Parallel()
	b := startBrowser(t, "shaka.mjs", serveExample(t, "").Await(`^Open (\S+)`)[1], "8")
	b.width = 960
	p := b.requirePlayed(8) // by when a joiner's first groups, with their full headers, no longer count
	requireKeySystem(t, p, "cbcs")
	launch.Contains(t, p.Tracks, "video0\tLOCMAF 0.2", "video0-v03\tLOCMAF 0.3", "cbcs\tPlaying")
	// The bytes are those of LOCMAF and CMAF for video, and then for audio.
	h := p.HeaderBytes
	if len(h) != 4 || h[0] < 4 || h[0] > h[1]/5 || h[2] < 2 || h[2] > 4 || h[3] < 100 || p.Delay <= 0 {
		t.Errorf("it shows %v header bytes, and a delay of %v ms", h, p.Delay)
	}
}

func TestTheExampleSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	for words, pipeline := range map[string]string{
		"Leave locmaf-twins on": "locmaf-twins=false" + liveH264 + "! locmafpay ! sink.",
		"does not have the key": "license-url=/nowhere" + liveH264 + encrypted("cbcs", "") + "! sink.",
	} {
		t.Run(words, func(t *testing.T) {
			t.Parallel()
			p, _ := drive(t, "shaka.mjs", serveExample(t, listener+pipeline).Await(`^Open (\S+)`)[1], "4")
			launch.Contains(t, p.Status, "Error: ", words)
		})
	}
}

func TestTheExampleRecoversFromAFreezeAtItsStart(t *testing.T) {
	t.Parallel()
	watchInShaka(t, serveExample(t, listener+encryptedLive("cbcs", "")), "#freeze")
}

// Shaka stands still, and the page loads the broadcast again.
func TestTheExampleRecoversFromANewKey(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, listener+strings.Replace(encryptedLive("cbcs", ""), "locmafpay", "locmafpay name=pay", 1))
	address, hash := publisher.Listening()
	b := startBrowser(t, "shaka.mjs", servePage(t, shaka, address, hash), "6")
	b.Await("^console: played 1")
	publisher.Send("set pay key " + strings.Repeat("b2", 16) + keyProperty[strings.Index(keyProperty, ":"):])
	b.requirePlayed(6)
	launch.Contains(t, b.Output(), "video0.2-v03")
}
