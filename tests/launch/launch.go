// Package launch runs pipelines on the built plugin in processes of their own,
// and lets a test wait for what they print.
package launch

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
)

// Patience bounds every wait, so that a hang fails with its output shown.
const Patience = 90 * time.Second

// Built returns a path in the build folder.
func Built(t testing.TB, path ...string) string {
	t.Helper()
	return existing(t, append([]string{mt.Root(), "build"}, path...))
}

// Cached returns a path among what scripts/test has installed.
func Cached(t testing.TB, path ...string) string {
	t.Helper()
	return existing(t, append([]string{cacheFolder()}, path...))
}

func cacheFolder() string {
	if folder := os.Getenv("GST_LOCMAF_CACHE"); folder != "" {
		return folder
	}
	user, _ := os.UserCacheDir()
	return filepath.Join(user, "gst-locmaf")
}

// muxers is the folder of cmafmux and isofmp4mux, which only a machine with Rust can build.
const muxers = "fmp4-0.14.5"

func requireMuxersIn(t testing.TB, pipeline string) {
	t.Helper()
	if strings.Contains(pipeline, "cmafmux") || strings.Contains(pipeline, "isofmp4mux") {
		Cached(t, muxers)
	}
}

func existing(t testing.TB, parts []string) string {
	t.Helper()
	path := filepath.Join(parts...)
	if _, err := os.Stat(path); err != nil {
		mt.Unavailable(t, path+", which scripts/test makes,")
	}
	return path
}

// Env returns the environment in which GStreamer finds the plugin and cmafmux.
func Env(t testing.TB) []string {
	t.Helper()
	Built(t, "libgstlocmaf.so")
	return append(os.Environ(),
		"GST_PLUGIN_PATH="+Built(t)+":"+filepath.Join(cacheFolder(), muxers), "GST_REGISTRY="+filepath.Join(Built(t), "registry.bin"),
		"G_DEBUG=fatal-criticals", "GST_DEBUG_NO_COLOR=1", "LC_ALL=C.UTF-8")
}

// Process is a running program. It is killed when its test ends.
type Process struct {
	t     testing.TB
	cmd   *exec.Cmd
	input io.Writer

	mu     task.Cond
	lines  []string
	cursor int // where the next Await starts
	exited bool
}

// Command starts any program, with env added to Env.
func Command(t testing.TB, env []string, program string, args ...string) *Process {
	t.Helper()
	requireMuxersIn(t, strings.Join(args, " "))
	p := &Process{t: t, cmd: exec.Command(program, args...)}
	p.cmd.Env, p.cmd.SysProcAttr = append(Env(t), env...), &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	var err error
	p.input, err = p.cmd.StdinPipe()
	mt.Must(t, err)
	output, err := p.cmd.StdoutPipe()
	mt.Must(t, err)
	p.cmd.Stderr = p.cmd.Stdout
	mt.Must(t, p.cmd.Start())
	go func() {
		scanner := bufio.NewScanner(output)
		for scanner.Buffer(nil, 16<<20); scanner.Scan(); {
			p.mu.Do(func() { p.lines = append(p.lines, scanner.Text()) })
		}
		_ = p.cmd.Wait()
		p.mu.Do(func() { p.exited = true })
	}()
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			t.Logf("%s %s\n%s", filepath.Base(program), strings.Join(args, " "), p.summary())
		}
	})
	return p
}

// Launch starts gst-launch-1.0. The description is split at white space.
func Launch(t testing.TB, description string, env ...string) *Process {
	t.Helper()
	return Command(t, env, "gst-launch-1.0", strings.Fields(description)...)
}

// Drive starts a pipeline in tests/pipelines/check/drive.c, which reports on
// every fakesink and takes commands.
func Drive(t testing.TB, description string, env ...string) *Process {
	t.Helper()
	return Command(t, env, driver(t), strings.Fields(description)...)
}

