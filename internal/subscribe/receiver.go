// Package subscribe is the work of moqsrc. It follows the catalog, and wires the packages
// below it to pads:
//
//	catalog ─ rendition         which streams there are, and which rendition of each to play
//	track ─ reorder             one track's frames, in decode order
//	output (here) ─ playout     when each frame is due, on the one timeline
package subscribe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/subscribe/catalog"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

// Config holds the settings of a Receiver.
type Config struct {
	moqt.Config
	Events      moqt.Events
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
	endpoint *moqt.Endpoint
	ctx      context.Context
	stop     context.CancelFunc
	tasks    task.Group

	objects atomic.Uint64
	losses  losses
	window  window
	clock   clock // its lock is taken last

	// planning is held while outputs are added, removed or restarted. The host's
	// callbacks run under it, and under no other lock.
	planning sync.Mutex
	problems map[digest]bool // those that have been reported
	padCount map[string]int  // by kind

	mu         task.Cond // taken before an output's
	link       *link
	turnedAway moqt.Reminder    // of callers
	onOffer    []wire.Namespace // the last peer's, when it lacked ours
	links      uint64           // how many have taken over from another
	catalog    *msf.Catalog
	tracks     []string
	streams    []string // the IDs that the application has selected, if it has
	outputs    []*output
	complete   bool
	abandoned  bool // the application has asked for EOS
}

// Start begins to call or listen. Errors after it go to config.Fail.
func Start(config Config, host Host) (*Receiver, error) {
	if config.CatalogName == msf.CatalogTrack && catalog.IsWellKnown(config.URL.Track) {
		config.CatalogName = config.URL.Track
	}
	r := &Receiver{config: config, host: host, tracks: config.Tracks, problems: map[digest]bool{}, padCount: map[string]int{}}
	r.tasks.Fail = config.Fail
	r.clock.init(&r.config, host)
	config.UnansweredAdvice = "a publisher sends no catalog until it has media, so start its feed first, or set timeout=0 to wait for that"
	var err error
	r.endpoint, err = moqt.Open(config.Config, config.Events)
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

// Close returns when nothing is left running. The pads must not block.
func (r *Receiver) Close() {
	r.Cancel()
	r.planning.Lock()   // a seek that is under way may still start goroutines
	r.planning.Unlock() //nolint:staticcheck // the wait is the point
	r.tasks.Wait()
	r.endpoint.Close()
}

// SetPlaying says whether running time is advancing. Media flows only then, or after a seek.
func (r *Receiver) SetPlaying(playing bool) {
	r.clock.setPlaying(playing)
	r.mu.Do(func() {
		for _, o := range r.outputs {
			o.mu.Do(func() {})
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
func (r *Receiver) outputEnded(o *output, p *player, err error) {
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
		o.over = true
		remove = o.removed
	})
	if remove {
		r.dropOutput(o)
	}
}

// Stats are a Receiver's counters.
type Stats struct {
	moqt.Stats
	Objects, DroppedGroups uint64
	BufferedBytes          int
	Playing                []string // the tracks that the pads are on
	// Delay is from when the publisher sends fresh media to when it is due, or media.None.
	Delay time.Duration
}

// Stats returns the counters.
func (r *Receiver) Stats() Stats {
	s := Stats{Stats: r.endpoint.Stats(), Objects: r.objects.Load(), DroppedGroups: r.losses.groups.Load(), Delay: r.clock.delay()}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.config.Listen {
		s.Reconnects = r.links
	}
	if s.Delay != media.None && r.link != nil {
		s.Delay += r.link.Session.Info().SmoothedRTT / 2
	}
	for _, o := range r.outputs {
		o.mu.Lock()
		for _, t := range o.tracks() {
			s.BufferedBytes += t.Size()
		}
		if len(o.stages) > 0 && !o.over {
			s.Playing = append(s.Playing, o.stages[0].rendition.Top().Name)
		}
		o.mu.Unlock()
	}
	return s
}

// losses counts the groups that were lost, and warns of the first for each cause.
type losses struct {
	groups atomic.Uint64
	warned sync.Map // by advice
}

func (r *Receiver) noteLoss(track string, groups uint64, why string) {
	r.losses.groups.Add(groups)
	r.config.Events.Debugf("%q: %d groups are lost %s", track, groups, why)
	if _, again := r.losses.warned.LoadOrStore(why, true); !again {
		r.warnLater(fmt.Errorf("track %q lost media %s; stats counts further losses", track, why))
	}
}

// warnLater is for a caller that holds a lock which a bus handler could need.
func (r *Receiver) warnLater(err error) {
	r.tasks.Go("warning", func() { r.config.Events.Warn(err) })
}
