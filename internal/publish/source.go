package publish

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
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
	// Pace waits until a running time, which may be media.None, is due.
	Pace(ctx context.Context, running time.Duration) error
	// Lossless reports whether the stream should wait for slow subscribers.
	Lossless() bool
}

// packager turns one kind of input into objects.
type packager interface {
	setCaps(media.Caps) error
	setSegment(media.Segment)
	write(*media.Buffer) error
	flush()
	end() error
}

// unit is an object on its way into a track.
type unit struct {
	*object
	startsGroup bool
	media.Meta                // its media times
	running     time.Duration // when it is due
	// seal, if set, completes the object once its location is known.
	seal func(at wire.Location, t *track) error
}

// Source is one stream, which is one track at a time. Its methods are called
// from one goroutine at a time.
type Source struct {
	b     *Broadcast
	input Input
	index int
	ctx   context.Context // of the call under way

	packager packager
	kind     string // of packager
	segment  media.Segment
	settings TrackSettings
	pending  *declaration // the track that the next object begins
	latest   *declaration // and the one before it
	track    *track
	timeline *timeline
	template *msf.Template
	cursor   cursor
	held     bool
	family   string // the name of the first track
	count    int    // of tracks

	first, last atomic.Int64 // media times
	produced    atomic.Int64 // bytes

	// Guarded by b.mu.
	declared []*declaration
	absent   bool // the first catalog need not wait for it
}

// NewSource adds a stream. index orders it in the catalog and names its track.
func (b *Broadcast) NewSource(input Input, index int) *Source {
	s := &Source{b: b, input: input, index: index}
	b.mu.Do(func() {
		b.sources = append(b.sources, s)
		slices.SortStableFunc(b.sources, func(x, y *Source) int { return x.index - y.index })
	})
	return s
}

// SetCaps takes the stream's caps.
func (s *Source) SetCaps(ctx context.Context, caps media.Caps) (err error) {
	s.ctx = ctx
	if s.settings, err = s.input.Settings(); err != nil {
		return err
	}
	kind, build := packagerFor(caps.Type)
	if err := s.check(kind); err != nil {
		return err
	}
	if kind != s.kind {
		s.packager, s.kind = build(s), kind
		s.packager.setSegment(s.segment)
	}
	return s.packager.setCaps(caps)
}

func packagerFor(mediaType string) (packaging string, build func(*Source) packager) {
	switch mediaType {
	case media.TypeLOCMAF:
		return msf.PackagingLOCMAF, newLOCMAFPackager
	case media.TypeMP4, "audio/x-m4a", "":
		return msf.PackagingCMAF, newCMAFPackager
	case media.TypeJSON, "application/json":
		return msf.PackagingEventTimeline, newEventPackager
	}
	return msf.PackagingLOC, newLOCPackager
}

func (s *Source) check(packaging string) error {
	switch {
	case s.b.config.CatalogFormat == CatalogWARP && packaging != msf.PackagingCMAF:
		return fmt.Errorf("a WARP catalog can describe only CMAF, not %s; link the muxer straight to moqsink", packaging)
	case packaging == msf.PackagingLOCMAF && s.settings.Mapping != StreamPerGroup:
		return errors.New("LOCMAF needs the order of one stream per group; leave stream-mapping at group, or send CMAF")
	case s.settings.Key != nil && packaging != msf.PackagingLOC:
		return fmt.Errorf("key encrypts only LOC tracks, and this one is %s; link an elementary stream, or use CENC", packaging)
	}
	return nil
}

// SetSegment takes the stream's segment.
func (s *Source) SetSegment(segment media.Segment) {
	if s.segment = segment; s.packager != nil {
		s.packager.setSegment(segment)
	}
}

// Write takes the next buffer. With no caps, it is fragmented MP4.
func (s *Source) Write(ctx context.Context, b *media.Buffer) error {
	if s.ctx = ctx; s.packager == nil {
		if err := s.SetCaps(ctx, media.Caps{}); err != nil {
			return err
		}
	}
	return s.packager.write(b)
}

// Gap lets the catalog go ahead for a sparse stream.
func (s *Source) Gap() error {
	if s.pending != nil && s.latest == nil && s.kind != msf.PackagingLOC {
		return s.begin(unit{})
	}
	return nil
}

// Flush drops anything incomplete. The next object begins a group.
func (s *Source) Flush() {
	if s.packager != nil {
		s.packager.flush()
	}
}

// End ends the stream's track. media.ErrTruncated is only a warning.
func (s *Source) End(ctx context.Context) (err error) {
	if s.ctx = ctx; s.packager != nil {
		err = s.packager.end()
	}
	s.endTracks()
	s.b.mu.Do(func() {
		s.absent = true
		err = errors.Join(err, s.b.updateCatalog(false))
	})
	return err
}

func (s *Source) endTracks() {
	if s.track != nil {
		s.track.end()
	}
	if s.timeline != nil {
		s.timeline.track.end()
	}
	s.track, s.timeline = nil, nil
}

// Remove takes the stream's track out of the catalog.
func (s *Source) Remove() (err error) {
	s.b.mu.Do(func() {
		s.b.sources = slices.DeleteFunc(s.b.sources, func(other *Source) bool { return other == s })
		err = s.b.updateCatalog(false)
	})
	s.endTracks()
	return err
}

// publish adds an object to the track, when it is due.
func (s *Source) publish(u unit) error {
	if s.pending != nil || s.track == nil {
		if err := s.begin(u); err != nil {
			return err
		}
	}
	if s.held {
		if err := s.b.hold(s.ctx, s.track); err != nil {
			return err
		}
		s.held = false
	}
	if err := s.input.Pace(s.ctx, u.running); err != nil {
		return err
	}
	cursor := s.cursor
	startsGroup := u.startsGroup || !cursor.started
	at := cursor.take(startsGroup)
	if alt := s.settings.AltGroup; startsGroup && alt != nil {
		at.Group = s.b.align(*alt, u.PTS, at.Group)
		cursor.next = at.Next()
	}
	if u.seal != nil {
		if err := u.seal(at, s.track); err != nil {
			return err
		}
	}
	if err := s.track.add(s.ctx, at, u.object, u.PTS); err != nil {
		return err
	}
	if !s.cursor.started {
		s.first.Store(int64(u.PTS))
	}
	s.cursor = cursor
	s.produced.Add(u.size() - media.ObjectOverhead)
	s.last.Store(max(s.last.Load(), int64(u.PTS+max(0, u.Duration))))
	if startsGroup {
		return s.noteGroup(at.Group, u.PTS)
	}
	return nil
}
