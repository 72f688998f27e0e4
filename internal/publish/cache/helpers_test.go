package cache

import (
	"reflect"
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	mt "gstlocmaf/tests/mediatest"
)

func at(group, object uint64) wire.Location { return wire.Location{Group: group, Object: object} }

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

// add adds objects that count for 1,000 bytes each. Object 2 of group 5 has the media time 5.2 s.
func add(t *testing.T, track *Track, locations ...wire.Location) {
	t.Helper()
	for _, l := range locations {
		o := packaging.Encoded{Payload: make([]byte, 1000-media.ObjectOverhead)}
		mt.Must(t, track.Add(t.Context(), l, o, time.Duration(10*l.Group+l.Object)*100*time.Millisecond))
	}
}

// holding returns a track with room for so many objects, to which some have been added.
func holding(t *testing.T, room int64, locations ...wire.Location) *Track {
	t.Helper()
	track := New(Settings{Keep: time.Hour, MaxBytes: 1000 * room})
	add(t, track, locations...)
	return track
}

// cached returns the location of each object that a subscription could be sent.
func cached(track *Track) (all []wire.Location) {
	for g := track.From(0); g != nil; g = track.From(g.ID + 1) {
		for id := g.First; id < g.Next(); id++ {
			all = append(all, at(g.ID, id))
		}
	}
	return all
}
