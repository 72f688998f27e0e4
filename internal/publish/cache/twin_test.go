package cache

import (
	"errors"
	"fmt"
	"testing"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/packaging"
	mt "gstlocmaf/tests/mediatest"
)

var errUntranslatable = errors.New("it cannot be translated")

// countingTwin has, for each payload, the number of objects that its Translator has been given.
// It fails at the third of a group. calls counts over all groups.
func countingTwin(track *Track) (twin *Track, calls *int) {
	calls = new(int)
	return track.Twin("twin", func() packaging.Translator {
		inGroup := 0
		return func(*packaging.Encoded) (packaging.Encoded, error) {
			*calls++
			inGroup++
			if inGroup == 3 {
				return packaging.Encoded{}, errUntranslatable
			}
			return packaging.Encoded{Payload: fmt.Append(nil, inGroup)}, nil
		}
	}), calls
}

func TestTwinLacksWhatIsTrueOnlyOfItsOriginal(t *testing.T) {
	track := New(Settings{Name: "v", Priority: 128, Lossless: true, Timescale: 1000, Properties: true, OnQUICPeer: func() {}})
	twin, _ := countingTwin(track)
	same(t, twin.Settings, Settings{Name: "twin", Priority: 128, Lossless: true})
	same(t, twin.Original() == track && track.Original() == track, true)
}

func TestTwinIsMadeOnceAndOnlyAsFarAsItIsWanted(t *testing.T) {
	track := holding(t, 9)
	twin, calls := countingTwin(track)
	add(t, track, at(1, 0), at(1, 1), at(2, 0), at(2, 1))
	mt.Must(t, track.Prepare(track.From(1), 2))
	same(t, *calls, 0)

	for range 2 {
		var payloads []string
		for _, p := range promise(t, twin, RangeOf(at(1, 0), at(2, 0))) {
			_, objects := twin.ObjectsOf(p)
			for _, o := range objects[:p.Last.Object+1] {
				w, _ := twin.OnWire(p.Last, o, varint.VI64)
				payloads = append(payloads, string(w.Payload))
			}
		}
		same(t, payloads, []string{"1", "2", "1"})
		same(t, *calls, 3)
	}
}

func TestTwinOfAGroupStopsAtItsFirstFailure(t *testing.T) {
	twin, calls := countingTwin(holding(t, 9, at(1, 0), at(1, 1), at(1, 2), at(1, 3)))
	g := twin.From(1)
	same(t, twin.Prepare(g, 4), errUntranslatable)
	same(t, twin.Prepare(g, 3), errUntranslatable)
	same(t, twin.Prepare(g, 2), nil)
	same(t, *calls, 3)
}

func TestTwinOfAGroupThatHasLostItsStartIsAGap(t *testing.T) {
	twin, _ := countingTwin(holding(t, 3, at(1, 0), at(1, 1), at(1, 2), at(1, 3)))
	mt.WantError(t, twin.Prepare(twin.From(1), 4), "its start has left the cache")
	first, objects := twin.ObjectsOf(Part{Last: at(1, 3)})
	same(t, first, 4)
	same(t, objects, nil)
}
