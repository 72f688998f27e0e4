package pipelines

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	"gstlocmaf/tests/nettest"
)

// smallestMTU is the UDP payload that an MTU of 1280 leaves under IPv6.
const smallestMTU = 1232

func TestSmallestMTU(t *testing.T) {
	for _, scheme := range []string{"moqt+q", "moqt+wt"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			address, hash := launch.Launch(t, listener+snow+noise(800)+"! sink.").Listening()
			proxy := nettest.NewProxy(t, address, nettest.Conditions{MTU: smallestMTU})
			source := strings.Replace(callerAt(proxy.Address, hash, "src"), "moqt:", scheme+":", 1)
			launch.Drive(t, source+patient+"! avdec_h264 ! fakesink name=v").AwaitMore("v", 60)
		})
	}
}

func TestMTUFallsInMidStream(t *testing.T) {
	for _, controller := range []string{"live", "reno"} {
		t.Run(controller, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, listener+"congestion-control="+controller+snow+noise(2000)+"! sink.")
			address, hash := publisher.Listening()
			path := nettest.Conditions{Delay: 10 * time.Millisecond}
			proxy := nettest.NewProxy(t, address, path)
			subscriber := launch.Drive(t, callerAt(proxy.Address, hash, "src")+patient+"! avdec_h264 ! fakesink name=v")
			subscriber.AwaitMore("v", 30)
			launch.Contains(t, publisher.Get("sink", "stats"), "congestion-control=(string)"+controller)
			for _, path.MTU = range []int{1372, smallestMTU} {
				proxy.Set(path)
				subscriber.AwaitMore("v", 90)
			}
			continuous(t, shown(subscriber.Buffers("v")), frame)
			if _, down := proxy.Load(); (down.Largest > 1372) != (controller == "live") || subscriber.Stat("src", "reconnects") > 0 {
				t.Errorf("the largest packet had %d bytes, or the connection was lost", down.Largest)
			}
		})
	}
}

func TestRenewedCertificateFilesAreServed(t *testing.T) {
	f := parallel(t)
	f.certificate()
	publisher := launch.Drive(t, video(0)+pFrames+"!"+listener+f.identity())
	_, before := publisher.Listening()
	f.certificate()
	address, after := publisher.Listening()
	launch.Drive(t, "moqsrc uri=moqt://"+address+" ca-file="+f.path("cert.pem")+" ! fakesink name=v").AwaitMore("v", 5)
	if after == before {
		t.Error("the hash is the same")
	}
	noWarnings(t, publisher)
}

