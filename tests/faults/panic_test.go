package faults

import (
	"cmp"
	"io/fs"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"

	"gstlocmaf/internal/task"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/nettest"
)

// scene is a broadcast in which certain goroutines run.
type scene struct {
	sinkCalls, slow, lossy, older bool
	scheme, drafts                string
	sink, src                     string // further properties
}

// scenes has those of the goroutines that a plain broadcast does not start.
var scenes = map[string]scene{
	"control reader":        {drafts: "16"},
	"draft 16 request":      {drafts: "16"},
	"draft 11 close":        {drafts: "11"},
	"draft 11 request":      {drafts: "11"},
	"draft 11 subscription": {drafts: "11"},
	"older session watch":   {scheme: "moqt+wt", older: true},
	"older stream":          {scheme: "moqt+wt", older: true},
	"older stream accept":   {scheme: "moqt+wt", older: true},
	"fetch update reader":   {slow: true}, // so that there is a catalog to fetch
	"fill sender":           {drafts: "22"},
	"HTTP/3":                {scheme: "moqt+wt"},
	"last viewer":           {sink: "ending=vod vod-duration=1"},
	"namespace":             {sinkCalls: true},
	"track push":            {sinkCalls: true, sink: "offer=tracks"},
	"warning":               {lossy: true, sink: "wait-for-subscriber=false", src: "latency=0"},
}

// build puts both ends in one pipeline, so that they share a bus.
func (s scene) build(t *testing.T) pipeline {
	frames := 10
	address := nettest.FreeAddress(t)
	called := address
	if s.slow {
		called = nettest.NewProxy(t, address, nettest.Conditions{Delay: 30 * time.Millisecond}).Address
	}
	if s.lossy {
		frames = 500
		called = nettest.NewProxy(t, address, nettest.Conditions{Delay: 30 * time.Millisecond, Loss: 0.1}).Address
	}
	if s.older {
		called = nettest.ServeOlderWebTransport(t, func(*http3.Stream) {}).String()
	}
	rest := "#live--catalog timeout=0 drafts=" + cmp.Or(s.drafts, "18")
	sink, src := "mode=listener uri=moqt://"+address+rest, "tls-verify=false uri="+cmp.Or(s.scheme, "moqt")+"://"+called+rest
	if s.sinkCalls {
		sink, src = src, sink
	}
	return build(t, "filesrc location=%s ! locmafpay group-duration=40000000 ! moqsink wait-for-subscriber=true %s %s "+
		"moqsrc name=moq %s %s ! locmafdepay ! fakesink async=false", mt.Save(t, clip("a", steady(0, frames)...)), sink, s.sink, src, s.src)
}

// goroutineKinds reads the names from the source, so that a new one is not missed.
func goroutineKinds(t *testing.T) []string {
	kinds, start, bare := map[string]bool{}, regexp.MustCompile(`\.(?:Go|run)\("([^"]+)"`), regexp.MustCompile(`(?m)^\s*go `)
	for _, folder := range []string{"internal", "elements"} {
		mt.Must(t, filepath.WalkDir(filepath.Join(mt.Root(), folder), func(path string, _ fs.DirEntry, err error) error {
			if !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			source := mt.File(t, path)
			if bare.Match(source) && filepath.Base(path) != "task.go" {
				t.Errorf("%s starts a goroutine that no task.Group guards", path)
			}
			for _, match := range start.FindAllSubmatch(source, -1) {
				if kinds[string(match[1])] {
					t.Errorf("two kinds of goroutine are named %q, so only one would be tested", match[1])
				}
				kinds[string(match[1])] = true
			}
			return err
		}))
	}
	if len(kinds) == 0 {
		t.Fatal("no goroutine is started by name")
	}
	return slices.Sorted(maps.Keys(kinds))
}

func TestPanicInEachKindOfGoroutineIsABusErrorAndStoppingStillWorks(t *testing.T) {
	// What the libraries set up once is no leak.
	first := scene{}.build(t)
	first.set(playing)
	await(t, first, "^EOS")
	first.close()
	for _, kind := range goroutineKinds(t) {
		t.Run(kind, func(t *testing.T) {
			before := inUse()
			t.Cleanup(func() { requireNoMoreThan(t, before) })
			// Whether some kinds start at all depends on which end is quicker.
			for range 5 {
				if forcePanic(t, kind) {
					return
				}
			}
			t.Fatal("this broadcast has no such goroutine; add a scene")
		})
	}
}

// forcePanic plays a broadcast, and reports whether a goroutine of the kind began.
func forcePanic(t *testing.T, kind string) bool {
	var forced atomic.Bool
	hook := func(started string) {
		if started == kind {
			forced.Store(true)
			panic("forced")
		}
	}
	task.OnStart.Store(&hook)
	defer task.OnStart.Store(nil)
	p := scenes[kind].build(t)
	defer promptly(t, "stopping", p.close)
	p.set(paused)
	if kind == "starved branches" {
		p.sendEOS()
	}
	p.set(playing)
	for {
		switch message := p.next(launch.Patience / 2); {
		case strings.Contains(message, "ERROR: internal error in "+kind+": forced"):
			return true
		case message == "":
			t.Fatalf("no error came; forced is %v", forced.Load())
		case message == "EOS" && kind == "oldest time":
			p.querySeeking()
		case message == "EOS" && !forced.Load():
			return false
		}
	}
}
