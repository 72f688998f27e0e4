// Package endpoint keeps MOQT sessions going. A caller calls, follows redirects and calls again;
// a listener accepts. publish and subscribe each open an Endpoint, which gives them a
// moqt.Session for each connection.
//
// Endpoint.mu guards the list of sessions and the counters. It is taken before a session's lock.
package endpoint

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// Events tells the owner of an Endpoint what happens. Only Debug may be nil.
type Events struct {
	Connected    func(moqt.Info)
	Disconnected func(moqt.Info, error)
	// Listening gives the port and the certificate's hash, at the start and
	// whenever the certificate changes.
	Listening func(port int, certHash string)
	Warn      func(error)
	// Debug takes a line for the log. It may be called under any lock, and no key or token
	// may be in it.
	Debug func(format string, args ...any)
}

// Debugf calls Debug, if there is one.
func (e Events) Debugf(format string, args ...any) {
	if e.Debug != nil {
		e.Debug(format, args...)
	}
}

// Endpoint keeps sessions going: it calls, and calls again, or it listens.
type Endpoint struct {
	config   Config
	events   Events
	listener *transport.Listener
	places   transport.Places

	mu         sync.Mutex
	sessions   []moqt.Session
	stats      Stats
	measured   Stats // the counters when the rates were last measured
	measuredAt time.Time
	reminder   Reminder // of what callers get wrong
}

// Stats are an Endpoint's counters. Sessions are those that are open.
type Stats struct {
	Sessions    []moqt.Info
	Connections uint64
	Reconnects  uint64
	Live        bool // the congestion controller is ours, and not Reno
	// The sums over all sessions, past and present.
	BytesSent, BytesReceived, PacketsSent, PacketsLost uint64
	// The rates are over the time since they were last read, if Measured.
	SendBitrate, ReceiveBitrate uint64
	Measured                    bool
}

func (s *Stats) add(i moqt.Info) {
	s.BytesSent += i.BytesSent
	s.BytesReceived += i.BytesReceived
	s.PacketsSent += i.PacketsSent
	s.PacketsLost += i.PacketsLost
}

// Open checks the settings and, for a listener, binds the port. Run must follow.
func Open(config Config, events Events) (*Endpoint, error) {
	e := &Endpoint{config: config, events: events, measuredAt: time.Now()}
	if err := config.check(); err != nil {
		return e, err
	}
	if !config.Listen {
		return e, nil
	}
	l, err := transport.Listen(config.Endpoint)
	if err != nil {
		return nil, err
	}
	e.listener = l
	e.places.Max = config.MaxConnections
	l.OnCertificate = func(hash string, err error) {
		if err != nil {
			events.Warn(fmt.Errorf("%w; the one before stays in use", err))
		} else {
			events.Listening(l.Port(), hash)
		}
	}
	l.OnMismatch = func(err *transport.DraftMismatch) { e.warnOfCaller(err) }
	events.Listening(l.Port(), l.CertHash())
	return e, nil
}

func (e *Endpoint) warnOfCaller(err error) {
	e.mu.Lock()
	due := e.reminder.Due(err)
	e.mu.Unlock()
	if due {
		e.events.Warn(err)
	}
}

// Stats returns the counters.
func (e *Endpoint) Stats() Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	stats := e.stats
	stats.Live = e.config.Live()
	for _, s := range e.sessions {
		info := s.Info()
		stats.Sessions = append(stats.Sessions, info)
		stats.add(info)
	}
	e.measureRates(stats)
	stats.SendBitrate = e.measured.SendBitrate
	stats.ReceiveBitrate = e.measured.ReceiveBitrate
	stats.Measured = e.measured.Measured
	return stats
}

