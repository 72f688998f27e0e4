package packaging

// Event and media timelines are tracks of JSON records (MSF, sections 7 and 8).

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/jsondoc"
	"gstlocmaf/internal/media"
)

var eventTimeline = &Packaging{
	Name: msf.PackagingEventTimeline, Records: true, input: []media.Caps{{Type: media.TypeJSON}, {Type: "application/json"}},
	newWriter: func(settings *Settings, out Output) Writer { return &eventWriter{settings: settings, out: out} },
	newReader: func(*Track) (Reader, error) { return &recordReader{events: true}, nil },
}

var mediaTimeline = &Packaging{
	Name: msf.PackagingMediaTimeline, Records: true, Indexes: true,
	newReader: func(*Track) (Reader, error) { return &recordReader{}, nil },
}

// MaxDeltas bounds the objects after the first in a group of a catalog or timeline.
const MaxDeltas = 16

// The most past events that begin each group, for late joiners. The size leaves
// room in the object for new ones.
const (
	maxHistory     = 256
	maxHistorySize = 256 << 10
)

// eventWriter makes an event timeline of JSON buffers.
type eventWriter struct {
	settings  *Settings
	out       Output
	segment   media.Segment
	described bool
	history   []msf.Event
}

func (w *eventWriter) SetCaps(media.Caps) error {
	if w.settings.EventType == "" {
		return errors.New("an event timeline needs a type; set event-type on the pad, such as com.example.scores")
	}
	if w.described {
		return nil
	}
	w.described = true
	w.out.Describe(&Description{Track: msf.Track{
		Packaging: msf.PackagingEventTimeline, Role: msf.PackagingEventTimeline,
		EventType: w.settings.EventType, MimeType: "application/json",
	}})
	return w.out.Declare()
}

func (w *eventWriter) SetSegment(s media.Segment) { w.segment = s }
func (*eventWriter) SetTags(media.Tags)           {}
func (w *eventWriter) Flush()                     {}
func (w *eventWriter) End() error                 { return nil }

// Write takes an array of records, or one record's data, which is then indexed
// by the buffer's running time.
func (w *eventWriter) Write(b *media.Buffer) error {
	u := Unit{Running: media.None}
	if w.segment.Timed && b.PTS != media.None {
		u.Running = w.segment.Running(b.PTS)
		u.PTS = max(0, u.Running+w.settings.Mend.Follow(u.Running))
	}
	data := bytes.TrimPrefix(bytes.TrimSpace(b.Bytes()), []byte("\ufeff"))
	events, err := msf.ParseEvents(data)
	switch {
	case len(data) == 0:
		return nil
	case err == nil: // an array of records
	case !json.Valid(data):
		return fmt.Errorf("%w; give each buffer one whole JSON value", err)
	case u.Running == media.None:
		return fmt.Errorf("%w; give the buffer a timestamp, or make it an array of records", err)
	default:
		events = []msf.Event{{MediaTime: new(u.PTS.Milliseconds()), Data: data}}
	}
	w.history = append(recent(w.history), events...)
	if length := w.out.GroupLength(); length == 0 || length > MaxDeltas {
		u.StartsGroup = true
		events = w.history
	}
	u.Payload, err = w.marshal(events)
	if err == nil {
		_, err = msf.ParseEvents(u.Payload)
	}
	if err != nil {
		return fmt.Errorf("subscribers %w; send smaller or flatter events", err)
	}
	return w.out.Publish(u)
}

// event02 is an msf.Event as MSF -02 spells it (8.2).
type event02 struct {
	Wallclock *int64          `json:"T,omitempty"`
	Location  *msf.Location   `json:"L,omitempty"`
	MediaTime *int64          `json:"M,omitempty"`
	Data      json.RawMessage `json:"data"`
}

func (w *eventWriter) marshal(events []msf.Event) ([]byte, error) {
	if !w.settings.MSF02 {
		return msf.MarshalRecords(events, false)
	}
	records := make([]event02, len(events))
	for i, e := range events {
		records[i] = event02(e)
	}
	return jsondoc.Marshal(records)
}

// recent returns as many of the latest events as the history may hold.
func recent(events []msf.Event) []msf.Event {
	first := len(events)
	for size := 0; first > 0 && len(events)-first < maxHistory; first-- {
		size += len(events[first-1].Data)
		if size > maxHistorySize {
			break
		}
	}
	return slices.Delete(events, 0, first)
}

// maxKnown bounds the records of one group that are remembered. It is above what
// one object can hold.
const maxKnown = 1 << 18

type recordSet = map[[sha256.Size]byte]bool

// recordReader passes on the records that have not been passed on before, since each
// group repeats them.
type recordReader struct {
	events bool      // the timeline is of events, not of media
	known  recordSet // the records of the group so far
	before recordSet // and of the group before
}

func (*recordReader) Caps() media.Caps { return media.Caps{Type: media.TypeJSON} }

func (r *recordReader) Read(o *Object, _ bool, f *media.Frame) error {
	if o.Object == 0 || r.known == nil || len(r.known) > maxKnown {
		r.before = r.known
		r.known = recordSet{}
	}
	if !r.events {
		t, err := msf.ParseTimeline(o.Payload)
		if err == nil {
			f.Data, err = unseen(r, t.Entries, o.Object == 0)
		}
		return err
	}
	events, err := msf.ParseEvents(o.Payload)
	if err != nil {
		return err
	}
	if n := len(events); n > 0 && events[n-1].MediaTime != nil {
		f.PTS = media.Milliseconds(uint64(max(0, *events[n-1].MediaTime)))
		f.Time = f.PTS
	}
	f.Data, err = unseen(r, events, o.Object == 0)
	return err
}

// unseen returns the records to pass on, as JSON. repeats says that they begin a group.
func unseen[T msf.Entry | msf.Event](r *recordReader, records []T, repeats bool) ([]byte, error) {
	var fresh []T
	for i := range records {
		text, err := msf.MarshalRecords(records[i:i+1], false)
		if err != nil {
			return nil, err
		}
		key := sha256.Sum256(text)
		if !repeats || !r.before[key] {
			fresh = append(fresh, records[i])
		}
		r.known[key] = true
	}
	if fresh == nil {
		return nil, nil
	}
	return msf.MarshalRecords(fresh, false)
}
