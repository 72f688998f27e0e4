// Package track asks for one track's objects, on one session after another, and has them delivered
// to a jitter.Track. subscriber.go decides when to ask again, and subscription.go and ranges.go ask.
package track

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/internal/task"
)

const (
	// RetryInterval is the wait before a request is made again on one session.
	RetryInterval    = 200 * time.Millisecond
	maxRetryInterval = 2 * time.Second
	// answerTimeout bounds the wait for an answer, and for a track that the
	// catalog declares but the peer does not know yet.
	answerTimeout = 5 * time.Second
	// successorTime is how long a track that has ended waits for a catalog that names another.
	successorTime = time.Second
)

// Connection is a session that can be asked for tracks, with its catalog at the time.
type Connection struct {
	Session moqt.Session
	// Alive ends with the session. Current ends then too, or when another connection takes over,
	// which after GOAWAY is sooner.
	Alive, Current context.Context
	Catalog        *msf.Catalog
	Namespace      wire.Namespace
	// EndInDoubt returns for how long a track's end may turn out to be the loss of its publisher, or 0.
	EndInDoubt func() time.Duration
}

// Config is what the tracks of a broadcast share.
type Config struct {
	// AwaitConnection returns nil if ctx ends first.
	AwaitConnection func(ctx context.Context) *Connection
	// Detour is endpoint.Endpoint.Detour.
	Detour func(ctx context.Context, uri string, use func(context.Context, moqt.Session) error) error
	Warn   func(error)
	Tasks  *task.Group
}

// Subscriber gets a track. But for redirect, its fields belong to its goroutine.
type Subscriber struct {
	*jitter.Track
	config Config
	ranges []msf.Range // that are yet to be fetched
	tasks  task.Group
	// redirect is where the peer has sent the track's requests, if anywhere.
	redirect atomic.Pointer[moqt.Redirect]
	// draining is a subscription on a session that is going away. It runs on until that
	// ends, so that nothing falls between it and the next.
	draining *draining

	failures     int // since the last frame or change of session
	failingSince time.Time
	redirects    int // since the last failure
	reminder     endpoint.Reminder
}

type draining struct {
	ctx    context.Context
	cancel context.CancelFunc
}

// Start gets some ranges of a track by FETCH, or with none joins it live.
func Start(config Config, t *jitter.Track, ranges []msf.Range) *Subscriber {
	s := &Subscriber{Track: t, config: config, ranges: ranges, tasks: task.Group{Fail: config.Tasks.Fail}}
	config.Tasks.Go("track", s.run)
	return s
}

func (s *Subscriber) name() wire.Track { return s.redirect.Load().Name(s.FullName) }

func (s *Subscriber) isListed() bool { return s.Listed.Err() == nil }

// run requests the track until it ends, or fails for good.
func (s *Subscriber) run() {
	defer s.tasks.Wait()
	for conn := s.config.AwaitConnection(s.Receiving); conn != nil; conn = s.config.AwaitConnection(s.Receiving) {
		began := time.Now()
		err := s.attempt(conn)
		if err == nil && len(s.ranges) == 0 {
			err = s.awaitCatalog(conn)
		}
		interrupted := s.Receiving.Err() != nil || conn.Current.Err() != nil || conn.Session.Context().Err() != nil
		if interrupted || s.failures == 0 || s.LastFrame().After(began) {
			s.failingSince, s.failures = time.Now(), 0
		}
		_, ended := errors.AsType[*moqt.DoneError](err)
		switch {
		case err == nil, ended && !s.isListed(): // moq-relay reports even an orderly end as an error
			s.End(nil)
			return
		case interrupted, errors.Is(err, errAnotherBroadcast):
			s.redirect.Store(nil)
		case !s.awaitRetry(err, conn):
			s.End(fmt.Errorf("cannot receive track %q: %w", s.Name, err))
			return
		}
	}
}

