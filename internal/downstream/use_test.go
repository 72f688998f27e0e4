package downstream

import (
	"strings"
	"testing"
)

var elements = map[string]Element{
	"queue":        {Class: "Generic"},
	"locmafdepay":  {Class: "Codec/Depayloader/Network"},
	"qtdemux":      {Class: "Codec/Demuxer"},
	"avdec_h264":   {Class: "Codec/Decoder/Video"},
	"x264enc":      {Class: "Codec/Encoder/Video"},
	"mpegtsmux":    {Class: "Codec/Muxer"},
	"splitmuxsink": {Class: "Generic/Bin/Muxer", Bin: true},
	"decodebin":    {Class: "Generic/Bin/Decoder", Bin: true, InDecodebin: true},
	"stopping-bin": {Class: "Generic/Bin/Decoder", Bin: true}, // a decodebin with encoded caps
	"fakesink":     {Class: "Sink", Sink: true},
	"filesink":     {Class: "Sink/File", Sink: true},
	"appsink":      {Class: "Generic/Sink", Sink: true},
	"alsasink":     {Class: "Sink/Audio", Sink: true},
	"udpsink":      {Class: "Sink/Network", Sink: true},
	"rtmp2sink":    {Class: "Sink", Sink: true},
	"curlftpsink":  {Class: "Sink/Network", Sink: true},
	"moqsink":      {Class: "Sink/Network", Sink: true},
}

// chains reads elements between spaces, and chains between commas. A + stands for sync=true.
func chains(text string) (all []Element) {
	for chain := range strings.SplitSeq(text, ",") {
		word, rest, _ := strings.Cut(strings.TrimSpace(chain), " ")
		if word == "" {
			continue
		}
		name, sync := strings.CutSuffix(word, "+")
		e, known := elements[name]
		if !known {
			panic(name)
		}
		e.Factory, e.Sync, e.Next = name, sync, chains(rest)
		all = append(all, e)
	}
	return all
}

func tee(branches string) *Element { return &Element{Factory: "tee", Next: chains(branches)} }

var (
	player   = Use{Clocked: true}
	recorder = Use{Records: true}
	both     = Use{Records: true, Clocked: true}
	neither  = Use{}
)

func TestACompleteBranchIsJudgedByItsOwnSinks(t *testing.T) {
	for branches, want := range map[string]Use{
		"avdec_h264 fakesink+":                  player,
		"avdec_h264 appsink":                    neither,
		"avdec_h264 x264enc mpegtsmux filesink": neither,
		"fakesink+":                             player,
		"alsasink+":                             player,
		"fakesink":                              recorder,
		"filesink":                              recorder,
		"filesink+":                             both,
		"appsink+":                              both,
		"moqsink+":                              recorder,
		"udpsink+":                              player,
		"udpsink":                               recorder,
		"mpegtsmux udpsink+":                    player,
		"mpegtsmux rtmp2sink+":                  player,
		"mpegtsmux udpsink":                     recorder,
		"mpegtsmux curlftpsink+":                both,
		"mpegtsmux fakesink+":                   both,
		"mpegtsmux qtdemux avdec_h264 fakesink": recorder,
		"stopping-bin filesink":                 recorder,
		"udpsink+, filesink":                    both,
		"avdec_h264 fakesink+, udpsink+":        player,
	} {
		b := Branch{Peer: tee(branches), Waiting: chains("mpegtsmux filesink+"), Joinable: chains("moqsink")}
		if got := Of(b); got != want {
			t.Errorf("%s: got %+v, want %+v", branches, got, want)
		}
	}
}

func TestAnOpenBranchGoesOnIntoWhatWaits(t *testing.T) {
	for _, c := range []struct {
		linked, waiting, joinable string
		want                      Use
	}{
		{"qtdemux", "", "", player},
		{"qtdemux", "filesink", "", recorder},
		{"qtdemux", "splitmuxsink", "", recorder},
		{"qtdemux", "mpegtsmux udpsink+", "", player},
		{"qtdemux", "avdec_h264 fakesink", "", neither},
		{"qtdemux", "avdec_h264 fakesink+, filesink", "", both},
		{"qtdemux", "avdec_h264 fakesink+", "mpegtsmux filesink", player},
		{"qtdemux", "", "mpegtsmux filesink", recorder},
		{"qtdemux", "decodebin, appsink+", "", player},
		{"qtdemux", "decodebin, x264enc mpegtsmux filesink", "", neither},
		{"qtdemux", "decodebin, fakesink+, mpegtsmux filesink", "", both},
		{"qtdemux, decodebin", "appsink+", "", player},
		{"qtdemux", "avdec_h264 fakesink+, queue locmafdepay filesink", "", player},
		{"queue", "locmafdepay filesink", "", recorder},
		{"locmafdepay", "qtdemux filesink", "", recorder},
		{"decodebin", "", "", player},
		{"decodebin", "fakesink+, mpegtsmux filesink", "", player},
		{"decodebin", "appsink", "", neither},
		{"stopping-bin", "filesink", "", recorder},
		{"avdec_h264 queue", "filesink", "", neither},
		{"mpegtsmux", "", "", recorder},
	} {
		if got := Of(Branch{Peer: tee(c.linked), Waiting: chains(c.waiting), Joinable: chains(c.joinable)}); got != c.want {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestAnUnlinkedPadHasNoUseUnlessItIsBlocked(t *testing.T) {
	b := Branch{Waiting: chains("filesink")}
	if got := Of(b); got != neither {
		t.Errorf("unlinked: got %+v", got)
	}
	b.Blocked = true
	if got := Of(b); got != recorder {
		t.Errorf("blocked: got %+v", got)
	}
}

func TestOnlyEncodedFramesAreMuxed(t *testing.T) {
	for branches, want := range map[string]bool{
		"queue mpegtsmux udpsink+": true, "fakesink, splitmuxsink": true,
		"qtdemux": false, "avdec_h264 x264enc mpegtsmux": false,
	} {
		if got := (Branch{Peer: tee(branches)}).Muxes(); got != want {
			t.Errorf("%s: got %v", branches, got)
		}
	}
}
