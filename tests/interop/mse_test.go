package interop

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	mt "gstlocmaf/internal/mediatest"
	"gstlocmaf/tests/launch"
)

func TestMediaSourcePlaysWhatLocmafdepayRebuilds(t *testing.T) {
	t.Parallel()
	const seconds = 2
	for _, version := range []string{"0.2", "0.3"} {
		for _, scheme := range []string{"clear", "cenc", "cbcs"} {
			t.Run(version+"-"+scheme, func(t *testing.T) {
				t.Parallel()
				site := http.NewServeMux()
				site.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Type", "text/html") })
				site.HandleFunc("/license", grantClearKey)
				for path, track := range map[string][]byte{"/video": videoTrack(t, seconds, 2), "/audio": audioTrack(t, seconds)} {
					rebuilt := mt.Save(t, nil)
					launch.Launch(t, fmt.Sprintf("filesrc location=%s ! locmafpay locmaf-version=%s ! locmafdepay ! filesink location=%s",
						mt.Save(t, protect(t, track, scheme)), version, rebuilt)).Succeeds()
					site.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, rebuilt) })
				}
				server := httptest.NewServer(site)
				defer server.Close()

				p := browse(t, "mse.mjs", server.URL, scheme, seconds-0.1)
				requireKeySystem(t, p, scheme)
				if !p.Ended || len(p.Buffered) != 1 || p.Frames != seconds*framerate {
					t.Fatalf("want one range of %d frames, played to its end; got %+v", seconds*framerate, p)
				}
			})
		}
	}
}
