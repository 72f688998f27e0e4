package task

import (
	"cmp"
	"context"
	"math"
	"sync"
	"time"
)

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
		if timeout != 0 && !time.Now().Before(deadline) {
			return false
		}
		if err := c.Wait(ctx, deadline); err != nil {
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

// IsClosed reports whether a channel that carries no values has been closed.
func IsClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
