package interop

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

const mseSeconds = 2

func TestMediaSourcePlaysWhatLocmafdepayRebuilds(t *testing.T) {
	t.Parallel()
	for _, version := range []string{"0.2", "0.3"} {
		for _, scheme := range []string{"clear", "cenc", "cbcs"} {
			t.Run(version+"-"+scheme, func(t *testing.T) {
				t.Parallel()
				from := func(track []byte) string {
					return fmt.Sprintf("filesrc location=%s ! locmafpay locmaf-version=%s", mt.Save(t, protect(t, track, scheme)), version)
				}
				playInMediaSource(t, from(videoTrack(t, mseSeconds, 2)), from(audioTrack(t, mseSeconds)), scheme)
			})
		}
	}
}

func TestMediaSourcePlaysWhatLocmafpayMakesOfFrames(t *testing.T) {
	t.Parallel()
	const (
		bars = "videotestsrc num-buffers=50 ! video/x-raw,format=I420,width=320,height=180,framerate=25/1 ! "
		tone = "audiotestsrc num-buffers=100 samplesperbuffer=960 ! audio/x-raw,rate=48000,channels=2 ! "
	)
	for name, encoders := range map[string][2]string{
		"H.264 and AAC": {"x264enc speed-preset=veryfast bframes=2 b-adapt=false key-int-max=25", "avenc_aac"},
		"VP9 and Opus":  {"vp9enc deadline=1 cpu-used=8", "opusenc"},
		"AV1 and Opus":  {"av1enc usage-profile=realtime cpu-used=5 lag-in-frames=0", "opusenc"},
	} {
		for scheme, pay := range map[string]string{"clear": "! locmafpay", "cenc": encrypted("cenc", ""), "cbcs": encrypted("cbcs", "")} {
			t.Run(name+" "+scheme, func(t *testing.T) {
				t.Parallel()
				playInMediaSource(t, bars+encoders[0]+" "+pay, tone+encoders[1]+" "+pay, scheme)
			})
		}
	}
}

// playInMediaSource takes two pipelines that end in locmafpay.
func playInMediaSource(t *testing.T, video, audio, scheme string) {
	t.Helper()
	site := http.NewServeMux()
	site.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Type", "text/html") })
	site.HandleFunc("/license", grantClearKey)
	for kind, pipeline := range map[string]string{"video": video, "audio": audio} {
		rebuilt := mt.Save(t, nil)
		launch.Launch(t, pipeline+" ! locmafdepay ! filesink location="+rebuilt).Succeeds()
		header, err := cmaf.ParseHeader(mt.Read(t, mt.File(t, rebuilt)).Header)
		mt.Must(t, err)
		site.HandleFunc("/"+kind, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", fmt.Sprintf("%s/mp4; codecs=%q", kind, header.Describe().Codec))
			http.ServeFile(w, r, rebuilt)
		})
	}
	server := httptest.NewServer(site)
	defer server.Close()

	p := browse(t, "mse.mjs", server.URL, scheme, mseSeconds-0.1)
	requireKeySystem(t, p, scheme)
	if !p.Ended || len(p.Buffered) != 1 || p.Frames != mseSeconds*framerate {
		t.Fatalf("want one range of %d frames, played to its end; got %+v", mseSeconds*framerate, p)
	}
}
