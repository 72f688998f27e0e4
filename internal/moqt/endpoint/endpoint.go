// Package endpoint keeps MOQT sessions going. A caller calls, follows redirects and calls again;
// a listener accepts. publish and subscribe each open an Endpoint, which gives them a
// moqt.Session for each connection.
//
// A listener has a binding to a port, which it may share with others, and each caller of a port is
// an arrival until one of them has let it in.
//
// The locks are taken in this order, and no event is reported under any:
//
//   - Endpoint.updating keeps Update and Close apart.
//   - Ports.mu guards the ports, their bindings and their arrivals.
//   - Endpoint.mu guards the list of sessions and the counters. It is taken before a session's lock.
package endpoint

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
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
	// whenever either changes.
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
	config  atomic.Pointer[Config]
	events  Events
	updated chan struct{} // tells a caller that config is new
	listener

	updating sync.Mutex
	closed   bool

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
	BytesSent, BytesReceived, PacketsSent, PacketsLost, PacketsReceived uint64
	transport.Reception
	// The rates are over the time since they were last read, if Measured.
	SendBitrate, ReceiveBitrate uint64
	Measured                    bool
}

func (s *Stats) add(i moqt.Info) {
	s.BytesSent += i.BytesSent
	s.BytesReceived += i.BytesReceived
	s.PacketsSent += i.PacketsSent
	s.PacketsLost += i.PacketsLost
	s.PacketsReceived += i.PacketsReceived
	s.PacketsMissing += i.PacketsMissing
	s.PacketsRepaired += i.PacketsRepaired
}

// Open checks the settings and, for a listener, binds the port. Run must follow.
func Open(config Config, events Events) (*Endpoint, error) {
	e := &Endpoint{events: events, updated: make(chan struct{}, 1), measuredAt: time.Now()}
	e.config.Store(&config)
	if err := config.check(); err != nil || !config.Listen {
		return e, err
	}
	if err := e.openListener(&config); err != nil {
		return nil, err
	}
	return e, nil
}

func (e *Endpoint) settings() *Config { return e.config.Load() }

// Namespace returns the newest Config's, which is the one for a new session.
func (e *Endpoint) Namespace() wire.Namespace { return e.settings().Namespace }

// Update takes the address, path, transport, Namespace, token and pinned hash of config, and ignores
// the rest. After an error nothing has changed. It may report events before it returns.
//
// A caller uses a new token from its next connection on. It calls a new uri at once, and its session
// serves on until one there works. A listener demands a new token of later callers. It takes callers at
// a new address or under a new namespace at once, and ends the sessions that it had a little later.
func (e *Endpoint) Update(config Config) error {
	before := e.settings()
	moved, err := e.update(&config)
	if err != nil || !before.Listen {
		return err
	}
	if moved != nil {
		moved.announce()
	}
	if err := e.checkNewToken(before.Token); err != nil {
		e.events.Warn(err)
	}
	return nil
}

func (e *Endpoint) update(from *Config) (moved *binding, err error) {
	e.updating.Lock()
	defer e.updating.Unlock()
	before := e.settings()
	if e.closed || before.hasURIOf(from) && before.hasCredentialsOf(from) {
		return nil, nil
	}
	next := *before
	next.takeURI(from)
	next.takeCredentials(from)
	if err := next.check(); err != nil {
		return nil, err
	}
	if next.Listen {
		return e.rebind(&next)
	}
	e.config.Store(&next)
	select {
	case e.updated <- struct{}{}:
	default:
	}
	return nil, nil
}

// Stats returns the counters.
func (e *Endpoint) Stats() Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	stats := e.stats
	stats.Live = e.settings().Live()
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
// session up. A caller that returns nil wants no further session. After GOAWAY or a new uri, a
// caller's next session is in use beside the old one until it has taken over.
type Use func(ctx context.Context, s moqt.Session, working func()) error

// Run passes each session to use, and returns when ctx ends or a caller is done.
func (e *Endpoint) Run(ctx context.Context, use Use) {
	if e.settings().Listen {
		e.listen(ctx, use)
		return
	}
	if err := newCaller(e, use).run(ctx); err != nil && ctx.Err() == nil {
		e.settings().Fail(err)
	}
}

// Close ends a listener's sessions and leaves its port, even if a panic kept Run from doing so.
func (e *Endpoint) Close() {
	e.updating.Lock()
	e.closed = true
	bindings := e.bindings
	e.updating.Unlock()
	for _, b := range bindings {
		e.ports.mu.Do(func() { b.close(true) })
		b.cancel(nil)
	}
	for _, b := range bindings {
		b.wait()
	}
}

// Detour calls the URI of a redirect, and passes that session to use.
func (e *Endpoint) Detour(ctx context.Context, uri string, use func(context.Context, moqt.Session) error) error {
	config := *e.settings()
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
