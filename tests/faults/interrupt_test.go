package faults

import (
	"path/filepath"
	"syscall"
	"testing"

	mt "gstlocmaf/internal/mediatest"
	"gstlocmaf/tests/launch"
)

const liveVideo = "videotestsrc is-live=true ! video/x-raw,format=I420,width=64,height=48 ! " +
	"x264enc speed-preset=veryfast key-int-max=15 ! cmafmux chunk-duration=1 fragment-duration=400000000"

// The encoder's lookahead holds frames that only EOS brings out.
func TestCtrlCEndsTheBroadcastWithNothingLost(t *testing.T) {
	t.Parallel()
	sent, received := filepath.Join(t.TempDir(), "sent.mp4"), filepath.Join(t.TempDir(), "received.mp4")
	publisher := launch.Launch(t, "-e "+liveVideo+" ! tee name=t ! filesink async=false location="+sent+
		" t. ! locmafpay ! moqsink wait-for-subscriber=true"+listener)
	address, hash := publisher.Listening()
	player := launch.Drive(t, "moqsrc latency=5000 timeout=60000 cert-hash="+hash+" uri=moqt://"+address+"#live--catalog ! locmafdepay ! "+
		"tee name=t ! filesink async=false location="+received+" t. ! fakesink async=false name=end")
	player.AwaitMore("end", 20)
	publisher.Signal(syscall.SIGINT)
	launch.Contains(t, publisher.Succeeds(), "Got EOS")
	launch.Contains(t, player.Succeeds(), "Got EOS")
	mt.SameSamples(t, mt.Read(t, mt.File(t, received)).Samples(), mt.Read(t, mt.File(t, sent)).Samples())
}

func TestCtrlCEndsAPlayerWithAWholeFile(t *testing.T) {
	t.Parallel()
	received := filepath.Join(t.TempDir(), "received.mp4")
	publisher := launch.Drive(t, liveVideo+" ! locmafpay ! moqsink"+listener)
	address, hash := publisher.Listening()
	player := launch.Launch(t, "-e -v moqsrc timeout=60000 cert-hash="+hash+" uri=moqt://"+address+"#live--catalog ! locmafdepay ! "+
		"identity silent=false ! filesink location="+received)
	player.Await("chain.*delta-unit")
	player.Signal(syscall.SIGINT)
	launch.Contains(t, player.Succeeds(), "Got EOS")
	if len(mt.Read(t, mt.File(t, received)).Chunks) < 2 {
		t.Error("the file lacks chunks that had passed")
	}
}
