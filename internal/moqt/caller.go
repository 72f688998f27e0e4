package moqt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"gstlocmaf/internal/task"
)

const (
	// The bounds of the wait between attempts to connect.
	minBackoff = 100 * time.Millisecond
	maxBackoff = 3 * time.Second
	// heldBackoff is short, since a relay may hold a name for most of the default Timeout.
	heldBackoff = 500 * time.Millisecond
	// laterTimeout is the time that a later session has to work, if Timeout is 0.
	laterTimeout = 10 * time.Second
	// handoverTime is how long a session that is going away runs beside its successor.
	handoverTime = 2 * time.Second
)

var errGoingAway = errors.New("the peer is going away")

// caller keeps one session going. Its fields belong to the goroutine in run.
type caller struct {
	*Endpoint
	owner Use
	tasks task.Group

	target    Config // where the next attempt goes
	moved     bool   // the peer chose target, and not the user
	redirects int    // in a row
	backoff   time.Duration
	worked    bool     // some session has
	departing *attempt // has had GOAWAY, and serves until another session works
	last      error    // why the last attempt failed
	reminder  Reminder
}

// attempt is one call, and the session that comes of it.
type attempt struct {
	cancel  context.CancelCauseFunc
	working chan struct{} // closed when the owner says so
	leaving chan string   // has the URI of a GOAWAY
	ended   chan struct{} // closed when err is set
	err     error

	worked time.Time // when the caller saw working close
}

func newCaller(e *Endpoint, owner Use) *caller {
	return &caller{Endpoint: e, owner: owner, tasks: task.Group{Fail: e.config.Fail}, target: e.config, backoff: minBackoff}
}

// run returns when the owner wants no further session, or with the reason to give up.
func (c *caller) run(ctx context.Context) error {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer c.tasks.Wait()
	defer giveUp(nil)
	first := task.Limit(c.config.Timeout, func() { giveUp(context.DeadlineExceeded) })
	defer first.Stop()
	var wait time.Duration
	for {
		a := c.begin(ctx, wait)
		err := c.attend(a, func() { first.Stop() })
		if ctx.Err() != nil {
			return c.errTimeout(err)
		}
		if err == nil {
			return nil
		}
		c.last = err
		if err := c.plan(a, err); err != nil {
			return err
		}
		wait = c.backoff/2 + rand.N(c.backoff/2)
		if RedirectIn(err) == nil {
			wait = max(wait, RetryAfter(err))
		}
		c.backoff = min(2*c.backoff, maxBackoff)
	}
}

// begin makes an attempt after a wait.
func (c *caller) begin(ctx context.Context, wait time.Duration) *attempt {
	a := &attempt{working: make(chan struct{}), leaving: make(chan string, 1), ended: make(chan struct{})}
	ctx, a.cancel = context.WithCancelCause(ctx)
	target := c.target
	var limit time.Duration // the first session has run's
	if c.worked {
		limit = cmp.Or(c.config.Timeout, laterTimeout)
	}
	c.tasks.Go("call", func() {
		defer close(a.ended)
		defer a.cancel(nil)
		task.Sleep(ctx, wait)
		a.err = c.call(ctx, a, target, limit)
	})
	return a
}

// errUnanswered is a session that was made and never worked.
var errUnanswered = errors.New("it accepted the connection but did not answer the first request")

// dialInTime is Dial with a limit. A peer can keep QUIC alive and never answer WebTransport's request.
func dialInTime(ctx context.Context, target Config) (Session, error) {
	ctx, cancel := context.WithTimeout(ctx, max(target.Timeout, laterTimeout))
	defer cancel()
	return Dial(ctx, target)
}

func (c *caller) call(ctx context.Context, a *attempt, target Config, limit time.Duration) error {
	c.events.Debugf("calling %s", target.Address())
	s, err := dialInTime(ctx, target)
	if err != nil {
		c.events.Debugf("no session with %s: %v", target.Address(), err)
		return err
	}
	deadline := task.Limit(limit, func() { a.cancel(fmt.Errorf("%w within %v", errUnanswered, limit)) })
	defer deadline.Stop()
	// The watch ends first, so a GOAWAY that came just before a close is not missed.
	watch := task.Group{Fail: c.config.Fail}
	defer watch.Wait()
	watch.Go("GOAWAY watch", func() {
		select {
		case uri := <-s.GoingAway():
			a.leaving <- uri
		case <-s.Context().Done():
			if len(s.GoingAway()) > 0 {
				a.leaving <- <-s.GoingAway()
			}
		}
	})
	err = c.use(ctx, s, c.owner, sync.OnceFunc(func() {
		deadline.Stop()
		close(a.working)
	}))
	if errors.Is(err, context.DeadlineExceeded) {
		return errUnanswered
	}
	return err
}

// goAway is the end of an attempt whose peer sent GOAWAY.
type goAway struct{ uri string }

