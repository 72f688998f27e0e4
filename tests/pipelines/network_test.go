package pipelines

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	"gstlocmaf/tests/nettest"
)

// noise returns a live H.264 stream that really has its bitrate.
func noise(kbits int) string {
	return fmt.Sprintf(" ! x264enc key-int-max=30 tune=zerolatency speed-preset=ultrafast threads=1 bitrate=%d vbv-buf-capacity=100 "+
		"option-string=scenecut=0 ", kbits)
}

const snow = " videotestsrc is-live=true pattern=snow" + rawVideo

func TestLossAndDelayCostNothing(t *testing.T) {
	f := parallel(t)
	publisher := launch.Drive(t, listener+"wait-for-subscriber=true cache-duration=60000000000"+
		video(5)+bFrames+cmafmux+f.tap("videoIn")+"! locmafpay ! sink.sink_0"+audio(5)+aac+aacmux+f.tap("audioIn")+"! locmafpay ! sink.sink_1",
		"QLOGDIR="+f.dir)
	address, hash := publisher.Listening()
	proxy := nettest.NewProxy(t, address, nettest.Conditions{Delay: 50 * time.Millisecond, Loss: 0.05})
	subscriber := launch.Drive(t, callerAt(proxy.Address, hash, "src")+"latency=10000 src.video_0 ! locmafdepay"+f.tap("videoOut")+
		"! fakesink name=v src.audio_0 ! locmafdepay"+f.sink("audioOut"))
	subscriber.AwaitMore("v", 20)
	rtt := time.Duration(subscriber.Stat("src", "rtt"))
	if rtt < 100*time.Millisecond || subscriber.Stat("src", "draft") != 18 || publisher.Stat("sink", "packets-lost") == 0 {
		t.Errorf("the stats do not show the path; rtt is %v", rtt)
	}
	subscriber.Succeeds()
	launch.Contains(t, publisher.Succeeds(), "moq-listening", "moq-connected")
	f.same("videoOut", "videoIn", 150)
	f.same("audioOut", "audioIn", 230)
	if logs, _ := filepath.Glob(f.path("*qlog")); len(logs) == 0 {
		t.Error("QLOGDIR has no log")
	}
}

func (f files) after(p *launch.Process, sink string, d time.Duration) launch.Buffer {
	f.Helper()
	start := p.AwaitMore(sink, 1).Arrival
	return p.AwaitBuffer(sink, func(b launch.Buffer) bool { return b.Arrival > start+d })
}

func TestHalfTheBandwidth(t *testing.T) {
	f := parallel(t)
	publisher := launch.Launch(t, listener+snow+noise(800)+cmafmux+"! locmafpay ! sink.sink_0"+audio(0)+aac+"bitrate=48000"+aacmux+"! locmafpay ! sink.sink_1")
	address, hash := publisher.Listening()
	free := nettest.Conditions{Delay: 10 * time.Millisecond}
	proxy := nettest.NewProxy(t, address, free)
	subscriber := launch.Drive(t, callerAt(proxy.Address, hash, "src")+"latency=1000 src.video_0 ! locmafdepay ! video/x-h264 ! fakesink name=v async=false"+
		" src.audio_0 ! locmafdepay ! audio/mpeg ! fakesink name=a async=false")
	cut := f.after(subscriber, "v", 2*time.Second).Arrival
	proxy.Set(nettest.Conditions{Delay: free.Delay, Rate: 424000})
	restored := f.after(subscriber, "a", 6*time.Second).Arrival
	proxy.Set(free)
	f.after(subscriber, "a", 4*time.Second)
	dropped := subscriber.Stat("src", "groups-dropped")

	continuous(t, shown(subscriber.Buffers("a")), 1024*time.Second/48000)
	v, gaps := subscriber.Buffers("v"), 0
	normal, recovered := time.Hour, time.Hour // the least delay before the cut, and in the third group after it
	for i := 1; i < len(v); i++ {
		if v[i].PTS-v[i-1].PTS > frame*3/2 {
			gaps++
			if v[i].Flags&launch.Delta != 0 || v[i].Flags&launch.Discont == 0 || v[i].Arrival > restored+2*time.Second {
				t.Errorf("video resumes with %+v; the cut ended at %v", v[i], restored)
			}
		}
		switch delay := v[i].Arrival - v[i].PTS; {
		case v[i].Arrival < cut:
			normal = min(normal, delay)
		case v[i].Arrival > restored+2*time.Second && v[i].Arrival < restored+3*time.Second:
			recovered = min(recovered, delay)
		}
	}
	if gaps == 0 || dropped == 0 || recovered > normal+3*frame {
		t.Errorf("%d gaps, %d groups dropped, and the delay went from %v to %v", gaps, dropped, normal, recovered)
	}
}

