// Package moqsrc is the element that plays a broadcast from Media over QUIC.
//
//	gst-launch-1.0 moqsrc tls-verify=false ! locmafdepay ! avdec_h264 ! autovideosink
//
// The work is in internal/subscribe, whose Receiver calls back to add pads and push buffers.
// source.mu guards the Receiver and the set of pads, streams.mu guards the stream collection, and
// each pad's mu keeps it from being removed during a flush.
package moqsrc

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/codec/msf"
	"gstlocmaf/elements/internal/common"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/subscribe"
)

// Register adds the element to a plugin.
func Register(plugin *gst.Plugin) bool {
	template := func(kind string, others ...media.Caps) gstx.Template {
		return gstx.Template{
			Name: kind + "_%u", Direction: gst.PadDirectionSource, Presence: gst.PadPresenceSometimes,
			Caps: slices.Concat([]media.Caps{media.AnyLOCMAF, media.AnyCMAF}, others, codecs.Output(kind)),
		}
	}
	return gstx.Register(plugin, &gstx.Class{
		Name: "moqsrc", TypeName: "GstLocmafMoqSrc", Rank: gst.RankPrimary, Role: gstx.Source,
		LongName: "Media over QUIC source (gst-locmaf)", Classification: "Source/Network",
		Description: "Plays the LOCMAF, CMAF, LOC and hang tracks of a Media over QUIC broadcast",
		Templates: []gstx.Template{
			template(media.KindVideo), template(media.KindAudio), template(media.KindData, media.Caps{Type: media.TypeJSON}),
		},
		Properties: properties, Signals: common.PeerSignals, CheckURI: common.CheckURI,
		New: func(e *gstx.Element) gstx.Impl {
			s := &source{Element: e, pads: map[*pad]bool{}}
			s.lastStats.Delay = media.None
			stats.Compute(&e.Object, s.stats)
			tracks.Watch(&e.Object, s.selectTracks)
			latency.Watch(&e.Object, s.changeLatency)
			return s
		},
	})
}

// source is the element, and the subscribe.Host of its Receiver.
type source struct {
	*gstx.Element
	lastSeek     atomic.Uint32
	streams      streams
	stopWatching func() // for a new uri or token
	ending       atomic.Pointer[ending]

	mu        sync.Mutex
	receiver  *subscribe.Receiver // nil while stopped
	latency   time.Duration
	pads      map[*pad]bool // whether each is linked
	lastStats subscribe.Stats
}

func (s *source) running() *subscribe.Receiver {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.receiver
}

func (s *source) allPads() []*pad {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.pads))
}

func (s *source) Start() error {
	config, err := readConfig(s.Element)
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.latency = config.Latency
	s.mu.Unlock()
	s.streams.open(s.InStreamsAwareBin())
	r, err := subscribe.Start(config, s)
	if err != nil {
		return err
	}
	s.stopWatching = common.WatchConnection(s.Element, config.Config, func(c endpoint.Config, _ *msf.URL) error { return r.Update(c) })
	s.mu.Lock()
	defer s.mu.Unlock()
	s.receiver = r
	return nil
}

func (s *source) SetPlaying(playing bool) {
	if r := s.running(); r != nil {
		r.SetPlaying(playing)
	}
}

func (s *source) Stop() {
	r := s.running()
	if r == nil {
		return
	}
	s.stopWatching()
	r.Cancel()
	// Downstream may still be running, if this element alone is being stopped.
	for _, p := range s.allPads() {
		p.unblock()
	}
	r.Close()
	last := r.Stats()
	for _, p := range s.allPads() {
		p.remove()
	}
	s.streams.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.receiver = nil
	s.lastStats = last
}

func (s *source) stats() gstx.Fields {
	s.mu.Lock()
	r, current := s.receiver, s.lastStats
	s.mu.Unlock()
	if r != nil {
		current = r.Stats()
	}
	return statsFields(current)
}

func (s *source) selectTracks() {
	if r := s.running(); r != nil {
		r.SetTracks(common.ParseList(tracks.Get(&s.Object)))
	}
}

// changeLatency asks the pipeline to query its latency again, as rtpjitterbuffer does.
func (s *source) changeLatency() {
	value := time.Duration(latency.Get(&s.Object)) * time.Millisecond
	s.mu.Lock()
	r, changed := s.receiver, value != s.latency
	s.latency = value
	s.mu.Unlock()
	if r != nil && changed {
		r.SetLatency(value)
		s.PostLatency()
	}
}

// SendEvent takes the application's EOS, seeks and choice of streams.
func (s *source) SendEvent(e gstx.Event) bool {
	r := s.running()
	switch {
	case r == nil:
	case e.Type() == gst.EventTypeEOS:
		r.End()
		s.endStarvedBranches(e.Seqnum())
		return true
	case e.Type() == gst.EventTypeSeek:
		return s.seek(r, e)
	case e.Type() == gst.EventTypeSelectStreams:
		return s.selectStreams(r, e)
	}
	return false
}

func (s *source) seek(r *subscribe.Receiver, e gstx.Event) bool {
	request, inTime := e.Seek()
	supported := inTime && request.Flush && request.Rate == 1 && request.Start != media.None
	if !supported {
		return false
	}
	seqnum := e.Seqnum()
	if s.lastSeek.Load() == seqnum {
		return true // every sink sends the same seek
	}
	done := r.Seek(request.Start, request.Stop, func(start bool) {
		for _, p := range s.allPads() {
			p.flush(start, seqnum)
		}
	})
	if done {
		s.lastSeek.Store(seqnum)
	}
	return done
}

// Decodes implements subscribe.Host.
func (s *source) Decodes(mediaType string) bool { return gstx.HasDecoder(mediaType) }

// PadsAdded implements subscribe.Host.
func (s *source) PadsAdded() { s.RunHandlers(&s.Object, s.NoMorePads) }

// TrackStalled implements subscribe.Host.
func (s *source) TrackStalled(pad, track string, stalled bool) {
	name := "moq-track-resumed"
	if stalled {
		name = "moq-track-stalled"
	}
	s.RunHandlers(&s.Object, func() { s.Announce(name, gstx.Fields{"pad": pad, "track": gstx.ValidText(track)}) })
}

// CatalogChanged implements subscribe.Host.
func (s *source) CatalogChanged(text []byte) {
	s.RunHandlers(&s.Object, func() { catalog.Set(&s.Object, string(text)) })
	s.Announce("moq-catalog", gstx.Fields{"catalog": string(text)})
}
