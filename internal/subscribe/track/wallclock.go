package track

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

// toMediaTime restates a wall-clock range by the broadcast's media timeline.
func (r requester) toMediaTime(ctx context.Context, wall msf.Range) (msf.Range, error) {
	timeline, err := r.mediaTimeline(ctx)
	if err != nil {
		return wall, err
	}
	convert := func(ms uint64) uint64 {
		entry, ok := timeline.Find(msf.WallclockAxis, int64(ms))
		if !ok {
			entry = timeline.Entries[0]
		}
		return uint64(max(0, entry.MediaTime+int64(ms)-entry.Wallclock))
	}
	converted := msf.Range{Axis: msf.MediaTimeAxis, Start: convert(wall.Start), End: msf.Open}
	if wall.End == msf.Open {
		return converted, nil
	}
	if int64(wall.End) < timeline.Entries[0].Wallclock {
		return wall, outOfRange{fmt.Errorf("the range is no longer cached: the media timeline starts at %d", timeline.Entries[0].Wallclock)}
	}
	converted.End = convert(wall.End)
	return converted, nil
}

// maxEntries bounds a media timeline with its updates applied.
const maxEntries = 1 << 20

// mediaTimeline returns the first timeline in the catalog, with at least one entry.
func (r requester) mediaTimeline(ctx context.Context) (*msf.Timeline, error) {
	for _, t := range r.conn.Catalog.Tracks {
		timeline := &msf.Timeline{Template: t.Template}
		if t.Template != nil {
			timeline.Entries = []msf.Entry{t.Template.Start}
		} else if packaging.Named(t.Packaging).Indexes {
			var err error
			timeline, err = r.fetchTimeline(ctx, wire.Track{Namespace: t.FullNamespace(r.conn.Namespace), Name: t.Name})
			if err != nil {
				return nil, explainRange(err)
			}
		}
		if len(timeline.Entries) > 0 && timeline.Entries[0].Wallclock != 0 {
			return timeline, nil
		}
	}
	return nil, outOfRange{errors.New("a wall-clock range needs a media timeline, and the broadcast has none; " +
		"set media-timeline at the publisher, or use mediatime-range")}
}

func (r requester) fetchTimeline(ctx context.Context, name wire.Track) (*msf.Timeline, error) {
	timeline := &msf.Timeline{}
	all := wire.Fetch{Type: wire.StandaloneFetch, End: wire.Location{Group: lastGroup}}
	_, err := r.conn.Session.Fetch(ctx, name, all, wire.Params{}, func(w *wire.Object) error {
		if w.Status != wire.Normal {
			return nil
		}
		part, err := msf.ParseTimeline(w.Payload)
		if err != nil {
			return outOfRange{err}
		}
		if w.Object == 0 {
			timeline.Entries = nil
		}
		timeline.Entries = append(timeline.Entries, part.Entries...)
		timeline.Template = cmp.Or(part.Template, timeline.Template)
		if len(timeline.Entries) > maxEntries {
			return outOfRange{fmt.Errorf("the media timeline is over the limit of %d entries; use mediatime-range", maxEntries)}
		}
		return nil
	})
	if timeline.Template != nil {
		timeline.Entries = append(timeline.Entries, timeline.Template.Start)
	}
	return timeline, err
}
