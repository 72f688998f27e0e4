package pipelines

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestPlayerOfAnotherFormatNeverLoadsGo(t *testing.T) {
	for name, encoder := range map[string]string{"song.mp3": "lamemp3enc ! id3mux", "download": "wavenc"} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			launch.Launch(t, notLive(audio(60))+" ! "+encoder+f.sink(name)).Succeeds()
			p := launch.Drive(t, "filesrc location="+f.path(name)+" ! decodebin ! fakesink name=a sync=true")
			p.Await("^buffer a")
			libraries := string(mt.File(t, fmt.Sprintf("/proc/%d/maps", p.PID())))
			launch.Contains(t, libraries, "libgstlocmaftypefind.so")
			if strings.Contains(libraries, "libgstlocmaf.so") {
				t.Error("it has loaded libgstlocmaf.so")
			}
		})
	}
}

func TestTypefinderKnowsALocmafFileByItsStart(t *testing.T) {
	const rawBoxes = uint8(4)
	header, moov := mt.Init{}.Bytes(), mt.Box("moov", make([]byte, 20))
	chunk := mt.Frame(0, 20, true, "a")
	for name, c := range map[string]struct {
		data []byte
		want bool
	}{
		"ftyp first":        {mt.Pack(uint16(0x8000|(1+len(header))), rawBoxes, header), true},
		"moov first":        {mt.Pack(uint8(1+len(moov)), rawBoxes, moov), true},
		"the widest length": {mt.Pack(uint8(0xff), uint64(1+len(header)), rawBoxes, header), true},
		"too short a one":   {mt.Pack(uint8(8), rawBoxes, moov), false},
		"a chunk first":     {mt.Pack(uint16(0x8000|(1+len(chunk))), rawBoxes, chunk), false},
		"no length":         {mt.Pack(rawBoxes, header), false},
		"MP4":               {header, false},
		"one byte":          {[]byte{0xff}, false},
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			p := launch.Launch(t, "-v"+f.source("download", c.data)+"! typefind ! fakesink")
			p.Wait()
			if got := strings.Contains(p.Output(), "caps = application/x-locmaf-stream"); got != c.want {
				t.Errorf("it is taken for LOCMAF: %v", got)
			}
		})
	}
}

func TestLogLinesHaveTheirLevelAndPlace(t *testing.T) {
	f := parallel(t)
	cut := mt.Pack(mt.Init{}.Bytes(), mt.Frame(0, 1024, true, "whole"), mt.Frame(1024, 1024, true, "cut short")[:40])
	p := launch.Launch(t, f.source("cut.mp4", cut)+"! locmafpay name=pay ! fakesink", "GST_DEBUG=3")
	p.Await(` WARN +locmafpay \S+\.go:[1-9]\d*:\S+:<pay> the input ends`)

	p = launch.Launch(t, "moqsrc name=src drafts=99 ! fakesink", "GST_DEBUG=3")
	p.Await(` ERROR +moqsrc \S+\.go:[1-9]\d*:\S+:<src> .*drafts`)

	publisher := launch.Launch(t, video(0)+pFrames+"! locmafpay !"+listener)
	p = launch.Launch(t, caller(publisher, "src")+"! fakesink", "GST_DEBUG=moqsrc:5")
	p.Await(` DEBUG +moqsrc \S*caller\.go:[1-9]\d*:endpoint\.\S+:<src> calling`)
	p.Await(` INFO +moqsrc \S+\.go:[1-9]\d*:\S+:<src> connected to`)
	p.Await(` DEBUG +moqsrc \S*subscription\.go:[1-9]\d*:track\.\S+:<src> "video0": subscribed`)
}

func TestMoqsinkPostsStreamStartAndTagsAsOtherSinksDo(t *testing.T) {
	t.Parallel()
	opus := notLive(audio(0.2)) + " ! opusenc ! taginject tags=title=Song ! tee name=t"
	log := launch.Launch(t, "-m"+listener+opus+" t. ! queue ! sink.sink_0 t. ! queue ! sink.sink_1 t. ! queue ! fakesink").Succeeds()
	if n := strings.Count(log, `"pipeline0" (stream-start)`); n != 1 || !regexp.MustCompile(`"sink" \(tag\).*Song`).MatchString(log) {
		t.Errorf("the pipeline posts %d stream-start messages, or moqsink no tags:\n%s", n, log)
	}
}
