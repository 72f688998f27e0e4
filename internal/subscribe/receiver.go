// Package subscribe is the work of moqsrc: it follows a catalog, chooses tracks,
// restores their order and puts them on one timeline.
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
	"gstlocmaf/internal/task"
)

// Config holds the settings of a Receiver.
type Config struct {
	moqt.Config
	Events      moqt.Events
	URL         *msf.URL
	CatalogName string
	Tracks      []string
	Latency     time.Duration
	Varint      *varint.Coding // overrides LOCMAF 0.2's coding
	Key         []byte
	// MaxBufferSize bounds the bytes that wait for each track. Beyond it, the
	// publisher is held back.
	MaxBufferSize int
}

// Host is the element that a Receiver works for.
type Host interface {
	// AddPad adds a pad that has caps from the start. id names its stream.
	AddPad(name, id, caps string, sparse bool) (Pad, error)
	// PadsAdded follows the pads of the first catalog.
	PadsAdded()
	CatalogChanged(json []byte)
	RunningTime() time.Duration
}

// Pad is a source pad. A push returns an error only if the stream cannot go on.
type Pad interface {
	SetCaps(caps string) error
	SetSegment(media.Segment)
	PushAlone(data []byte, m media.Meta) error
	Gap(start, duration time.Duration)
	EOS()
	Remove()
}

// Receiver plays one broadcast.
type Receiver struct {
	config   Config
	host     Host
	endpoint *moqt.Endpoint
	ctx      context.Context
	stop     context.CancelFunc
	tasks    task.Group

	playing, peerHidesLargest atomic.Bool
	warnedLoss                [lossCauses]atomic.Bool
	objects, lostGroups       atomic.Uint64

	// planning is held while lanes are added, removed or restarted. The host's
	// callbacks run under it, and under no other lock.
	planning sync.Mutex
	problems map[digest]bool // those that have been reported
	padCount map[string]int  // by kind

	mu         task.Cond // taken before a lane's
	link       *link
	turnedAway moqt.Reminder // of callers
	links      uint64        // how many have taken over from another
	catalog    *msf.Catalog
	tracks     []string
	lanes      []*lane
	complete   bool
	abandoned  bool // the application has asked for EOS

	clock    task.Cond // guards the rest
	timeline timeline
	joins    []join
	expected int // how many lanes the timeline waits for
}

// Start begins to call or listen. Errors after it go to config.Fail.
func Start(config Config, host Host) (*Receiver, error) {
	r := &Receiver{config: config, host: host, tracks: config.Tracks, problems: map[digest]bool{}, padCount: map[string]int{}}
	r.tasks.Fail = config.Fail
	r.timeline = timeline{latency: config.Latency, live: len(config.URL.Ranges) == 0}
	var err error
	if r.endpoint, err = moqt.Open(config.Config, config.Events); err != nil {
		return nil, err
	}
	r.ctx, r.stop = context.WithCancel(context.Background())
	r.tasks.Go("subscriber endpoint", func() { r.endpoint.Run(r.ctx, r.use) })
	return r, nil
}

// Cancel makes everything stop, and does not wait for it.
func (r *Receiver) Cancel() { r.mu.Do(r.stop) }

// End makes each pad send EOS after what it has. It is false if there is none.
func (r *Receiver) End() bool {
	var lanes []*lane
	r.mu.Do(func() { lanes, r.abandoned = slices.Clone(r.lanes), true })
	for _, l := range lanes {
		l.close(false, true)
	}
	return len(lanes) > 0
}

// Close returns when nothing is left running. The pads must not block.
func (r *Receiver) Close() {
	r.Cancel()
	r.planning.Lock()   // a seek that is under way may still start goroutines
	r.planning.Unlock() //nolint:staticcheck // the wait is the point
	r.tasks.Wait()
	r.endpoint.Close()
}

// SetPlaying says whether running time is advancing. Media flows only then.
func (r *Receiver) SetPlaying(playing bool) {
	r.mu.Do(func() { r.playing.Store(playing) })
	if !playing {
		r.clock.Do(func() { r.timeline.behind = true })
	}
}

func (r *Receiver) awaitPlaying(ctx context.Context) bool {
	return r.playing.Load() || r.mu.Await(ctx, 0, r.playing.Load)
}

// lossCause is why media was lost.
type lossCause int

const (
	late lossCause = iota
	unsubscribed
	uncached
	lossCauses
)

// noteLoss counts groups that were lost, and warns of the first for each cause.
func (r *Receiver) noteLoss(track string, groups uint64, cause lossCause) {
	r.lostGroups.Add(groups)
	if r.warnedLoss[cause].Swap(true) {
		return
	}
	why := [...]string{
		late: fmt.Sprintf("that did not come within latency (%v); raise latency to five round trips, or if the path is "+
			"too narrow, lower the bitrate or set max-bitrate at moqsink", r.config.Latency),
		unsubscribed: "while the connection or the publisher was down",
		uncached:     "that the publisher no longer has; cache-duration and max-cache-size there set how much is kept",
	}[cause]
	// The caller holds a lock that a bus handler could need.
	r.tasks.Go("warning", func() {
		r.config.Events.Warn(fmt.Errorf("track %q lost media %s; stats counts further losses", track, why))
	})
}

// laneEnded is called by a lane that has nothing more to push.
func (r *Receiver) laneEnded(l *lane, err error) {
	for _, f := range l.feeds() {
		f.end(nil)
	}
	others := false
	r.mu.Do(func() {
		l.failed = err != nil
		others = slices.ContainsFunc(r.lanes, func(other *lane) bool { return !other.failed && !other.sparse })
	})
	_, bad := errors.AsType[badMedia](err)
	switch {
	case errors.Is(err, ErrUnwanted):
	case errors.Is(err, ErrStopped), bad, err != nil && !others, moqt.Unauthorized(err):
		r.config.Fail(err)
		return
	case err != nil:
		r.config.Events.Warn(err)
	}
	if !l.segmented {
		l.pad.SetSegment(media.NewSegment(0, 0))
	}
	l.pad.EOS()
	var remove bool
	if l.mu.Do(func() { l.over, remove = true, l.removed }); remove {
		r.dropLane(l)
	}
}

// The errors of a Pad's push.
var (
	// ErrUnwanted says that downstream has had all that it wants.
	ErrUnwanted = errors.New("downstream has reached its end")
	// ErrStopped is wrapped by an error that ends the whole element.
	ErrStopped = errors.New("streaming stopped")
)

// Stats are a Receiver's counters.
type Stats struct {
	moqt.Stats
	Objects, DroppedGroups uint64
	BufferedBytes          int
	Playing                []string // the tracks that the pads are on
}

// Stats returns the counters.
func (r *Receiver) Stats() Stats {
	s := Stats{Stats: r.endpoint.Stats(), Objects: r.objects.Load(), DroppedGroups: r.lostGroups.Load()}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.config.Listen {
		s.Reconnects = r.links
	}
	for _, l := range r.lanes {
		l.mu.Lock()
		for _, stage := range l.stages {
			for _, f := range stage.feeds {
				s.BufferedBytes += f.bytes + f.order.bytes
			}
		}
		if len(l.stages) > 0 && !l.over {
			s.Playing = append(s.Playing, l.stages[0].rendition.top().Name)
		}
		l.mu.Unlock()
	}
	return s
}
