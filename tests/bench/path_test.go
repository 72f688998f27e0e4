//go:build bench

package bench

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

const (
	mbit = 1_000_000
	// A run is judged by the frames that are sent in runTime, after warmUp.
	warmUp  = 4 * time.Second
	runTime = 60 * time.Second
	inTime  = time.Second
)

// path has a queue of 100 ms, and loses packets both ways.
func path(rate, rttMillis int, loss float64) nettest.Conditions {
	return nettest.Conditions{Rate: rate, Delay: time.Duration(rttMillis) * time.Millisecond / 2, Loss: loss, Queue: 100 * time.Millisecond}
}

// footage returns an H.264 file that outlasts a run: 720p, with a key frame each second.
func footage(t *testing.T, bitrate int) string {
	return footageOf(t, bitrate, warmUp+runTime+15*time.Second)
}

func footageOf(t *testing.T, bitrate int, length time.Duration) string {
	return mt.Save(t, mt.FFmpeg(t, fmt.Sprintf("-f lavfi -i testsrc2=s=1280x720:r=30:d=%g,noise=alls=20:allf=t -pix_fmt yuv420p "+
		"-c:v libx264 -preset ultrafast -tune zerolatency -g 30 -b:v %d -maxrate %[2]d -bufsize %d -x264-params ipratio=2", length.Seconds(), bitrate, bitrate/2)))
}

// replay plays a file as a live source would, and notes when each frame leaves.
func replay(file, format string) string {
	return "filesrc location=" + file + " ! qtdemux ! h264parse config-interval=-1 ! video/x-h264,alignment=au,stream-format=" + format +
		" ! clocksync" + noted
}

const (
	noted    = " ! tee name=t t. ! fakesink name=sent async=false t. ! queue ! "
	received = " ! fakesink name=got async=false"
	tails    = "DRIVE_TAIL=1"
)

// transfer is a sender and a receiver, with a bad path after the sender.
type transfer struct {
	sender, receiver *launch.Process
	proxy            *nettest.Proxy
}

func listeningSource(t *testing.T) (p *launch.Process, address string) {
	p = launch.Drive(t, "moqsrc name=src mode=listener uri=moqt://127.0.0.1:0 latency=1000"+received, tails)
	address, _ = p.Listening()
	return p, address
}

func moqsink(proxy *nettest.Proxy) string {
	return "moqsink name=sink tls-verify=false uri=moqt://" + proxy.Address + " "
}

// ours sends LOC from a caller to a listener.
func ours(t *testing.T, file string, c nettest.Conditions) (x transfer) {
	receiver, address := listeningSource(t)
	proxy := nettest.NewProxy(t, address, c)
	return transfer{launch.Drive(t, replay(file, "avc")+moqsink(proxy), tails), receiver, proxy}
}

// moqGst cannot listen, so its receiver is beside a relay.
func moqGst(t *testing.T, file string, c nettest.Conditions) (x transfer) {
	address := startRelay(t)
	x.proxy = nettest.NewProxy(t, address, c)
	env := append(rivalEnv(t, file), tails)
	const rest = "/ broadcast=live tls-disable-verify=true"
	x.sender = launch.Drive(t, replay(file, "byte-stream")+"moqsink url=moqt://"+x.proxy.Address+rest, env...)
	x.sender.AwaitMore("sent", 45)
	x.receiver = launch.Drive(t, "moqsrc url=moqt://"+address+rest+received, env...)
	return x
}

// srt has the latency that its makers advise, four round trips, with the mean of their jitter.
func srt(t *testing.T, file string, c nettest.Conditions) (x transfer) {
	address, latency := nettest.FreeAddress(t), fmt.Sprint(" latency=", (8*c.Delay+4*c.Jitter).Milliseconds())
	x.receiver = launch.Drive(t, "srtsrc uri=srt://"+address+"?mode=listener"+latency+" ! tsdemux"+received, tails)
	x.proxy = nettest.NewProxy(t, address, c)
	x.sender = launch.Drive(t, replay(file, "byte-stream")+"mpegtsmux alignment=7 ! srtsink sync=false async=false uri=srt://"+x.proxy.Address+latency, tails)
	return x
}