func (goAway) Error() string { return errGoingAway.Error() }

// attend returns when another attempt is due, or nil when the owner is done.
func (c *caller) attend(a *attempt, onWorking func()) error {
	noteWorking := func() {
		if a.worked.IsZero() && isClosed(a.working) {
			onWorking()
			c.succeed(a)
		}
	}
	for {
		var working, departed <-chan struct{}
		if a.worked.IsZero() {
			working = a.working
		}
		if c.departing != nil {
			departed = c.departing.ended
		}
		select {
		case <-c.tasks.Panicked():
			return nil
		case <-working:
			noteWorking()
		case uri := <-a.leaving:
			noteWorking()
			c.letDepart(a)
			return goAway{uri}
		case <-a.ended:
			noteWorking()
			if a.err != nil && len(a.leaving) > 0 {
				return goAway{<-a.leaving}
			}
			return a.err
		case <-departed:
			if c.departing.err == nil {
				return nil
			}
			c.departing = nil
		}
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// succeed notes that a session works, and so can take over from a departing one.
func (c *caller) succeed(a *attempt) {
	if c.worked {
		c.mu.Lock()
		c.stats.Reconnects++
		c.mu.Unlock()
	}
	a.worked = time.Now()
	c.worked, c.redirects, c.reminder = true, 0, Reminder{}
	if old := c.departing; old != nil {
		time.AfterFunc(handoverTime, func() { old.cancel(errGoingAway) })
		c.departing = nil
	}
}

func (c *caller) letDepart(a *attempt) {
	if a.worked.IsZero() {
		a.cancel(errGoingAway)
	} else {
		c.departing = a
	}
}

// plan chooses the next target after an attempt, or returns the reason to give up.
func (c *caller) plan(a *attempt, err error) error {
	if !a.worked.IsZero() && time.Since(a.worked) > maxBackoff {
		c.backoff = minBackoff
	}
	// A peer that sends every session away before it works is no different from one that redirects.
	if away, ok := errors.AsType[goAway](err); ok && c.redirects < MaxRedirects {
		c.redirects++
		c.move(away.uri, c.target.redirect)
		return nil
	}
	if redirect := RedirectIn(err); redirect != nil && redirect.URI != "" && c.redirects < MaxRedirects {
		c.redirects++
		c.move(redirect.URI, redirect)
		return nil
	}
	address := c.target.Address()
	// While the old session serves, the new address may take its time.
	patient := c.departing != nil && (Retryable(err) || errors.Is(err, ErrNameHeld))
	switch {
	case c.moved && a.worked.IsZero() && !patient:
		c.target, c.moved, c.redirects = c.config, false, 0
		c.warn(fmt.Errorf("%s, where the peer has sent us, does not work: %w; calling %s instead", address, err, c.config.Address()))
	case Unauthorized(err):
		return fmt.Errorf("%s denied access: %w; check auth-token", address, err)
	case Fatal(err), Refused(err) && !c.worked:
		return err
	case c.worked && !c.config.Reconnect && c.departing == nil:
		return fmt.Errorf("lost the connection to %s: %w; set reconnect=true to keep trying", address, err)
	case !a.worked.IsZero():
		c.warn(fmt.Errorf("lost the connection to %s: %w; calling again", address, err))
	case errors.Is(err, ErrNameHeld):
		c.backoff = heldBackoff
		if c.departing != nil {
			c.departing.cancel(errGoingAway) // it may be what holds the name
		}
		c.warn(fmt.Errorf("%w; trying again", err))
	case c.worked:
		c.warn(fmt.Errorf("cannot get back to %s: %w; still calling", address, err))
	}
	return nil
}

func (c *caller) move(uri string, redirect *Redirect) {
	if err := c.target.moveTo(uri); err != nil {
		c.warn(err)
		return
	}
	c.target.redirect = redirect
	c.moved = c.moved || uri != ""
}

func (c *caller) warn(err error) {
	if c.reminder.Due(err) {
		c.events.Warn(err)
	}
}

// errTimeout explains why no first session came about. cut is from the last attempt.
func (c *caller) errTimeout(cut error) error {
	last := c.last
	if _, refused := errors.AsType[*RequestError](cut); refused || last == nil && errors.Is(cut, errUnanswered) {
		last = cut
	}
	if e, ok := errors.AsType[net.Error](last); last == nil || ok && e.Timeout() {
		return fmt.Errorf("nobody is listening at %s (no answer in %v); start the other end with mode=listener, "+
			"check uri, or raise timeout", c.target.Address(), c.config.Timeout)
	}
	advice := "check uri, or raise timeout"
	if errors.Is(last, errUnanswered) && c.config.UnansweredAdvice != "" {
		advice = c.config.UnansweredAdvice
	}
	return fmt.Errorf("gave up on %s after %v: %w; %s", c.target.Address(), c.config.Timeout, last, advice)
}
