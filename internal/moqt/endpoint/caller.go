package endpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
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

var (
	errGoingAway = errors.New("the peer is going away")
	errNewURI    = errors.New("the caller has moved to another uri")
	errUpdated   = errors.New("the caller has new settings")
)

// caller keeps one session going. Its fields belong to the goroutine in run.
type caller struct {
	*Endpoint
	owner Use
	tasks task.Group

	config     Config // the user's, as of the last Update that it has seen
	target     Config // where the next attempt goes
	moved      bool   // the peer chose target, and not the user
	redirects  int    // in a row
	backoff    time.Duration
	everWorked bool     // some session has
	departing  *attempt // serves until another session works
	lastErr    error    // why the last attempt failed
	reminder   Reminder
}

// attempt is one call, and the session that comes of it.
type attempt struct {
	config, target Config // the caller's, when it began

	cancel  context.CancelCauseFunc
	working chan struct{} // closed when the owner says so
	leaving chan string   // has the URI of a GOAWAY
	ended   chan struct{} // closed when err is set
	err     error
	session moqt.Session // set before working is closed

	workedAt time.Time // when the caller saw working close
	departs  error     // errGoingAway or errNewURI, once it is the departing one
}

func (a *attempt) hasWorked() bool { return !a.workedAt.IsZero() }

func newCaller(e *Endpoint, owner Use) *caller {
	config := *e.settings()
	return &caller{Endpoint: e, owner: owner, tasks: task.Group{Fail: config.Fail}, config: config, target: config, backoff: minBackoff}
}

// run returns when the owner wants no further session, or with the reason to give up.
func (c *caller) run(ctx context.Context) error {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer c.tasks.Wait()
	defer giveUp(nil)
	firstDeadline := task.Limit(c.config.Timeout, func() { giveUp(context.DeadlineExceeded) })
	defer firstDeadline.Stop()
	a := c.begin(ctx, 0)
	for {
		err := c.await(a, func() { firstDeadline.Stop() })
		if ctx.Err() != nil {
			return c.errTimeout(err)
		}
		if err == nil {
			return nil
		}
		if errors.Is(err, errUpdated) {
			a = c.update(ctx, a)
			if !c.everWorked && c.config.Timeout != 0 {
				firstDeadline.Reset(c.config.Timeout)
			}
			continue
		}
		c.lastErr = err
		if err := c.plan(a, err); err != nil {
			return err
		}
		a = c.begin(ctx, c.waitAfter(err))
		c.backoff = min(2*c.backoff, maxBackoff)
	}
}

// update takes the user's new settings, and returns the attempt to go on with.
func (c *caller) update(ctx context.Context, a *attempt) *attempt {
	before := c.config
	c.config = *c.settings()
	c.target.takeCredentials(&c.config)
	if !c.config.hasURIOf(&before) {
		c.aimAt(c.config)
		c.lastErr = nil
		c.reminder = Reminder{}
	} else if a.hasWorked() {
		return a
	}
	c.letDepart(a, errNewURI)
	// Back at the uri of the session that still serves, a second one would only compete with it.
	if old := c.userHasLeft(); old != nil && old.config.hasURIOf(&c.config) {
		c.departing = nil
		c.aimAt(old.target)
		return old
	}
	c.backoff = minBackoff
	return c.begin(ctx, minBackoff) // an application that sets both uri and auth-token has done so by then
}

// aimAt forgets the redirects so far.
func (c *caller) aimAt(target Config) {
	c.target = target
	c.target.takeCredentials(&c.config)
	c.moved = !target.hasURIOf(&c.config)
	c.redirects = 0
}

// userHasLeft returns the session, if any, that serves until the user's new uri works.
func (c *caller) userHasLeft() *attempt {
	if c.departing != nil && errors.Is(c.departing.departs, errNewURI) {
		return c.departing
	}
	return nil
}

// waitAfter returns the time until the next attempt. It is random, so that the callers of a
// listener that has restarted do not all come back at once.
func (c *caller) waitAfter(err error) time.Duration {
	wait := c.backoff/2 + rand.N(c.backoff/2)
	if moqt.RedirectIn(err) != nil {
		return wait
	}
	return max(wait, moqt.RetryAfter(err))
}

