package interop

import (
	"fmt"
	"testing"

	"gstlocmaf/tests/launch"
)

// requireJoinerSeesOnlyTheCurrentTrack changes the picture's size twice, and joins while the relay
// still has the deltas that say so.
func requireJoinerSeesOnlyTheCurrentTrack(t *testing.T, caller string) {
	t.Helper()
	size := func(width int) string {
		return fmt.Sprintf("video/x-raw,format=I420,width=%d,height=96,framerate=30/1", width)
	}
	sink := launch.Drive(t, "videotestsrc is-live=true ! capsfilter name=size caps="+size(160)+
		" ! x264enc tune=zerolatency key-int-max=30 ! locmafpay ! moqsink"+caller)
	sink.Await("moq-connected")
	player := "moqsrc" + caller + "! locmafdepay ! avdec_h264 ! fakesink name=video sync=true"
	first := launch.Drive(t, player)
	first.AwaitMore("video", 1)
	for _, width := range []int{320, 480} {
		sink.Send("set size caps " + size(width))
		first.Await(fmt.Sprintf(`^caps video .*width=\(int\)%d`, width))
	}
	joiner := launch.Drive(t, player)
	launch.Contains(t, joiner.Await(`^message moq-catalog.*`)[0], `width\":480`)
	launch.Contains(t, joiner.Await(`^caps video .*`)[0], "width=(int)480")
	joiner.AwaitMore("video", 10)
}

func TestJoinerAtAiomoqtsRelaySeesOnlyTheCurrentTrack(t *testing.T) {
	t.Parallel()
	for _, l := range []link{{16, false}, {18, true}, {22, false}} {
		t.Run(l.String(), func(t *testing.T) {
			t.Parallel()
			requireJoinerSeesOnlyTheCurrentTrack(t, l.caller(startAiomoqtRelay(t)))
		})
	}
}
