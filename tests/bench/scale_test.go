//go:build bench

package bench

// Ten times the input should take about ten times the time, and a stream that is
// ten times as long no more memory.

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// The targets allow a fifth more than ten times, and than the same.
const (
	timeTarget   = 12
	memoryTarget = 1.2
)

func TestScaleOfOneInput(t *testing.T) {
	for _, c := range []struct {
		name    string
		size    int
		prepare func(t *testing.T, n int) (work func() error)
	}{{"samples in a chunk", 26000, chunkOf}, {"tracks in a catalog", 100, catalogOf}, {"timeline entries", 8640, timelineOf}} {
		works := map[bool]func() error{false: c.prepare(t, c.size), true: c.prepare(t, 10*c.size)}
		large, small := alternate(t, 15, 50, func(t *testing.T, large bool) cost {
			// Both take as long, so that they meet as much of the collector's work.
			times := map[bool]time.Duration{false: 10, true: 1}[large]
			spent := measure(func() {
				for range times {
					mt.Must(t, works[large]())
				}
			})
			return cost{wall: spent.wall / times}
		})
		report(figure{name: "10 times the " + c.name + ", time", value: ratio(large.wall, small.wall), target: timeTarget},
			"%v for %d against %v", large.wall.Round(time.Microsecond), 10*c.size, small.wall.Round(time.Microsecond))
	}
}

func chunkOf(t *testing.T, n int) func() error {
	samples := make([]mt.Sample, n)
	for i := range samples {
		samples[i] = mt.Sample{Duration: uint32(1 + i%3), Data: make([]byte, 1+i%5)}
	}
	h, err := cmaf.ParseHeader(header)
	mt.Must(t, err)
	encoder, _ := codec.NewEncoder(h, codec.Options{})
	decoder, _ := codec.NewDecoder(h, codec.Options{})
	data := mt.Moof(samples, 0)
	var c cmaf.Chunk
	var object, rebuilt []byte
	return func() error {
		payload, _, err := c.Parse(h, data)
		encoder.Reset()
		if err == nil {
			object, _, err = encoder.Encode(object[:0], &c)
		}
		if err == nil {
			_, _, err = decoder.DecodeHead(&c, object, len(object)+len(payload))
		}
		rebuilt = c.Append(rebuilt[:0], h)
		return err
	}
}

func catalogOf(t *testing.T, n int) func() error {
	var c msf.Catalog
	for i := range n {
		c.Tracks = append(c.Tracks, msf.Track{Name: fmt.Sprint("video", i), Packaging: msf.PackagingCMAF, InitData: header})
	}
	text, err := c.Marshal()
	mt.Must(t, err)
	return func() error {
		_, err := new(msf.Reader).Read(text)
		return err
	}
}

func timelineOf(t *testing.T, n int) func() error {
	entries := make([]msf.Entry, n)
	for i := range entries {
		entries[i] = msf.Entry{MediaTime: int64(1e8 + i), Location: msf.Location{uint64(1e12 + i), 0}, Wallclock: int64(1e12 + i)}
	}
	text, err := msf.MarshalRecords(entries, true)
	mt.Must(t, err)
	return func() error {
		_, err := msf.ParseTimeline(text)
		return err
	}
}

// TestScaleOfAStream sends a file through all four elements, in two processes. The subscriber
// is slowed, so that the shorter file too fills the cache, the buffer and QUIC's window.
func TestScaleOfAStream(t *testing.T) {
	const frames = 30000
	paths := map[bool]string{false: streamOf(t, frames), true: streamOf(t, 10*frames)}
	peaks := map[bool]*[2][]int{false: {}, true: {}}
	long, short := alternate(t, 3, 50, func(t *testing.T, long bool) (c cost) {
		publisher := launch.Launch(t, "filesrc location="+paths[long]+" ! locmafpay ! moqsink mode=listener "+
			"uri=moqt://127.0.0.1:0 wait-for-subscriber=true sync=false max-cache-size=4000000")
		address, hash := publisher.Listening()
		both := []*launch.Process{publisher, launch.Launch(t, "moqsrc uri=moqt://"+address+" cert-hash="+hash+
			" latency=10000 max-buffer-size=4000000 ! locmafdepay ! identity sleep-time=1 ! fakesink")}
		var peak [2]int
		for running := true; running; time.Sleep(10 * time.Millisecond) {
			running = false
			for i, p := range both {
				kib := p.Memory("RssAnon")
				peak[i], running = max(peak[i], kib), running || kib > 0
			}
		}
		for i, p := range both {
			if strings.Contains(p.Succeeds(), "WARNING") {
				t.Fatal("media was lost")
			}
			peaks[long][i], c.cpu = append(peaks[long][i], peak[i]), c.cpu+p.CPUTime()
		}
		return c
	})
	report(figure{name: "10 times the stream, CPU time", value: ratio(long.cpu, short.cpu), target: timeTarget},
		"%v for %d frames against %v", long.cpu.Round(time.Millisecond), 10*frames, short.cpu.Round(time.Millisecond))
	for i, end := range []string{"publisher", "subscriber"} {
		long, short := float64(median(peaks[true][i]))/1024, float64(median(peaks[false][i]))/1024
		report(figure{name: "10 times the stream, " + end + "'s memory", value: long / short, target: memoryTarget},
			"a peak of %.1f against %.1f MiB", long, short)
	}
}

func streamOf(t *testing.T, frames int) string {
	file, err := os.Create(filepath.Join(t.TempDir(), "stream.mp4"))
	mt.Must(t, err)
	w, payload := bufio.NewWriter(file), strings.Repeat("x", frameSize)
	_, _ = w.Write(header) // Flush reports it
	for n := range frames {
		_, _ = w.Write(mt.Frame(uint64(n), 1, n%groupLength == 0, payload))
	}
	mt.Must(t, w.Flush())
	mt.Must(t, file.Close())
	return file.Name()
}
