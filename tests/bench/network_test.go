//go:build bench

package bench

import (
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"syscall"
	"testing"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/depay"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/pay"
	"gstlocmaf/internal/task"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// frameSize makes 500 kbit/s.
const frameSize = 500000 / 8 / frameRate

type publisher interface {
	address() string
	send(frame)
}

func listen(t *testing.T, product, lossless bool) publisher {
	if product {
		return listenProduct(t, lossless, false)
	}
	return listenBare(t)
}

// join subscribes, requires every frame in order, and returns once the first has
// come. The channel then yields when frame last has.
func join(t *testing.T, product bool, r route, address string, latency time.Duration, last int) <-chan bool {
	reached, due := make(chan bool, 2), 0
	got := func(object []byte) {
		if number(object) != due && due <= last {
			t.Errorf("frame %d came in the place of %d", number(object), due)
		}
		due = number(object) + 1
		if due == 1 || due == last+1 {
			reached <- true
		}
	}
	if product {
		subscribeProduct(t, r, address, latency, func(object []byte, _ media.Meta) error {
			got(object)
			return nil
		})
	} else {
		subscribeBare(t, address, got)
	}
	await(t, reached)
	return reached
}

func await(t *testing.T, event <-chan bool) {
	t.Helper()
	select {
	case <-event:
	case <-time.After(launch.Patience):
		t.Fatal("a frame never came")
	}
}

func pace(frames []frame, interval time.Duration, send func(frame)) {
	began := time.Now()
	for i, f := range frames {
		time.Sleep(time.Until(began.Add(time.Duration(i) * interval)))
		send(f)
	}
}

func TestThroughput(t *testing.T) {
	for _, c := range []struct {
		name        string
		size, count int
		target      float64
	}{{"20 KB", 20000, 2400, 0.9}, {"300 B", 300, 48000, 0.8}} {
		t.Run(c.name, func(t *testing.T) {
			frames := clip(t, c.count, c.size)
			ours, bare := alternate(t, 21, 50, func(t *testing.T, product bool) cost {
				p := listen(t, product, true)
				p.send(frames[0])
				done := join(t, product, defaultRoute, p.address(), 10*time.Second, c.count-1)
				runtime.GC()
				return measure(func() {
					for _, f := range frames[1:] {
						p.send(f)
					}
					await(t, done)
				})
			})
			megabits := float64(8*c.size*c.count) / 1e6
			report(figure{"throughput at " + c.name + " / bare", ratio(bare.wall, ours.wall), c.target, true},
				"%.0f against %.0f Mbit/s; %.2f of bare by CPU time",
				megabits/ours.wall.Seconds(), megabits/bare.wall.Seconds(), ratio(bare.cpu, ours.cpu))
		})
	}
}

// TestDelay sends each frame through the product and then over bare QUIC, so
// that both meet the same load.
func TestDelay(t *testing.T) {
	const interval = time.Second / frameRate // any faster, and frames would wait for their time
	frames := clip(t, 900, frameSize)
	var mu task.Cond
	var sent, arrived [2][]time.Time
	for i := range sent {
		sent[i], arrived[i] = make([]time.Time, len(frames)), make([]time.Time, len(frames))
	}
	note := func(path int, data []byte) { mu.Do(func() { arrived[path][number(data)] = time.Now() }) }

	product, bare := listenProduct(t, false, false), listenBare(t)
	objects := &pad{push: product.write}
	payloader, err := pay.New(pay.Settings{Options: codec.Options{Version: codec.V02}, GroupDuration: media.DefaultGroupDuration},
		objects, reporter{t}, new(media.Stats))
	mt.Must(t, err)
	mt.Must(t, payloader.SetCaps(media.AnyCMAF.WithHeader(header)))
	chunks := &pad{push: func(chunk []byte, m media.Meta) error {
		if m.Flags&media.Header == 0 {
			note(0, chunk)
		}
		return nil
	}}
	depayloader := depay.New(depay.Settings{MaxObjectSize: cmaf.DefaultMaxPayload}, chunks, reporter{t}, new(media.Stats))
	mt.Must(t, depayloader.SetCaps(caps))
	subscribeProduct(t, defaultRoute, product.address(), 0, func(object []byte, m media.Meta) error {
		chunks.input = object
		return depayloader.Write(buffer(object, m))
	})
	subscribeBare(t, bare.address(), func(object []byte) { note(1, object) })

	send := func(f frame) {
		n := number(f.chunk)
		sent[0][n], objects.input = time.Now(), f.chunk
		mt.Must(t, payloader.Write(buffer(f.chunk, media.Untimed(0))))
		time.Sleep(interval / 2)
		sent[1][n] = time.Now()
		bare.send(f)
	}
	for _, part := range [][]frame{frames[:1], frames[1:]} {
		pace(part, interval, send)
		last := number(part[len(part)-1].chunk)
		if !mu.Await(t.Context(), launch.Patience, func() bool { return !arrived[0][last].IsZero() && !arrived[1][last].IsZero() }) {
			t.Fatalf("frame %d never came", last)
		}
	}
	// With no playout buffer, a group that is overtaken loses its tail. Such a
	// frame counts as later than any other.
	var delays [2][]time.Duration
	lost := 0
	for path := range delays {
		for n := 1; n < len(frames); n++ {
			delay := arrived[path][n].Sub(sent[path][n]).Round(time.Microsecond)
			if arrived[path][n].IsZero() {
				delay, lost = time.Hour, lost+1
			}
			delays[path] = append(delays[path], delay)
		}
	}
	ours, theirs := percentile(delays[0], 99), percentile(delays[1], 99)
	report(figure{name: "delay at the 99th percentile - bare, ms", value: ratio(ours-theirs, time.Millisecond), target: 1},
		"%v against %v; medians %v and %v; %d frames lost", ours, theirs, median(delays[0]), median(delays[1]), lost)
}

// TestJoin comes in half way through a group. Load only ever adds round trips, so
// it takes the fastest join.
func TestJoin(t *testing.T) {
	const roundTrip = 100 * time.Millisecond
	frames := clip(t, groupLength/2, frameSize)
	for _, c := range []struct {
		name string
		route
		target float64
	}{
		{"draft 18 on QUIC", defaultRoute, 3.2}, {"draft 16 on QUIC", route{"moqt+q", "16"}, 4},
		{"draft 18 on WebTransport", route{"moqt+wt", "18"}, 4}, {"draft 16 on WebTransport", route{"moqt+wt", "16"}, 4},
	} {
		joinWith := func(latency time.Duration) (ours, bare cost) {
			return alternate(t, 3, 0, func(t *testing.T, product bool) cost {
				p := listen(t, product, false)
				for _, f := range frames {
					p.send(f)
				}
				proxy := nettest.NewProxy(t, p.address(), nettest.Conditions{Delay: roundTrip / 2})
				return measure(func() { join(t, product, c.route, proxy.Address, latency, 0) })
			})
		}
		ours, bare := joinWith(200 * time.Millisecond)
		unbuffered, _ := joinWith(0)
		report(figure{name: "round trips to join, " + c.name, value: ratio(ours.wall, roundTrip), target: c.target},
			"%.2f with latency=0; a bare request and answer take %.2f", ratio(unbuffered.wall, roundTrip), ratio(bare.wall, roundTrip))
	}
}

const (
	audience     = 200
	fanOutFrames = 4 * frameRate
)

// TestFanOut keeps the subscribers in another process, to count the publisher's
// CPU time and memory alone.
func TestFanOut(t *testing.T) {
	const large = 32 << 20
	frames := clipOf(t, fanOutFrames+2, func(n int) int {
		if n > fanOutFrames {
			return large
		}
		return frameSize
	})
	var copies []float64
	ours, bare := alternate(t, 5, 50, func(t *testing.T, product bool) cost {
		p := listen(t, product, false)
		p.send(frames[0])
		subscribers := launch.Command(t, []string{fmt.Sprint("AUDIENCE=", product, " ", p.address())}, os.Args[0], "-test.v", "-test.run=^TestAudience$")
		subscribers.Await("^joined")
		runtime.GC()
		c := measure(func() {
			pace(frames[1:fanOutFrames+1], time.Second/frameRate, p.send)
			subscribers.Await("^had every frame")
		})
		if p, ok := p.(*productPublisher); ok {
			subscribers.Signal(syscall.SIGSTOP)
			copies = append(copies, heldFor(t, p, frames[fanOutFrames+1])/large)
		}
		return c
	})
	report(figure{name: "200 subscribers, publisher CPU / bare", value: ratio(ours.cpu, bare.cpu), target: 1.25},
		"%v against %v; nothing dropped; an object that all are being sent takes %.2f times its size",
		ours.cpu.Round(time.Millisecond), bare.cpu.Round(time.Millisecond), median(copies))
}

// heldFor returns the memory that a frame takes once it has begun to leave for
// every subscriber.
func heldFor(t *testing.T, p *productPublisher, f frame) float64 {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // pools take two to empty
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	sent := map[string]uint64{}
	for _, s := range p.Stats().Sessions {
		sent[s.Peer] = s.BytesSent
	}
	before := heap()
	p.send(f)
	for slices.ContainsFunc(p.Stats().Sessions, func(s moqt.Info) bool { return s.BytesSent < sent[s.Peer]+frameSize }) {
		time.Sleep(10 * time.Millisecond)
	}
	held := heap() - before
	if n := len(p.Stats().Sessions); n != audience {
		t.Fatalf("only %d subscribers are left", n)
	}
	return held
}

// TestAudience is the other process of TestFanOut.
func TestAudience(t *testing.T) {
	var product bool
	var address string
	if _, err := fmt.Sscan(os.Getenv("AUDIENCE"), &product, &address); err != nil {
		return
	}
	var all []<-chan bool
	for range audience {
		all = append(all, join(t, product, defaultRoute, address, 10*time.Second, fanOutFrames))
	}
	fmt.Println("joined")
	for n, done := range all {
		select {
		case <-done:
		case <-time.After(launch.Patience / 2): // before the other process gives up on this one
			_ = pprof.Lookup("goroutine").WriteTo(os.Stdout, 1)
			t.Fatalf("subscriber %d never had the last frame", n)
		}
	}
	if !t.Failed() {
		fmt.Println("had every frame")
		time.Sleep(launch.Patience) // until it is killed
	}
}
