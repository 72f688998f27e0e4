// Package simulation runs the work of moqsink and moqsrc, with real QUIC between them, on
// a simulated path and simulated time. So it can judge delays, whatever the machine's load.
package simulation

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
	"gstlocmaf/tests/nettest"
)

const (
	ms     = time.Millisecond
	second = time.Second
	mbit   = 1_000_000

	// The port that a listener has unless a test gives it another.
	home = moqttest.Port
)

var (
	live    = wire.Namespace{"live"}
	video0  = wire.Track{Namespace: live, Name: "video0"}
	catalog = wire.Track{Namespace: live, Name: "catalog"}

	clean = link(100*mbit, 40*ms, 0)
)

// link has a queue of 100 ms.
func link(rate int, rtt time.Duration, loss float64) nettest.Conditions {
	return nettest.Conditions{Rate: rate, Delay: rtt / 2, Loss: loss, Queue: 100 * ms}
}

// world is a path. Publishers are on its near side, and subscribers on the far one.
type world struct {
	*testing.T
	*nettest.Network
}

func simulate(t *testing.T, c nettest.Conditions, test func(w world)) {
	t.Helper()
	t.Parallel()
	if !transport.Hooked() {
		mt.Unavailable(t, "the patched quic-go, which go test -modfile=$(scripts/modfile) has,")
	}
	synctest.Test(t, func(t *testing.T) {
		test(world{t, nettest.NewNetwork(t, c, 1)})
	})
}

// pass lets simulated time pass, and returns what the path was given in it.
func (w world) pass(d time.Duration) nettest.Load {
	before := w.Load()
	time.Sleep(d)
	return w.Load().Since(before)
}

// background runs work until the test ends.
func (w world) background(work func(ctx context.Context)) {
	var running sync.WaitGroup
	running.Go(func() { work(w.Context()) })
	w.Cleanup(running.Wait)
}

// bus is what an element would post.
type bus struct {
	t     *testing.T
	mu    sync.Mutex
	lines []string
}

func (b *bus) post(format string, args ...any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lines = append(b.lines, fmt.Sprintf(format, args...))
	b.t.Log(time.Now().Format("04:05.000"), b.lines[len(b.lines)-1])
}

// mentions takes "ERROR" for a message's level, since a warning may quote a code of QUIC's, such as APPLICATION_ERROR.
func mentions(line, word string) bool {
	if word == "ERROR" {
		return strings.HasPrefix(line, word)
	}
	return strings.Contains(line, word)
}

// count returns how many messages have all of words.
func (b *bus) count(words ...string) (n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, line := range b.lines {
		if !slices.ContainsFunc(words, func(word string) bool { return !mentions(line, word) }) {
			n++
		}
	}
	return n
}

func (b *bus) has(words ...string) {
	b.t.Helper()
	if b.count(words...) == 0 {
		b.t.Errorf("no message has %q", words)
	}
}

func (b *bus) lacks(words ...string) {
	b.t.Helper()
	for _, word := range words {
		if b.count(word) > 0 {
			b.t.Errorf("a message has %q", word)
		}
	}
}

// defaults returns the elements' default settings, for a caller.
func (b *bus) defaults(bind func(*net.UDPAddr) (net.PacketConn, error)) (endpoint.Config, endpoint.Events) {
	c := moqttest.Caller(b.t, bind, "18,16")
	c.Reconnect = true
	c.Timeout = 10 * second
	c.Fail = func(err error) { b.post("ERROR %v", err) }
	return c, endpoint.Events{
		Connected:    func(moqt.Info) { b.post("connected") },
		Disconnected: func(_ moqt.Info, why error) { b.post("gone: %v", why) },
		Warn:         func(err error) { b.post("WARNING %v", err) },
		Listening:    func(int, string) {},
	}
}

func uri(port int) string { return fmt.Sprint("moqt://127.0.0.1:", port) }
