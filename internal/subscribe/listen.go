package subscribe

// A listening moqsrc plays one of the publishers that call it.

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/task"
)

// offerTimeout is how long a caller has to say what it has, before it is asked anyway.
const offerTimeout = time.Second

// useCaller plays a publisher that has called in, unless another is playing.
func (f *follower) useCaller() (err error) {
	defer func() {
		if err != nil && !endpoint.Moved(context.Cause(f.Alive)) && !endpoint.Moved(context.Cause(f.Session.Context())) {
			f.r.post(func(o *owner) { o.callerFailed(f, err) })
		}
	}()
	silent, err := f.awaitVacancy(nil, func(*owner) {})
	if err != nil {
		return err
	}
	timeout := f.r.config.Timeout
	first := task.Limit(timeout, func() { f.drop(fmt.Errorf("no catalog came within %v", timeout)) })
	defer first.Stop()
	f.claim = func() error {
		first.Stop()
		_, err := f.awaitVacancy(silent, func(o *owner) { o.takeOver(f) })
		return err
	}
	select {
	case <-f.answerOffers():
	case <-time.After(offerTimeout):
	case <-f.Alive.Done():
	}
	return f.follow()
}

// awaitVacancy has the owner run then once the publisher in use, if any, is known to be silent, and returns that one.
func (f *follower) awaitVacancy(silent *follower, then func(*owner)) (*follower, error) {
	for {
		inUse, err := call(f.r, func(o *owner) (*follower, error) {
			inUse, err := o.follower, o.checkEnded()
			if inUse == silent && err == nil {
				then(o)
			}
			return inUse, err
		})
		switch {
		case err != nil:
			return nil, err
		case inUse == silent:
			return silent, nil
		case inUse.isAlive(f.Alive):
			return nil, errors.New("another publisher is being played here; stop that one, or give each a listener of its own")
		}
		silent = inUse
	}
}

// checkEnded returns why no further publisher can be played, if the pads have had EOS or are about to.
func (o *owner) checkEnded() error {
	switch {
	case o.abandoned:
		return errors.New("the listener is stopping")
	case o.complete && !o.keepsListening() && !isOnDemand(o.conn.Catalog):
		return errors.New("the broadcast here has ended; restart the listener, or set keep-listening=true on its moqsrc")
	}
	return nil
}

// isAlive listens for a keep-alive, so a publisher that calls again after a crash need not wait for its old session to time out.
func (f *follower) isAlive(ctx context.Context) bool {
	ctx, release := task.Either(ctx, f.Alive)
	defer release()
	const poll = 100 * time.Millisecond
	rtt := f.Session.Info().SmoothedRTT
	task.Sleep(ctx, poll+rtt) // for its last packets, which may still be on their way
	before := f.Session.Info()
	// That is time for a keep-alive, and for two more if it is lost.
	end := time.Now().Add(transport.KeepAlive + 3*poll + 6*rtt)
	for time.Now().Before(end) && task.Sleep(ctx, poll) {
		if f.Session.Info().PacketsReceived > before.PacketsReceived {
			return true
		}
	}
	return false
}

// callerFailed decides what a listener makes of a publisher's failure.
func (o *owner) callerFailed(f *follower, err error) {
	_, fatal := errors.AsType[transport.Refusal](err)
	switch inUse := o.follower == f; {
	case o.ctx.Err() != nil:
	case inUse && fatal:
		o.config.Fail(err)
	case inUse && !o.config.Reconnect:
		o.config.Fail(fmt.Errorf("lost the publisher: %w; set reconnect=true to wait for it to call again", err))
	case inUse:
		o.config.Events.Warn(fmt.Errorf("lost the publisher: %w; waiting for it to call again", err))
	case f.Catalog == nil && o.callers.Due(err):
		o.config.Events.Warn(fmt.Errorf("a caller from %s was turned away: %w", f.Session.Info().Peer, err))
	}
}
