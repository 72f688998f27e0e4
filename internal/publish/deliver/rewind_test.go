package deliver_test

import (
	"testing"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
)

func TestShakaGetsTheFirstGroupOfARewindAlone(t *testing.T) {
	const shaka = "ShakaPlayer/v5.3.8"
	first := sent{"group 5": {"5.0", "5.1", "FIN"}}
	inBubble(t, "for half a second, however far apart the groups came", func(h host) {
		h.info.Implementation = shaka
		time.Sleep(8 * time.Second)
		h.add(at(7, 0))
		s := subscribe(h, wire.Params{Filter: from(at(5, 0))})
		time.Sleep(499 * time.Millisecond)
		s.want(first)
		time.Sleep(time.Millisecond)
		s.want(sent{"group 6": {"6.0", "6.1", "FIN"}, "group 7": {"7.0"}})
	})
	inBubble(t, "a group that ends meanwhile is not overtaken", func(h host) {
		h.info.Implementation, h.stalled = shaka, make(chan struct{})
		s := subscribe(h, wire.Params{Filter: from(at(5, 0))})
		h.stalled <- struct{}{}
		h.stalled <- struct{}{}
		s.want(first)
		h.add(at(7, 0))
		time.Sleep(time.Second)
		s.want(sent{})
		same(h.t, len(s.urgencies), 2) // the streams of 5 and 6
		close(h.stalled)
		s.want(sent{"group 6": {"6.0", "6.1", "FIN"}, "group 7": {"7.0"}})
	})
	inBubble(t, "what is held back says nothing of the path", func(h host) {
		h.info.Implementation, h.stalled = shaka, make(chan struct{})
		s := subscribe(h, wire.Params{Filter: from(at(5, 0))})
		time.Sleep(499 * time.Millisecond)
		same(h.t, s.served.Backlogs(), map[*cache.Track]int64{h.track: 0})
		time.Sleep(time.Millisecond)
		same(h.t, s.served.Backlogs(), map[*cache.Track]int64{h.track: 4 * (1 + media.ObjectOverhead)})
	})
	inBubble(t, "a joiner whose group ends as it joins is not held", func(h host) {
		h.info.Implementation, h.info.Draft, h.info.Fills = shaka, 18, false
		s := subscribe(h, wire.Params{Filter: &wire.Filter{Type: wire.LargestObject}})
		h.add(at(7, 0))
		time.Sleep(100 * time.Millisecond)
		s.want(sent{"group 6": {"6.0", "6.1", "FIN"}, "group 7": {"7.0"}})
	})
	inBubble(t, "nor is any other peer", func(h host) {
		s := subscribe(h, wire.Params{Filter: from(at(5, 0))})
		s.want(sent{"group 5": first["group 5"], "group 6": {"6.0", "6.1"}})
	})
}
