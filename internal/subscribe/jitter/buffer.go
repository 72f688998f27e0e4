// Package jitter is the jitter buffer of moqsrc: all that lies between a session's streams and a pad.
//
//	Input ─▶ Track ─────────────▶ Queue ─────────────────────▶ Queue.Next
//	         reorder, packaging   layers, renditions, playout
//
// Buffer.mu is the only lock in subscribe. Each exported method takes it, and none calls out under it but
// for the functions in Config. An object wakes its own pad's goroutine, and no other.
package jitter

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/jitter/playout"
)

// Start says where a live broadcast is joined.
type Start int

// The starts.
const (
	// StartAuto is StartGroup for a recorder or a lossless broadcast, and else StartLive.
	StartAuto Start = iota
	StartLive
	StartGroup
)

// Config holds the settings of a Buffer. Its functions must not block.
type Config struct {
	Latency time.Duration
	Start   Start
	// SendGaps says that an idle pad of audio or video gets GAP events, as one of data always does.
	SendGaps bool
	// MaxBufferSize bounds the bytes that wait for each track. Beyond it, the publisher is held back.
	MaxBufferSize int
	RunningTime   func() time.Duration
	Warn          func(error)
	Debugf        func(format string, args ...any)
}

// state is the element's, as far as the pads need it.
type state int

const (
	paused     state = iota
	prerolling       // paused after a seek, whose target the pads are to show
	playing
)

// Buffer holds what has arrived of one broadcast until it is due.
type Buffer struct {
	ctx   context.Context
	epoch time.Time // the zero of the timeline's wall clock

	mu       sync.Mutex
	config   Config
	timeline *playout.Timeline
	queues   []*Queue
	tracks   []*Track // that are receiving, or have frames waiting
	hasHid   bool     // some picture has been hidden at a join
	// pipelineLatency is what the sinks really add.
	pipelineLatency time.Duration

	state    state
	stopped  time.Duration // the running time while it does not play
	switched time.Duration // when it last began or ceased to play, by the wall clock

	timer    *time.Timer // fires when a Track stops waiting for an object
	wakeAt   time.Time
	warnings media.Once
	stats    Counters
}

// New returns a Buffer whose tracks end with ctx. Run must follow.
func New(ctx context.Context, config Config) *Buffer {
	b := &Buffer{ctx: ctx, epoch: time.Now(), config: config, timer: time.NewTimer(0), warnings: media.Once{Report: config.Warn}}
	b.stats.Newest = media.None
	b.timeline = playout.New(config.Debugf)
	b.chooseMode()
	return b
}

// Run keeps time while nothing arrives, until the context ends.
func (b *Buffer) Run() {
	defer b.timer.Stop()
	for {
		select {
		case <-b.ctx.Done():
			return
		case <-b.timer.C:
			b.do(b.tick)
		}
	}
}

func (b *Buffer) tick() {
	now := time.Now()
	b.wakeAt = now.Add(quietTime / 4)
	b.timer.Reset(b.wakeAt.Sub(now))
	for _, t := range b.tracks {
		t.endIfSilent(now)
		t.advance(now)
	}
	b.tracks = slices.DeleteFunc(b.tracks, func(t *Track) bool { return t.done && t.bytes == 0 })
}

func (b *Buffer) wakeBy(deadline time.Time) {
	if deadline.Before(b.wakeAt) {
		b.wakeAt = deadline
		b.timer.Reset(time.Until(deadline))
	}
}

func (b *Buffer) do(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}

func (b *Buffer) wall() time.Duration { return time.Since(b.epoch) }

// now reads both clocks at one moment.
func (b *Buffer) now() (now playout.Now) {
	if b.state != playing {
		return playout.Now{Wall: b.wall(), Running: b.stopped}
	}
	// A thread that is descheduled between the two would see a false change of delay.
	for range 3 {
		now = playout.Now{Wall: b.wall(), Running: b.config.RunningTime()}
		if b.wall()-now.Wall < time.Millisecond {
			break
		}
	}
	return now
}

// SetPlaying says whether running time is advancing. Frames leave only then, or after a seek.
func (b *Buffer) SetPlaying(isPlaying bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := b.now()
	b.stopped, b.switched, b.state = now.Running, now.Wall, paused
	if isPlaying {
		b.state = playing
	}
	b.timeline.Upset(now.Wall)
	for _, q := range b.queues {
		q.signal()
	}
}

// Flows reports whether frames may be asked for.
func (b *Buffer) Flows() (flows bool) {
	b.do(func() { flows = b.state != paused })
	return flows
}

// SetLatency changes Config.Latency.
func (b *Buffer) SetLatency(latency time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.config.Latency = latency
	for _, t := range b.tracks {
		t.order.Latency = latency
	}
	b.chooseMode()
	b.tick()
}

// SetPipelineLatency says how long after its running time the sinks show a frame.
func (b *Buffer) SetPipelineLatency(latency time.Duration) {
	b.do(func() { b.pipelineLatency = latency })
}

// Seek begins a new timeline at a media time. The queues of the last have been closed.
func (b *Buffer) Seek(from time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.timeline = playout.New(b.config.Debugf)
	b.timeline.PlayRange(playout.Range{From: from})
	b.state = max(b.state, prerolling)
	b.chooseMode()
}

var errRecorderFoundLate = errors.New("a recorder was linked after the frames before the live edge had been hidden, " +
	"so the recording may lack its first key frame; set start=group")

// chooseMode follows a start, a seek and a new link. The tracks share one offset, so one recorder decides for all.
func (b *Buffer) chooseMode() {
	var use downstream.Use
	var lossless bool
	hasMedia := slices.ContainsFunc(b.queues, (*Queue).playsMedia)
	for _, q := range b.queues {
		lossless = lossless || q.playsMedia() && top(q.last()).order.Lossless
		use.Records = use.Records || q.use.Records && q.playsMedia()
		use.Clocked = use.Clocked || q.use.Clocked && q.playsMedia() || !hasMedia
	}
	showsAll := b.config.Start == StartGroup || b.config.Start == StartAuto && (use.Records || lossless)
	mode := playout.LiveEdge
	switch {
	case lossless && showsAll:
		mode = playout.Lossless
	case lossless:
		mode = playout.LosslessFromNow
	case showsAll:
		mode = playout.WholeGroups
	}
	if b.config.Start == StartAuto && use.Records && b.hasHid {
		b.warnings.Warn("recorder", errRecorderFoundLate)
	}
	b.timeline.Configure(playout.Config{Mode: mode, Latency: b.config.Latency, Clocked: use.Clocked})
}
