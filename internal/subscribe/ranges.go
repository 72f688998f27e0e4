package subscribe

// Ranges from the URL, seeks and finished broadcasts are all played by FETCH.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
)

// outOfRange is the error for a range that the publisher cannot serve.
type outOfRange struct{ error }

// lastGroup is the highest Group ID that every draft can write.
const lastGroup = 1<<62 - 1

// span is a range in one track. last is inclusive.
type span struct {
	first, last wire.Location
	from, until time.Duration
}

var errEnough = errors.New("the fetch has brought enough")

// fetchRanges plays the union of ranges. If the last is open and the track is
// live, it leaves that one to a subscription and returns its first group.
func (f *feed) fetchRanges(ctx context.Context, s moqt.Session, ranges []msf.Range) (live *uint64, err error) {
	in := f.intake(s)
	spans := make([]span, len(ranges))
	for i, r := range ranges {
		if spans[i], err = in.resolve(ctx, s, r); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(spans, func(a, b span) int {
		return cmp.Or(cmp.Compare(a.first.Group, b.first.Group), cmp.Compare(a.first.Object, b.first.Object))
	})
	f.update(func(time.Time) {
		f.order.joining, f.order.fetching, f.join, f.joinDue = false, true, &join{}, !f.order.flowing
		f.skipBefore, f.byFetch = spans[0].from, true
		// After a loss of the session it goes on where it was, so that a gap there shows.
		if at := f.order.next.Group; f.order.flowing {
			spans = slices.DeleteFunc(spans, func(s span) bool { return s.last.Group < at })
			if len(spans) > 0 && (len(ranges) == 1 || spans[0].first.Group < at) {
				spans[0].first.Group = at - min(at, 1)
			}
		}
	})
	for _, want := range spans {
		if want.last.Group == lastGroup && want.until == 0 && f.source.IsLive {
			return &want.first.Group, nil
		}
		if err := in.fetchSpan(ctx, s, want); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func explainRange(err error) error {
	if moqt.HasCode(err, wire.InvalidRange) || moqt.HasCode(err, wire.NotSupported) {
		return outOfRange{fmt.Errorf("the range is not available: %w", err)}
	}
	return err
}

func (in *intake) fetchSpan(ctx context.Context, s moqt.Session, want span) error {
	clock, _ := newUnpacker(in.source)
	// A group is fetched from its start, which is where decoding can begin.
	fetch := wire.Fetch{Type: wire.StandaloneFetch, Start: wire.Location{Group: want.first.Group}, End: want.last.Next()}
	_, err := s.Fetch(ctx, in.name(), fetch, wire.Params{}, func(w *wire.Object) error {
		if at, ok := in.timeOf(clock, w); ok && want.until != 0 && at >= want.until {
			return errEnough
		}
		return in.take(ctx, w, true)
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return explainRange(err)
}

func (in *intake) timeOf(clock unpacker, w *wire.Object) (time.Duration, bool) {
	if w.Status != wire.Normal {
		return 0, false
	}
	return timeOf(clock, *in.newObject(w, true))
}

// peek returns the first group at or after id, and when it starts.
func (in *intake) peek(ctx context.Context, s moqt.Session, id uint64) (group uint64, start time.Duration, err error) {
	clock, _ := newUnpacker(in.source)
	fetch := wire.Fetch{Type: wire.StandaloneFetch, Start: wire.Location{Group: id}, End: wire.Location{Group: lastGroup}}
	_, err = s.Fetch(ctx, in.name(), fetch, wire.Params{}, func(w *wire.Object) error {
		var ok bool
		if start, ok = in.timeOf(clock, w); ok || in.source.Codec == "" && w.Status == wire.Normal {
			group = w.Group
			return errEnough
		}
		return nil
	})
	switch {
	case errors.Is(err, errEnough):
		return group, start, nil
	case err == nil:
		err = moqt.Reject(wire.InvalidRange, "there is nothing in it")
	}
	return 0, 0, err
}

func (in *intake) resolve(ctx context.Context, s moqt.Session, r msf.Range) (span, error) {
	oldest, oldestTime, err := in.peek(ctx, s, 0)
	if err != nil {
		return span{}, explainRange(err)
	}
	want := span{first: wire.Location{Group: r.Start}, last: wire.Location{Group: min(r.End, lastGroup), Object: r.EndObject}}
	if r.Axis == msf.LocationAxis {
		if r.Start < oldest && r.Start != 0 && r.End >= oldest {
			in.r.config.Events.Warn(fmt.Errorf("track %q starts at group %d, as those before are no longer cached", in.source.Name, oldest))
		}
		want.first.Group = max(r.Start, min(oldest, r.End))
		return want, nil
	}
	if r.Axis == msf.WallclockAxis {
		if r, err = in.r.toMediaTime(ctx, s, r); err != nil {
			return want, err
		}
	}
	want.from, want.last = media.Milliseconds(r.Start), wire.Location{Group: lastGroup, Object: msf.Open}
	if r.End != msf.Open {
		want.until = media.Milliseconds(r.End + 1)
	}
	switch gone := fmt.Errorf("track %q is cached only from %v on; cache-duration at the publisher sets how much is kept",
		in.source.Name, oldestTime); {
	case in.source.Codec == "":
		want.first.Group = oldest // a timeline's own groups say nothing of media time
		return want, nil
	case want.until != 0 && want.until <= oldestTime:
		return want, outOfRange{fmt.Errorf("the range is no longer cached: %w", gone)}
	case want.from+time.Second < oldestTime && r.Start != 0:
		in.r.config.Events.Warn(gone)
	}
	want.first.Group, err = in.search(ctx, s, oldest, want.from)
	return want, err
}

// search returns the last group that starts at or before a time, from the group
// low on. It gallops and then bisects, so it needs no timeline.
func (in *intake) search(ctx context.Context, s moqt.Session, low uint64, target time.Duration) (uint64, error) {
	high := uint64(lastGroup) // no group from here on starts in time
	for stride := uint64(1); low+1 < high; stride = min(2*stride, lastGroup) {
		probe := low + min(stride, (high-low)/2)
		switch group, start, err := in.peek(ctx, s, probe); {
		case err == nil && start <= target && group >= probe:
			low = group
		case err == nil || moqt.HasCode(err, wire.InvalidRange):
			high = probe
		default:
			return 0, err
		}
	}
	return low, nil
}

// toMediaTime restates a wall-clock range by the broadcast's media timeline.
func (r *Receiver) toMediaTime(ctx context.Context, s moqt.Session, wall msf.Range) (msf.Range, error) {
	timeline, err := r.mediaTimeline(ctx, s)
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
func (r *Receiver) mediaTimeline(ctx context.Context, s moqt.Session) (*msf.Timeline, error) {
	r.mu.Lock()
	tracks, namespace := r.catalog.Tracks, r.link.catalog.Namespace
	r.mu.Unlock()
	for _, t := range tracks {
		timeline := &msf.Timeline{Template: t.Template}
		if t.Template != nil {
			timeline.Entries = []msf.Entry{t.Template.Start}
		} else if t.Packaging == msf.PackagingMediaTimeline {
			name := wire.Track{Namespace: t.FullNamespace(namespace), Name: t.Name}
			all := wire.Fetch{Type: wire.StandaloneFetch, End: wire.Location{Group: lastGroup}}
			if _, err := s.Fetch(ctx, name, all, wire.Params{}, func(w *wire.Object) error {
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
				timeline.Entries, timeline.Template = append(timeline.Entries, part.Entries...), cmp.Or(part.Template, timeline.Template)
				if len(timeline.Entries) > maxEntries {
					return outOfRange{fmt.Errorf("the media timeline is over the limit of %d entries; use mediatime-range", maxEntries)}
				}
				return nil
			}); err != nil {
				return nil, explainRange(err)
			}
			if timeline.Template != nil {
				timeline.Entries = append(timeline.Entries, timeline.Template.Start)
			}
		}
		if len(timeline.Entries) > 0 && timeline.Entries[0].Wallclock != 0 {
			return timeline, nil
		}
	}
	return nil, outOfRange{errors.New("a wall-clock range needs a media timeline, and the broadcast has none; " +
		"set media-timeline at the publisher, or use mediatime-range")}
}
