// Package task runs goroutines that may not crash or outlive their owner.
package task

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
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
}

// Go runs f in a new goroutine. kind names it in the report of a panic.
func (g *Group) Go(kind string, f func()) {
	g.count(1)
	go g.run(kind, f)
}

// AfterFunc is context.AfterFunc for an f that is part of the group. Wait waits
// for it from now on, so ctx must end, or stop be called, before Wait can return.
func (g *Group) AfterFunc(ctx context.Context, f func()) (stop func() bool) {
	g.count(1)
	forget := context.AfterFunc(ctx, func() { g.run("cancellation", f) })
	return func() bool {
		stopped := forget()
		if stopped {
			g.count(-1)
		}
		return stopped
	}
}

func (g *Group) run(kind string, f func()) {
	defer g.count(-1)
	defer func() {
		if err := Recovered(kind, recover()); err != nil {
			g.Fail(err)
		}
	}()
	if hook := OnStart.Load(); hook != nil {
		(*hook)(kind)
	}
	f()
}

func (g *Group) count(change int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.running += change; g.running == 0 {
		g.mu.Broadcast()
	}
}

// Wait returns when every goroutine has.
func (g *Group) Wait() { g.mu.Await(context.Background(), 0, func() bool { return g.running == 0 }) }

// Cond is a mutex with a condition whose waits can be cancelled.
type Cond struct {
	sync.Mutex
	changed chan struct{}
}

// Broadcast wakes all waiters. The caller holds the lock.
func (c *Cond) Broadcast() {
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// Do runs change under the lock and wakes all waiters.
func (c *Cond) Do(change func()) {
	c.Lock()
	defer c.Unlock()
	change()
	c.Broadcast()
}

// Wait releases the lock until a Broadcast, the deadline if it is not zero, or
// the end of ctx, whose cause it returns.
func (c *Cond) Wait(ctx context.Context, deadline time.Time) error {
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	changed := c.changed
	c.Unlock()
	defer c.Lock()
	var expired <-chan time.Time
	if !deadline.IsZero() {
		timer := time.NewTimer(time.Until(deadline))
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case <-changed:
	case <-expired:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return nil
}

// Await takes the lock and waits until done reports true, which it returns. It
// gives up when ctx ends, or after timeout if that is not zero.
func (c *Cond) Await(ctx context.Context, timeout time.Duration, done func() bool) bool {
	var deadline time.Time
	if timeout != 0 {
		deadline = time.Now().Add(timeout)
	}
	c.Lock()
	defer c.Unlock()
	for !done() {
		if timeout != 0 && !time.Now().Before(deadline) || c.Wait(ctx, deadline) != nil {
			return false
		}
	}
	return true
}

// Sleep waits for d, and is false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// Limit is time.AfterFunc for a time limit, where 0 means none.
func Limit(d time.Duration, expired func()) *time.Timer {
	return time.AfterFunc(cmp.Or(d, math.MaxInt64), expired)
}

// Either returns a context that ends with a or b, with that one's cause.
func Either(a, b context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(a)
	stop := context.AfterFunc(b, func() { cancel(context.Cause(b)) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}