// begin makes an attempt after a wait.
func (c *caller) begin(ctx context.Context, wait time.Duration) *attempt {
	a := &attempt{
		config: c.config, target: c.target,
		working: make(chan struct{}), leaving: make(chan string, 1), ended: make(chan struct{}),
	}
	a.target.replaces = c.rival()
	ctx, a.cancel = context.WithCancelCause(ctx)
	var limit time.Duration // run limits the wait for the first session
	if c.everWorked {
		limit = cmp.Or(c.config.Timeout, laterTimeout)
	}
	c.tasks.Go("call", func() {
		defer close(a.ended)
		defer a.cancel(nil)
		task.Sleep(ctx, wait)
		a.err = context.Cause(ctx)
		if a.err == nil {
			a.err = c.call(ctx, a, limit)
		}
	})
	return a
}

// rival returns the ID of the session that would keep the next one out, if the new uri is another way to the same listener.
func (c *caller) rival() string {
	old := c.userHasLeft()
	if old == nil || c.config.Subscriber || !slices.Equal(old.config.Namespace, c.config.Namespace) {
		return ""
	}
	if info := old.session.Info(); info.Quirks().PlaysOnePublisher {
		return info.ID
	}
	return ""
}

// errUnanswered is a session that was made and never worked.
var errUnanswered = errors.New("it accepted the connection but did not answer the first request")

// Dial makes one attempt at a session. ctx bounds the attempt alone.
func Dial(ctx context.Context, c Config) (moqt.Session, error) {
	conn, err := transport.Dial(ctx, c.Endpoint, c.Fail)
	if err != nil {
		return nil, err
	}
	return moqt.Start(ctx, conn, c.session())
}

// dialInTime is Dial with a limit. A peer can keep QUIC alive and never answer WebTransport's request.
func dialInTime(ctx context.Context, target Config) (moqt.Session, error) {
	ctx, cancel := context.WithTimeout(ctx, max(target.Timeout, laterTimeout))
	defer cancel()
	return Dial(ctx, target)
}

