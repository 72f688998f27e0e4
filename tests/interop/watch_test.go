package interop

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// watched has, for each way to hang, what follows an encoder.
var watched = map[string]string{"locmaf-twins": "! locmafpay ", "loc": ""}

// playInWatch requires four seconds of the colour bars and of audiotestsrc's tone, with none of
// the player's settings changed.
func playInWatch(t *testing.T, address, certHash string) {
	t.Helper()
	files := http.NewServeMux()
	files.Handle("/watch.js", http.FileServer(http.Dir(launch.Cached(t, "moq-watch-0.4.6"))))
	files.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `<!doctype html><link rel="icon" href="data:,"><script type="module" src="watch.js"></script>`+
			`<moq-watch url="http://%s/" name="live"><canvas></canvas></moq-watch>`, address)
	})
	server := httptest.NewServer(files)
	defer server.Close()
	p, screenshot := drive(t, "watch.mjs", server.URL, certHash)
	if p.Width != width {
		t.Errorf("the picture is %d wide", p.Width)
	}
	requireColourBars(t, mt.File(t, screenshot))
}

func TestMoqWatchPlaysFromAListener(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		settings, pack string
		link
	}{
		"locmaf-twins":    {"cmaf-twins=true", watched["locmaf-twins"], link{18, true}},
		"loc":             {"", watched["loc"], link{18, true}},
		"locmaf-twins-16": {"cmaf-twins=true drafts=16", watched["locmaf-twins"], link{16, true}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sink := launch.Drive(t, listener+c.settings+liveH264+c.pack+"! sink."+liveAAC+c.pack+"! sink.")
			address, hash := sink.Listening()
			playInWatch(t, address, hash)
			c.requireConnected(t, sink)
		})
	}
}
