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
	c.timeline = playout.New(playout.Config{Latency: config.Latency, Clocked: true, Debugf: config.Events.Debug})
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
	config := c.timeline.Config()
	config.Range = &playout.Range{From: from}
	c.timeline = playout.New(config)
	if c.state == paused {
		c.state = prerolling
	}
}

// expect is told of each stream before its first frame.
func (c *clock) expect(lossless bool, ranges int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	config := c.timeline.Config()
	config.Lossless = config.Lossless || lossless
	if ranges > 0 && config.Range == nil {
		config.Range = &playout.Range{}
		if ranges > 1 {
			config.Range.MaxHole = time.Second
		}
	}
	c.timeline.Configure(config)
}

// position returns the media time that is being shown, if that is after a seek or in a range.
func (c *clock) position() (at time.Duration, shifted bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timeline.Config().Range == nil {
		return 0, false
	}
	return c.timeline.Position(c.now()), true
}

// startRange moves the start of the range on, once a track has found its media time. The
// caller holds mu.
func (c *clock) startRange(from time.Duration) {
	if r := c.timeline.Config().Range; r != nil {
		r.From = max(r.From, from)
	}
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
	config := c.timeline.Config()
	before := config
	config.Clocked = downstream.Clocked
	config.Start = playout.AtLiveEdge
	wantsEveryFrame := downstream.Records || config.Lossless
	if c.config.Join == JoinGroup || c.config.Join == JoinAuto && wantsEveryFrame {
		config.Start = playout.AtGroup
	}
	if config.Start != before.Start || config.Clocked != before.Clocked {
		c.config.Events.Debugf("downstream is %+v, so cached frames are hidden: %v", downstream, config.Start == playout.AtLiveEdge)
	}
	if c.hidden && config.Start == playout.AtGroup {
		c.hidden = false
		err = errRecorderFoundLate
	}
	c.timeline.Configure(config)
	return err
}

func (c *clock) hidesCached() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.timeline.Config().Start == playout.AtLiveEdge
}

func (c *clock) delay() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if delay, known := c.timeline.Delay(c.now()); known {
		return delay
	}
	return media.None
}

// newest returns the latest media time that has arrived, or media.None.
func (c *clock) newest() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.timeline.Newest()
}
