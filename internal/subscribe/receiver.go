// Package subscribe is the work of moqsrc. It follows the catalog, and wires the packages
// below it to pads:
//
//	catalog ─ rendition         which streams there are, and which rendition of each to play
//	track ─ reorder             one track's frames, in decode order
//	output (here) ─ playout     when each frame is due, on the one timeline
//
// The element calls Start, and is the Receiver's Host. Each pad has an output, and a padTask
// that pushes on it. The locks are taken in this order:
//
//	Receiver.planning   the set of pads; the host's callbacks run under no other lock
//	Receiver.mu         the connection, the catalog, the choice of tracks, the list of outputs
//	output.mu           its queues and their tracks
//	clock.mu            the timeline
//
// window.mu guards the times that can be sought, and no other lock is taken under it.
package subscribe

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/catalog"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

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
	Latency      time.Duration
	Join         Join
	Varint       *varint.Coding // overrides LOCMAF 0.2's coding
	Key          []byte
	// MaxBufferSize bounds the bytes that wait for each track. Beyond it, the
	// publisher is held back.
	MaxBufferSize int
}

// Receiver plays one broadcast.
type Receiver struct {
	config   Config
	host     Host
	endpoint *endpoint.Endpoint
	ctx      context.Context
	stop     context.CancelFunc
	tasks    task.Group

	objects   atomic.Uint64
	losses    losses
	window    window
	clock     clock
	variables variables

	// planning is held while outputs are added, removed or restarted.
	planning sync.Mutex
	problems map[digest]bool // those that have been reported
	padCount map[string]int  // by kind

	mu         task.Cond
	conn       *connection
	turnedAway endpoint.Reminder // of callers
	onOffer    []wire.Namespace  // the last peer's, when it lacked ours
	takeovers  uint64            // of one connection from another
	catalog    *msf.Catalog
	tracks     []string
	streams    []string // the IDs that the application has selected, if it has
	outputs    []*output
	complete   bool // the catalog track has ended
	abandoned  bool // the application has asked for EOS
}

// Start begins to call or listen. Errors after it go to config.Fail.
func Start(config Config, host Host) (*Receiver, error) {
	if config.CatalogName == msf.CatalogTrack && catalog.IsWellKnown(config.URL.Track) {
		config.CatalogName = config.URL.Track
	}
	r := &Receiver{config: config, host: host, tracks: config.Tracks, problems: map[digest]bool{}, padCount: map[string]int{}}
	r.tasks.Fail = config.Fail
	r.variables.init(&r.config)
	r.clock.init(&r.config, host)
	config.UnansweredAdvice = "a publisher sends no catalog until it has media, so start its feed first, or set timeout=0 to wait for that"
	config.Namespace, config.Subscriber = config.URL.Namespace, true
	var err error
	r.endpoint, err = endpoint.Open(config.Config, config.Events)
	if err != nil {
		return nil, err
	}
	r.ctx, r.stop = context.WithCancel(context.Background())
	r.tasks.Go("subscriber endpoint", func() { r.endpoint.Run(r.ctx, r.use) })
	return r, nil
}

// Cancel makes everything stop, and does not wait for it.
func (r *Receiver) Cancel() { r.mu.Do(r.stop) }

func (r *Receiver) allOutputs() []*output {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.outputs)
}

// End makes each pad send EOS after what it has. It is false if there is none.
func (r *Receiver) End() bool {
	r.mu.Do(func() { r.abandoned = true })
	outputs := r.allOutputs()
	for _, o := range outputs {
		o.close((*track.Subscriber).Abandon)
	}
	return len(outputs) > 0
}

func (r *Receiver) isAbandoned() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.abandoned
}

// Close returns when nothing is left running. The pads must not block.
func (r *Receiver) Close() {
	r.Cancel()
	r.planning.Lock()   // a seek that is under way may still start goroutines
	r.planning.Unlock() //nolint:staticcheck // the wait is the point
	r.tasks.Wait()
	r.endpoint.Close()
}

// SetPlaying says whether running time is advancing. Media flows only then, or after a seek.
func (r *Receiver) SetPlaying(isPlaying bool) {
	state := paused
	if isPlaying {
		state = playing
	}
	r.clock.setState(state)
	r.mu.Do(func() {
		for _, o := range r.outputs {
			wake(&o.mu)
		}
	})
}

// SetPipelineLatency says how long after its running time the sinks show a frame.
func (r *Receiver) SetPipelineLatency(latency time.Duration) {
	r.clock.mu.Lock()
	defer r.clock.mu.Unlock()
	r.clock.pipelineLatency = max(r.config.Latency, latency)
}

// outputEnded is called by an output that has nothing more to push.
func (r *Receiver) outputEnded(o *output, p *padTask, err error) {
	o.eachTrack((*track.Subscriber).Abandon)
	others := false
	r.mu.Do(func() {
		o.failed = err != nil
		others = slices.ContainsFunc(r.outputs, func(other *output) bool { return !other.failed && other.kind != media.KindData })
	})
	_, bad := errors.AsType[track.BadMedia](err)
	switch {
	case errors.Is(err, ErrUnwanted):
	case errors.Is(err, ErrStopped), bad, err != nil && !others, moqt.Unauthorized(err):
		r.config.Fail(err)
		return
	case err != nil:
		r.config.Events.Warn(err)
	}
	p.ensureSegment()
	o.pad.EOS()
	var remove bool
	o.mu.Do(func() {
		o.padState = ended
		remove = o.state == retired
	})
	if remove {
		r.dropOutput(o)
	}
}

// warnLater is for a caller that holds a lock which a bus handler could need.
func (r *Receiver) warnLater(err error) {
	r.tasks.Go("warning", func() { r.config.Events.Warn(err) })
}
