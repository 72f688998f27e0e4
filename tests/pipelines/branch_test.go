package pipelines

// start=auto, by what follows each pad. internal/gstx tests many more branches, without a network.

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	"gstlocmaf/tests/nettest"
)

func TestOnlyItsOwnRecorderKeepsAViewerBehind(t *testing.T) {
	f := parallel(t)
	const age = 6 * time.Second
	publisher := launch.Drive(t, listener+video(0)+"! tee name=t t. ! fakesink name=v async=false t."+lossless+"key-int-max=3600 ! locmafpay ! sink.")
	address, hash := publisher.Listening()
	source, uri := callerAt(address, hash, "src"), fmt.Sprintf(" uri=moqt://%s#live--catalog&cert-hash=%s ", address, hash)
	_, port, _ := strings.Cut(nettest.FreeAddress(t), ":")
	const seen = " ! tee name=t ! queue ! avdec_h264 ! fakesink name=v sync=true t. ! queue ! "
	gateway := source + "! locmafdepay ! h264parse" + seen + "h264parse ! mpegtsmux ! udpsink host=127.0.0.1 port=" + port
	player := source + "! locmafdepay ! qtdemux ! avdec_h264 ! fakesink name=v sync=true "
	publisher.AwaitBuffer("v", func(b launch.Buffer) bool { return b.Running > age })
	for name, c := range map[string]struct {
		pipeline, sink string
		records        bool
	}{
		"gateway":               {gateway, "v", false},
		"gateway off the clock": {gateway + " sync=false", "v", true},
		"unrelated muxer":       {player + audio(0) + aac + "! mp4mux" + f.sink("sound"), "v", false},
		"another's recorder":    {player + callerAt(address, hash, "other") + "! locmafdepay" + f.sink("other"), "v", false},
		"behind qtdemux":        {source + "! locmafdepay ! qtdemux" + seen + "h264parse ! mp4mux" + f.sink("own"), "v", true},
		"uridecodebin":          {"uridecodebin" + uri + "! fakesink name=v sync=true", "v", false},
		"playbin":               {"playbin" + uri + "video-sink=fakesink", "fakesink0", false},
		"playbin3":              {"playbin3" + uri + "video-sink=fakesink", "fakesink0", false},
	} {
		t.Run(name, func(t *testing.T) {
			p := launch.Drive(t, c.pipeline)
			first := p.AwaitBuffer(c.sink, func(b launch.Buffer) bool { return b.Running >= 0 })
			if fromTheKeyFrame := first.MD5 == publisher.Buffers("v")[0].MD5; fromTheKeyFrame != c.records {
				t.Errorf("the first picture is %+v", first)
			}
		})
	}
}
