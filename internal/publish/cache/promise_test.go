package cache

import (
	"math"
	"testing"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func wholeGroups(first, last uint64) Range { return RangeOf(at(first, 0), at(last, math.MaxUint64)) }

// fetchable has groups 5 and 7, of two objects each, and no more room. Group 4 has left it.
func fetchable(t *testing.T) *Track {
	return holding(t, 4, at(4, 0), at(5, 0), at(5, 1), at(7, 0), at(7, 1))
}

func promise(t *testing.T, track *Track, want Range) []Part {
	t.Helper()
	parts, _, err := track.Promise(want)
	mt.Must(t, err)
	return parts
}

func objectsLeft(track *Track, p Part) int {
	_, objects := track.ObjectsOf(p)
	return len(objects)
}

func TestRangeEndsAfterItsLastObject(t *testing.T) {
	r := RangeOf(at(5, 1), at(7, 3))
	same(t, r, Range{at(5, 1), at(7, 4)})
	same(t, r.Last(), at(7, 3))
}

func TestFetchOKSaysWhereTheRangeEnds(t *testing.T) {
	gone, five, seven := Part{Last: at(4, 0), Gone: true}, Part{Last: at(5, 1)}, Part{Last: at(7, 1)}
	for name, c := range map[string]struct {
		want   Range
		ended  bool
		answer moqt.Fetched
		parts  []Part
	}{
		"a whole group":          {wholeGroups(5, 5), false, moqt.Fetched{End: at(5, 0)}, []Part{five}},
		"to an object":           {RangeOf(at(5, 1), at(7, 0)), false, moqt.Fetched{End: at(7, 1)}, []Part{five, {Last: at(7, 0)}}},
		"past the largest":       {wholeGroups(7, 9), false, moqt.Fetched{End: at(7, 2)}, []Part{seven}},
		"past the track's end":   {wholeGroups(7, 9), true, moqt.Fetched{End: at(7, 2), EndOfTrack: true}, []Part{seven}},
		"short of the end":       {wholeGroups(5, 5), true, moqt.Fetched{End: at(5, 0)}, []Part{five}},
		"from before the cache":  {wholeGroups(0, 5), false, moqt.Fetched{End: at(5, 0)}, []Part{gone, five}},
		"an ID that was skipped": {wholeGroups(6, 6), false, moqt.Fetched{End: at(6, 0)}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			track := fetchable(t)
			if c.ended {
				track.End()
			}
			parts, answer, err := track.Promise(c.want)
			mt.Must(t, err)
			same(t, answer, c.answer)
			same(t, parts, c.parts)
		})
	}
}

func TestRangeOutsideTheCacheIsInvalid(t *testing.T) {
	for _, c := range []struct {
		track *Track
		want  Range
		why   string
	}{
		{holding(t, 1), wholeGroups(0, 9), "not been published yet"},
		{fetchable(t), RangeOf(at(7, 2), at(9, 0)), "not been published yet"},
		{fetchable(t), wholeGroups(1, 4), "the oldest group is 5"},
	} {
		_, _, err := c.track.Promise(c.want)
		mt.WantError(t, err, c.why)
		same(t, moqt.HasCode(err, wire.InvalidRange), true)
	}
}

func TestPromisedGroupOutlastsTheCacheUntilItsLastFetchIsOver(t *testing.T) {
	track := fetchable(t)
	first, second := promise(t, track, wholeGroups(0, 5)), promise(t, track, wholeGroups(5, 5))
	add(t, track, at(8, 0), at(8, 1))
	same(t, track.From(0).ID, 7)

	track.Release(first...)
	same(t, objectsLeft(track, second[0]), 2)
	same(t, track.Size(), 6000)
	track.Release(second...)
	same(t, objectsLeft(track, second[0]), 0)
	same(t, track.Size(), 4000)
}

func TestOldestPromiseIsBrokenWhenASecondCacheIsFull(t *testing.T) {
	track := fetchable(t)
	parts := promise(t, track, wholeGroups(5, 7))
	add(t, track, at(8, 0), at(8, 1))
	parts = append(parts, promise(t, track, wholeGroups(8, 8))...)
	add(t, track, at(9, 0), at(9, 1), at(9, 2), at(9, 3))
	same(t, []int{objectsLeft(track, parts[0]), objectsLeft(track, parts[1]), objectsLeft(track, parts[2])}, []int{0, 2, 2})
	same(t, track.Size(), 8000)
	track.Release(parts...)
	same(t, track.Size(), 4000)
}
