package pipelines

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// standIns has a source for each device and feed in the manual.
var standIns = []string{
	"v4l2src", video(0),
	"autoaudiosrc", audio(0),
	"rtspsrc location=rtsp://camera/stream latency=200", video(0) + pFrames + "! rtph264pay config-interval=-1",
	"srtsrc uri=srt://encoder:7001", audio(0) + aac + "! mux." + video(0) + pFrames + "! mpegtsmux name=mux",
}

// command has a pipeline of the manual, without the options before it or a filter after it.
var command = regexp.MustCompile("(?s)```sh\ngst-launch-1.0 (?:-[em] )?(.*?)(?:\\| grep --line-buffered (\\S+)\n)?```")

// Only the ports, the folder, the screen and the stand-ins differ from what the manual prints.
func TestRecipes(t *testing.T) {
	manual := string(mt.File(t, mt.Root(), "README.md")) + "\n## " + string(mt.File(t, mt.Root(), "docs", "recipes.md"))
	manual += "\n## " + string(mt.File(t, mt.Root(), "docs", "protection.md"))
	for section := range strings.SplitSeq(manual, "\n## ") {
		commands := command.FindAllStringSubmatch(section, -1)
		if commands == nil {
			continue
		}
		title, _, _ := strings.Cut(section, "\n")
		t.Run(title, func(t *testing.T) {
			f := parallel(t)
			local := strings.NewReplacer("\\\n", "", "'", "", "127.0.0.1:4443", nettest.FreeAddress(t), "=clip.", "="+f.path("clip."),
				"autovideosink", "fakesink name=video", "autoaudiosink", "fakesink name=audio", "127.0.0.1:4444", nettest.FreeAddress(t))
			feed := ""
			if strings.Contains(section, "udpsrc port=5000 !") {
				feed = f.source("feed", mt.FFmpeg(t, "-f lavfi -i testsrc2=s=160x96:r=25:d=60 -f lavfi -i sine=d=60 -c:v mpeg2video -c:a aac -mpegts_flags latm -f mpegts"))
			}
			var checks []func()
			for _, c := range commands {
				pipeline := strings.NewReplacer(standIns...).Replace(local.Replace(c[1]))
				p := launch.Drive(t, strings.Replace(pipeline, "udpsrc port=5000", feed, 1))
				if strings.Contains(pipeline, "mode=listener") {
					p.Listening()
				} else if strings.Contains(pipeline, "filesink") {
					p.Succeeds()
				}
				for _, sink := range []string{"video", "audio"} {
					if strings.Contains(pipeline, "name="+sink) {
						checks = append(checks, slices.Repeat([]func(){func() { p.Await("^buffer " + sink) }}, 20)...)
					}
				}
				if strings.Contains(pipeline, "clip.copy.mp4") {
					checks = append(checks, func() { f.same("clip.copy.mp4", "clip.mp4", 60) })
				}
			}
			for _, check := range checks {
				check()
			}
			if checks == nil {
				t.Fatal("the recipe plays nothing")
			}
		})
	}
}
