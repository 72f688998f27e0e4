package publish

// How a stream gets its track: its name, its first group, and its place in the
// catalog.

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
)

// The default priorities: audio before data, and data before video.
var defaultPriority = map[string]uint8{media.KindAudio: 64, media.KindData: 96, media.KindVideo: 128}

// beginTrack declares a track for the stream as it was last described, in place of any
// before it. first is its first object.
func (s *Source) beginTrack(first packaging.Unit) (err error) {
	if err := s.catchUp(); err != nil {
		return err
	}
	d := &declaration{Description: *s.description}
	s.redescribed = false
	if err := s.applySettings(d, first); err != nil {
		return err
	}
	lossless := s.isLossless()
	// A subscriber should hear of the successor before it hears of the end.
	defer endTracks(s.track, s.timeline)
	s.b.mu.Do(func() { err = s.declare(d, first, lossless) })
	return err
}

// declare is called with b.mu held.
func (s *Source) declare(d *declaration, first packaging.Unit, lossless bool) error {
	b := s.b
	kind := codecs.KindOf(&d.Track)
	if b.catalog.complete() {
		b.restart()
	}
	if err := s.nameTrack(d, kind); err != nil {
		return err
	}
	s.settleBitrate()
	if d.Bitrate == 0 && s.declared != nil {
		d.Bitrate = s.rateOfTrack() // a viewer is waiting for the successor
	}
	d.track = b.newTrack(cache.Settings{
		Name: d.Name, Priority: *cmp.Or(s.settings.Priority, new(defaultPriority[kind])), Mapping: s.settings.Mapping,
		Timescale: d.ObjectTimescale, Properties: d.Properties, OnQUICPeer: d.OnQUICPeer, Lossless: lossless,
		DynamicGroups: b.config.RequestKeyFrames && kind == media.KindVideo,
	})
	if lossless && s.settings.Mapping != Datagrams {
		d.SetCustom(media.FieldDelivery, media.Lossless)
	}
	d.length = func() time.Duration { return max(0, time.Duration(s.end.Load())-d.track.Start()) }
	s.end.Store(0)
	s.began.at, s.began.produced = first.PTS, s.produced.Load()
	s.cursor = b.cursorAfter(s.cursor, d.AltGroup != nil)
	s.track = d.track
	s.awaitsSubscriber = b.config.WaitForSubscriber
	s.ended = false
	s.declared, s.locmafTwin = []*declaration{d}, nil
	s.addTimeline(d, first.PTS)
	if err := s.addTwins(d); err != nil {
		return err
	}
	b.config.Events.Debugf("sink_%d is the %s track %q, from group %d", s.index, d.Packaging, d.Name, s.cursor.next.Group)
	if d.Bitrate == 0 && kind != media.KindData {
		s.beginMeasuring(kind, &first)
	}
	return b.updateCatalog()
}

// nameTrack gives a track the pad's name, or if it succeeds another, that name and a number.
func (s *Source) nameTrack(d *declaration, kind string) error {
	if s.declared == nil {
		s.baseName = cmp.Or(s.settings.Name, fmt.Sprint(kind, s.index))
		if s.part > 0 {
			s.baseName += fmt.Sprint("_", s.part)
		}
		s.trackCount = 0
	}
	s.trackCount++
	d.Name = s.baseName
	if s.trackCount > 1 {
		d.Name = fmt.Sprintf("%s.%d", s.baseName, s.trackCount)
		d.SetCustom(media.FieldReplaces, s.baseName)
	}
	return s.b.checkRoomFor(d.Name)
}

// checkRoomFor says why the catalog cannot take a further track of this name.
func (b *Broadcast) checkRoomFor(name string) error {
	all := b.declarations()
	taken := slices.ContainsFunc(all, func(other *declaration) bool { return other.Name == name })
	switch {
	case taken || name == b.config.CatalogName:
		return fmt.Errorf("two tracks are named %q; give each pad a track-name of its own", name)
	case len(all) >= msf.MaxTracks-1:
		return fmt.Errorf("the broadcast is at the limit of %d tracks; use another namespace", msf.MaxTracks)
	}
	return nil
}

// applySettings adds the user's choices to what the stream says of itself.
func (s *Source) applySettings(d *declaration, first packaging.Unit) error {
	user := s.settings
	fields, err := parseFields(user.Fields)
	d.Custom = maps.Clone(d.Custom)
	if fields != nil {
		maps.Copy(fields, d.Custom)
		d.Custom = fields
	}
	d.IsLive = true
	d.RenderGroup = user.RenderGroup
	d.AltGroup = user.AltGroup
	d.Depends = user.Depends
	d.Bitrate = cmp.Or(user.Bitrate, s.maxBitrate(), s.tags.Bitrate, d.Bitrate)
	d.Role = cmp.Or(user.Role, d.Role)
	d.Label = cmp.Or(user.Label, d.Label)
	d.Lang = cmp.Or(user.Lang, d.Lang, s.tags.Language)
	d.jitter = first.Duration
	if s.b.config.CatalogFormat == CatalogMSF02 {
		s.applyMSF02(d)
	}
	return err
}

// applyMSF02 adds what MSF -02 asks of a track.
func (s *Source) applyMSF02(d *declaration) {
	if d.traits().Elementary && s.settings.Mapping != StreamPerGroup {
		d.SetCustom(media.FieldPackagingMetadata, "streamMapping=object")
	}
	if d.TrackBaseKey != nil && !s.b.config.Listen {
		s.b.config.Events.Warn(errors.New("publish-key shows the key to every relay on the way, which MSF -02 forbids; " +
			"give subscribers the key by other means"))
	}
}

func (s *Source) maxBitrate() (most int64) {
	if encoder, steers := s.input.(Encoder); steers {
		_, most = encoder.BitrateRange()
	}
	return most
}

// cursorAfter numbers a new track. The tracks of the first catalog share a
// first group, so that a range of locations means much the same in each. So does an
// alternate that comes later, which align then moves on to the groups of the others.
func (b *Broadcast) cursorAfter(previous cursor, isAlternate bool) cursor {
	if previous.started {
		return cursor{next: wire.Location{Group: max(b.firstGroup, previous.next.Group+1)}}
	}
	if b.catalog.published() && !isAlternate {
		return newCursor(previous)
	}
	return cursor{next: wire.Location{Group: b.firstGroup}}
}

// restart begins a new broadcast after the end of the last.
func (b *Broadcast) restart() {
	for _, s := range b.sources {
		s.declared, s.locmafTwin = nil, nil
		s.ended = false
	}
	b.watched = false
	b.openCatalog()
}
