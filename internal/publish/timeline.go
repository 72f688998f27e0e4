package publish

import (
	"context"
	"fmt"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/kvp"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
)

// TimelineMode says how media timelines are published (MSF, section 7).
type TimelineMode int

// The modes.
const (
	NoTimeline TimelineMode = iota
	ExplicitTimeline
	GzipTimeline
	TemplateTimeline
)

// maxEntries keeps a timeline within what msf will read. It is a day of groups
// of one second.
const maxEntries = 86400

// timeline is the media timeline track of one media track.
type timeline struct {
	track *cache.Track
	cursor
}

// addTimeline gives a media track that is being declared its timeline.
func (s *Source) addTimeline(d *declaration, start time.Duration) {
	config := &s.b.config
	s.timeline = nil
	s.template = nil
	canHaveOne := config.CatalogFormat != CatalogWARP && codecs.KindOf(&d.Track) != media.KindData
	switch {
	case config.Timeline == NoTimeline || !canHaveOne:
	case config.Timeline == TemplateTimeline:
		step := config.GroupDuration.Milliseconds()
		d.Template = &msf.Template{
			Start: cache.NewEntry(s.cursor.next.Group, start, time.Now()),
			Delta: msf.Entry{MediaTime: step, Location: msf.Location{1, 0}, Wallclock: step},
		}
		s.template = d.Template
	default:
		t := s.b.newIndexTrack(d.Name+".timeline", defaultPriority[media.KindData])
		t.Properties = config.Timeline == GzipTimeline && config.CatalogFormat == CatalogMSF02
		s.timeline = &timeline{track: t, cursor: s.cursor}
		s.declared = append(s.declared, &declaration{track: t, length: d.length, Description: packaging.Description{Track: msf.Track{
			Name: t.Name, Packaging: msf.PackagingMediaTimeline, Role: msf.PackagingMediaTimeline,
			IsLive: true, MimeType: "application/json", Depends: []string{d.Name},
		}}})
	}
}

// noteGroup adds a new group to the timeline, or checks it against the template.
func (s *Source) noteGroup(id uint64, mediaTime time.Duration) error {
	if s.template != nil {
		s.checkTemplate(id, mediaTime)
	}
	if s.timeline != nil {
		return s.extendTimeline(mediaTime)
	}
	return nil
}

// checkTemplate warns, once, of a group that is more than a quarter of its length from where the template has it.
func (s *Source) checkTemplate(id uint64, mediaTime time.Duration) {
	t := s.template
	off := t.Entry(id-t.Start.Location[0]).MediaTime - mediaTime.Milliseconds()
	if max(off, -off) > t.Delta.MediaTime/4 {
		s.template = nil
		s.b.config.Events.Warn(fmt.Errorf("the groups of track %q do not last group-duration, so its timeline template is "+
			"wrong; match group-duration to the key frame interval, or set media-timeline=explicit", s.track.Name))
	}
}

// extendTimeline publishes the newest entry, or at the start of a group of the timeline, all.
func (s *Source) extendTimeline(mediaTime time.Duration) error {
	t := s.timeline
	independent := !t.started || t.next.Object > packaging.MaxDeltas
	count := 1
	if independent {
		count = maxEntries
	}
	payload, err := msf.MarshalRecords(s.track.Entries(count), s.b.config.Timeline == GzipTimeline)
	if err != nil {
		return err
	}
	o := packaging.Encoded{Payload: payload}
	if t.track.Properties {
		for _, coding := range []varint.Coding{varint.VI64, varint.QUIC} {
			o.Forms[coding].Properties = gzipped.Append(nil, coding)
		}
	}
	at := t.take(independent)
	return t.track.Add(context.Background(), at, o, mediaTime)
}

// gzipped is MSF_COMPRESSION, which MSF -02 demands of a compressed object (12.1.2).
var gzipped = kvp.List{{Type: 0x78, Value: 1}}
