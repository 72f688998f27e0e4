package track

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
	"gstlocmaf/internal/packaging"
)

// outOfRange is the error for a range that the publisher cannot serve.
type outOfRange struct{ error }

// lastGroup is the highest Group ID that every draft can write.
const lastGroup = 1<<62 - 1

// span is a range in one track.
type span struct {
	first, last wire.Location // inclusive
	from, until time.Duration // media times, or 0 where the range gives none
}

func (s span) isOpen() bool { return s.last.Group == lastGroup && s.until == 0 }

var errEnough = errors.New("the fetch has brought enough")

// fetchRanges plays the union of ranges. If the last is open and the track is
// live, it leaves that one to a subscription and returns its first group.
func (r requester) fetchRanges(ctx context.Context) (live *uint64, err error) {
	spans := make([]span, len(r.ranges))
	for i, asked := range r.ranges {
		spans[i], err = r.resolve(ctx, asked)
		if err != nil {
			return nil, err
		}
	}
	slices.SortFunc(spans, func(a, b span) int {
		return cmp.Or(cmp.Compare(a.first.Group, b.first.Group), cmp.Compare(a.first.Object, b.first.Object))
	})
	if next, flowing := r.Fetching(spans[0].from); flowing {
		spans = resume(spans, next.Group)
	}
	for _, want := range spans {
		if want.isOpen() && r.IsLive {
			return &want.first.Group, nil
		}
		if err := r.fetchSpan(ctx, want); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// resume returns what is left of sorted spans, after a session was lost at a group. It asks
// from one group earlier, so that a gap there shows.
func resume(spans []span, group uint64) []span {
	only := len(spans) == 1
	spans = slices.DeleteFunc(spans, func(s span) bool { return s.last.Group < group })
	if len(spans) > 0 && (only || spans[0].first.Group < group) {
		spans[0].first.Group = group - min(group, 1)
	}
	return spans
}

func explainRange(err error) error {
	if moqt.HasCode(err, wire.InvalidRange) || moqt.HasCode(err, wire.NotSupported) {
		return outOfRange{fmt.Errorf("the range is not available: %w", err)}
	}
	return err
}

func (r requester) fetchSpan(ctx context.Context, want span) error {
	reader := r.NewReader()
	r.Debugf("fetching from group %d", want.first.Group)
	// A group is fetched from its start, which is where decoding can begin.
	fetch := wire.Fetch{Type: wire.StandaloneFetch, Start: wire.Location{Group: want.first.Group}, End: want.last.Next()}
	_, err := r.conn.Session.Fetch(ctx, r.name(), fetch, wire.Params{}, func(w *wire.Object) error {
		if at, ok := r.timeOf(reader, w); ok && want.until != 0 && at >= want.until {
			return errEnough
		}
		return r.input.Fetched(ctx, w)
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return explainRange(err)
}

func (r requester) timeOf(reader packaging.Reader, w *wire.Object) (time.Duration, bool) {
	if w.Status != wire.Normal {
		return 0, false
	}
	return packaging.TimeOf(reader, r.input.Describe(w))
}

// peek returns the first group at or after id, and when it starts.
func (r requester) peek(ctx context.Context, id uint64) (group uint64, start time.Duration, err error) {
	reader := r.NewReader()
	fetch := wire.Fetch{Type: wire.StandaloneFetch, Start: wire.Location{Group: id}, End: wire.Location{Group: lastGroup}}
	_, err = r.conn.Session.Fetch(ctx, r.name(), fetch, wire.Params{}, func(w *wire.Object) error {
		var ok bool
		start, ok = r.timeOf(reader, w)
		isRecord := r.Codec == "" && w.Status == wire.Normal // which needs no time
		if ok || isRecord {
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

// Oldest asks for the earliest media time that can be fetched. Any goroutine may call it.
func (s *Subscriber) Oldest(ctx context.Context, conn *Connection) (time.Duration, error) {
	_, start, err := s.on(conn).peek(ctx, 0)
	return start, err
}

// resolve finds the groups that a range covers.
func (r requester) resolve(ctx context.Context, asked msf.Range) (span, error) {
	oldest, oldestTime, err := r.peek(ctx, 0)
	if err != nil {
		return span{}, explainRange(err)
	}
	want := span{first: wire.Location{Group: asked.Start}, last: wire.Location{Group: min(asked.End, lastGroup), Object: asked.EndObject}}
	if asked.Axis == msf.LocationAxis {
		partlyGone := asked.Start < oldest && oldest <= asked.End
		if partlyGone && asked.Start != 0 {
			r.config.Warn(fmt.Errorf("track %q starts at group %d, as those before are no longer cached", r.Name, oldest))
		}
		want.first.Group = max(asked.Start, min(oldest, asked.End))
		return want, nil
	}
	if asked.Axis == msf.WallclockAxis {
		asked, err = r.toMediaTime(ctx, asked)
		if err != nil {
			return want, err
		}
	}
	want.from = media.Milliseconds(asked.Start)
	want.last = wire.Location{Group: lastGroup, Object: msf.Open}
	if asked.End != msf.Open {
		want.until = media.Milliseconds(asked.End + 1)
	}
	gone := fmt.Errorf("track %q is cached only from %v on; cache-duration at the publisher sets how much is kept",
		r.Name, oldestTime)
	switch {
	case r.Codec == "":
		want.first.Group = oldest // a timeline's own groups say nothing of media time
		return want, nil
	case want.until != 0 && want.until <= oldestTime:
		return want, outOfRange{fmt.Errorf("the range is no longer cached: %w", gone)}
	case want.from+time.Second < oldestTime && asked.Start != 0:
		r.config.Warn(gone)
	}
	want.first.Group, err = r.search(ctx, oldest, want.from)
	return want, err
}

// search returns the last group that starts at or before a time, from the group
// low on. It gallops and then bisects, so it needs no timeline.
func (r requester) search(ctx context.Context, low uint64, target time.Duration) (uint64, error) {
	high := uint64(lastGroup) // no group from here on starts in time
	for stride := uint64(1); low+1 < high; stride = min(2*stride, lastGroup) {
		middle := low + min(stride, (high-low)/2)
		group, start, err := r.peek(ctx, middle)
		switch {
		case err == nil && start <= target && group >= middle:
			low = group
		case err == nil || moqt.HasCode(err, wire.InvalidRange):
			high = middle
		default:
			return 0, err
		}
	}
	return low, nil
}
