package publish

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
)

// The most past events that begin each group, for late joiners. The size leaves
// room in the object for new ones.
const (
	maxHistory     = 256
	maxHistorySize = 256 << 10
)

// eventPackager makes an event timeline (MSF, section 8) of JSON buffers.
type eventPackager struct {
	*Source
	history []msf.Event
}

func newEventPackager(s *Source) packager { return &eventPackager{Source: s} }

func (p *eventPackager) setCaps(media.Caps) error {
	if p.settings.EventType == "" {
		return errors.New("an event timeline needs a type; set event-type on the pad, such as com.example.scores")
	}
	if p.latest != nil {
		return nil
	}
	p.pending = &declaration{track: &track{}, Track: msf.Track{
		Packaging: msf.PackagingEventTimeline, Role: msf.PackagingEventTimeline,
		EventType: p.settings.EventType, MimeType: "application/json",
	}}
	return p.Gap()
}

func (p *eventPackager) setSegment(media.Segment) {}
func (p *eventPackager) flush()                   {}
func (p *eventPackager) end() error               { return nil }

// write takes an array of records, or one record's data, which is then indexed
// by the buffer's running time.
func (p *eventPackager) write(b *media.Buffer) error {
	u := unit{running: media.None}
	if p.segment.Timed && b.PTS != media.None {
		u.running = p.segment.Running(b.PTS)
		u.PTS = max(0, u.running)
	}
	data := bytes.TrimPrefix(bytes.TrimSpace(b.Bytes()), []byte("\ufeff"))
	events, err := msf.ParseEvents(data)
	switch {
	case len(data) == 0:
		return nil
	case err == nil:
	case !json.Valid(data):
		return fmt.Errorf("%w; give each buffer one whole JSON value", err)
	case u.running == media.None:
		return fmt.Errorf("%w; give the buffer a timestamp, or make it an array of records", err)
	default:
		events = []msf.Event{{MediaTime: new(u.PTS.Milliseconds()), Data: data}}
	}
	p.history = append(recent(p.history), events...)
	if u.startsGroup = p.track == nil || !p.cursor.started || p.cursor.next.Object > maxDeltas; u.startsGroup {
		events = p.history
	}
	u.object = &object{}
	if u.payload, err = msf.MarshalRecords(events, false); err == nil {
		_, err = msf.ParseEvents(u.payload)
	}
	if err != nil {
		return fmt.Errorf("subscribers %w; send smaller or flatter events", err)
	}
	return p.publish(u)
}

// recent returns as many of the latest events as the history may hold.
func recent(events []msf.Event) []msf.Event {
	first := len(events)
	for size := 0; first > 0 && len(events)-first < maxHistory; first-- {
		if size += len(events[first-1].Data); size > maxHistorySize {
			break
		}
	}
	return slices.Delete(events, 0, first)
}