// await returns when the sender has run for so long.
func (x transfer) await(d time.Duration) {
	x.sender.AwaitBuffer("sent", func(b launch.Buffer) bool { return b.Arrival > d })
}

// outcome is what became of the frames.
type outcome struct {
	inTime      float64       // the share
	median, p95 time.Duration // an hour if so many never came
}

func (o outcome) String() string {
	if o.p95 == time.Hour {
		return fmt.Sprintf("%.1f%%", 100*o.inTime)
	}
	return fmt.Sprintf("%.1f%% (%d)", 100*o.inTime, o.p95.Milliseconds())
}

// judge goes by the frames that were sent in a span of time, whose bytes tell them apart.
func (x transfer) judge(from, to time.Duration) outcome {
	x.await(to + 2*inTime)
	offset := x.receiver.BaseTime() - x.sender.BaseTime()
	arrivals := map[string]time.Duration{}
	for _, b := range slices.Backward(x.receiver.Buffers("got")) {
		arrivals[b.MD5] = b.Arrival + offset
	}
	var delays []time.Duration
	var timely float64
	for _, b := range x.sender.Buffers("sent") {
		if b.Arrival < from || b.Arrival >= to {
			continue
		}
		delay := time.Hour
		if at, ok := arrivals[b.MD5]; ok {
			delay = at - b.Arrival
		}
		delays = append(delays, delay)
		if delay >= 0 && delay <= inTime {
			timely++
		}
	}
	return outcome{timely / float64(len(delays)), percentile(delays, 50), percentile(delays, 95)}
}

var contenders = [...]struct {
	name  string
	start func(*testing.T, string, nettest.Conditions) transfer
}{{"gst-locmaf", ours}, {"moq-gst", moqGst}, {"SRT", srt}}

type pathResult struct {
	name     string
	outcomes [len(contenders)]outcome
}

func TestPathBesideOthers(t *testing.T) {
	bursts := path(20*mbit, 80, 0.02)
	bursts.Burst = 5
	const ms = time.Millisecond
	jittery := nettest.Conditions{Rate: 20 * mbit, Delay: 25 * ms, Jitter: 70 * ms, Queue: time.Second}
	policed := nettest.Conditions{Rate: 10 * mbit, Delay: 20 * ms, Queue: 20 * ms, Limiter: nettest.Policer}
	cellular := nettest.Conditions{Rate: 25 * mbit, Fade: 0.6, Delay: 30 * ms, Slot: 8 * ms, Jitter: 20 * ms, Loss: 0.002, Queue: time.Second}
	files := map[int]string{6: footage(t, 6*mbit), 25: footage(t, 25*mbit)}
	var results []pathResult
	for _, c := range []struct {
		name  string
		mbits int
		path  nettest.Conditions
	}{
		{"80 ms, 0.2%", 6, path(20*mbit, 80, 0.002)},
		{"30 ms, 1%", 6, path(20*mbit, 30, 0.01)},
		{"80 ms, 1%", 6, path(20*mbit, 80, 0.01)},
		{"80 ms, 2%", 6, path(20*mbit, 80, 0.02)},
		{"80 ms, 5%", 6, path(20*mbit, 80, 0.05)},
		{"200 ms, 1%", 6, path(20*mbit, 200, 0.01)},
		{"80 ms, 2% in bursts", 6, bursts},
		{"80 ms, 1% at 25 Mbit/s", 25, path(100*mbit, 80, 0.01)},
		{"50 ms, jitter of 70", 6, jittery},
		{"40 ms, policed", 6, policed},
		{"60 ms, cellular", 6, cellular},
	} {
		t.Run(c.name, func(t *testing.T) {
			// They run at once, each on a path of its own, so other load falls on all alike.
			var transfers []transfer
			for _, contender := range contenders {
				transfers = append(transfers, contender.start(t, files[c.mbits], c.path))
			}
			r := pathResult{name: c.name}
			for i, x := range transfers {
				r.outcomes[i] = x.judge(warmUp, warmUp+runTime)
			}
			results = append(results, r)
			o := r.outcomes
			report(figure{c.name + ": in time", o[0].inTime, 0.995, true}, "ours %v, moq-gst %v, SRT %v", o[0], o[1], o[2])
			report(figure{c.name + ": p95 to the better rival's", ratio(o[0].p95, min(o[1].p95, o[2].p95)), 1, false}, "")
		})
	}
	if *pathChart != "" {
		mt.Must(t, os.WriteFile(*pathChart, drawPaths(results), 0o644))
	}
}

