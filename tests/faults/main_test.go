package faults

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/pprof"
	"strings"
	"testing"
	"time"

	"gstlocmaf/elements"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

const listener = " mode=listener uri=moqt://127.0.0.1:0#live--catalog"

func TestMain(m *testing.M) {
	// Loading libgstlocmaf.so as well would start a second Go runtime.
	registry := filepath.Join(mt.Root(), "build", "registry-static.bin")
	if os.Unsetenv("GST_PLUGIN_PATH") != nil || os.Setenv("GST_REGISTRY", registry) != nil {
		log.Fatal("cannot set the environment")
	}
	initialize()
	if err := elements.Register(); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

// clip returns a track of 20 ms audio frames at the given decode times, each
// with its own contents.
func clip(name string, times ...uint64) []byte {
	data := mt.Init{}.Bytes()
	for i, ticks := range times {
		data = append(data, mt.Frame(ticks, frameTicks, true, fmt.Sprint(name, " frame ", i))...)
	}
	return data
}

const frameTicks = 960

func steady(from uint64, frames int) (times []uint64) {
	for i := range uint64(frames) {
		times = append(times, from+i*frameTicks)
	}
	return times
}

func build(t *testing.T, format string, args ...any) pipeline {
	t.Helper()
	p, err := parse(fmt.Sprintf(format, args...))
	mt.Must(t, err)
	return p
}

func play(t *testing.T, format string, args ...any) pipeline {
	t.Helper()
	p := build(t, format, args...)
	p.set(playing)
	return p
}

// await returns the submatches of the next message that matches a pattern.
func await(t *testing.T, p pipeline, pattern string) []string {
	t.Helper()
	for re := regexp.MustCompile(pattern); ; {
		message := p.next(launch.Patience)
		if match := re.FindStringSubmatch(message); match != nil {
			return match
		}
		if message == "" || strings.HasPrefix(message, "ERROR") {
			t.Fatalf("waiting for %q: got %q", pattern, message)
		}
	}
}

func addressOf(t *testing.T, p pipeline) string {
	t.Helper()
	return "127.0.0.1:" + await(t, p, `^moq-listening.* port=\(int\)(\d+)`)[1]
}

func stat(t *testing.T, p pipeline, element, field string) int {
	t.Helper()
	return launch.Field(t, p.get(element+"::stats"), field)
}

func stacks() string {
	var b bytes.Buffer
	_ = pprof.Lookup("goroutine").WriteTo(&b, 1)
	return b.String()
}

// promptly fails if f hangs.
func promptly(t *testing.T, what string, f func()) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	select {
	case <-done:
	case <-time.After(launch.Patience / 2):
		t.Fatalf("%s hangs\n%s", what, stacks())
	}
}

// eventually polls for what gives no event.
func eventually(done func() bool) bool {
	for deadline := time.Now().Add(launch.Patience / 3); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

type resources struct{ goroutines, descriptors, objects int }

func inUse() resources {
	open, _ := os.ReadDir("/proc/self/fd")
	return resources{runtime.NumGoroutine(), len(open), liveObjects()}
}

func requireNoMoreThan(t *testing.T, before resources) {
	t.Helper()
	var now resources
	if !eventually(func() bool {
		now = inUse()
		return now.goroutines <= before.goroutines && now.descriptors <= before.descriptors && now.objects <= before.objects
	}) {
		t.Fatalf("in use before: %+v, after: %+v\n%s", before, now, stacks())
	}
}
