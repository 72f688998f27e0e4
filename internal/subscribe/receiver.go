// Package subscribe is the work of moqsrc. It follows the catalog, and wires the packages
// below it to pads:
//
//	follow ─ rendition      which streams there are, and which rendition of each to play
//	track                   the requests for one track
//	jitter                  its frames, in order and on time
//
// A Receiver is what the element calls, from any thread. It has no state of its own to guard: it queues
// a command for the owner, a goroutine that alone has the catalog, the selection, the pads, the
// connection and the ending. Each session has a follower that brings it catalogs, and each pad a
// padTask that pushes what the jitter buffer gives.
package subscribe

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/catalog"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

// maxCommands bounds those that wait while the application keeps the owner in a signal handler.
const maxCommands = 1024

// Config holds the settings of a Receiver.
type Config struct {
	endpoint.Config
	Events      endpoint.Events
	URL         *msf.URL
	CatalogName string
	Tracks      []string
	// AllLanguages gives a pad to each language of an alternate group, for a player that
	// chooses among pads.
	AllLanguages bool
	Varint       *varint.Coding // overrides LOCMAF 0.2's coding
	Key          []byte

	// KeepListening says that a listener outlives a publisher's clean end.
	KeepListening bool

	SendGaps      bool
	Latency       time.Duration
	Start         jitter.Start
	MaxBufferSize int
}

// Receiver plays one broadcast.
type Receiver struct {
	config   Config
	endpoint *endpoint.Endpoint
	buffer   *jitter.Buffer
	ctx      context.Context
	// Cancel makes everything stop, and does not wait for it.
	Cancel    context.CancelFunc
	tasks     task.Group
	commands  chan func(*owner)
	published atomic.Pointer[status]
	pending   atomic.Pointer[choice]
	oldest    atomic.Pointer[oldest]
	onOffer   atomic.Value // what the last peer had, when it lacked our namespace
}

// status is what the owner has made known, until it closes outdated.
type status struct {
	outdated  chan struct{}
	conn      *track.Connection // nil until there is a catalog
	ready     bool              // the pads have followed that catalog, so conn may be asked for tracks
	leader    *track.Subscriber // that a seek goes by
	takeovers uint64            // of one connection from another
}

// Start begins to call or listen. Errors after it go to config.Fail.
func Start(config Config, host Host) (*Receiver, error) {
	if config.CatalogName == msf.CatalogTrack && catalog.IsWellKnown(config.URL.Track) {
		config.CatalogName = config.URL.Track
	}
	config.UnansweredAdvice = "a publisher sends no catalog until it has media, so start its feed first, or set timeout=0 to wait for that"
	config.Namespace, config.Subscriber = config.URL.Namespace, true
	if config.KeepListening && !config.Listen {
		config.Events.Warn(errors.New("keep-listening has no effect on a caller; set mode=listener, or take it off"))
	}
	e, err := endpoint.Open(config.Config, config.Events)
	if err != nil {
		return nil, err
	}
	r := &Receiver{config: config, endpoint: e, commands: make(chan func(*owner), maxCommands), tasks: task.Group{Fail: config.Fail}}
	r.ctx, r.Cancel = context.WithCancel(context.Background())
	r.published.Store(&status{outdated: make(chan struct{})})
	r.buffer = jitter.New(r.ctx, jitter.Config{
		Latency: config.Latency, SendGaps: config.SendGaps, Start: config.Start, MaxBufferSize: config.MaxBufferSize, RunningTime: host.RunningTime,
		Debugf: config.Events.Debugf, Warn: func(err error) { r.tasks.Go("warning", func() { config.Events.Warn(err) }) },
	})
	r.tasks.Go("jitter buffer", r.buffer.Run)
	o := &owner{Receiver: r, host: host, warnings: media.Once{Report: config.Events.Warn}, names: config.Tracks, padCount: map[string]int{}}
	r.tasks.Go("subscriber", o.run)
	r.tasks.Go("subscriber endpoint", func() { e.Run(r.ctx, r.use) })
	return r, nil
}

// Close returns when nothing is left running. The pads must not block.
func (r *Receiver) Close() {
	r.Cancel()
	r.tasks.Wait()
	r.endpoint.Close()
}

// post queues a command. It never waits, since the caller may be a handler that the owner is waiting for.
func (r *Receiver) post(command func(*owner)) {
	select {
	case r.commands <- command:
	default:
		r.config.Fail(errors.New("too many requests wait for a signal handler of moqsrc to return; do less in it"))
	}
}

// call has the owner run a command, and returns its result. If the Receiver stops first, the command
// may still be running, so it must write to nothing of the caller's.
func call[T any](r *Receiver, command func(*owner) (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	r.post(func(o *owner) {
		value, err := command(o)
		done <- result{value, err}
	})
	select {
	case answer := <-done:
		return answer.value, answer.err
	case <-r.ctx.Done():
		return *new(T), context.Cause(r.ctx)
	}
}

// awaitConnection returns one once media may flow, or nil if ctx ends first.
func (r *Receiver) awaitConnection(ctx context.Context) *track.Connection {
	for ctx.Err() == nil {
		s := r.published.Load()
		if s.ready && s.conn.Current.Err() == nil && r.buffer.Flows() {
			return s.conn
		}
		select {
		case <-s.outdated:
		case <-ctx.Done():
		}
	}
	return nil
}

// SetPlaying says whether running time is advancing. Media flows only then, or after a seek.
func (r *Receiver) SetPlaying(playing bool) {
	r.buffer.SetPlaying(playing)
	r.post((*owner).publish)
}

// Update takes a new URL or token, as endpoint.Endpoint.Update does.
func (r *Receiver) Update(config endpoint.Config) error { return r.endpoint.Update(config) }

// SetLatency changes Config.Latency.
func (r *Receiver) SetLatency(latency time.Duration) { r.buffer.SetLatency(latency) }

// SetPipelineLatency says how long after its running time the sinks show a frame.
func (r *Receiver) SetPipelineLatency(latency time.Duration) { r.buffer.SetPipelineLatency(latency) }

// SetTracks changes the choice of tracks while playing.
func (r *Receiver) SetTracks(names []string) { r.choose(choice{names: &names}) }

// SelectStreams narrows that choice to the streams with these IDs.
func (r *Receiver) SelectStreams(ids []string) { r.choose(choice{selected: ids}) }

// choice is a change of what is wanted. Without names, those stay as they are.
type choice struct {
	names    *[]string
	selected []string
}

// choose merges a choice with any that the owner has yet to take, since only the last one counts.
func (r *Receiver) choose(c choice) {
	for {
		before, merged := r.pending.Load(), c
		if before != nil {
			merged.names = cmp.Or(c.names, before.names)
		}
		if !r.pending.CompareAndSwap(before, &merged) {
			continue
		}
		if before == nil {
			r.post((*owner).applyChoice)
		}
		return
	}
}

// End makes each pad send EOS after what it has. No further pad is added.
func (r *Receiver) End() { r.post((*owner).abandon) }

// Stats are a Receiver's counters. Delay counts from when the publisher sends a frame.
type Stats struct {
	endpoint.Stats
	jitter.Counters
}

// Stats returns the counters.
func (r *Receiver) Stats() Stats {
	s, status := Stats{r.endpoint.Stats(), r.buffer.Stats()}, r.published.Load()
	if r.config.Listen {
		s.Reconnects = status.takeovers
	}
	if s.Delay != media.None {
		s.Delay += status.conn.Session.Info().SmoothedRTT / 2
	}
	return s
}