// share returns bytes as a share of what a path carries in a time.
func share(bytes int, c nettest.Conditions, d time.Duration) float64 {
	return 8 * float64(bytes) / d.Seconds() / float64(c.Rate)
}

// load returns what the sender gives the path between two of its times.
func (x transfer) load(from, to time.Duration) nettest.Load {
	x.await(from)
	before, _ := x.proxy.Load()
	x.await(to)
	after, _ := x.proxy.Load()
	return after.Since(before)
}

func TestPathOfHalfTheRate(t *testing.T) {
	const span = 30 * time.Second
	narrow := path(3*mbit, 80, 0)
	load := ours(t, footage(t, 6*mbit), narrow).load(warmUp, warmUp+span)
	report(figure{"Half the rate: offered to the link", share(load.Offered, narrow, span), 1.1, false}, "%.2f carried", share(load.Carried, narrow, span))
	report(figure{"Half the rate: queue filled", ratio(load.MeanQueue(), narrow.Queue), 0.5, false}, "%v", load.MeanQueue())
}

func TestPathSharedWithReno(t *testing.T) {
	const span = 40 * time.Second
	shared, file := path(20*mbit, 80, 0), footage(t, 25*mbit)
	var receivers []*launch.Process
	var proxy *nettest.Proxy
	for _, controller := range []string{"live", "reno"} {
		receiver, address := listeningSource(t)
		if proxy == nil {
			proxy = nettest.NewProxy(t, address, shared)
		} else {
			proxy = proxy.Beside(address)
		}
		launch.Drive(t, "filesrc location="+file+" ! qtdemux ! "+moqsink(proxy)+"sync=false wait-for-subscriber=true congestion-control="+controller)
		receivers = append(receivers, receiver)
	}
	var bytes [2]int
	for sign, until := range []time.Duration{warmUp, warmUp + span} {
		receivers[0].AwaitBuffer("got", func(b launch.Buffer) bool { return b.Arrival > until })
		for i, r := range receivers {
			bytes[i] += (2*sign - 1) * r.Stat("src", "bytes-received")
		}
	}
	report(figure{"Beside Reno: our share", share(bytes[0], shared, span), 0.333, true}, "")
	report(figure{"Beside Reno: its share", share(bytes[1], shared, span), 0.333, true}, "")
}

func TestPathThatNarrows(t *testing.T) {
	const falls, returns, ends = 14 * time.Second, 34 * time.Second, 49 * time.Second
	wide, narrow := path(8*mbit, 80, 0), path(2*mbit, 80, 0)
	receiver, address := listeningSource(t)
	x := transfer{receiver: receiver, proxy: nettest.NewProxy(t, address, wide)}
	x.sender = launch.Drive(t, "videotestsrc is-live=true pattern=snow ! video/x-raw,format=I420,width=480,height=270,framerate=30/1 ! "+
		"x264enc name=encoder tune=zerolatency speed-preset=ultrafast key-int-max=30"+noted+moqsink(x.proxy)+"sink_0::max-bitrate=6000000", tails)
	x.await(falls)
	x.proxy.Set(narrow)
	used := share(x.load(falls, returns).Carried, narrow, returns-falls)
	x.proxy.Set(wide)
	back := returns
	for kbits := 0; kbits < 4800 && back < ends; {
		back = x.sender.AwaitMore("sent", 1).Arrival
		kbits, _ = strconv.Atoi(x.sender.Get("encoder", "bitrate"))
	}
	o := x.judge(warmUp, ends)
	report(figure{"8, 2, 8 Mbit/s: in time", o.inTime, 0.95, true}, "%v", o)
	report(figure{"8, 2, 8 Mbit/s: narrow link used", used, 0.7, true}, "")
	report(figure{"8, 2, 8 Mbit/s: seconds to come back", (back - returns).Seconds(), 10, false}, "")
}
