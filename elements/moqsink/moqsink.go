// Package moqsink is the element that publishes tracks over Media over QUIC.
//
//	gst-launch-1.0 videotestsrc is-live=true ! x264enc tune=zerolatency key-int-max=60 ! \
//	    cmafmux chunk-duration=1 fragment-duration=1000000000 send-force-keyunit=false ! locmafpay ! moqsink mode=listener
//
// The work is in internal/publish: each run has a Broadcast, and each request pad feeds one of
// its Sources. sink.mu guards the set of pads, the run, and each pad's place in that run. It is
// not held while a buffer is written.
package moqsink

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/codec/msf"
	"gstlocmaf/elements/internal/common"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/task"
)

const padTemplate = "sink_%u"

// Register adds the element to a plugin.
func Register(plugin *gst.Plugin) bool {
	return gstx.Register(plugin, &gstx.Class{
		Name: "moqsink", TypeName: "GstLocmafMoqSink", Rank: gst.RankPrimary, Role: gstx.Sink,
		LongName: "Media over QUIC sink (gst-locmaf)", Classification: "Sink/Network",
		Description: "Publishes LOCMAF, CMAF and LOC tracks and their catalog over Media over QUIC",
		Templates: []gstx.Template{{
			Name: padTemplate, Direction: gst.PadDirectionSink, Presence: gst.PadPresenceRequest,
			Caps: packaging.Input(),
		}},
		Properties: properties, PadProperties: padProperties, Signals: common.PeerSignals, CheckURI: common.CheckURI,
		New: func(e *gstx.Element) gstx.Impl {
			s := &sink{Element: e, pads: map[int]*pad{}, unused: map[int]gstx.Values{}}
			stats.Compute(&e.Object, s.stats)
			return s
		},
	})
}

type sink struct {
	*gstx.Element
	warnOfController sync.Once

	mu   sync.Mutex
	pads map[int]*pad
	// unused has the properties of pads that were released before any event. gst-launch-1.0 sets
	// them once, and requests the pad anew when a demuxer's appears.
	unused    map[int]gstx.Values
	run       *run // nil while stopped
	lastStats publish.Stats
}

// run is the state between Start and Stop.
type run struct {
	broadcast *publish.Broadcast
	ctx       context.Context
	cancel    context.CancelFunc
	tasks     task.Group
	// stopWatching ends the following of uri and auth-token.
	stopWatching func()
	// interrupt is set once every pad has had EOS, and cancels the ending.
	interrupt context.CancelFunc
}

func (s *sink) Start() error {
	config, err := readConfig(s.Element)
	if err != nil {
		return err
	}
	if err := config.CheckController(); err != nil {
		s.warnOfController.Do(func() { s.Warn(err) })
	}
	r := &run{tasks: task.Group{Fail: config.Fail}}
	r.broadcast, err = publish.Start(config)
	if err != nil {
		return err
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.stopWatching = common.WatchConnection(s.Element, config.Config, func(c endpoint.Config, _ *msf.URL) error {
		return r.broadcast.Update(c)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run = r
	for _, p := range s.pads {
		p.join(r)
	}
	return nil
}

func (s *sink) Unlock() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.run != nil {
		s.run.cancel()
	}
}

func (s *sink) Stop() {
	s.mu.Lock()
	r := s.run
	s.mu.Unlock()
	if r == nil {
		return
	}
	r.stopWatching()
	r.tasks.Wait()
	r.broadcast.Close()
	last := r.broadcast.Stats()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.run = nil
	s.lastStats = last
	for _, p := range s.pads {
		p.stream = nil
	}
}

func (s *sink) stats() gstx.Fields {
	s.mu.Lock()
	r, current := s.run, s.lastStats
	s.mu.Unlock()
	if r != nil {
		current = r.broadcast.Stats()
	}
	return statsFields(current)
}

func (s *sink) RequestPad(name string) *gstx.Pad {
	s.mu.Lock()
	index := 0
	_, err := fmt.Sscanf(name, "sink_%d", &index)
	if err != nil { // the application has left the number to us
		for s.pads[index] != nil {
			index++
		}
	}
	if s.pads[index] != nil {
		s.mu.Unlock()
		return nil
	}
	p := &pad{sink: s, index: index, Pad: s.NewPad(padTemplate, fmt.Sprint("sink_", index))}
	if err == nil {
		p.Restore(s.unused[index])
	}
	delete(s.unused, index)
	p.Chain = p.chain
	p.Event = p.event
	s.pads[index] = p
	if s.run != nil {
		p.join(s.run)
	}
	s.mu.Unlock()
	p.Add()
	return p.Pad
}

func (s *sink) ReleasePad(released *gstx.Pad) {
	s.mu.Lock()
	pads := slices.Collect(maps.Values(s.pads))
	i := slices.IndexFunc(pads, func(p *pad) bool { return p.Pad == released })
	if i < 0 {
		s.mu.Unlock()
		return
	}
	p := pads[i]
	p.released = true
	if !p.used.Load() {
		s.unused[p.index] = p.Values()
	}
	st := p.stream
	if st != nil {
		st.cancel()
	}
	s.mu.Unlock()
	released.Remove()
	if st != nil {
		s.Handled(st.source.Remove())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pads, p.index)
	s.endIfDone(0)
}

// SendEvent notes a change of latency, and leaves the event to go upstream.
func (s *sink) SendEvent(e gstx.Event) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.pads {
		if e.Type() == gst.EventTypeLatency && p.stream != nil {
			p.stream.measured.Store(false)
		}
	}
	return false
}

// Latency answers as other sinks do, with that of the slowest live input. It sets no maximum,
// since it never holds such an input back.
func (s *sink) Latency() (live bool, latency time.Duration) {
	if !syncToClock.Get(&s.Object) {
		return false, 0
	}
	s.mu.Lock()
	pads := slices.Collect(maps.Values(s.pads))
	s.mu.Unlock()
	for _, p := range pads {
		p.unlessReleased(func(*stream) {
			if padLive, padLatency := p.PeerLatency(); padLive {
				live = true
				latency = max(latency, padLatency)
			}
		})
	}
	return live, latency
}

// noteStreamStart reports whether every pad has now had one, as a bin does for its sinks.
func (s *sink) noteStreamStart(st *stream) (allStarted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	st.started = true
	for _, p := range s.pads {
		if p.stream == nil || !p.stream.started {
			return false
		}
	}
	for _, p := range s.pads {
		p.stream.started = false
	}
	return true
}

// endIfDone ends the broadcast once every pad has had EOS. The caller holds mu.
func (s *sink) endIfDone(seqnum uint32) {
	r := s.run
	if r == nil || r.interrupt != nil || r.ctx.Err() != nil || len(s.pads) == 0 {
		return
	}
	for _, p := range s.pads {
		if !p.stream.ended {
			return
		}
	}
	ctx, interrupt := context.WithCancel(r.ctx)
	r.interrupt = interrupt
	r.tasks.Go("ending", func() {
		if _, err := s.AwaitPlaying(ctx); err != nil {
			return
		}
		err := r.broadcast.End(ctx)
		if s.Handled(err) {
			s.keepPostingEOS(ctx, seqnum)
		}
	})
}

// keepPostingEOS posts it on each return to PLAYING too, since a pipeline forgets
// its sinks' EOS when it pauses.
func (s *sink) keepPostingEOS(ctx context.Context, seqnum uint32) {
	for {
		playing, err := s.AwaitPlaying(ctx)
		if err != nil {
			return
		}
		s.PostEOS(seqnum)
		select {
		case <-playing.Done():
		case <-ctx.Done():
		}
	}
}
