package deliver_test

import (
	"testing"
	"time"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
)

// forShaka gives the track a standalone form, whose objects are noted with a star.
func (h host) forShaka(ackDelay time.Duration) host {
	h.info.Implementation, h.ackDelay = "ShakaPlayer/v5.3.8", ackDelay
	h.track.Standalone = h.track.Twin(h.track.Name, func() packaging.Translator {
		return func(*packaging.Encoded) (packaging.Encoded, error) {
			return packaging.Encoded{Forms: [2]packaging.Form{{Head: []byte("*")}, {Head: []byte("*")}}}, nil
		}
	})
	return h
}

func TestShakaNeverGetsTheDeltasOfTwoGroupsMixed(t *testing.T) {
	const ms = time.Millisecond
	inBubble(t, "a live group waits for the acknowledgement of the last", func(h host) {
		s := subscribe(h.forShaka(200*ms), wire.Params{})
		h.add(at(7, 0), at(7, 1))
		time.Sleep(199 * ms)
		s.want(sent{"group 6": {"6.0", "6.1"}})
		time.Sleep(ms)
		s.want(sent{"group 6": {"FIN"}, "group 7": {"7.0", "7.1"}})
	})
	inBubble(t, "but not for long", func(h host) {
		s := subscribe(h.forShaka(time.Minute), wire.Params{})
		h.add(at(7, 0), at(7, 1))
		time.Sleep(1100 * ms)
		s.want(sent{"group 6": {"6.0", "6.1"}, "group 7": {"7.0*", "7.1*"}})
	})
	inBubble(t, "a rewind goes in order, and has deltas again once it has caught up", func(h host) {
		h.stalled = make(chan struct{})
		s := subscribe(h.forShaka(0), wire.Params{Filter: from(at(5, 0))})
		time.Sleep(time.Minute)
		same(h.t, len(s.urgencies), 1) // only one stream is open
		close(h.stalled)
		s.want(sent{"group 5": {"5.0*", "5.1*", "FIN"}, "group 6": {"6.0*", "6.1*"}})
		h.add(at(7, 0), at(7, 1))
		s.want(sent{"group 6": {"FIN"}, "group 7": {"7.0", "7.1"}})
	})
	for name, c := range map[string]struct {
		filter *wire.Filter
		want   sent
	}{
		"joiner": {nil, sent{"group 6": {"6.0*", "6.1*"}}},
		"rewind": {from(at(5, 0)), sent{"group 5": {"5.0*", "5.1*", "FIN"}, "group 6": {"6.0*", "6.1*"}}},
	} {
		inBubble(t, "a "+name+" has no deltas while it may still be reading the cache", func(h host) {
			time.Sleep(2 * time.Second)
			s := subscribe(h.forShaka(0), wire.Params{Filter: c.filter})
			time.Sleep(500 * ms)
			s.want(c.want)
			time.Sleep(1499 * ms)
			h.add(at(7, 0), at(7, 1))
			s.want(sent{"group 6": {"FIN"}, "group 7": {"7.0*", "7.1*"}})
			time.Sleep(ms)
			h.add(at(8, 0), at(8, 1))
			s.want(sent{"group 7": {"FIN"}, "group 8": {"8.0", "8.1"}})
		})
	}
	inBubble(t, "any other peer does not wait, and may be a relay", func(h host) {
		var relays int
		h = h.forShaka(time.Minute)
		h.track.OnRelay = func() { relays++ }
		subscribe(h, wire.Params{})
		same(h.t, relays, 0)
		h.info.Implementation = "moq-lite-rs"
		s := subscribe(h, wire.Params{})
		h.add(at(7, 0))
		s.want(sent{"group 6": {"6.0", "6.1", "FIN"}, "group 7": {"7.0"}})
		same(h.t, relays, 1)
	})
}
