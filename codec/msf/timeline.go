package msf

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"gstlocmaf/internal/jsondoc"
)

// Location is a Group ID and an Object ID.
type Location [2]uint64

// Entry is a record of a media timeline (7.1.1). Times are in milliseconds.
type Entry struct {
	MediaTime int64
	Location  Location
	Wallclock int64 // since 1970, or 0 if unknown
}

// Template is a media timeline of evenly spaced entries (7.4).
type Template struct{ Start, Delta Entry }

// Entry returns entry n, counting from 0.
func (t *Template) Entry(n uint64) Entry {
	s, d := t.Start, t.Delta
	return Entry{
		MediaTime: s.MediaTime + int64(n)*d.MediaTime,
		Location:  Location{s.Location[0] + n*d.Location[0], s.Location[1] + n*d.Location[1]},
		Wallclock: s.Wallclock + int64(n)*d.Wallclock,
	}
}

// MarshalJSON writes the record as an array of three.
func (e Entry) MarshalJSON() ([]byte, error) {
	return json.Marshal([]any{e.MediaTime, e.Location, e.Wallclock})
}

// UnmarshalJSON reads an array of three.
func (e *Entry) UnmarshalJSON(data []byte) error {
	return tuple(data, &e.MediaTime, &e.Location, &e.Wallclock)
}

// MarshalJSON writes the template as an array of six.
func (t Template) MarshalJSON() ([]byte, error) {
	s, d := t.Start, t.Delta
	return json.Marshal([]any{s.MediaTime, d.MediaTime, s.Location, d.Location, s.Wallclock, d.Wallclock})
}

// UnmarshalJSON reads an array of six.
func (t *Template) UnmarshalJSON(data []byte) error {
	s, d := &t.Start, &t.Delta
	return tuple(data, &s.MediaTime, &d.MediaTime, &s.Location, &d.Location, &s.Wallclock, &d.Wallclock)
}

// UnmarshalJSON reads an array of exactly two numbers.
func (l *Location) UnmarshalJSON(data []byte) error { return tuple(data, &l[0], &l[1]) }

func tuple(data []byte, targets ...any) error {
	var items []json.RawMessage
	if json.Unmarshal(data, &items) != nil || len(items) != len(targets) {
		return fmt.Errorf("%s is not an array of %d items", oneLine(data), len(targets))
	}
	for i, item := range items {
		var err error
		switch target := targets[i].(type) {
		case *int64:
			*target, err = milliseconds(item)
		case *uint64:
			*target, err = wholeNumber(item)
		default:
			err = json.Unmarshal(item, target)
		}
		if err != nil {
			return fmt.Errorf("item %d of %s is not valid: %w", i+1, oneLine(data), err)
		}
	}
	return nil
}

// wholeNumber takes 2.0 or 2e0 for 2, as far as a double is exact.
func wholeNumber(value json.RawMessage) (uint64, error) {
	text := scalar(value)
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return n, nil
	}
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || number < 0 || number > 1<<53 || number != math.Trunc(number) {
		return 0, fmt.Errorf("%s is not a whole number", oneLine(value))
	}
	return uint64(number), nil
}

func milliseconds(value json.RawMessage) (int64, error) {
	number, err := strconv.ParseFloat(scalar(value), 64)
	if err != nil || !(math.Abs(number) < 1<<53) {
		return 0, fmt.Errorf("%s is not a time in milliseconds", oneLine(value))
	}
	return int64(math.Round(number)), nil
}

// Timeline is a media timeline: explicit entries, a template, or both.
type Timeline struct {
	Entries  []Entry
	Template *Template
}