func TestStalledSubscriberDisturbsNobody(t *testing.T) {
	f := parallel(t)
	publisher := launch.Drive(t, listener+"cache-duration=1000000000"+snow+noise(2000)+"! sink.")
	source := caller(publisher, "src") + patient + "! fakesink name=v"
	healthy, stalled := launch.Drive(t, source), launch.Drive(t, source)
	stalled.AwaitBuffer("v", func(b launch.Buffer) bool { return b.Arrival > 5*time.Second })
	stalled.Signal(syscall.SIGSTOP)
	f.after(healthy, "v", 3*time.Second)
	// At most three groups of a second are within cache-duration, out of eight so far.
	continuous(t, shown(healthy.Buffers("v")), frame)
	if publisher.Stat("sink", "bytes-cached") > 1<<20 {
		t.Error("the cache grows")
	}
	noWarnings(t, healthy, publisher)
	edge := healthy.AwaitMore("v", 1).PTS
	stalled.Signal(syscall.SIGCONT)
	stalled.AwaitBuffer("v", func(b launch.Buffer) bool { return b.PTS > edge })
}

func TestEitherEndRestarts(t *testing.T) {
	for _, modes := range [][2]string{{"listener", "caller"}, {"caller", "listener"}} {
		t.Run("moqsink as "+modes[0], func(t *testing.T) {
			f := parallel(t)
			f.certificate()
			common := " uri=moqt://" + nettest.FreeAddress(t) + "#live--catalog timeout=0 ca-file=" + f.path("cert.pem") + f.identity()
			sending := video(0) + pFrames + cmafmux + "! locmafpay ! moqsink name=sink mode=" + modes[0] + common
			playing := "moqsrc name=src mode=" + modes[1] + common + patient + "! locmafdepay ! avdec_h264 ! fakesink name=v"
			publisher, subscriber := launch.Drive(t, sending), launch.Drive(t, playing)
			subscriber.AwaitMore("v", 45)

			publisher.Kill()
			publisher = launch.Drive(t, sending)
			subscriber.Await("^message moq-connected")
			subscriber.Await("^message moq-connected")
			subscriber.AwaitMore("v", 45)
			rising := slices.IsSortedFunc(shown(subscriber.Buffers("v")), func(a, b launch.Buffer) int { return int(a.Running - b.Running) })
			if !rising || subscriber.Stat("src", "reconnects") != 1 {
				t.Error("running time goes back, or the reconnection was not counted")
			}

			subscriber.Kill()
			launch.Drive(t, playing).AwaitMore("v", 30)
			publisher.Await("^message moq-disconnected")
		})
	}
}

func TestPublishingResumesAfterASeek(t *testing.T) {
	f := parallel(t)
	publisher := launch.Drive(t, listener+"ending=vod"+notLive(video(0))+pFrames+"! sink.")
	address, hash := publisher.Listening()
	subscriber := launch.Drive(t, callerAt(address, hash, "src")+patient+"! avdec_h264 ! fakesink name=v")
	subscriber.AwaitBuffer("v", func(b launch.Buffer) bool { return b.PTS > 1500*time.Millisecond })
	before := spyOn(t, address, hash).record("video0")(1)[0].Group
	publisher.Send("seek 0")
	subscriber.AwaitBuffer("v", func(b launch.Buffer) bool { return b.PTS < time.Second })
	f.after(subscriber, "v", time.Second)
	if after := spyOn(t, address, hash).record("video0")(1)[0].Group; after <= before {
		t.Fatalf("group %d follows group %d", after, before)
	}
}

func TestRenditions(t *testing.T) {
	f := parallel(t)
	pipeline := listener + strings.Replace(snow, "width=160,height=96", "width=192,height=128", 1) + "! tee name=t"
	for i, kbits := range []int{150, 500, 1500} {
		pipeline = strings.Replace(pipeline, listener, fmt.Sprintf("%s sink_%d::alt-group=1 sink_%[2]d::bitrate=%d000 ", listener, i, kbits), 1) +
			fmt.Sprintf(" t. ! queue ! videoscale ! video/x-raw,width=%d,height=96", 128+32*i) + noise(kbits) + cmafmux + fmt.Sprint("! locmafpay ! sink.sink_", i)
	}
	address, hash := launch.Launch(t, pipeline).Listening()
	free := nettest.Conditions{Delay: 10 * time.Millisecond}
	proxy := nettest.NewProxy(t, address, free)
	subscriber := launch.Drive(t, callerAt(proxy.Address, hash, "src")+"latency=4000 ! locmafdepay ! avdec_h264 ! fakesink name=v", "GST_DEBUG=libav:1")
	width := func(pattern string) { subscriber.Await(`^caps v .* width=\(int\)` + pattern) }
	width("192")
	f.after(subscriber, "v", time.Second)
	proxy.Set(nettest.Conditions{Delay: free.Delay, Rate: 800000})
	width("(128|160)")
	proxy.Set(free)
	width("192")
	subscriber.Send("set src tracks video0")
	width("128")
	subscriber.AwaitMore("v", 10)
	continuous(t, shown(subscriber.Buffers("v")), frame)
	noWarnings(t, subscriber)
	if strings.Contains(subscriber.Output(), "ERROR") {
		t.Error("the decoder complains")
	}
}
