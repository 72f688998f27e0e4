package pipelines

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

func TestBadInputNamesCauseAndRemedy(t *testing.T) {
	f := parallel(t)
	publisher := launch.Launch(t, audio(0)+aac+aacmux+"! locmafpay !"+listener)
	address, hash := publisher.Listening()
	nobody := nettest.FreeAddress(t)
	chunk, header := mt.Frame(0, 1, true, "x"), mt.Init{}.Bytes()
	objects := fmt.Sprintf("! application/x-locmaf,locmaf-version=(string)0.2,varint=vi64,streamheader=(buffer)<%x> ", header)
	for pipeline, words := range map[string][]string{
		f.source("plain", mt.FFmpeg(t, ffmpegAAC)) + "! locmafpay ! fakesink":                     {"not fragmented", "fragment-duration"},
		f.source("fast", mt.FFmpeg(t, ffmpegAAC+"-movflags faststart")) + "!" + listener:          {"not fragmented"},
		notLive(audio(1)) + aac + "! mp4mux faststart=true ! locmafpay ! fakesink":                {"not fragmented"},
		audio(0) + aac + "! mp4mux ! queue ! locmafpay ! fakesink":                                {"not fragmented", "fragment-duration=1"},
		audio(0) + aac + "! mp4mux !" + listener:                                                  {"not fragmented"},
		f.source("chunk", chunk) + "! locmafpay ! fakesink":                                       {"before any CMAF header", "streamheader"},
		f.source("text", []byte("this is no movie")) + "! locmafpay ! fakesink":                   {"not MP4", "cmafmux"},
		f.source("stub", header[:40]) + "! locmafpay ! fakesink":                                  {"ended before a whole CMAF header"},
		f.source("mp4", mt.Pack(header, chunk)) + "! locmafdepay ! fakesink":                      {"not a LOCMAF file", "length-prefixed"},
		f.source("object", mt.Hex("17 02 0a00")) + objects + "! locmafdepay ! fakesink":           {"malformed LOCMAF object", "varint"},
		f.source("object2", mt.Hex("17 02 0a00")) + objects + "!" + listener:                      {"malformed LOCMAF object"},
		"fakesrc ! locmafpay framing=length-prefixed ! fakesink":                                  {"needs locmaf-version=0.3", "no object that can carry the CMAF header"},
		"moqsrc timeout=500 uri=moqt://" + nobody + " ! fakesink":                                 {"nobody is listening", "mode=listener"},
		audio(0) + aac + "! moqsink timeout=500 uri=moqt://" + nobody:                             {"nobody is listening"},
		"moqsrc cert-hash=" + hash + " uri=moqt://" + address + "#dead--catalog ! fakesink":       {`no catalog in namespace "dead"`, "live", "check the namespace"},
		"moqsrc uri=moqt://" + address + " ! fakesink":                                            {"not trusted", "cert-hash=" + hash},
		"moqsrc cert-hash=" + strings.Repeat("0", 64) + " uri=https://" + address + " ! fakesink": {"not trusted", "not the one in cert-hash"},
		"moqsrc tls-verify=false drafts=11 uri=moqt://" + address + " ! fakesink":                 {"no MOQT draft is in common", "this end has 11", "has 18, 16", "drafts"},
		audio(0) + aac + "! moqsink mode=listener uri=moqt://" + address:                          {"port is in use", "another port"},
		"moqsrc drafts=17 uri=moqt://" + nobody + " ! fakesink":                                   {`"17"`, "18, 16 and 11"},
		"moqsrc uri=moqt://" + nobody + "#live ! fakesink":                                        {"malformed MSF URL", "namespace--catalog"},
		audio(0) + aac + aacmux + "! locmafpay !" + listener + "sink_0::stream-mapping=object":    {"one stream per group"},
		audio(0) + aac + "!" + listener + "catalog-format=warp":                                   {"WARP", "only CMAF"},
		audio(0) + aac + "!" + listener + "sink_0::key=xyz":                                       {"key is not valid"},
	} {
		t.Run(words[0], func(t *testing.T) {
			t.Parallel()
			// gst-launch-1.0 may never exit after an error in preroll, from any element.
			launch.Drive(t, pipeline).Fails(words...)
		})
	}
}

func TestOneFrameGroupsGetAWarning(t *testing.T) {
	t.Parallel()
	log := launch.Launch(t, notLive(video(1))+pFrames+"key-int-max=1 ! mp4mux fragment-duration=1 ! locmafpay ! fakesink").Succeeds()
	launch.Contains(t, log, "every video frame, or every second one, is a key frame", "chunk-duration=1")
}

func TestAWarningNamesItsPlaceInTheSource(t *testing.T) {
	t.Parallel()
	log := launch.Launch(t, notLive(video(1))+pFrames+"key-int-max=1 ! mp4mux fragment-duration=1 ! locmafpay ! fakesink").Succeeds()
	place := regexp.MustCompile(`(?m)^gstlocmaf/(\S+\.go)\((\d+)\): `).FindStringSubmatch(log)
	if place == nil {
		t.Fatal("the warning names no source file")
	}
	line, _ := strconv.Atoi(place[2])
	launch.Contains(t, strings.Split(string(mt.File(t, mt.Root(), place[1])), "\n")[line-1], "Warn(")
}
