package moqt

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/task"
)

// The bounds of the wait between attempts to connect.
const (
	minBackoff = 100 * time.Millisecond
	maxBackoff = 3 * time.Second
)

// Events tells the owner of an Endpoint what happens. No function may be nil.
type Events struct {
	Connected    func(Info)
	Disconnected func(Info, error)
	// Listening gives the port and the certificate's hash, at the start and
	// whenever the certificate changes.
	Listening func(port int, certHash string)
	Warn      func(error)
}

// Endpoint keeps sessions going: it calls, and calls again, or it listens.
type Endpoint struct {
	config   Config
	events   Events
	listener *transport.Listener

	mu       sync.Mutex
	sessions []Session
	stats    Stats
	rated    Stats // the counters when the rates were last measured
	ratedAt  time.Time
}

// Stats are an Endpoint's counters. Sessions are those that are open.
type Stats struct {
	Sessions    []Info
	Connections uint64
	Reconnects  uint64
	// The sums over all sessions, past and present.
	BytesSent, BytesReceived, PacketsSent, PacketsLost uint64
	// The rates are over the time since they were last read, if Measured.
	SendBitrate, ReceiveBitrate uint64
	Measured                    bool
}

func (s *Stats) add(i Info) {
	s.BytesSent += i.BytesSent
	s.BytesReceived += i.BytesReceived
	s.PacketsSent += i.PacketsSent
	s.PacketsLost += i.PacketsLost
}

// Open checks the settings and, for a listener, binds the port. Run must follow.
func Open(config Config, events Events) (*Endpoint, error) {
	e := &Endpoint{config: config, events: events, ratedAt: time.Now()}
	if err := config.check(); err != nil || !config.Listen {
		return e, err
	}
	l, err := transport.Listen(config.Endpoint)
	if err != nil {
		return nil, err
	}
	e.listener, l.MaxConns = l, config.MaxConnections
	l.OnCertificate = func(hash string, err error) {
		if err != nil {
			events.Warn(err)
		} else {
			events.Listening(l.Port(), hash)
		}
	}
	events.Listening(l.Port(), l.CertHash())
	return e, nil
}

// Stats returns the counters.
func (e *Endpoint) Stats() Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	stats := e.stats
	for _, s := range e.sessions {
		info := s.Info()
		stats.Sessions = append(stats.Sessions, info)
		stats.add(info)
	}
	// Reads in quick succession share one measurement.
	if elapsed := time.Since(e.ratedAt); elapsed > 250*time.Millisecond {
		rate := func(now, before uint64) uint64 { return uint64(8 * float64(now-min(now, before)) / elapsed.Seconds()) }
		stats.SendBitrate, stats.ReceiveBitrate = rate(stats.BytesSent, e.rated.BytesSent), rate(stats.BytesReceived, e.rated.BytesReceived)
		stats.Measured = true
		e.rated, e.ratedAt = stats, time.Now()
	}
	stats.SendBitrate, stats.ReceiveBitrate, stats.Measured = e.rated.SendBitrate, e.rated.ReceiveBitrate, e.rated.Measured
	return stats
}

// Use is what the owner does with a session. It calls working once the session
// has proved useful, and returns when ctx ends, or with the reason to give the
// session up. A caller that returns nil wants no further session.
type Use func(ctx context.Context, s Session, working func()) error

// Run passes each session to use, and returns when ctx ends or a caller is done.
func (e *Endpoint) Run(ctx context.Context, use Use) {
	if e.listener == nil {
		if err := e.call(ctx, use); err != nil && ctx.Err() == nil {
			e.config.Fail(err)
		}
		return
	}
	e.listener.Serve(ctx, e.config.Fail, func(conn *transport.Conn) {
		if s, err := start(ctx, conn, e.config); err == nil {
			_ = e.use(ctx, s, use, func() {})
		} else if ctx.Err() == nil {
			e.events.Disconnected(Info{Peer: conn.Peer(), Transport: conn.Protocol().String()}, err)
		}
	})
}

// Close frees a listener's port, even if a panic kept Run from doing so.
func (e *Endpoint) Close() {
	if e.listener != nil {
		e.listener.Close()
	}
}

// errGoingAway ends the use of a session whose peer sent GOAWAY.
type errGoingAway struct{ uri string }

func (errGoingAway) Error() string { return "the peer is going away" }

func (e *Endpoint) use(ctx context.Context, s Session, use Use, working func()) (err error) {
	e.mu.Lock()
	e.sessions, e.stats.Connections = append(e.sessions, s), e.stats.Connections+1
	e.mu.Unlock()
	e.events.Connected(s.Info())

	ctx, release := task.Either(ctx, s.Context())
	defer release()
	ctx, cancel := context.WithCancelCause(ctx)
	watcher := task.Group{Fail: e.config.Fail}
	if e.listener == nil {
		watcher.Go("GOAWAY watch", func() {
			select {
			case uri := <-s.GoingAway():
				cancel(errGoingAway{uri})
			case <-ctx.Done():
			}
		})
	}
	defer func() {
		cancel(nil)
		watcher.Wait()
		reason := "done"
		if err != nil && !errors.Is(err, context.Canceled) {
			reason = err.Error()
		}
		s.Close(reason)
		info := s.Info()
		e.mu.Lock()
		e.sessions = slices.DeleteFunc(e.sessions, func(other Session) bool { return other == s })
		e.stats.add(info)
		e.mu.Unlock()
		e.events.Disconnected(info, err)
	}()
	if err = use(ctx, s, working); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return err
}

func (e *Endpoint) call(ctx context.Context, use Use) error {
	config, backoff, worked := e.config, minBackoff, false
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	first := task.Limit(config.Timeout, func() { giveUp(context.DeadlineExceeded) })
	defer first.Stop()
	var last error
	for {
		s, err := Dial(ctx, config)
		if err == nil {
			err = e.use(ctx, s, use, sync.OnceFunc(func() {
				first.Stop()
				e.mu.Lock()
				defer e.mu.Unlock()
				if worked {
					e.stats.Reconnects++
				}
				worked = true
			}))
			if s.Info().Age > maxBackoff {
				backoff = minBackoff
			}
		}
		if ctx.Err() == nil {
			last = err
		} else if s != nil && last == nil {
			last = errors.New("it accepted the connection but did not answer the first request")
		}
		away, moved := errors.AsType[errGoingAway](err)
		switch {
		case ctx.Err() != nil:
			return errTimeout(config, last)
		case err == nil:
			return nil
		case Unauthorized(err):
			return fmt.Errorf("%s denied access: %w; check auth-token", config.Address(), err)
		case Refused(err):
			return err
		case moved:
			if u, err := msf.ParseURL(away.uri); err == nil {
				config.SetURL(u)
			}
		case worked && !config.Reconnect:
			return fmt.Errorf("lost the connection to %s: %w; set reconnect=true to keep trying", config.Address(), err)
		}
		task.Sleep(ctx, backoff/2+rand.N(backoff/2))
		backoff = min(2*backoff, maxBackoff)
	}
}

func errTimeout(c Config, last error) error {
	if e, ok := errors.AsType[net.Error](last); last == nil || ok && e.Timeout() {
		return fmt.Errorf("nobody is listening at %s (no answer in %v); start the other end with mode=listener, "+
			"check uri, or raise timeout", c.Address(), c.Timeout)
	}
	return fmt.Errorf("gave up on %s after %v: %w; check uri, or raise timeout", c.Address(), c.Timeout, last)
}
