//go:build bench

package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

// TestCodec runs the benchmarks in codec. Load only ever adds time, so it takes
// the best of many short runs, in rounds that spread each over the whole time.
func TestCodec(t *testing.T) {
	var out []byte
	for range 12 {
		round, err := exec.Command("go", "test", "gstlocmaf/codec", "-run=^$", "-bench=Chunk", "-benchtime=2ms", "-count=5", "-cpu=1").CombinedOutput()
		out = append(out, round...)
		if err != nil {
			t.Fatalf("%v\n%s", err, round)
		}
	}
	best := map[string]float64{}
	for _, line := range regexp.MustCompile(`(?m)^BenchmarkChunk/(\S+)\s+\d+(.*)`).FindAllStringSubmatch(string(out), -1) {
		for fields := strings.Fields(line[2]); len(fields) >= 2; fields = fields[2:] {
			v, err := strconv.ParseFloat(fields[0], 64)
			mt.Must(t, err)
			key := line[1] + " " + fields[1]
			if old, seen := best[key]; !seen || v < old {
				best[key] = v
			}
		}
	}
	for _, input := range []string{"aac", "h264", "cenc", "h264x60"} {
		get := func(run, unit string) float64 {
			v, ok := best[input+"/"+run+" "+unit]
			if !ok {
				t.Fatalf("%s/%s has no %s in:\n%s", input, run, unit, out)
			}
			return v
		}
		base := get("mp4ff", "ns/op")
		for _, run := range []string{"encode-0.2", "encode-0.3", "decode-0.2", "decode-0.3"} {
			f := figure{name: fmt.Sprintf("%s %s, time / mp4ff", input, run), value: get(run, "ns/op") / base, target: 0.10}
			if strings.HasPrefix(run, "encode") {
				f.target = 0.15
			}
			detail := fmt.Sprintf("%.0f ns and %.0f allocations; mp4ff %.0f ns and %.0f",
				get(run, "ns/op"), get(run, "allocs/op"), base, get("mp4ff", "allocs/op"))
			if input == "h264x60" {
				fmt.Printf("%-46s %6.3f %14s %s\n", f.name, f.value, "", detail)
			} else {
				report(f, "%s", detail)
			}
		}
		fmt.Printf("%s, header bytes per object: CMAF %.1f, LOCMAF 0.2 %.1f, LOCMAF 0.3 %.1f\n\n",
			input, get("mp4ff", "head-B"), get("encode-0.2", "head-B"), get("encode-0.3", "head-B"))
	}
}

// TestPipeline compares whole processes on half an hour of AAC, a frame per chunk.
func TestPipeline(t *testing.T) {
	path := filepath.Join(t.TempDir(), "aac.mp4")
	mt.Must(t, os.WriteFile(path, mt.FFmpeg(t, "-f lavfi -i anoisesrc=d=10:r=48000:seed=1 -ac 2 -c:a aac -b:a 128k"), 0o600))
	mt.Must(t, os.WriteFile(path, mt.FFmpeg(t, "-stream_loop 179 -i "+path+" -c copy -movflags cmaf+frag_every_frame+skip_trailer"), 0o600))
	for _, block := range []int{4, 64} {
		ours, theirs := alternate(t, 5, 50, func(t *testing.T, product bool) cost {
			middle := "queue ! qtdemux"
			if product {
				middle = "locmafpay ! locmafdepay"
			}
			p := launch.Launch(t, fmt.Sprintf("filesrc location=%s blocksize=%d ! %s ! fakesink", path, block<<10, middle))
			p.Succeeds()
			return cost{cpu: p.CPUTime()}
		})
		report(figure{name: fmt.Sprintf("pay and depay, CPU / qtdemux, %d KiB reads", block), value: ratio(ours.cpu, theirs.cpu), target: 0.8},
			"%v against %v", ours.cpu.Round(time.Millisecond), theirs.cpu.Round(time.Millisecond))
	}
}
