package deliver_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
	mt "gstlocmaf/tests/mediatest"
)

func (h host) addOfSize(l wire.Location, size int) {
	mt.Must(h.t, h.track.Add(h.t.Context(), l, packaging.Encoded{Payload: make([]byte, size)}, 0))
}

func TestGroupWithNoStreamOfItsOwnEndsWithAStatus(t *testing.T) {
	done := []string{fmt.Sprint(wire.TrackEnded)}
	inBubble(t, "a stream for each object", func(h host) {
		h.track.Mapping = cache.StreamPerObject
		s := subscribe(h, wire.Params{})
		h.track.End()
		s.want(sent{"part of 6": {"6.0", "FIN", "6.1", "FIN", "end at 6.2", "FIN"}, "done": done})
		same(h.t, h.counters.Objects.Load(), 2)
	})
	inBubble(t, "datagrams, and streams for what is too large", func(h host) {
		h.track.Mapping = cache.Datagrams
		h.addOfSize(at(6, 2), 501)  // for this path
		h.addOfSize(at(6, 3), 1101) // for any
		s := subscribe(h, wire.Params{})
		h.track.End()
		s.want(sent{"datagrams of 6": {"6.0", "6.1", "end at 6.4"}, "part of 6": {"6.2", "FIN", "6.3", "FIN"}})
		time.Sleep(200 * time.Millisecond) // so that PUBLISH_DONE does not overtake them
		s.want(sent{"done": done})
	})
	inBubble(t, "unless the filter ends first", func(h host) {
		h.track.Mapping = cache.StreamPerObject
		s := subscribe(h, wire.Params{Filter: between(at(6, 0), at(6, 0))})
		s.want(sent{"part of 6": {"6.0", "FIN"}})
	})
	inBubble(t, "or starts after it", func(h host) {
		h.track.Mapping = cache.StreamPerObject
		s := subscribe(h, wire.Params{Filter: from(at(6, 9))})
		h.track.End()
		s.want(sent{"done": done})
	})
}

func TestStalledGroupIsGivenUp(t *testing.T) {
	for name, c := range map[string]struct {
		params wire.Params
		after  time.Duration // the start of the next
	}{
		"after cache-duration":       {wire.Params{}, time.Hour},
		"after its subgroup timeout": {wire.Params{SubgroupTimeout: 300}, 300 * time.Millisecond},
	} {
		inBubble(t, name, func(h host) {
			h.stalled = make(chan struct{})
			s := subscribe(h, c.params)
			time.Sleep(2 * time.Hour)
			h.add(at(7, 0))
			time.Sleep(c.after - time.Millisecond)
			s.want(sent{})
			time.Sleep(time.Millisecond)
			s.want(sent{"group 6": {"timed out"}})
			close(h.stalled)
			s.want(sent{"group 7": {"7.0"}})
			same(h.t, h.counters.DroppedGroups.Load(), 1)
		})
	}
	inBubble(t, "when it leaves the cache", func(h host) {
		h.stalled = make(chan struct{})
		s := subscribe(h, wire.Params{})
		h.addOfSize(at(7, 0), 1<<20)
		s.want(sent{"group 6": {"timed out"}})
	})
	inBubble(t, "when an object is older than its timeout", func(h host) {
		h.stalled = make(chan struct{})
		s := subscribe(h, wire.Params{ObjectTimeout: 300})
		time.Sleep(301 * time.Millisecond)
		close(h.stalled)
		s.want(sent{"group 6": {"6.0", "timed out"}})
	})
	inBubble(t, "and is no loss, when the subscriber pauses", func(h host) {
		h.stalled = make(chan struct{})
		s := subscribe(h, wire.Params{})
		s.update(wire.Params{Forward: new(false)})
		s.want(sent{"group 6": {"reset"}})
		same(h.t, h.counters.DroppedGroups.Load(), 0)
	})
}

func TestNewGroupGoesBeforeOldUnlessTheOrderIsAscending(t *testing.T) {
	for order, old := range map[uint8]int8{0: 3, wire.Descending: 3, wire.Ascending: 2} {
		inBubble(t, fmt.Sprint("order ", order), func(h host) {
			h.stalled = make(chan struct{})
			s := subscribe(h, wire.Params{Order: order})
			h.add(at(7, 0))
			synctest.Wait()
			same(h.t, s.urgencies, map[string]int8{"group 6": old, "group 7": 2})
		})
	}
}

func TestLosslessTrackKeepsItsBacklogForAStalledSubscriber(t *testing.T) {
	inBubble(t, "beyond the size of the cache", func(h host) {
		h.track.Lossless = true
		h.stalled = make(chan struct{})
		s := subscribe(h, wire.Params{})
		h.addOfSize(at(7, 0), 1<<20)
		h.addOfSize(at(8, 0), 1<<20)
		time.Sleep(2 * time.Hour)
		same(h.t, s.served.Backlogs(), map[*cache.Track]int64{h.track: 2 + 2<<20 + 4*media.ObjectOverhead})
		close(h.stalled)
		s.want(sent{"group 6": {"6.0", "6.1", "FIN"}, "group 7": {"7.0", "FIN"}, "group 8": {"8.0"}})
		same(h.t, s.served.Backlogs(), map[*cache.Track]int64{h.track: 0})
	})
}

func TestTwinSubscriptionThatStartsPastTheEndOfItsGroup(t *testing.T) {
	inBubble(t, "goes on with the next", func(h host) {
		twin := wire.Track{Namespace: video.Namespace, Name: "twin"}
		h.others[twin.Name] = h.track.Twin(twin.Name, func() packaging.Translator {
			return func(o *packaging.Encoded) (packaging.Encoded, error) { return *o, nil }
		})
		s := start(h, deliver.OfferAuto)
		s.subscribe(twin, wire.Params{Filter: from(at(6, 9))})
		h.add(at(7, 0))
		s.want(sent{"group 6": {"FIN"}, "group 7": {"7.0"}})
	})
}
