package reorder

import (
	"testing"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

// playing returns a buffer with a latency of 200 ms, which has given out object 0 of group 5.
func playing(t *testing.T, c Config) *Buffer {
	t.Helper()
	c.Latency = 200 * time.Millisecond
	r := &Buffer{Config: c}
	r.StartAt(5, at(0))
	r.arrive(0, 5, 0)
	r.expect(t, 0, "5.0")
	return r
}

func located(group, id uint64) *Object {
	return &Object{Object: packaging.Object{Location: wire.Location{Group: group, Object: id}}, Arrived: at(0)}
}

func fetched(group, id uint64) *Object {
	o := located(group, id)
	o.Fetched = true
	return o
}

func (r *Buffer) expectLosses(t *testing.T, groups uint64, why Cause) {
	t.Helper()
	got, cause := r.TakeLosses()
	if got != groups || got > 0 && cause != why {
		t.Errorf("%d groups are lost for cause %d, want %d for cause %d", got, cause, groups, why)
	}
}

func TestMissingGroupIsAwaitedAsTheTrackDemands(t *testing.T) {
	always := func(*Object, uint64) bool { return true }
	for name, c := range map[string]struct {
		config Config
		before func(*Buffer)
		due    int // group 8 arrives at 100 ms
		want   string
		lost   uint64
		why    Cause
	}{
		"for the latency":          {due: 300, want: "! 8.0", lost: 1, why: Late},
		"from the last progress":   {before: func(r *Buffer) { r.Progress(at(250)) }, due: 450, want: "! 8.0", lost: 1, why: Late},
		"five seconds if lossless": {config: Config{Lossless: true}, due: 5100, want: "! 8.0", lost: 1, why: Uncached},
		"at no loss if repeated":   {config: Config{Repeats: true}, due: 300, want: "8.0"},
		"not if only IDs skip":     {config: Config{Follows: always}, due: 100, want: "8.0"},
		"not after resubscribing":  {before: (*Buffer).Renew, due: 100, want: "! 8.0", lost: 1, why: Unsubscribed},
	} {
		t.Run(name, func(t *testing.T) {
			r := playing(t, c.config)
			r.EndGroup(wire.Location{Group: 5, Object: 1}, at(0))
			if c.before != nil {
				c.before(r)
			}
			r.expect(t, 0, "")
			r.arrive(100, 8, 0)
			if c.due > 100 {
				if o, _, retry := r.Pop(at(c.due-1), Arriving); o != nil || !retry.Equal(at(c.due)) {
					t.Fatalf("just before it is due, got %v and a retry after %v", o, retry.Sub(epoch))
				}
			}
			r.expect(t, c.due, c.want)
			r.expectLosses(t, c.lost, c.why)
		})
	}
}

func TestOutlookDecidesWhetherAHoleIsAwaited(t *testing.T) {
	for _, c := range []struct {
		outlook Outlook
		ms      int
		skipped bool
	}{{Arriving, 199, false}, {Arriving, 200, true}, {HeldBack, 60_000, false}, {Over, 0, true}} {
		r := playing(t, Config{})
		r.arrive(0, 5, 2)
		if o, lost, _ := r.Pop(at(c.ms), c.outlook); (o != nil) != c.skipped || lost != c.skipped {
			t.Errorf("%+v: got %v, after a loss: %v", c, o, lost)
		}
	}
}

func TestOpenStreamOfALosslessTrackIsAwaitedWithoutLimit(t *testing.T) {
	r := playing(t, Config{Lossless: true})
	r.BeginStream(&moqt.Stream{Group: 5}, at(0))
	r.arrive(0, 6, 0)
	r.expect(t, 60_000, "")
	r.arrive(60_000, 5, 1)
	r.EndGroup(wire.Location{Group: 5, Object: 2}, at(60_000))
	r.expect(t, 60_000, "5.1 6.0")
}

func TestGroupWithNoEndIsLostOnlyIfTheTimesShowAGap(t *testing.T) {
	for follows, want := range map[bool]string{true: "6.0", false: "! 6.0"} {
		r := playing(t, Config{Follows: func(*Object, uint64) bool { return follows }})
		r.BeginStream(&moqt.Stream{Group: 5, Stop: func() {}}, at(0))
		r.arrive(0, 6, 0)
		r.expect(t, 200, want)
	}
}

func TestUnmarkedGroupIsWholeOnceItIsAsLongAsTheOthers(t *testing.T) {
	r := playing(t, Config{})
	r.arrive(0, 5, 1)
	r.arrive(0, 6, 0)
	r.expect(t, 199, "5.1")
	r.expect(t, 200, "6.0")
	r.arrive(300, 7, 0)
	r.expect(t, 300, "")
	r.arrive(310, 6, 1)
	r.expect(t, 310, "6.1 7.0")
	r.expectLosses(t, 0, Late)
}

func TestObjectThatThePublisherNamedIsMissed(t *testing.T) {
	r := playing(t, Config{Follows: func(*Object, uint64) bool { return true }})
	r.Reaches(wire.Location{Group: 5, Object: 1}, at(0))
	s := &moqt.Stream{Group: 5}
	r.BeginStream(s, at(0))
	r.EndStream(s, true, true)
	r.arrive(0, 6, 0)
	r.expect(t, 199, "")
	r.expect(t, 200, "! 6.0")
}

func TestFetchMaySkipGroupsButNotObjects(t *testing.T) {
	gap := fetched(6, 3)
	gap.Gap = true
	for want, c := range map[string]struct {
		objects []*Object
		lost    uint64
	}{
		"5.1 9.0": {[]*Object{fetched(5, 1), fetched(9, 0)}, 0},
		"! 5.2":   {[]*Object{fetched(5, 2)}, 1},
		"! 7.0":   {[]*Object{gap, fetched(7, 0)}, 1},
	} {
		r := playing(t, Config{})
		r.Phase = Fetching
		for _, o := range c.objects {
			r.Add(o)
		}
		r.expect(t, 0, want)
		r.expectLosses(t, c.lost, Uncached)
	}
}

func TestNewPublisherMayNumberItsGroupsFromLowerDown(t *testing.T) {
	for renewed, want := range map[bool]string{true: "! 0.0", false: ""} {
		r := playing(t, Config{})
		if renewed {
			r.Renew()
		}
		r.arrive(0, 0, 0)
		r.expect(t, 1000, want)
	}
}

func TestStartingLaterDropsTheGroupsBefore(t *testing.T) {
	r := playing(t, Config{})
	var stopped bool
	r.BeginStream(&moqt.Stream{Group: 6, Stop: func() { stopped = true }}, at(0))
	r.arrive(0, 6, 0)
	r.StartAt(8, at(0))
	r.StartAt(7, at(0))
	if next, flowing := r.Next(); next != (wire.Location{Group: 8}) || !flowing || !stopped || r.Size() != 0 {
		t.Errorf("it awaits %v and holds %d bytes; it flows: %v, and has stopped the stream: %v", next, r.Size(), flowing, stopped)
	}
	r.arrive(0, 8, 0)
	r.expect(t, 0, "! 8.0")
}

func TestOnlyAnObjectThatCouldLeaveAtOnceIsNeeded(t *testing.T) {
	r := playing(t, Config{})
	if !r.Needs(located(5, 1)) || r.Needs(located(5, 2)) || !r.Needs(fetched(6, 0)) {
		t.Error("it should need the next object and the first of a FETCH, and no other")
	}
	r.Add(fetched(6, 0))
	if r.Needs(fetched(6, 1)) {
		t.Error("it needs the second object of a FETCH")
	}
}
