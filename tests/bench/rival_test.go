//go:build bench

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// ends is a way through the relay: the format that it takes, and the pipelines after and before that.
type ends struct {
	format, sink, source string
	env                  []string
}

// throughRelay starts one, and returns the ways of LOCMAF, LOC and moq-gst.
func throughRelay(t *testing.T, file string) [3]ends {
	address := startRelay(t)
	ours := func(name, pay, depay string) ends {
		uri := " tls-verify=false uri=moqt://" + address + "/#" + name + "--catalog "
		return ends{format: "avc", sink: pay + "moqsink" + uri, source: "moqsrc" + uri + depay}
	}
	url := " url=moqt://" + address + "/ broadcast=rival tls-disable-verify=true "
	return [3]ends{
		ours("locmaf", "locmafpay ! ", "! locmafdepay ! video/x-h264"), ours("loc", "", ""),
		{format: "byte-stream", sink: "moqsink" + url, source: "moqsrc" + url, env: rivalEnv(t, file)},
	}
}

func startRelay(t *testing.T) (address string) {
	address = nettest.FreeAddress(t)
	launch.Command(t, []string{"NO_COLOR=1"}, launch.Cached(t, "moq-relay-0.17.10", "bin", "moq-relay"), "--listen", address,
		"--connect-bind", "127.0.0.1:0", "--listen-tls-generate", "localhost", "--auth-public", "**").Await("listening")
	return address
}

func rivalEnv(t *testing.T, file string) []string {
	return []string{"GST_PLUGIN_PATH=" + launch.Cached(t, "moq-gst-0.4.20"), "GST_REGISTRY=" + filepath.Join(filepath.Dir(file), "registry.bin")}
}

func TestRivalDelay(t *testing.T) {
	const span = 12 * time.Second
	file := footageOf(t, 6*mbit, span+10*time.Second)
	var medians [3]time.Duration
	for i, e := range throughRelay(t, file) {
		env := append(e.env, tails)
		x := transfer{sender: launch.Drive(t, replay(file, e.format)+e.sink, env...)}
		x.sender.AwaitMore("sent", 45)
		x.receiver = launch.Drive(t, e.source+received, env...)
		medians[i] = x.judge(warmUp, warmUp+span).median
		x.sender.Kill()
		x.receiver.Kill()
	}
	report(figure{name: "median delay, LOCMAF - LOC, ms", value: ratio(medians[0]-medians[1], time.Millisecond), target: 0.3}, "%v against %v", medians[0], medians[1])
	report(figure{name: "median delay, LOCMAF / moq-gst", value: ratio(medians[0], medians[2]), target: 1}, "%v against %v", medians[0], medians[2])
}

// cpuSoFar returns the time for which a running process's threads have run.
func cpuSoFar(t *testing.T, p *launch.Process) (total time.Duration) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.PID()))
	mt.Must(t, err)
	for _, thread := range threads {
		var spent time.Duration
		text, _ := os.ReadFile(thread)
		_, _ = fmt.Sscan(string(text), &spent)
		total += spent
	}
	return total
}

func TestRivalCost(t *testing.T) {
	const settle, span = 2 * time.Second, 8 * time.Second
	for _, mbits := range []int{6, 50} {
		file := footageOf(t, mbits*mbit, span+4*settle)
		ways := throughRelay(t, file)
		var cpu [2][2]time.Duration // by way and end
		var memory [2][2]int
		for way, e := range []ends{ways[0], ways[2]} {
			sender := launch.Launch(t, strings.TrimSuffix(replay(file, e.format), noted)+" ! "+e.sink, e.env...)
			time.Sleep(settle)
			receiver := launch.Launch(t, e.source+" ! fakesink", e.env...)
			time.Sleep(settle)
			before := [2]time.Duration{cpuSoFar(t, sender), cpuSoFar(t, receiver)}
			time.Sleep(span)
			for end, p := range []*launch.Process{sender, receiver} {
				cpu[way][end] = cpuSoFar(t, p) - before[end]
				memory[way][end] = p.Memory("VmRSS")
				if strings.Contains(p.Output(), "ERROR") {
					t.Fatal(p.Output())
				}
			}
			receiver.Kill()
			sender.Kill()
		}
		for end, name := range []string{"publisher", "subscriber"} {
			name = fmt.Sprintf("%d Mbit/s, %s", mbits, name)
			report(figure{name: name + " CPU / moq-gst", value: ratio(cpu[0][end], cpu[1][end]), target: 0.9},
				"%v against %v", cpu[0][end].Round(time.Millisecond), cpu[1][end].Round(time.Millisecond))
			report(figure{name: name + " memory / moq-gst", value: float64(memory[0][end]) / float64(memory[1][end]), target: 1},
				"%d MiB against %d", memory[0][end]>>10, memory[1][end]>>10)
		}
	}
}