// ParseTimeline reads a media timeline object, which may be gzipped.
func ParseTimeline(data []byte) (*Timeline, error) {
	var t Timeline
	var records []json.RawMessage
	data, err := jsondoc.Clean(data)
	if err == nil && json.Unmarshal(data, &records) != nil {
		err = errors.New("it is not an array")
	}
	if err == nil && len(records) > 0 && records[0][0] != '[' {
		records = []json.RawMessage{data} // a template alone
	}
	for i := 0; err == nil && i < len(records); i++ {
		err = t.add(records[i])
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the media timeline: %w", err)
	}
	return &t, nil
}

// add takes an entry or a template. A record that is neither is judged as the one of its length.
func (t *Timeline) add(record []byte) error {
	var entry Entry
	err := entry.UnmarshalJSON(record)
	if err == nil {
		t.Entries = append(t.Entries, entry)
		return nil
	}
	const templateItems = 6
	var items []json.RawMessage
	if json.Unmarshal(record, &items) != nil || len(items) != templateItems {
		return err
	}
	t.Template = &Template{}
	return t.Template.UnmarshalJSON(record)
}

// Find returns the last entry at or before a time on the media or wall-clock
// axis, and is false if there is none.
func (t *Timeline) Find(axis Axis, ms int64) (found Entry, ok bool) {
	on := func(e Entry) int64 {
		if axis == WallclockAxis {
			return e.Wallclock
		}
		return e.MediaTime
	}
	consider := func(e Entry) {
		isKnown := axis != WallclockAxis || e.Wallclock != 0
		isLatest := !ok || on(e) >= on(found)
		if isKnown && isLatest && on(e) <= ms {
			found, ok = e, true
		}
	}
	for _, e := range t.Entries {
		consider(e)
	}
	if p := t.Template; p != nil && on(p.Delta) > 0 && ms >= on(p.Start) {
		consider(p.Entry(uint64((ms - on(p.Start)) / on(p.Delta))))
	}
	return found, ok
}

// Event is a record of an event timeline (8.1). Exactly one index is set.
type Event struct {
	Wallclock *int64          `json:"t,omitempty"`
	Location  *Location       `json:"l,omitempty"`
	MediaTime *int64          `json:"m,omitempty"`
	Data      json.RawMessage `json:"data"`
}

// ParseEvents reads an event timeline object, which may be gzipped.
func ParseEvents(data []byte) (events []Event, err error) {
	var records []json.RawMessage
	data, err = jsondoc.Clean(data)
	if err == nil && json.Unmarshal(data, &records) != nil {
		err = errors.New("it is not an array")
	}
	for i := 0; err == nil && i < len(records); i++ {
		events = append(events, Event{})
		err = events[i].read(records[i])
		if err != nil {
			err = fmt.Errorf("record %d: %w", i+1, err)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the event timeline: %w", err)
	}
	return events, nil
}

func (e *Event) read(record []byte) error {
	fields, err := membersWithNulls(record)
	// Data may be any JSON value (draft -02, 8.2), but a null index is one that is not in use.
	fields = slices.DeleteFunc(fields, func(m member) bool { return m.isNull() && m.key != "data" })
	indexes := 0
	for i := 0; err == nil && i < len(fields); i++ {
		var ms int64
		switch value := fields[i].value; fields[i].key {
		case "t":
			ms, err = milliseconds(value)
			e.Wallclock = &ms
			indexes++
		case "m":
			ms, err = milliseconds(value)
			e.MediaTime = &ms
			indexes++
		case "l":
			err = json.Unmarshal(value, &e.Location)
			indexes++
		case "data":
			e.Data = value
		}
	}
	if err == nil && (indexes != 1 || e.Data == nil) {
		return errors.New("it needs data and exactly one of t, l and m")
	}
	return err
}

// MarshalRecords renders the entries or events of a timeline object.
func MarshalRecords[T Entry | Event](records []T, compress bool) ([]byte, error) {
	data, err := jsondoc.Marshal(append([]T{}, records...))
	if err != nil || !compress {
		return data, err
	}
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err = w.Write(data)
	err = errors.Join(err, w.Close())
	return b.Bytes(), err
}
