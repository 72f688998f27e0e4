package faults

import (
	"path/filepath"
	"syscall"
	"testing"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

const liveVideo = "videotestsrc is-live=true ! video/x-raw,format=I420,width=64,height=48 ! " +
	"x264enc speed-preset=veryfast key-int-max=15 ! cmafmux chunk-duration=1 fragment-duration=400000000"

// The encoder's lookahead holds frames that only EOS brings out, and moqsink holds
// those that it could not send while the path was down.
func TestCtrlCEndsTheBroadcastWithNothingLost(t *testing.T) {
	t.Parallel()
	sent, received := filepath.Join(t.TempDir(), "sent.mp4"), filepath.Join(t.TempDir(), "received.mp4")
	publisher := launch.Launch(t, "-e -v "+liveVideo+" ! tee name=t ! filesink async=false location="+sent+
		" t. ! locmafpay ! identity silent=false ! moqsink wait-for-subscriber=true"+listener)
	address, hash := publisher.Listening()
	path := nettest.NewProxy(t, address, nettest.Conditions{})
	player := launch.Drive(t, "moqsrc cert-hash="+hash+" uri=moqt://"+path.Address+"#live--catalog ! locmafdepay ! "+
		"tee name=t ! filesink async=false location="+received+" t. ! fakesink async=false name=end")
	player.AwaitMore("end", 20)
	path.Set(nettest.Conditions{Loss: 1})
	for backlog := len(player.Buffers("end")) + 15; backlog > 0; backlog-- {
		publisher.Await("identity.*chain")
	}
	publisher.Signal(syscall.SIGINT)
	publisher.Await("Waiting for EOS")
	path.Set(nettest.Conditions{})
	launch.Contains(t, publisher.Succeeds(), "Got EOS")
	launch.Contains(t, player.Succeeds(), "Got EOS")
	mt.SameSamples(t, mt.Read(t, mt.File(t, received)).Samples(), mt.Read(t, mt.File(t, sent)).Samples())
}

func TestCtrlCEndsAPlayerWithAWholeFile(t *testing.T) {
	t.Parallel()
	received := filepath.Join(t.TempDir(), "received.mp4")
	publisher := launch.Drive(t, liveVideo+" ! locmafpay ! moqsink"+listener)
	address, hash := publisher.Listening()
	player := launch.Launch(t, "-e -v moqsrc cert-hash="+hash+" uri=moqt://"+address+"#live--catalog ! locmafdepay ! "+
		"identity silent=false ! filesink location="+received)
	player.Await("chain.*delta-unit")
	player.Signal(syscall.SIGINT)
	launch.Contains(t, player.Succeeds(), "Got EOS")
	if len(mt.Read(t, mt.File(t, received)).Chunks) < 2 {
		t.Error("the file lacks chunks that had passed")
	}
}