func TestApplicationChoosesItsPeersAndStatsListThem(t *testing.T) {
	t.Parallel()
	publisher := launch.Drive(t, video(0)+pFrames+"!"+listener, "DRIVE_ADMIT=/studio?key=hidden s3cret")
	address, hash := publisher.Listening()
	call := func(scheme, token string) *launch.Process {
		return launch.Drive(t, fmt.Sprintf("moqsrc uri=%s://%s/studio?key=hidden cert-hash=%s auth-token=%s ! fakesink name=v", scheme, address, hash, token))
	}
	call("moqt", "guess").Fails("denied access", "application refused")
	var peers []string
	var viewer *launch.Process
	for _, scheme := range []string{"moqt+q", "moqt+wt"} {
		viewer = call(scheme, "s3cret")
		peers = append(peers, publisher.Await(`^peer-added 127.0.0.1:(\d+)`)[1])
		viewer.AwaitMore("v", 5)
	}
	stats := strings.ReplaceAll(publisher.Get("sink", "stats"), `\`, "")
	launch.Contains(t, stats, peers[0], peers[1], "path=(string)/studio,", "transport=(string)webtransport", "transport=(string)quic")
	if strings.Contains(stats, "hidden") || strings.Contains(stats, "s3cret") || strings.Count(stats, "moq-peer") != 2 {
		t.Errorf("the stats are %s", stats)
	}
	viewer.Send("eos")
	publisher.Await("^peer-removed 127.0.0.1:" + peers[1])
}

// Each encoder is set to less than the link at first, so only steering can overfill it.
func TestEncodersAreSteered(t *testing.T) {
	for name, c := range map[string]struct{ encoder, property, decoder string }{
		"x264 through mp4mux": {"x264enc name=e tune=zerolatency speed-preset=ultrafast key-int-max=30 bitrate=100 ! h264parse ! queue ! " +
			"mp4mux fragment-duration=1 ! locmafpay locmaf-version=0.3", "bitrate", "locmafdepay ! avdec_h264"},
		"x264 through cmafmux": {"( x264enc name=e tune=zerolatency speed-preset=ultrafast key-int-max=30 bitrate=100" + cmafmux + ") ! locmafpay",
			"bitrate", "locmafdepay ! avdec_h264"},
		"x265":     {"x265enc name=e tune=zerolatency speed-preset=ultrafast key-int-max=30 bitrate=100 ! h265parse", "bitrate", "avdec_h265"},
		"vp9":      {"vp9enc name=e deadline=1 cpu-used=8 lag-in-frames=0 end-usage=cbr keyframe-max-dist=30 target-bitrate=100000", "target-bitrate", "vp9dec"},
		"openh264": {"openh264enc name=e rate-control=bitrate gop-size=30 bitrate=100000 ! h264parse", "bitrate", "avdec_h264"},
		"av1": {"av1enc name=e usage-profile=realtime cpu-used=5 max-quantizer=63 lag-in-frames=0 end-usage=cbr keyframe-max-dist=30 target-bitrate=100",
			"target-bitrate", "av1dec"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const most, link = 1_500_000, 500_000
			publisher := launch.Drive(t, snow+"! "+c.encoder+" !"+listener+fmt.Sprint("sink_0::max-bitrate=", most))
			address, hash := publisher.Listening()
			proxy := nettest.NewProxy(t, address, nettest.Conditions{Delay: 10 * time.Millisecond, Rate: link})
			subscriber := launch.Drive(t, callerAt(proxy.Address, hash, "src")+patient+"! "+c.decoder+" ! fakesink name=v")
			// awaitRate waits until the pad and the encoder agree on a rate that is wanted.
			awaitRate := func(wanted func(int) bool) {
				t.Helper()
				for end := time.Now().Add(launch.Patience); time.Now().Before(end); subscriber.AwaitMore("v", 1) {
					target, _ := strconv.Atoi(publisher.Get("sink", "sink_0::target-bitrate"))
					set, _ := strconv.Atoi(publisher.Get("e", c.property))
					if wanted(target) && (set/1000 == target/1000 || set == target/1000) {
						return
					}
				}
				t.Fatal("the encoder does not follow")
			}
			awaitRate(func(rate int) bool { return rate > 0 && rate < link })
			proxy.Set(nettest.Conditions{})
			awaitRate(func(rate int) bool { return rate == most })
			subscriber.AwaitMore("v", 30)
			noWarnings(t, publisher)
			launch.Contains(t, subscriber.Get("src", "stats"), "tracks=(string)video0,")
		})
	}
}

func TestEncoderThatCannotBeSteeredGetsOneWarning(t *testing.T) {
	for words, input := range map[string]string{
		"pass=quant":           snow + noise(800) + "pass=quant quantizer=1",
		"when it is asked for": snow + noise(4000) + "vbv-buf-capacity=0",
		"no video encoder":     audio(0) + aac,
	} {
		t.Run(words, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, input+" !"+listener+"sink_0::max-bitrate=1000000")
			subscriber := launch.Drive(t, caller(publisher, "src")+"! fakesink name=v")
			publisher.Await("^WARNING: max-bitrate of sink_0 has no effect.*" + words)
			publisher.Send("set sink sink_0::max-bitrate 500000")
			for end := time.Now().Add(launch.Patience); publisher.Get("sink", "sink_0::target-bitrate") != "500000"; {
				subscriber.AwaitMore("v", 1)
				if time.Now().After(end) {
					t.Fatal("the target does not follow max-bitrate")
				}
			}
			subscriber.AwaitMore("v", 10)
			if n := strings.Count(publisher.Output(), "WARNING"); n != 1 {
				t.Errorf("%d warnings came", n)
			}
		})
	}
}

func TestJoinerGetsAKeyFrameOnRequest(t *testing.T) {
	const oneKeyFrame = " ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=100000 option-string=scenecut=0 "
	for name, c := range map[string][2]string{
		"loc":     {"", ""},
		"mp4mux":  {"! mp4mux fragment-duration=1 ! locmafpay locmaf-version=0.3 ", "! locmafdepay ! video/x-h264 "},
		"cmafmux": {"! cmafmux chunk-duration=1 fragment-duration=200000000 send-force-keyunit=false ! locmafpay ", "! locmafdepay ! video/x-h264 "},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			publisher := launch.Drive(t, video(0)+oneKeyFrame+"! tee name=t t. ! fakesink name=made async=false t. ! queue "+c[0]+"!"+listener+"request-key-frames=true")
			source := caller(publisher, "src") + patient + c[1] + "! fakesink name=v"
			publisher.AwaitMore("made", 30)
			// The stream's own first key frame comes before that, and need not be at 0.
			launch.Drive(t, source).AwaitBuffer("v", func(b launch.Buffer) bool {
				return b.Flags&(launch.Delta|launch.Header) == 0 && b.PTS > time.Second/2
			})
			// The next joiner starts from that one, and not from the start of the stream.
			if first := launch.Drive(t, source).AwaitMore("v", 1); first.PTS < time.Second {
				t.Errorf("it starts with %+v", first)
			}
		})
	}
}

func TestFileReachesASlowConsumerWhole(t *testing.T) {
	f := parallel(t)
	publisher := launch.Drive(t, notLive(strings.Replace(snow, "pattern=snow", "pattern=snow num-buffers=300", 1))+noise(4000)+
		"! mp4mux fragment-duration=1 streamable=true"+f.tap("in")+"! locmafpay locmaf-version=0.3 !"+listener+"wait-for-subscriber=true sync=false")
	subscriber := launch.Drive(t, caller(publisher, "src")+"max-buffer-size=100000 ! identity sleep-time=15000 ! locmafdepay"+f.sink("out"))
	subscriber.Succeeds()
	publisher.Succeeds()
	noWarnings(t, subscriber)
	f.same("out", "in", 300)
}