// awaitCatalog follows the end of a subscription, for which the catalog may have a successor. It returns
// an error if the end was in doubt, and the connection has ended with no word from the catalog.
func (s *Subscriber) awaitCatalog(conn *Connection) error {
	ctx, release := task.Either(s.Listed, conn.Current)
	defer release()
	if doubt := conn.EndInDoubt(); !task.Sleep(ctx, max(doubt, successorTime)) && s.isListed() && doubt > 0 {
		return context.Cause(ctx)
	}
	return nil
}

// awaitRetry waits until a request that failed may be made again, or reports that it may not.
func (s *Subscriber) awaitRetry(err error, conn *Connection) bool {
	s.Debugf("the request failed: %v", err)
	if to := moqt.RedirectIn(err); to != nil && s.redirects < moqt.MaxRedirects {
		s.follow(to)
		return true
	}
	s.redirect.Store(nil)
	s.redirects = 0
	s.failures++
	_, unavailable := errors.AsType[outOfRange](err)
	gone := moqt.IsRequestError(err) && !moqt.Retryable(err) && !s.isListed() && len(s.ranges) == 0 // and its successor may be waiting
	wait := RetryInterval
	switch {
	case unavailable, gone, moqt.Fatal(err):
		return false
	case (!s.LastFrame().IsZero() || moqt.Retryable(err)) && s.isListed():
		// A track that has played, or that the peer says will, is never given up.
		wait = max(min(time.Duration(s.failures)*RetryInterval, maxRetryInterval), moqt.RetryAfter(err))
		// The first failure is often only the start of losing the whole session.
		if (s.failures > 1 || wait > RetryInterval) && s.reminder.Due(err) {
			s.config.Warn(fmt.Errorf("cannot receive track %q for now: %w; trying again", s.Name, err))
		}
	case moqt.Refused(err), time.Since(s.failingSince) > answerTimeout:
		return false
	}
	ctx, release := task.Either(s.Receiving, conn.Current)
	defer release()
	task.Sleep(ctx, wait)
	return true
}

// follow sends further requests where a redirect says. What it leaves out stays as it was.
func (s *Subscriber) follow(to *moqt.Redirect) {
	s.redirects++
	next := moqt.Redirect{URI: to.URI, Track: to.Name(s.name())}
	if last := s.redirect.Load(); last != nil && next.URI == "" {
		next.URI = last.URI
	}
	s.redirect.Store(&next)
}

// attempt requests the track once: on the connection, or where that has redirected it.
func (s *Subscriber) attempt(conn *Connection) error {
	ctx, release := task.Either(s.Receiving, conn.Current)
	defer release()
	to := s.redirect.Load()
	if to == nil || to.URI == "" {
		return s.on(conn).request(ctx)
	}
	return s.config.Detour(ctx, to.URI, func(ctx context.Context, session moqt.Session) error {
		detour := *conn
		detour.Session, detour.Alive = session, ctx
		return s.on(&detour).request(ctx)
	})
}

// requester makes a Subscriber's requests on one connection.
type requester struct {
	*Subscriber
	conn  *Connection
	input jitter.Input
}

func (s *Subscriber) on(conn *Connection) requester {
	return requester{s, conn, jitter.Input{Track: s.Track, Coding: conn.Session.Info().Varint}}
}

// request returns when ctx ends, and leaves a subscription running if the session is still alive.
func (r requester) request(ctx context.Context) (err error) {
	var from *uint64
	if r.FromStart && r.LastFrame().IsZero() {
		from = new(uint64)
	}
	if len(r.ranges) > 0 {
		from, err = r.fetchRanges(ctx)
		if from == nil || err != nil {
			return err
		}
		r.ranges = nil // after a loss of the session, it goes on live
	}
	alive, cancel := task.Either(r.Receiving, r.conn.Alive)
	old, result := r.draining, make(chan error, 1)
	r.draining = nil
	r.tasks.Go("track subscription", func() {
		defer close(result)
		defer cancel()
		result <- r.subscribe(alive, from, old)
	})
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
	}
	if r.Receiving.Err() == nil && r.conn.Alive.Err() == nil {
		r.draining = &draining{alive, cancel}
		return context.Cause(ctx)
	}
	select {
	case err := <-result:
		return err
	case <-r.tasks.Panicked():
		return context.Cause(ctx)
	}
}
