package pipelines

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// encoderAt calls a listening moqsrc.
func encoderAt(t *testing.T, uri, properties string) *launch.Process {
	return launch.Drive(t, video(0)+pFrames+"! moqsink name=sink tls-verify=false uri="+uri+" "+properties)
}

func studioAt(t *testing.T, uri, properties string) (p *launch.Process, address string) {
	p = launch.Drive(t, "moqsrc name=src mode=listener uri="+uri+" "+properties+" ! fakesink name=v async=false")
	address, _ = p.Listening()
	return p, address
}

func TestPlayingEncoderTakesANewTokenAndURI(t *testing.T) {
	t.Parallel()
	old, oldAddress := studioAt(t, "moqt://127.0.0.1:0", "auth-token=f1rst")
	next, nextAddress := studioAt(t, "moqt://127.0.0.1:0#other--catalog", "auth-token=s3cond")
	encoder := encoderAt(t, "moqt://"+oldAddress, "auth-token=f1rst")
	old.AwaitMore("v", 10)

	encoder.Send("set sink uri http://" + nextAddress)
	encoder.Await("WARNING.*the new uri is not taken.*the scheme is")
	if uri := encoder.Get("sink", "uri"); uri != "moqt://"+oldAddress {
		t.Errorf("uri reads %s", uri)
	}
	encoder.Send("set sink uri moqt://" + nextAddress + "#other--catalog")
	encoder.Await("WARNING.*the new uri.*does not work yet.*token")
	old.AwaitMore("v", 10)
	encoder.Send("set sink auth-token s3cond")
	next.AwaitMore("v", 10)
	old.Await("moq-disconnected.*moved")
	if output := encoder.Output(); strings.Contains(output, "ERROR") || strings.Contains(output, "f1rst") || strings.Contains(output, "s3cond") {
		t.Error("the encoder has failed, or has printed a token")
	}
}

func TestPlayingListenerTakesANewTokenAndPort(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, video(0)+pFrames+"!"+listener)
	address, hash := publisher.Listening()
	view := func(address, properties string) *launch.Process {
		return launch.Drive(t, callerAt(address, hash, "src")+properties+" ! fakesink name=v async=false")
	}
	early := view(address, "")
	early.AwaitMore("v", 10)
	publisher.Send("set sink auth-token s3cret")
	publisher.Await("WARNING.*later callers only")
	view(address, "").Await("ERROR.*denied access")
	early.AwaitMore("v", 10)

	taken, err := net.ListenPacket("udp", "127.0.0.1:0")
	mt.Must(t, err)
	publisher.Send(fmt.Sprint("set sink uri moqt://", taken.LocalAddr()))
	publisher.Await("WARNING.*the new uri is not taken.*the port is in use")
	publisher.Send("set sink uri moqt://user:password@127.0.0.1:0")
	publisher.Await("WARNING.*the new uri is not taken.*would let anyone in")
	mt.Must(t, taken.Close())

	publisher.Send("set sink uri moqt://" + nettest.FreeAddress(t) + "#live--index")
	moved, _ := publisher.Listening()
	publisher.Await("WARNING.*new track name.*has no effect")
	view(moved, "auth-token=s3cret").AwaitMore("v", 10)
	early.Await("moq-disconnected.*moved")
}

func TestNamespaceOfAnEncryptedTrackStays(t *testing.T) {
	t.Parallel()
	const key = "00112233445566778899aabbccddeeff"
	publisher := launch.Drive(t, listener+"sink_0::key="+key+video(0)+pFrames+"! sink.sink_0")
	viewer := launch.Drive(t, caller(publisher, "src")+"key="+key+" ! avdec_h264 ! fakesink name=v async=false")
	viewer.AwaitMore("v", 10)
	publisher.Send("set sink uri moqt://127.0.0.1:0#other--catalog")
	publisher.Await("WARNING.*encrypted under its namespace")
	viewer.AwaitMore("v", 10)
}

func TestCamerasShareOnePortOfAStudio(t *testing.T) {
	t.Parallel()
	address := nettest.FreeAddress(t)
	uri := func(n int) string { return fmt.Sprintf("moqt://%s#cam%d--catalog", address, n) }
	input := func(n int) string {
		return fmt.Sprintf(" moqsrc name=src%d mode=listener uri=%s auth-token=token%[1]d ! fakesink name=v%[1]d async=false", n, uri(n))
	}
	studio := launch.Drive(t, input(1)+input(2))
	studio.Listening()
	_, hash := studio.Listening()
	encoderAt(t, uri(2), "auth-token=token1").Await("ERROR.*denied access")
	encoderAt(t, uri(3), "auth-token=token1").Await("ERROR.*no listener on this port wants the namespace.*cam3")
	encoderAt(t, uri(2), "auth-token=token2 cert-hash="+hash)
	studio.AwaitMore("v2", 10)
	if studio.Stat("src1", "connections-total") != 0 || studio.Stat("src2", "connections-total") != 1 || studio.Get("src1", "cert-hash") != hash {
		t.Error("the first listener has the second's caller, or another certificate")
	}
	encoderAt(t, uri(1), "auth-token=token1")
	studio.AwaitMore("v1", 10)
	studio.AwaitMore("v2", 10)
}

func TestElementsThatCannotShareAPortSayWhy(t *testing.T) {
	t.Parallel()
	for other, words := range map[string]string{
		"moqsrc mode=listener uri=moqt://%s ! fakesink":                           "by another moqsrc for the namespace",
		"moqsrc mode=listener drafts=18 uri=moqt://%s#cam2--catalog ! fakesink":   "another drafts",
		"audiotestsrc ! opusenc ! moqsink mode=listener uri=moqt://%s#b--catalog": "moqsink",
	} {
		address := nettest.FreeAddress(t)
		launch.Launch(t, "moqsrc mode=listener uri=moqt://"+address+" ! fakesink "+fmt.Sprintf(other, address)).Fails("the port is in use", words)
	}
}

func TestStudioSeesLossThatIsRepaired(t *testing.T) {
	t.Parallel()
	studio, address := studioAt(t, "moqt://127.0.0.1:0", patient)
	path := nettest.NewProxy(t, address, nettest.Conditions{Delay: 20 * time.Millisecond, Loss: 0.05})
	launch.Drive(t, strings.Replace(video(0), "ball", "snow", 1)+pFrames+"! moqsink tls-verify=false uri=moqt://"+path.Address)
	studio.AwaitMore("v", 120)
	stats := studio.Get("src", "stats")
	received := launch.Field(t, stats, "packets-received")
	for _, field := range []string{"packets-missing", "packets-repaired"} {
		if n := launch.Field(t, stats, field); n < received/100 || n > received/8 {
			t.Errorf("%s is %d, of %d", field, n, received)
		}
	}
}
