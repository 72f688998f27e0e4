package interop

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	mt "gstlocmaf/internal/mediatest"
	"gstlocmaf/tests/launch"
)

// playInShaka serves examples/browser with a pipeline, or with its own, and
// watches the page across several groups.
func playInShaka(t *testing.T, pipeline string) playback {
	t.Helper()
	args := []string{filepath.Join(mt.Root(), "examples", "browser", "serve.mjs"), launch.Cached(t, "npm", "node_modules", "shaka-player")}
	server := launch.Command(t, nil, "node", append(args, strings.Fields(pipeline)...)...)
	p := browse(t, "shaka.mjs", server.Await(`^Open (\S+)`)[1], "4", 4)
	launch.Contains(t, p.Status, "avc1.", "mp4a.40.2")
	return p
}

func TestShakaPlaysTheExample(t *testing.T) {
	t.Parallel()
	requireKeySystem(t, playInShaka(t, ""), "clear")
}

func TestShakaPlaysLOC(t *testing.T) {
	t.Parallel()
	playInShaka(t, listener+liveH264+"! sink."+liveAAC+"! sink.")
}

// The page knows nothing of keys, so the licence server's address can only have
// come from the catalog.
func TestShakaPlaysClearKey(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"cenc", "cbcs"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			licenses := httptest.NewServer(http.HandlerFunc(grantClearKey))
			defer licenses.Close()
			video, audio := protect(t, videoTrack(t, 60, 0), scheme), protect(t, audioTrack(t, 60), scheme)
			requireKeySystem(t, playInShaka(t, listener+fmt.Sprintf("license-url=%s filesrc location=%s ! sink. filesrc location=%s ! sink.",
				licenses.URL, mt.Save(t, video), mt.Save(t, audio))), scheme)
		})
	}
}
