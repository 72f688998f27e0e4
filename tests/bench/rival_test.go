//go:build bench

package bench

import (
	"cmp"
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

// usage is what a publisher and a subscriber take.
type usage struct {
	cpu    [2]time.Duration
	memory [2]int // KiB
}

const settle, costSpan = 2 * time.Second, 8 * time.Second

func (e ends) use(t *testing.T, file string, env ...string) (u usage) {
	env = append(env, e.env...)
	sender := launch.Launch(t, strings.TrimSuffix(replay(file, e.format), noted)+" ! "+e.sink, env...)
	defer sender.Kill()
	time.Sleep(settle)
	receiver := launch.Launch(t, e.source+" ! fakesink", env...)
	defer receiver.Kill()
	time.Sleep(settle)
	before := [2]time.Duration{cpuSoFar(t, sender), cpuSoFar(t, receiver)}
	time.Sleep(costSpan)
	for end, p := range []*launch.Process{sender, receiver} {
		u.cpu[end] = cpuSoFar(t, p) - before[end]
		u.memory[end] = p.Memory("VmRSS")
		if strings.Contains(p.Output(), "ERROR") {
			t.Fatal(p.Output())
		}
	}
	return u
}

func TestRivalCost(t *testing.T) {
	const rounds = 5
	for _, mbits := range []int{6, 50} {
		file := footageOf(t, mbits*mbit, costSpan+4*settle)
		var rival, plain, large []usage
		for range rounds {
			// A relay holds the name of a publisher that was killed, so each of ours has a new one.
			t.Run("round", func(t *testing.T) {
				ways := throughRelay(t, file)
				plain = append(plain, ways[0].use(t, file))
				rival = append(rival, ways[2].use(t, file))
				large = append(large, throughRelay(t, file)[0].use(t, file, "GOMAXPROCS=16"))
			})
		}
		for end, name := range []string{"publisher", "subscriber"} {
			name = fmt.Sprintf("%d Mbit/s, %s", mbits, name)
			cpu := func(runs []usage) time.Duration {
				return medianOf(runs, func(u usage) time.Duration { return u.cpu[end] })
			}
			memory := func(runs []usage) int { return medianOf(runs, func(u usage) int { return u.memory[end] }) }
			for i, runs := range [][]usage{plain, large} {
				report(figure{name: name + []string{" CPU", " CPU on 16"}[i] + " / moq-gst", value: ratio(cpu(runs), cpu(rival)), target: 0.9},
					"%v against %v", cpu(runs).Round(time.Millisecond), cpu(rival).Round(time.Millisecond))
			}
			report(figure{name: name + " memory / moq-gst", value: float64(memory(plain)) / float64(memory(rival)), target: 1},
				"%d MiB against %d", memory(plain)>>10, memory(rival)>>10)
		}
	}
}

func medianOf[T cmp.Ordered](runs []usage, figure func(usage) T) T {
	var values []T
	for _, u := range runs {
		values = append(values, figure(u))
	}
	return median(values)
}
