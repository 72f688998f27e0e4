package subscribe

import (
	"errors"
	"sync"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/playout"
)

// Join says where a live stream is joined.
type Join int

// The joins.
const (
	// JoinAuto is JoinGroup for a recorder or a lossless broadcast, and else JoinLive.
	JoinAuto Join = iota
	JoinLive
	JoinGroup
)

// playState is the element's state, as far as the pads need it.
type playState int

const (
	paused     playState = iota
	prerolling           // paused after a seek, whose target the pads are to show
	playing
)

// clock is the timeline with a lock, the time, and what is known of downstream.
type clock struct {
	config *Config
	host   Host
	epoch  time.Time

	mu       sync.Mutex
	timeline *playout.Timeline
	playout  playout.Config
	within   *playout.Range
	lossless bool
	latest   time.Duration
	hidden   bool // some frame of video has been
	// pipelineLatency is what the sinks really add, which is at least the element's own.
	pipelineLatency time.Duration

	state    playState
	stopped  time.Duration // the running time while it does not play
	switched time.Duration // when it last began or ceased to play, since the epoch
}

func (c *clock) init(config *Config, host Host) {
	c.config = config
	c.host = host
	c.epoch = time.Now()
	c.pipelineLatency = config.Latency
	c.playout = playout.Config{Latency: config.Latency, Clocked: true}
	c.timeline = playout.New(c.playout, nil, config.Events.Debugf)
}

func (c *clock) wall() time.Duration { return time.Since(c.epoch) }

// now reads both clocks at one moment. The caller holds mu.
func (c *clock) now() (now playout.Now) {
	if c.state != playing {
		return playout.Now{Wall: c.wall(), Running: c.stopped}
	}
	// A thread that is descheduled between the two would see a false change of delay.
	for range 3 {
		now = playout.Now{Wall: c.wall(), Running: c.host.RunningTime()}
		if c.wall()-now.Wall < time.Millisecond {
			break
		}
	}
	return now
}

func (c *clock) setState(state playState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopped = c.now().Running
	c.switched = c.wall()
	c.state = state
	c.timeline.Upset(c.switched)
}

// flows reports whether frames may be asked for and pushed.
func (c *clock) flows() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state != paused
}

// seek starts a new timeline, for a range.
func (c *clock) seek(from time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.within = &playout.Range{From: from}
	c.timeline = playout.New(c.playout, c.within, c.config.Events.Debugf)
	if c.state == paused {
		c.state = prerolling
	}
}

// expect is told of each stream before its first frame.
func (c *clock) expect(lossless bool, ranges int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lossless = c.lossless || lossless
	if ranges > 0 && c.within == nil {
		c.within = &playout.Range{}
		if ranges > 1 {
			c.within.MaxHole = time.Second
		}
		c.timeline.Limit(c.within)
	}
}

// position returns the media time that is being shown, if that is after a seek or in a range.
func (c *clock) position() (at time.Duration, shifted bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	at = c.timeline.Position(c.now())
	return at, at != media.None
}

var errRecorderFoundLate = errors.New("a recorder was linked after the frames before the live edge had been hidden, " +
	"so the recording may lack its first key frame; set start=group")

// survey looks at what is downstream now. An error is a warning.
func (c *clock) survey() (err error) {
	downstream := Downstream{Clocked: true}
	if surveyor, ok := c.host.(Surveyor); ok {
		downstream = surveyor.Downstream()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	whole := c.config.Join == JoinGroup || c.config.Join == JoinAuto && (downstream.Records || c.lossless)
	c.playout.Clocked = downstream.Clocked
	switch {
	case c.lossless && whole:
		c.playout.Mode = playout.Lossless
	case c.lossless:
		c.playout.Mode = playout.LosslessFromNow
	case whole:
		c.playout.Mode = playout.WholeGroups
	default:
		c.playout.Mode = playout.LiveEdge
	}
	if c.hidden && whole {
		c.hidden = false
		err = errRecorderFoundLate
	}
	c.timeline.Configure(c.playout)
	return err
}

func (c *clock) hidesCached() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.timeline.HidesCached()
}

func (c *clock) delay() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.timeline.Delay(c.now())
}

// newest returns the latest media time that has arrived, or media.None.
func (c *clock) newest() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.latest
}