func (c *caller) call(ctx context.Context, a *attempt, limit time.Duration) error {
	target := a.target
	c.events.Debugf("calling %s", target.Address())
	s, err := dialInTime(ctx, target)
	if err != nil {
		c.events.Debugf("no session with %s: %v", target.Address(), err)
		return err
	}
	a.session = s
	deadline := task.Limit(limit, func() { a.cancel(fmt.Errorf("%w within %v", errUnanswered, limit)) })
	defer deadline.Stop()
	// The watch ends first, so a GOAWAY that came just before a close is not missed.
	watch := task.Group{Fail: target.Fail}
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

// goAwayError is the end of an attempt whose peer sent GOAWAY.
type goAwayError struct{ uri string }

func (goAwayError) Error() string { return errGoingAway.Error() }

// await returns when another attempt is due, or nil when the owner is done.
func (c *caller) await(a *attempt, onWorking func()) error {
	noteWorking := func() {
		if !a.hasWorked() && task.IsClosed(a.working) {
			onWorking()
			c.succeed(a)
		}
	}
	for {
		var working, departed <-chan struct{}
		if !a.hasWorked() {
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
		case <-c.updated:
			noteWorking()
			return errUpdated
		case uri := <-a.leaving:
			noteWorking()
			c.letDepart(a, errGoingAway)
			return goAwayError{uri}
		case <-a.ended:
			noteWorking()
			if a.err != nil && len(c.updated) > 0 {
				continue // its end may be of no account under the new settings
			}
			if a.err != nil && len(a.leaving) > 0 {
				return goAwayError{<-a.leaving}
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

// succeed notes that a session works, and so can take over from a departing one.
func (c *caller) succeed(a *attempt) {
	if c.everWorked {
		c.mu.Lock()
		c.stats.Reconnects++
		c.mu.Unlock()
	}
	a.workedAt = time.Now()
	c.everWorked = true
	c.redirects = 0
	c.reminder = Reminder{}
	if old := c.departing; old != nil {
		why := old.departs
		time.AfterFunc(handoverTime, func() { old.cancel(why) })
		c.departing = nil
	}
}

// letDepart keeps a session that is to be replaced, if it is of any use.
func (c *caller) letDepart(a *attempt, why error) {
	if a.hasWorked() {
		a.departs = why
		c.departing = a
	} else {
		a.cancel(why)
	}
}

// plan chooses the next target after an attempt, or returns the reason to give up.
func (c *caller) plan(a *attempt, err error) error {
	if a.hasWorked() && time.Since(a.workedAt) > maxBackoff {
		c.backoff = minBackoff
	}
	// A peer that sends every session away before it works is no different from one that redirects.
	if away, ok := errors.AsType[goAwayError](err); ok && c.redirects < moqt.MaxRedirects {
		c.redirects++
		c.move(away.uri, c.target.redirect)
		return nil
	}
	if redirect := moqt.RedirectIn(err); redirect != nil && redirect.URI != "" && c.redirects < moqt.MaxRedirects {
		c.redirects++
		c.move(redirect.URI, redirect)
		return nil
	}
	address := c.target.Address()
	// While the old session serves, the new address may take its time.
	patient := c.departing != nil && (moqt.Retryable(err) || errors.Is(err, moqt.ErrNameHeld))
	moveFailed := c.moved && !a.hasWorked() && !patient
	lostForGood := c.everWorked && !c.config.Reconnect && c.departing == nil
	left := c.userHasLeft()
	holdsName := left != nil && errors.Is(err, moqt.ErrNameHeld) && left.target.hasNameOf(&c.target)
	switch {
	case moveFailed:
		c.aimAt(c.config)
		c.warn("sent astray", fmt.Errorf("%s, where the peer has sent us, does not work: %w; calling %s instead",
			address, err, c.config.Address()))
	case left != nil && !holdsName:
		c.warn("new uri", fmt.Errorf("the new uri, at %s, does not work yet: %w; still calling, while the connection to %s serves on",
			address, err, left.target.Address()))
	case moqt.Unauthorized(err) && !a.target.hasCredentialsOf(&c.config) && !lostForGood:
		c.warn("old token", fmt.Errorf("%s no longer takes the old token: %w; calling with the new one", address, err))
	case moqt.Unauthorized(err):
		return fmt.Errorf("%s denied access: %w; check auth-token", address, err)
	case moqt.Fatal(err), moqt.Refused(err) && !c.everWorked:
		return err
	case lostForGood:
		return fmt.Errorf("lost the connection to %s: %w; set reconnect=true to keep trying", address, err)
	case a.hasWorked():
		c.warn("lost", fmt.Errorf("lost the connection to %s: %w; calling again", address, err))
	case errors.Is(err, moqt.ErrNameHeld):
		c.backoff = heldBackoff
		if c.departing != nil {
			c.departing.cancel(c.departing.departs) // it may be what holds the name
		}
		c.warn("name held", fmt.Errorf("%w; trying again", err))
	case c.everWorked:
		c.warn("still lost", fmt.Errorf("cannot get back to %s: %w; still calling", address, err))
	case errors.Is(err, transport.ErrNotYetValid):
		c.warn("certificate", fmt.Errorf("%w; still calling", err))
	case c.config.Timeout == 0 || c.config.Timeout > laterTimeout: // so no error is near
		c.warn("first call", c.errNotYet(err))
	}
	return nil
}

func (c *caller) move(uri string, redirect *moqt.Redirect) {
	if err := c.target.moveTo(uri); err != nil {
		c.warn("sent astray", err)
		return
	}
	c.target.redirect = redirect
	if uri != "" {
		c.moved = true
	}
}

// warn reports each cause of a situation, and again while it lasts.
func (c *caller) warn(situation string, err error) {
	if c.reminder.DueFor(situation + causeOf(err)) {
		c.events.Warn(err)
	}
}

// silenceAdvice lists what makes a call go unanswered. UDP shows no difference between them.
const silenceAdvice = "start the other end with mode=listener, check uri, and check that no firewall blocks UDP to that port"

func (c *caller) errNotYet(last error) error {
	if isTimeout(last) {
		return fmt.Errorf("no answer from %s yet; still calling, so %s", c.target.Address(), silenceAdvice)
	}
	return fmt.Errorf("cannot reach %s yet: %w; still calling", c.target.Address(), last)
}

// errTimeout explains why no first session came about. cutShort is from the attempt that the
// timeout ended, which seldom says as much as the one before it.
func (c *caller) errTimeout(cutShort error) error {
	last := c.lastErr
	onlyUnanswered := last == nil && errors.Is(cutShort, errUnanswered)
	if onlyUnanswered || moqt.IsRequestError(cutShort) {
		last = cutShort
	}
	if last == nil || isTimeout(last) {
		return fmt.Errorf("nobody is listening at %s, or the call does not get there (no answer in %v); %s, or raise timeout",
			c.target.Address(), c.config.Timeout, silenceAdvice)
	}
	advice := "check uri, or raise timeout"
	if errors.Is(last, transport.ErrNotYetValid) {
		advice = "raise timeout to wait for that"
	}
	if errors.Is(last, errUnanswered) && c.config.UnansweredAdvice != "" {
		advice = c.config.UnansweredAdvice
	}
	return fmt.Errorf("gave up on %s after %v: %w; %s", c.target.Address(), c.config.Timeout, last, advice)
}

func isTimeout(err error) bool {
	return transport.IsSilence(err) || errors.Is(err, context.DeadlineExceeded)
}
