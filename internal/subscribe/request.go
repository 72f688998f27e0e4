package subscribe

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt"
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
	// fetchTimeout bounds the wait for the start of the current group.
	fetchTimeout = 3 * time.Second
)

func (f *feed) name() wire.Track {
	original := wire.Track{Namespace: f.source.namespace, Name: f.source.Name}
	return f.redirect.Load().Name(original)
}

func (f *feed) intake(s moqt.Session) *intake {
	return &intake{feed: f, info: s.Info(), streams: map[*moqt.Stream]*partial{}}
}

// requester gets one feed's objects until its track ends, over as many sessions as it
// takes. It belongs to one goroutine.
type requester struct {
	*feed
	ranges    []msf.Range // that are yet to be fetched
	tasks     task.Group
	departing *departure

	// Since the last frame or change of session:
	failingSince        time.Time
	failures, redirects int
	reminder            moqt.Reminder
}

// departure is a subscription on a session that is going away. It runs on until that
// ends, so that nothing falls between it and the next.
type departure struct {
	ctx    context.Context
	cancel context.CancelFunc
}

func (f *feed) run(ranges []msf.Range) {
	q := &requester{feed: f, ranges: ranges, tasks: task.Group{Fail: f.r.config.Fail}}
	defer q.tasks.Wait()
	for {
		l := f.r.awaitLink(f.ctx)
		if l == nil {
			return
		}
		began := time.Now()
		err := q.attempt(l)
		if err == nil && len(q.ranges) == 0 {
			err = q.confirmEnd(l)
		}
		interrupted := f.ctx.Err() != nil || l.current.Err() != nil || l.session.Context().Err() != nil
		if interrupted || q.failures == 0 || f.arrivedSince(began) {
			q.failingSince, q.failures = time.Now(), 0
		}
		if _, done := errors.AsType[*moqt.DoneError](err); done && f.expired() {
			err = nil // moq-relay reports even an orderly end as an error
		}
		switch {
		case err == nil:
			f.end(nil)
			return
		case interrupted:
			q.redirect.Store(nil)
		case !q.retry(err, l):
			f.end(fmt.Errorf("cannot receive track %q: %w", f.source.Name, err))
			return
		}
	}
}

// confirmEnd follows the end of a subscription. It returns an error if the link ends too,
// with no catalog to say that the track is over.
func (q *requester) confirmEnd(l *link) error {
	doubt := q.r.endInDoubt(l)
	if doubt == 0 {
		return nil
	}
	ctx, release := task.Either(q.ctx, l.current)
	defer release()
	q.mu.Await(ctx, doubt, func() bool { return q.expiring || q.until != noEnd })
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.expiring || q.until != noEnd {
		return nil
	}
	q.waited = ctx.Err() == nil
	return context.Cause(ctx)
}

// retry waits until a request that failed may be made again, or reports that it may not.
func (q *requester) retry(err error, l *link) bool {
	if to := moqt.RedirectIn(err); to != nil && q.redirects < moqt.MaxRedirects {
		q.redirects++
		next := moqt.Redirect{URI: to.URI, Track: to.Name(q.name())}
		if last := q.redirect.Load(); last != nil && next.URI == "" {
			next.URI = last.URI
		}
		q.redirect.Store(&next)
		return true
	}
	q.redirect.Store(nil)
	q.redirects = 0
	q.failures++
	_, final := errors.AsType[outOfRange](err)
	// A track that has played, or that the peer says will, is never given up.
	lasting := (q.arrivedSince(time.Time{}) || moqt.Retryable(err)) && !q.expired()
	if final || moqt.Fatal(err) || !lasting && (moqt.Refused(err) || time.Since(q.failingSince) > answerTimeout) {
		return false
	}
	wait := retryInterval
	if lasting {
		wait = max(min(time.Duration(q.failures)*retryInterval, maxRetryInterval), moqt.RetryAfter(err))
	}
	// The first failure is often only the start of losing the whole session.
	if lasting && (q.failures > 1 || wait > retryInterval) && q.reminder.Due(err) {
		q.r.config.Events.Warn(fmt.Errorf("cannot receive track %q for now: %w; trying again", q.source.Name, err))
	}
	ctx, release := task.Either(q.ctx, l.current)
	defer release()
	task.Sleep(ctx, wait)
	return true
}

func (f *feed) arrivedSince(t time.Time) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.probe.lastFrame.After(t)
}

// attempt requests the track once: on the link, or where that has redirected it.
func (q *requester) attempt(l *link) error {
	if to := q.redirect.Load(); to != nil && to.URI != "" {
		ctx, release := task.Either(q.ctx, l.current)
		defer release()
		return q.r.endpoint.Detour(ctx, to.URI, func(ctx context.Context, s moqt.Session) error {
			return q.request(ctx, ctx, s)
		})
	}
	return q.request(l.ctx, l.current, l.session)
}

// request uses a session that lasts as long as alive. When current ends it returns, and
// leaves a subscription running.
func (q *requester) request(alive, current context.Context, s moqt.Session) error {
	var from *uint64
	if len(q.ranges) > 0 {
		ctx, release := task.Either(q.ctx, current)
		defer release()
		var err error
		from, err = q.fetchRanges(ctx, s, q.ranges)
		if from == nil || err != nil {
			return err
		}
		q.ranges = nil // after a loss of the session, it goes on live
	}
	ctx, cancel := task.Either(q.ctx, alive)
	old, result := q.departing, make(chan error, 1)
	q.departing = nil
	q.tasks.Go("track subscription", func() {
		defer close(result)
		defer cancel()
		if old != nil && q.canContinue(old) {
			result <- q.takeOver(ctx, s, old)
		} else {
			result <- q.subscribe(ctx, s, from)
		}
	})
	select {
	case err := <-result:
		return err
	case <-current.Done():
	}
	if alive.Err() != nil {
		return <-result
	}
	q.departing = &departure{ctx, cancel}
	return context.Cause(current)
}
