package track

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

const (
	// retryInterval is the wait before a request is made again on one session.
	retryInterval    = 200 * time.Millisecond
	maxRetryInterval = 2 * time.Second
	// answerTimeout bounds the wait for an answer, and for a track that the
	// catalog declares but the peer does not know yet.
	answerTimeout = 5 * time.Second
	// fillTimeout bounds a silence while the start of the current group comes.
	fillTimeout = 3 * time.Second
)

func (s *Subscriber) name() wire.Track { return s.redirect.Load().Name(s.Track.FullName) }

// requester gets the objects until the track ends, over as many sessions as it
// takes. It belongs to one goroutine.
type requester struct {
	*Subscriber
	ranges   []msf.Range // that are yet to be fetched
	tasks    task.Group
	draining *draining

	failures     int // since the last frame or change of session
	failingSince time.Time
	redirects    int // since the last failure
	reminder     endpoint.Reminder
}

// draining is a subscription on a session that is going away. It runs on until that
// ends, so that nothing falls between it and the next.
type draining struct {
	ctx    context.Context
	cancel context.CancelFunc
}

// run requests the track until it ends, or fails for good.
func (s *Subscriber) run() {
	q := &requester{Subscriber: s, ranges: s.Ranges, tasks: task.Group{Fail: s.Tasks.Fail}}
	defer q.tasks.Wait()
	for {
		conn := s.Broadcast.AwaitConnection(s.ctx)
		if conn == nil {
			return
		}
		began := time.Now()
		err := q.attempt(conn)
		if err == nil && len(q.ranges) == 0 {
			err = q.confirmEnd(conn)
		}
		interrupted := s.ctx.Err() != nil || conn.Current.Err() != nil || conn.Session.Context().Err() != nil
		if interrupted || q.failures == 0 || s.arrivedSince(began) {
			q.failingSince = time.Now()
			q.failures = 0
		}
		if _, ended := errors.AsType[*moqt.DoneError](err); ended && s.expired() {
			err = nil // moq-relay reports even an orderly end as an error
		}
		switch {
		case err == nil:
			s.Lock.Do(func() { s.End(nil) })
			return
		case interrupted:
			q.redirect.Store(nil)
		default:
			again := q.awaitRetry(err, conn)
			if !again {
				s.Lock.Do(func() { s.End(fmt.Errorf("cannot receive track %q: %w", s.Track.Name, err)) })
				return
			}
		}
	}
}

// confirmEnd follows the end of a subscription. It returns an error if the connection ends too,
// with no catalog to say that the track is over.
func (q *requester) confirmEnd(conn *Connection) error {
	doubt := q.Broadcast.EndInDoubt(conn)
	if doubt == 0 {
		return nil
	}
	ctx, release := task.Either(q.ctx, conn.Current)
	defer release()
	confirmed := func() bool { return q.state != receiving || q.until != noEnd }
	q.Lock.Await(ctx, doubt, confirmed)
	q.Lock.Lock()
	defer q.Lock.Unlock()
	if confirmed() {
		return nil
	}
	q.settled = ctx.Err() == nil
	return context.Cause(ctx)
}

// awaitRetry waits until a request that failed may be made again, or reports that it may not.
func (q *requester) awaitRetry(err error, conn *Connection) bool {
	q.debugf("the request failed: %v", err)
	if to := moqt.RedirectIn(err); to != nil && q.redirects < moqt.MaxRedirects {
		q.follow(to)
		return true
	}
	q.redirect.Store(nil)
	q.redirects = 0
	q.failures++
	_, unavailable := errors.AsType[outOfRange](err)
	refused := moqt.IsRequestError(err)
	gone := refused && !moqt.Retryable(err) && q.expired() && len(q.ranges) == 0 // and its successor may be waiting
	hasPlayed := q.arrivedSince(time.Time{})
	wait := retryInterval
	switch {
	case unavailable, gone, moqt.Fatal(err):
		return false
	case (hasPlayed || moqt.Retryable(err)) && !q.expired():
		// A track that has played, or that the peer says will, is never given up.
		backoff := min(time.Duration(q.failures)*retryInterval, maxRetryInterval)
		wait = max(backoff, moqt.RetryAfter(err))
		// The first failure is often only the start of losing the whole session.
		if q.failures > 1 || wait > retryInterval {
			q.warn(err)
		}
	case moqt.Refused(err), time.Since(q.failingSince) > answerTimeout:
		return false
	}
	ctx, release := task.Either(q.ctx, conn.Current)
	defer release()
	task.Sleep(ctx, wait)
	return true
}

// follow sends further requests where a redirect says. What it leaves out stays as it was.
func (q *requester) follow(to *moqt.Redirect) {
	q.redirects++
	next := moqt.Redirect{URI: to.URI, Track: to.Name(q.name())}
	if last := q.redirect.Load(); last != nil && next.URI == "" {
		next.URI = last.URI
	}
	q.redirect.Store(&next)
}

func (q *requester) warn(err error) {
	due := q.reminder.Due(err)
	if due {
		q.Events.Warn(fmt.Errorf("cannot receive track %q for now: %w; trying again", q.Track.Name, err))
	}
}

func (s *Subscriber) expired() bool {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	return s.state != receiving
}

func (s *Subscriber) arrivedSince(t time.Time) bool {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	return s.stats.lastFrame.After(t)
}

// attempt requests the track once: on the connection, or where that has redirected it.
func (q *requester) attempt(conn *Connection) error {
	if to := q.redirect.Load(); to != nil && to.URI != "" {
		ctx, release := task.Either(q.ctx, conn.Current)
		defer release()
		return q.Broadcast.Detour(ctx, to.URI, func(ctx context.Context, s moqt.Session) error {
			return q.requestOn(ctx, ctx, s)
		})
	}
	return q.requestOn(conn.Alive, conn.Current, conn.Session)
}

// requestOn uses a session that lasts as long as alive. When current ends it returns, and
// leaves a subscription running.
func (q *requester) requestOn(alive, current context.Context, s moqt.Session) error {
	r := q.receiverOn(s)
	var from *uint64
	if len(q.ranges) > 0 {
		ctx, release := task.Either(q.ctx, current)
		defer release()
		var err error
		from, err = r.fetchRanges(ctx, q.ranges)
		if from == nil || err != nil {
			return err
		}
		q.ranges = nil // after a loss of the session, it goes on live
	}
	ctx, cancel := task.Either(q.ctx, alive)
	old := q.draining
	q.draining = nil
	result := make(chan error, 1)
	q.tasks.Go("track subscription", func() {
		defer close(result)
		defer cancel()
		if old != nil {
			q.endUnlessPlaying(old)
		}
		if old != nil && old.ctx.Err() == nil {
			result <- r.takeOver(ctx, old)
		} else {
			result <- r.subscribe(ctx, from)
		}
	})
	select {
	case err := <-result:
		return err
	case <-current.Done():
	}
	if alive.Err() == nil {
		q.draining = &draining{ctx, cancel}
		return context.Cause(current)
	}
	select {
	case err := <-result:
		return err
	case <-q.tasks.Panicked():
		return context.Cause(alive)
	}
}
