package publish

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/mend"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
)

// TrackSettings are the user's choices for one pad. Zero values leave the
// choice to the stream.
type TrackSettings struct {
	Name, Role, Label, Lang string
	RenderGroup, AltGroup   *int
	Priority                *uint8
	Bitrate                 int64
	Mapping                 Mapping
	Depends                 []string
	EventType               string
	Fields                  string // custom catalog fields, as a JSON object

	Key               []byte
	KeyID             uint64
	CipherSuite       string
	PrivateProperties bool
	PublishKey        bool
}

// Input is the pad that feeds a Source.
type Input interface {
	Settings() (TrackSettings, error)
	// IsLive reports whether upstream is. It is asked for each object.
	IsLive() bool
	// Syncs returns the sync property.
	Syncs() bool
	RunningTime() time.Duration
	AwaitPlaying(ctx context.Context) error
	// WaitUntil waits on the pipeline's clock.
	WaitUntil(ctx context.Context, running time.Duration) error
}

// Source is one stream, which is one track at a time. Its methods are called
// from one goroutine at a time.
type Source struct {
	b     *Broadcast
	input Input
	index int
	part  int             // which of an MP4's further tracks it is, or 0
	ctx   context.Context // of the call under way

	settings       TrackSettings
	writerSettings packaging.Settings
	writer         packaging.Writer
	packaging      *packaging.Packaging
	mend           *mend.Track
	segment        media.Segment
	description    *packaging.Description // the latest
	redescribed    bool                   // so the next object begins a track
	tags           media.Tags

	mp4   fmp4.Reader
	parts []*Source // the further tracks in it

	track            *cache.Track // nil before the first, and after End
	timeline         *timeline
	template         *msf.Template
	cursor           cursor
	awaitsSubscriber bool
	ahead            *time.Duration // the running time from which it has added objects meanwhile, to measure them
	baseName         string         // that of its first track
	trackCount       int
	began            struct { // its current track
		at       time.Duration
		produced int64
	}

	end       atomic.Int64 // the media time that its track has reached
	produced  atomic.Int64 // bytes
	measuring atomic.Bool  // it has a measurement

	// Guarded by b.mu.
	declared    []*declaration // its track, and then any timeline and twin in CMAF
	locmafTwin  *declaration
	measurement *measurement // of its bitrate, until its track is listed
	ended       bool         // so the first catalog need not wait for it
}

// NewSource adds a stream. index orders it in the catalog and names its track.
func (b *Broadcast) NewSource(input Input, index int) *Source {
	s := &Source{b: b, input: input, index: index}
	s.mp4 = fmp4.Reader{
		Single: singleTrack{s}, NewTrack: s.newPart, MaxPayload: b.config.MaxObjectSize, Warnings: media.Once{Report: b.config.Events.Warn},
	}
	b.addSource(s)
	return s
}

func (b *Broadcast) addSource(s *Source) {
	if !b.config.Unmended {
		s.mend = b.feed.NewTrack(fmt.Sprint("sink_", s.index), s.input)
	}
	b.mu.Do(func() {
		b.sources = append(b.sources, s)
		slices.SortStableFunc(b.sources, func(x, y *Source) int { return x.index - y.index })
	})
}

// SetCaps takes the stream's caps.
func (s *Source) SetCaps(ctx context.Context, caps media.Caps) error {
	s.ctx = ctx
	if caps.IsMP4() {
		return s.mp4.SetCaps(caps)
	}
	return s.setCaps(caps)
}

// SetTags takes some of the stream's, for a track that is yet to be declared.
func (s *Source) SetTags(tags media.Tags) {
	s.tags.Update(tags)
	if s.writer != nil {
		s.writer.SetTags(s.tags)
	}
}

