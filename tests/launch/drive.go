package launch

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Buffer is one that reached a fakesink under Drive. A time of -1 is none.
type Buffer struct {
	PTS, Running time.Duration
	Arrival      time.Duration // the pipeline's running time
	Flags        uint
	MD5          string
	Text         string // the contents, if they are a JSON array
}

// The buffer flags.
const (
	Discont = 1 << 6
	Header  = 1 << 10
	Delta   = 1 << 13
)

// ParseBuffers returns the buffers of one fakesink in the lines that Drive printed.
func ParseBuffers(lines []string, sink string) (all []Buffer) {
	for _, line := range lines {
		if rest, ok := strings.CutPrefix(line, "buffer "+sink+" "); ok {
			var b Buffer
			_, _ = fmt.Sscan(rest, &b.PTS, &b.Running, &b.Arrival, &b.Flags, &b.MD5)
			_, b.Text, _ = strings.Cut(rest, b.MD5+" ")
			all = append(all, b)
		}
	}
	return all
}

// Buffers returns those that have reached a fakesink so far.
func (p *Process) Buffers(sink string) []Buffer {
	p.mu.Lock()
	defer p.mu.Unlock()
	return ParseBuffers(p.lines, sink)
}

// AwaitBuffer returns the first of a fakesink's buffers from now on that matches.
func (p *Process) AwaitBuffer(sink string, matches func(Buffer) bool) (found Buffer) {
	p.t.Helper()
	next, ok := -1, false
	p.mu.Await(context.Background(), Patience, func() bool {
		if next < 0 {
			next = len(p.lines)
		}
		for _, b := range ParseBuffers(p.lines[next:], sink) {
			if !ok && matches(b) {
				found, ok = b, true
			}
		}
		next = len(p.lines)
		return ok || p.exited
	})
	if !ok {
		p.t.Fatalf("the buffer that was awaited never reached %s", sink)
	}
	return found
}

// AwaitMore waits for n further buffers at a fakesink, and returns the last.
func (p *Process) AwaitMore(sink string, n int) Buffer {
	p.t.Helper()
	return p.AwaitBuffer(sink, func(Buffer) bool {
		n--
		return n <= 0
	})
}

// Get returns an element's property as text.
func (p *Process) Get(element, property string) string {
	p.t.Helper()
	p.Send("get " + element + " " + property)
	return p.Await(`^value (.*)`)[1]
}

// BaseTime returns when the pipeline began to play, on a clock that all processes share.
func (p *Process) BaseTime() time.Duration {
	p.t.Helper()
	p.Send("base-time")
	ns, _ := strconv.ParseInt(p.Await(`^value (\d+)`)[1], 10, 64)
	return time.Duration(ns)
}

// Stat returns a numeric field of an element's stats.
func (p *Process) Stat(element, field string) int {
	p.t.Helper()
	return Field(p.t, p.Get(element, "stats"), field)
}

// Field returns a number from the text of a stats structure.
func Field(t testing.TB, stats, field string) int {
	t.Helper()
	match := regexp.MustCompile(` ` + field + `=\(\w+\)(\d+)`).FindStringSubmatch(stats)
	if match == nil {
		t.Fatalf("%s is not in %s", field, stats)
	}
	n, _ := strconv.Atoi(match[1])
	return n
}
