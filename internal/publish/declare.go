package publish

// How a stream gets its track: its name, its first group, and its place in the
// catalog.

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
)

// The default priorities: audio before data, and data before video.
var defaultPriority = map[string]uint8{media.KindAudio: 64, media.KindData: 96, media.KindVideo: 128}

// begin declares the pending track, or after its end a successor to the last,
// in place of any before it. u is its first object.
func (s *Source) begin(u unit) (err error) {
	b, d := s.b, *cmp.Or(s.pending, s.latest)
	s.latest, s.pending = new(d), nil
	kind := media.KindOf(&d.Track)
	if err := s.complete(&d, kind, u); err != nil {
		return err
	}
	lossless := s.input.Lossless()
	previous := &Source{track: s.track, timeline: s.timeline}
	defer previous.endTracks()
	b.mu.Do(func() {
		if b.catalog.complete {
			b.restart()
		}
		if s.declared == nil {
			s.family, s.count = cmp.Or(s.settings.Name, fmt.Sprint(kind, s.index)), 0
		}
		if s.count++; s.count == 1 {
			d.Name = s.family
		} else {
			d.Name = fmt.Sprintf("%s.%d", s.family, s.count)
			d.SetCustom(media.FieldReplaces, s.family)
		}
		if err = b.checkName(d.Name); err != nil {
			return
		}
		template := d.track
		d.track = b.newTrack(d.Name, *cmp.Or(s.settings.Priority, new(defaultPriority[kind])))
		d.mapping, d.lossless, d.timescale, d.onQUICPeer = s.settings.Mapping, lossless, template.timescale, template.onQUICPeer
		d.dynamicGroups = b.config.RequestKeyFrames && kind == media.KindVideo
		if lossless && d.mapping != Datagrams {
			d.SetCustom(media.FieldDelivery, media.Lossless)
		}
		d.length = func() time.Duration { return time.Duration(s.last.Load() - s.first.Load()) }
		s.cursor = b.cursorAfter(s.cursor, d.AltGroup != nil)
		s.track, s.held, s.absent, s.declared = d.track, b.config.WaitForSubscriber, false, []*declaration{&d}
		s.addTimeline(&d, u)
		err = b.updateCatalog(false)
	})
	return err
}

// cursorAfter numbers a new track. The tracks of the first catalog share a
// first group, so that a range of locations means much the same in each.
func (b *Broadcast) cursorAfter(previous cursor, aligned bool) cursor {
	if previous.started {
		return cursor{next: wire.Location{Group: max(b.firstGroup, previous.next.Group+1)}}
	}
	if b.catalog.published && !aligned {
		return newCursor(previous)
	}
	return cursor{next: wire.Location{Group: b.firstGroup}}
}

// restart begins a new broadcast after the end of the last.
func (b *Broadcast) restart() {
	for _, s := range b.sources {
		s.declared, s.absent = nil, false
	}
	b.watched = false
	b.openCatalog()
}

func (b *Broadcast) checkName(name string) error {
	all := b.declarations()
	switch {
	case name == b.config.CatalogName || slices.ContainsFunc(all, func(d *declaration) bool { return d.name == name }):
		return fmt.Errorf("two tracks are named %q; give each pad a track-name of its own", name)
	case len(all) >= msf.MaxTracks-1:
		return fmt.Errorf("the broadcast is at the limit of %d tracks; use another namespace", msf.MaxTracks)
	}
	return nil
}
