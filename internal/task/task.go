// Package task runs goroutines that may not crash or outlive their owner, and has
// the waits that go with them, all of which can be cancelled.
//
// moqt, publish and subscribe start their goroutines in a Group, and guard their state with a
// Cond. gstx reports a panic in a call from C with Recovered. A Group's own lock guards its
// count and its channel of panics, and is never held while the caller's code runs.
package task

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync/atomic"
)

// Panic is a panic that was recovered.
type Panic struct {
	Kind  string
	Value any
	Stack []byte
}

func (p *Panic) Error() string {
	return fmt.Sprintf("internal error in %s: %v; please report it as a bug in gst-locmaf", p.Kind, p.Value)
}

// Recovered turns the result of recover into an error, or nil.
func Recovered(kind string, value any) error {
	if value == nil {
		return nil
	}
	return &Panic{Kind: kind, Value: value, Stack: debug.Stack()}
}

// OnStart, if set, runs at the top of every goroutine. Tests panic in it.
var OnStart atomic.Pointer[func(kind string)]

// Group owns goroutines. Unlike with a WaitGroup, Go may be called from any
// goroutine while another is in Wait.
type Group struct {
	// Fail receives each *Panic.
	Fail func(error)

	mu      Cond
	running int
	panics  chan struct{}
}

// Go runs f in a new goroutine. kind names it in the report of a panic.
func (g *Group) Go(kind string, f func()) {
	g.add(1)
	go g.run(kind, f)
}

// AfterFunc is context.AfterFunc for an f that is part of the group. Wait waits
// for it from now on, so ctx must end, or stop be called, before Wait can return.
func (g *Group) AfterFunc(ctx context.Context, f func()) (stop func() bool) {
	g.add(1)
	forget := context.AfterFunc(ctx, func() { g.run("cancellation", f) })
	return func() bool {
		stopped := forget()
		if stopped {
			g.add(-1)
		}
		return stopped
	}
}

func (g *Group) run(kind string, f func()) {
	defer g.add(-1)
	defer func() {
		if err := Recovered(kind, recover()); err != nil {
			g.notePanic()
			g.Fail(err)
		}
	}()
	if hook := OnStart.Load(); hook != nil {
		(*hook)(kind)
	}
	f()
}

// Panicked has a value after a panic, for one waiter whose goroutine may then never answer.
func (g *Group) Panicked() <-chan struct{} { return g.panicChannel() }

func (g *Group) notePanic() {
	select {
	case g.panicChannel() <- struct{}{}:
	default:
	}
}

func (g *Group) panicChannel() chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.panics == nil {
		g.panics = make(chan struct{}, 1)
	}
	return g.panics
}

func (g *Group) add(change int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.running += change
	if g.running == 0 {
		g.mu.Broadcast()
	}
}

// Wait returns when every goroutine has.
func (g *Group) Wait() {
	g.mu.Await(context.Background(), 0, func() bool { return g.running == 0 })
}
