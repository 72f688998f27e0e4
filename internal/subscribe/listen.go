package subscribe

// A listening moqsrc plays one of the publishers that call it.

import (
	"context"
	"errors"
	"fmt"
	"time"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/task"
)

// offerTimeout is how long a caller has to say what it has, before it is asked anyway.
const offerTimeout = time.Second

// useCaller plays a publisher that has called in, unless another is playing.
func (r *Receiver) useCaller(conn *connection) error {
	silent := r.connectionInUse()
	if err := awaitVacancy(conn.Alive, silent); err != nil {
		r.turnAway(conn, err)
		return err
	}
	first := task.Limit(r.config.Timeout, func() { conn.drop(fmt.Errorf("no catalog came within %v", r.config.Timeout)) })
	defer first.Stop()
	select {
	case <-r.answerOffers(conn):
	case <-time.After(offerTimeout):
	case <-conn.Alive.Done():
	}
	err := r.follow(conn, func() error {
		first.Stop()
		return r.claim(conn, silent)
	})
	if err != nil && r.ctx.Err() == nil {
		r.callerFailed(conn, err)
	}
	return err
}

func (r *Receiver) connectionInUse() *connection {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.conn
}

// claim takes over from a connection that was found silent, unless another caller was quicker.
func (r *Receiver) claim(conn, silent *connection) error {
	for {
		var inUse *connection
		r.mu.Do(func() {
			inUse = r.conn
			if inUse == silent {
				r.takeOver(conn)
			}
		})
		if inUse == silent {
			return nil
		}
		if err := awaitVacancy(conn.Alive, inUse); err != nil {
			return err
		}
		silent = inUse
	}
}

// awaitVacancy returns an error if the publisher in use is alive. One that calls again
// after a crash so waits for a missed keep-alive, and not for its old session to time out.
func awaitVacancy(ctx context.Context, old *connection) error {
	if old == nil {
		return nil
	}
	ctx, release := task.Either(ctx, old.Alive)
	defer release()
	const poll = 100 * time.Millisecond
	rtt := old.Session.Info().SmoothedRTT
	task.Sleep(ctx, poll+rtt) // for its last packets, which may still be on their way
	before := old.Session.Info()
	// That is time for a keep-alive, and for two more if it is lost.
	end := time.Now().Add(transport.KeepAlive + 3*poll + 6*rtt)
	for time.Now().Before(end) && task.Sleep(ctx, poll) {
		if old.Session.Info().PacketsReceived > before.PacketsReceived {
			return errors.New("another publisher is being played here; stop that one, or give each a listener of its own")
		}
	}
	return nil
}

// callerFailed decides what a listener makes of a publisher's failure.
func (r *Receiver) callerFailed(conn *connection, err error) {
	r.mu.Lock()
	inUse, played := r.conn == conn, conn.ready
	r.mu.Unlock()
	_, fatal := errors.AsType[transport.Refusal](err)
	switch {
	case inUse && fatal:
		r.config.Fail(err)
	case inUse && !r.config.Reconnect:
		r.config.Fail(fmt.Errorf("lost the publisher: %w; set reconnect=true to wait for it to call again", err))
	case inUse:
		r.config.Events.Warn(fmt.Errorf("lost the publisher: %w; waiting for it to call again", err))
	case !played:
		r.turnAway(conn, err)
	}
}

func (r *Receiver) turnAway(conn *connection, why error) {
	err := fmt.Errorf("a caller from %s was turned away: %w", conn.Session.Info().Peer, why)
	var due bool
	r.mu.Do(func() { due = r.turnedAway.Due(err) })
	if due {
		r.config.Events.Warn(err)
	}
}