// Capped is Drive in a process that the kernel ends if it takes 512 MiB of memory
// or 20 s of CPU time. Neither depends on how busy the machine is.
func Capped(t testing.TB, description string) *Process {
	t.Helper()
	// Each thread's stack counts as memory, and Go starts more threads on more cores.
	return Command(t, []string{"GOMAXPROCS=2"}, "prlimit", append([]string{
		"--data=536870912", "--cpu=20", "--stack=1048576", "--core=0", driver(t),
	}, strings.Fields(description)...)...)
}

func driver(t testing.TB) string { return Built(t, "tests", "pipelines", "check", "drive") }

// Output returns what the process has printed so far.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(p.lines, "\n")
}

// summary leaves out the lines for buffers, and shortens the rest.
func (p *Process) summary() string {
	var kept []string
	for line := range strings.Lines(p.Output()) {
		if !strings.HasPrefix(line, "buffer ") && !strings.HasSuffix(line, " tag\n") {
			kept = append(kept, "  "+strings.TrimSpace(line[:min(len(line), 300)]))
		}
	}
	if len(kept) > 80 {
		kept = append(append(kept[:50:50], "  ..."), kept[len(kept)-30:]...)
	}
	return strings.Join(kept, "\n")
}

// Await returns the submatches of the next line that matches a pattern.
func (p *Process) Await(pattern string) (match []string) {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	p.mu.Await(context.Background(), Patience, func() bool {
		for ; match == nil && p.cursor < len(p.lines); p.cursor++ {
			match = re.FindStringSubmatch(p.lines[p.cursor])
		}
		return match != nil || p.exited
	})
	if match == nil {
		p.t.Fatalf("%s never printed %q", filepath.Base(p.cmd.Path), pattern)
	}
	return match
}

// Listening waits for a listener, and returns its address and certificate hash.
func (p *Process) Listening() (address, certHash string) {
	p.t.Helper()
	match := p.Await(`listening on UDP port (\d+) with cert-hash=(\w+)`)
	return "127.0.0.1:" + match[1], match[2]
}

// Send gives a command to a process from Drive.
func (p *Process) Send(command string) {
	p.t.Helper()
	requireMuxersIn(p.t, command)
	_, err := io.WriteString(p.input, command+"\n")
	mt.Must(p.t, err)
}

// PID returns the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Memory returns a figure in KiB from the process's status, or 0 once it has ended.
func (p *Process) Memory(field string) (kib int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	_, rest, _ := strings.Cut(string(status), "\n"+field+":")
	_, _ = fmt.Sscan(rest, &kib)
	return kib
}

// CPUTime waits for the process to end, and returns what it used.
func (p *Process) CPUTime() time.Duration {
	p.t.Helper()
	p.Wait()
	return p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()
}

// Signal sends the process a signal.
func (p *Process) Signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

// Kill ends the process and its children at once.
func (p *Process) Kill() {
	p.mu.Await(context.Background(), Patience, func() bool {
		if !p.exited {
			_ = syscall.Kill(-p.PID(), syscall.SIGKILL)
		}
		return p.exited
	})
}

// Wait returns the exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	if !p.mu.Await(context.Background(), Patience, func() bool { return p.exited }) {
		p.Signal(syscall.SIGQUIT) // the Go runtime then shows where it is stuck
		p.mu.Await(context.Background(), time.Second, func() bool { return p.exited })
		p.t.Fatalf("%s hangs", filepath.Base(p.cmd.Path))
	}
	return p.cmd.ProcessState.ExitCode()
}

// Succeeds waits for a clean exit and returns the output.
func (p *Process) Succeeds() string {
	p.t.Helper()
	if code := p.Wait(); code != 0 {
		p.t.Fatalf("%s exits with %d", filepath.Base(p.cmd.Path), code)
	}
	return p.Output()
}

// Fails requires an orderly exit after a bus error that mentions all of words.
func (p *Process) Fails(words ...string) {
	p.t.Helper()
	if code := p.Wait(); code != 1 && code != 255 || !strings.Contains(p.Output(), "ERROR") {
		p.t.Fatalf("%s exits with %d, want an error", filepath.Base(p.cmd.Path), code)
	}
	Contains(p.t, p.Output(), words...)
}

// Contains requires that text mentions all of words.
func Contains(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Fatalf("%q is missing from:\n%.1500s", word, text)
		}
	}
}