func (s *Source) setCaps(caps media.Caps) (err error) {
	s.settings, err = s.input.Settings()
	if err != nil {
		return err
	}
	kind := packaging.For(caps)
	if err := s.checkPackaging(kind); err != nil {
		return err
	}
	config := &s.b.config
	user := &s.settings
	s.writerSettings = packaging.Settings{
		GroupDuration: config.GroupDuration, MaxObjectSize: config.MaxObjectSize, Warn: config.Events.Warn, Faults: &s.b.faults,
		WARP: config.CatalogFormat == CatalogWARP, MSF02: config.CatalogFormat == CatalogMSF02,
		WholeGroups: config.FragmentObject, LicenseURL: config.LicenseURL, DRMSystems: config.DRMSystems,
		Index: s.index + s.part*msf.MaxTracks, EventType: user.EventType, Key: user.Key, KeyID: user.KeyID, CipherSuite: user.CipherSuite,
		PrivateProperties: user.PrivateProperties, PublishKey: user.PublishKey, Mend: s.mend,
	}
	s.writerSettings.Upstream, _ = s.input.(media.Upstream)
	if kind != s.packaging {
		s.packaging = kind
		s.writer = kind.NewWriter(&s.writerSettings, output{s})
		s.writer.SetSegment(s.segment)
		s.writer.SetTags(s.tags)
	}
	return s.writer.SetCaps(caps)
}

func (s *Source) checkPackaging(kind *packaging.Packaging) error {
	switch {
	case s.b.config.CatalogFormat == CatalogWARP && !kind.Chunks:
		return fmt.Errorf("a WARP catalog can describe only CMAF, not %s; link the muxer straight to moqsink", kind.Name)
	case kind.Deltas && s.settings.Mapping != StreamPerGroup:
		return errors.New("LOCMAF needs the order of one stream per group; leave stream-mapping at group, or send CMAF")
	case s.settings.Key != nil && !kind.Secure:
		return fmt.Errorf("key encrypts only LOC tracks, and this one is %s; link an elementary stream, or use CENC", kind.Name)
	}
	return nil
}

// SetSegment takes the stream's segment.
func (s *Source) SetSegment(segment media.Segment) { s.mp4.SetInput(segment) }

func (s *Source) setSegment(segment media.Segment) {
	s.segment = segment
	if s.writer != nil {
		s.writer.SetSegment(segment)
	}
}

// Write takes the next buffer. With no caps, it is fragmented MP4.
func (s *Source) Write(ctx context.Context, b *media.Buffer) error {
	s.ctx = ctx
	if s.writer == nil || s.packaging.Chunks {
		return s.mp4.Write(b)
	}
	return s.writer.Write(b)
}

// Gap lets the catalog go ahead for a stream that is described and has no media yet.
func (s *Source) Gap() error {
	if s.trackCount == 0 && s.description != nil {
		return s.beginTrack(packaging.Unit{})
	}
	return nil
}

// Flush drops anything incomplete. The next object begins a group.
func (s *Source) Flush() {
	s.b.pacer.reset()
	s.mend.Reset()
	s.mp4.Flush()
	if s.writer != nil {
		s.writer.Flush()
	}
	for _, part := range s.parts {
		part.Flush()
	}
}

// End ends the stream's track. media.ErrTruncated is only a warning.
func (s *Source) End(ctx context.Context) (err error) {
	s.ctx = ctx
	err = s.mp4.End()
	for _, part := range s.parts {
		err = errors.Join(err, part.End(ctx))
	}
	if s.writer != nil {
		err = errors.Join(err, s.writer.End())
	}
	err = errors.Join(err, s.catchUp())
	endTracks(s.track, s.timeline)
	s.mend.Reset()
	s.ahead = nil
	s.track = nil
	s.timeline = nil
	s.b.mu.Do(func() {
		s.ended = true
		s.settleBitrate()
		err = errors.Join(err, s.b.updateCatalog())
	})
	return err
}

func endTracks(track *cache.Track, timeline *timeline) {
	if track != nil {
		track.End()
	}
	if timeline != nil {
		timeline.track.End()
	}
}

// Remove takes the stream's track out of the catalog.
func (s *Source) Remove() (err error) {
	all := append([]*Source{s}, s.parts...)
	s.b.mu.Do(func() {
		s.b.sources = slices.DeleteFunc(s.b.sources, func(other *Source) bool { return slices.Contains(all, other) })
		err = s.b.updateCatalog()
	})
	for _, gone := range all {
		endTracks(gone.track, gone.timeline)
		gone.mend.Reset()
	}
	return err
}