// measureRates lets reads in quick succession share one measurement. The caller holds mu.
func (e *Endpoint) measureRates(stats Stats) {
	elapsed := time.Since(e.measuredAt)
	if elapsed <= 250*time.Millisecond {
		return
	}
	rate := func(now, before uint64) uint64 { return uint64(8 * float64(now-min(now, before)) / elapsed.Seconds()) }
	stats.SendBitrate = rate(stats.BytesSent, e.measured.BytesSent)
	stats.ReceiveBitrate = rate(stats.BytesReceived, e.measured.BytesReceived)
	stats.Measured = true
	e.measured = stats
	e.measuredAt = time.Now()
}

// Use is what the owner does with a session. It calls working once the session
// has proved useful, and returns when ctx ends, or with the reason to give the
// session up. A caller that returns nil wants no further session. After GOAWAY, a
// caller's next session is in use beside the old one until it has taken over.
type Use func(ctx context.Context, s moqt.Session, working func()) error

// Run passes each session to use, and returns when ctx ends or a caller is done.
func (e *Endpoint) Run(ctx context.Context, use Use) {
	if e.listener == nil {
		if err := newCaller(e, use).run(ctx); err != nil && ctx.Err() == nil {
			e.config.Fail(err)
		}
		return
	}
	e.listener.Serve(ctx, e.config.Fail, func(conn *transport.Conn) {
		config := e.config.session()
		config.Admit = func(path string, token []byte) error { return e.admit(conn, path, token) }
		s, err := moqt.Start(ctx, conn, config)
		if err != nil {
			if ctx.Err() == nil {
				e.events.Disconnected(moqt.Info{Peer: conn.Peer(), Transport: conn.Protocol().String()}, err)
			}
			return
		}
		if err := e.config.checkPath(s.Info().Path); err != nil {
			e.warnOfCaller(err)
		}
		_ = e.use(ctx, s, use, func() {})
	})
}

// admit decides whether a listener lets a caller in.
func (e *Endpoint) admit(conn *transport.Conn, path string, token []byte) error {
	switch {
	case !opens(token, e.config.Token):
		return wire.Errorf(wire.Unauthorized, "the authorization token is missing or wrong")
	case e.config.Admit != nil && !e.config.Admit(conn.Peer(), path, token):
		return wire.Errorf(wire.Unauthorized, "the listener's application refused this caller")
	}
	return conn.Admit(&e.places)
}

// Close frees a listener's port, even if a panic kept Run from doing so.
func (e *Endpoint) Close() {
	if e.listener != nil {
		e.listener.Close()
	}
}

// Detour calls the URI of a redirect, and passes that session to use.
func (e *Endpoint) Detour(ctx context.Context, uri string, use func(context.Context, moqt.Session) error) error {
	config := e.config
	if err := config.moveTo(uri); err != nil {
		return err
	}
	s, err := dialInTime(ctx, config)
	if err != nil {
		return fmt.Errorf("cannot reach %s, where the peer has sent us: %w", config.Address(), err)
	}
	return e.use(ctx, s, func(ctx context.Context, s moqt.Session, _ func()) error {
		s.Handle(moqt.Handler{})
		return use(ctx, s)
	}, nil)
}

// use keeps the books on a session for as long as its owner uses it, and closes it.
func (e *Endpoint) use(ctx context.Context, s moqt.Session, use Use, working func()) (err error) {
	e.mu.Lock()
	e.sessions = append(e.sessions, s)
	e.stats.Connections++
	e.mu.Unlock()
	e.events.Connected(s.Info())

	ctx, release := task.Either(ctx, s.Context())
	defer func() {
		release()
		e.retire(s, err)
	}()
	err = use(ctx, s, working)
	if err != nil && ctx.Err() != nil && !moqt.IsRequestError(err) {
		err = context.Cause(ctx)
	}
	return err
}

func (e *Endpoint) retire(s moqt.Session, why error) {
	reason := "done"
	if why != nil && !errors.Is(why, context.Canceled) {
		reason = why.Error()
	}
	s.Close(reason)
	info := s.Info()
	e.mu.Lock()
	e.sessions = slices.DeleteFunc(e.sessions, func(other moqt.Session) bool { return other == s })
	e.stats.add(info)
	e.mu.Unlock()
	e.events.Disconnected(info, why)
}
