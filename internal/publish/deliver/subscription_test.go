package deliver_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/publish/deliver"
	mt "gstlocmaf/tests/mediatest"
)

var (
	nextObject   = &wire.Filter{Type: wire.LargestObject}
	nextGroup    = &wire.Filter{Type: wire.NextGroupStart}
	currentGroup = &wire.Filter{Type: wire.RelativeStart}
	unfiltered   = &wire.Filter{Type: wire.Unfiltered}
)

func from(start wire.Location) *wire.Filter {
	return &wire.Filter{Type: wire.AbsoluteStart, Start: start}
}

func groups(first, last uint64) *wire.Filter {
	return &wire.Filter{Type: wire.AbsoluteRange, Start: at(first, 0), EndGroup: last}
}

func between(first, last wire.Location) *wire.Filter {
	return &wire.Filter{Type: wire.AbsoluteRange, Start: first, EndGroup: last.Group, EndObject: &last.Object}
}

func fillOf(requestID uint64, f *wire.Filter) *wire.Fill {
	return &wire.Fill{RequestID: requestID, Params: wire.Params{Filter: f}}
}

func inBubble(t *testing.T, name string, test func(host)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(newHost(t)) }) })
}

func TestLocationFilters(t *testing.T) {
	five, six, seven := []string{"5.0", "5.1", "FIN"}, []string{"6.0", "6.1", "6.2", "FIN"}, []string{"7.0"}
	for name, c := range map[string]struct {
		filter *wire.Filter
		want   sent
	}{
		"absent":               {nil, sent{"group 6": six, "group 7": seven}},
		"none":                 {unfiltered, sent{"group 6": six, "group 7": seven}},
		"next object":          {nextObject, sent{"group 6": six, "group 7": seven}}, // with no fill, it could not decode less
		"next group":           {nextGroup, sent{"group 7": seven}},
		"current group":        {currentGroup, sent{"group 6": six, "group 7": seven}},
		"a group back":         {&wire.Filter{Type: wire.RelativeStart, Back: 1}, sent{"group 5": five, "group 6": six, "group 7": seven}},
		"before the cache":     {from(at(1, 0)), sent{"group 6": six, "group 7": seven}},
		"from an object":       {from(at(6, 2)), sent{"group 6": {"6.2", "FIN"}, "group 7": seven}},
		"to a group":           {groups(5, 6), sent{"group 5": five, "group 6": six}},
		"to an object":         {between(at(5, 1), at(6, 1)), sent{"group 5": {"5.1", "FIN"}, "part of 6": {"6.0", "6.1", "FIN"}}},
		"entirely in the past": {groups(1, 2), sent{}},
	} {
		inBubble(t, name, func(h host) {
			s := subscribe(h, wire.Params{Filter: c.filter})
			h.add(at(6, 2), at(7, 0))
			s.want(c.want) // and no filter ends the subscription
			h.track.End()
			last := sent{"done": {fmt.Sprint(wire.TrackEnded)}}
			if c.want["group 7"] != nil {
				last["group 7"] = []string{"FIN"}
			}
			s.want(last)
		})
	}
}

func TestUpdateReplacesAFilter(t *testing.T) {
	for name, f := range map[string]*wire.Filter{"none": unfiltered, "next object": nextObject, "before the cache": from(at(0, 0))} {
		inBubble(t, "a later start by "+name, func(h host) {
			s := subscribe(h, wire.Params{Filter: from(at(100, 0))})
			s.want(sent{})
			s.update(wire.Params{Filter: f})
			s.want(sent{"group 6": {"6.0", "6.1"}})
		})
	}
	inBubble(t, "an end that has passed", func(h host) {
		s := subscribe(h, wire.Params{Filter: groups(5, 5)})
		h.add(at(7, 0))
		s.want(sent{"group 5": {"5.0", "5.1", "FIN"}})
		same(h.t, s.update(wire.Params{Filter: nextObject}), at(7, 0))
		s.want(sent{"group 7": {"7.0"}})
	})
	inBubble(t, "by an end within the open group", func(h host) {
		s := subscribe(h, wire.Params{})
		s.want(sent{"group 6": {"6.0", "6.1"}})
		s.update(wire.Params{Filter: between(at(6, 0), at(6, 1))})
		h.add(at(6, 2), at(7, 0))
		s.want(sent{"group 6": {"reset"}})
	})
}

func TestFillRanges(t *testing.T) {
	for name, c := range map[string]struct {
		filter *wire.Filter
		want   []string
	}{
		"current group":         {currentGroup, []string{"6.0", "6.1", "FIN"}},
		"from an object":        {from(at(5, 1)), []string{"5.1", "6.0", "6.1", "FIN"}},
		"to a group":            {groups(5, 5), []string{"5.0", "5.1", "FIN"}},
		"to an object":          {between(at(5, 1), at(6, 0)), []string{"5.1", "6.0", "FIN"}},
		"past the largest":      {groups(6, 9), []string{"6.0", "6.1", "FIN"}},
		"the whole track":       {unfiltered, []string{"gap to 4.0", "5.0", "5.1", "6.0", "6.1", "FIN"}},
		"no longer cached":      {between(at(2, 0), at(3, 7)), []string{"gap to 3.7", "FIN"}},
		"not yet published":     {from(at(7, 0)), nil},
		"next group":            {nextGroup, nil},
		"ends before it starts": {between(at(5, 1), at(5, 0)), nil},
		"the subscription's":    {nil, nil},
	} {
		inBubble(t, name, func(h host) {
			s := subscribe(h, wire.Params{Filter: nextObject, Fill: fillOf(2, c.filter)})
			h.add(at(6, 2))
			want := sent{"group 6": {"6.2"}}
			if c.want != nil {
				want["fill 2"] = c.want
			}
			s.want(want)
		})
	}
}

func TestFillInheritsWhatItDoesNotOverride(t *testing.T) {
	inBubble(t, "filter and order", func(h host) {
		s := subscribe(h, wire.Params{Filter: between(at(5, 1), at(6, 0)), Order: wire.Descending, Fill: fillOf(2, nil)})
		s.want(sent{"descending fill 2": {"6.0", "5.1", "FIN"}, "group 5": {"5.1", "FIN"}, "part of 6": {"6.0", "FIN"}})
		s.update(wire.Params{Fill: &wire.Fill{RequestID: 4, Params: wire.Params{Order: wire.Ascending}}})
		s.want(sent{"fill 4": {"5.1", "6.0", "FIN"}})
	})
}

func TestPausedSubscriptionHasNoFill(t *testing.T) {
	paused := wire.Params{Forward: new(false), Filter: nextObject, Fill: fillOf(2, currentGroup)}
	inBubble(t, "nor when it resumes", func(h host) {
		s := subscribe(h, paused)
		s.want(sent{})
		s.update(wire.Params{Forward: new(true)})
		s.want(sent{"group 6": {"6.0", "6.1"}})
	})
	inBubble(t, "until it asks again", func(h host) {
		s := subscribe(h, paused)
		s.update(wire.Params{Forward: new(true), Fill: fillOf(4, currentGroup)})
		h.add(at(6, 2))
		s.want(sent{"fill 4": {"6.0", "6.1", "FIN"}, "group 6": {"6.2"}})
	})
}

func TestSubscriptionResumesWithinTheGroupThatItPausedIn(t *testing.T) {
	paused := func(h host) *subscriber {
		s := subscribe(h, wire.Params{Filter: nextObject})
		s.want(sent{"group 6": {"6.0", "6.1"}})
		s.update(wire.Params{Forward: new(false)})
		h.add(at(6, 2))
		s.want(sent{"group 6": {"reset"}})
		return s
	}
	inBubble(t, "from its start", func(h host) {
		s := paused(h)
		s.update(wire.Params{Forward: new(true)})
		h.add(at(6, 3))
		s.want(sent{"group 6": {"6.0", "6.1", "6.2", "6.3"}})
	})
	inBubble(t, "or after a fill", func(h host) {
		s := paused(h)
		s.update(wire.Params{Forward: new(true), Fill: fillOf(4, currentGroup)})
		h.add(at(6, 3))
		s.want(sent{"fill 4": {"6.0", "6.1", "6.2", "FIN"}, "group 6": {"6.3"}})
	})
}

func TestFillsThatWaitForAStream(t *testing.T) {
	waiting := func(h host) *subscriber {
		s := subscribe(h, wire.Params{Filter: groups(1, 1)})
		s.credit = make(chan struct{})
		s.update(wire.Params{Fill: fillOf(2, groups(5, 5))})
		s.want(sent{})
		return s
	}
	inBubble(t, "outlast the cache and precede PUBLISH_DONE", func(h host) {
		s := waiting(h)
		mt.Must(h.t, h.track.Add(h.t.Context(), at(7, 0), packaging.Encoded{Payload: make([]byte, 1<<20)}, 0))
		h.track.End()
		s.want(sent{})
		close(s.credit)
		s.want(sent{"fill 2": {"5.0", "5.1", "FIN"}, "done": {fmt.Sprint(wire.TrackEnded)}})
	})
	inBubble(t, "hold updates back until the subscription is cancelled", func(h host) {
		s := waiting(h)
		taken := make(chan bool, 100)
		go func() {
			for range cap(taken) {
				s.apply(wire.Params{Fill: fillOf(4, currentGroup)})
				taken <- true
			}
		}()
		synctest.Wait()
		same(h.t, len(taken), 8)
		s.cancel()
		synctest.Wait()
		same(h.t, len(taken), cap(taken))
		h.track.AwaitNoReaders(h.t.Context())
	})
}

func TestPushedTrackWaitsBrieflyForAnUpdate(t *testing.T) {
	inBubble(t, "that asks for a fill", func(h host) {
		s := start(h, deliver.OfferTracks)
		h.add(at(7, 0))
		s.want(sent{})
		same(h.t, s.update(wire.Params{Fill: fillOf(1, from(at(6, 0)))}), at(7, 0))
		h.add(at(7, 1))
		s.want(sent{"fill 1": {"6.0", "6.1", "7.0", "FIN"}, "group 7": {"7.1"}})
	})
	inBubble(t, "that also has a later start", func(h host) {
		s := start(h, deliver.OfferTracks)
		s.update(wire.Params{Filter: nextGroup, Fill: fillOf(1, currentGroup)})
		h.add(at(6, 2), at(7, 0))
		s.want(sent{"fill 1": {"6.0", "6.1", "FIN"}, "group 7": {"7.0"}})
	})
	inBubble(t, "that never comes", func(h host) {
		s := start(h, deliver.OfferTracks)
		time.Sleep(time.Second)
		s.want(sent{"group 6": {"6.0", "6.1"}})
	})
}

func TestBeforeDraft22ARangeEndsItsSubscription(t *testing.T) {
	inBubble(t, "after its last group", func(h host) {
		h.info = moqt.Info{Draft: 18}
		s := subscribe(h, wire.Params{Filter: groups(6, 6)})
		s.want(sent{"group 6": {"6.0", "6.1"}})
		h.add(at(7, 0))
		s.want(sent{"group 6": {"FIN"}, "done": {fmt.Sprint(wire.SubscriptionEnded)}})
	})
	inBubble(t, "at once if it has passed", func(h host) {
		h.info = moqt.Info{Draft: 18}
		s := start(h, deliver.OfferAuto)
		err := s.handler.Subscribe(publication{s, video, wire.Params{Filter: groups(5, 5)}})
		same(h.t, moqt.HasCode(err, wire.InvalidRange), true)
	})
}

func TestSubscriberThatSendsNoJoiningFetchGetsTheWholeGroup(t *testing.T) {
	inBubble(t, "after two round trips and 30 ms", func(h host) {
		h.info = moqt.Info{Draft: 18}
		h.info.SmoothedRTT = 100 * time.Millisecond
		s := subscribe(h, wire.Params{Filter: nextObject})
		time.Sleep(229 * time.Millisecond)
		s.want(sent{})
		time.Sleep(time.Millisecond)
		s.want(sent{"group 6": {"6.0", "6.1"}})
	})
	inBubble(t, "or one that is refused", func(h host) {
		h.info = moqt.Info{Draft: 18}
		s := subscribe(h, wire.Params{Filter: nextObject})
		mt.WantError(h.t, s.joinAtGroup7(), "starts after")
		time.Sleep(30 * time.Millisecond)
		s.want(sent{"group 6": {"6.0", "6.1"}})
	})
}

// joinAtGroup7 sends a joining fetch that can only be refused, since the track has yet to reach that.
func (s *subscriber) joinAtGroup7() error {
	return s.handler.Fetch(&moqt.FetchResponse{Range: wire.Fetch{Type: wire.AbsoluteJoiningFetch, JoiningStart: 7}, Context: s.ctx})
}

func TestUpdateAndJoiningFetchMayComeInEitherOrder(t *testing.T) {
	inBubble(t, "a new start does not wait for the fetch", func(h host) {
		h.info = moqt.Info{Draft: 18}
		s := subscribe(h, wire.Params{Filter: nextObject})
		s.update(wire.Params{Filter: from(at(6, 1))})
		s.want(sent{"group 6": {"6.1"}})
	})
	inBubble(t, "the fetch waits for the update that resumes", func(h host) {
		h.info = moqt.Info{Draft: 18}
		s := subscribe(h, wire.Params{Forward: new(false)})
		mt.WantError(h.t, s.joinAtGroup7(), "nothing before it")
		time.AfterFunc(10*time.Millisecond, func() { s.apply(wire.Params{Forward: new(true)}) })
		mt.WantError(h.t, s.joinAtGroup7(), "starts after")
	})
}

func TestRequestForWhatIsNotThereIsRefused(t *testing.T) {
	inBubble(t, "by name", func(h host) {
		handler := start(h, deliver.OfferAuto).handler
		largest, err := handler.TrackStatus(video)
		mt.Must(h.t, err)
		same(h.t, *largest, at(6, 1))
		for why, track := range map[string]wire.Track{
			"there is no namespace": {Namespace: wire.Namespace{"other"}, Name: video.Name},
			"there is no track":     {Namespace: video.Namespace, Name: "other"},
		} {
			_, status := handler.TrackStatus(track)
			for _, err := range []error{status, handler.Fetch(&moqt.FetchResponse{Track: track})} {
				mt.WantError(h.t, err, why)
				same(h.t, moqt.HasCode(err, wire.DoesNotExist), true)
			}
		}
	})
	inBubble(t, "by Request ID", func(h host) {
		joining := wire.Fetch{Type: wire.RelativeJoiningFetch, JoiningID: 2}
		err := subscribe(h, wire.Params{}).handler.Fetch(&moqt.FetchResponse{Range: joining, Context: h.t.Context()})
		same(h.t, moqt.HasCode(err, wire.InvalidJoiningRequestID), true)
	})
}

func TestKeyFrameIsWantedByAJoinerAndByANewGroupRequest(t *testing.T) {
	inBubble(t, "unless that group has begun", func(h host) {
		wanted := func() (wanted bool) {
			h.track.Mu.Do(func() {
				wanted = h.track.WantsKeyFrame
				h.track.WantsKeyFrame = false
			})
			return wanted
		}
		h.track.DynamicGroups = true
		s := subscribe(h, wire.Params{})
		same(h.t, wanted(), true)
		for group, want := range map[uint64]bool{0: true, 5: false, 6: false, 7: true} {
			s.update(wire.Params{NewGroup: &group})
			same(h.t, wanted(), want)
		}
	})
}

func TestUrgencyFollowsSubscriberAndThenPublisherPriority(t *testing.T) {
	inBubble(t, "after the catalog", func(h host) {
		s := subscribe(h, wire.Params{}) // of publisher priority 0
		for i, c := range []struct {
			settings   cache.Settings
			subscriber *uint8
		}{
			{cache.Settings{IsCatalog: true}, new(uint8(255))},
			{cache.Settings{Priority: 64}, nil},
			{cache.Settings{Priority: 128}, nil},
			{cache.Settings{Priority: 255}, nil},
			{cache.Settings{Priority: 255}, new(uint8(1))},
		} {
			other := host{t: h.t, track: cache.New(c.settings)}
			other.add(at(uint64(10+i), 0))
			h.others[fmt.Sprint(i)] = other.track
			s.subscribe(wire.Track{Namespace: video.Namespace, Name: fmt.Sprint(i)}, wire.Params{Priority: c.subscriber})
		}
		same(h.t, s.urgencies, map[string]int8{"group 14": 2, "group 6": 4, "group 10": 1, "group 11": 6, "group 12": 6, "group 13": 6})
		same(h.t, s.served.Subscriptions(), 6)
	})
	inBubble(t, "for streams that are open already", func(h host) {
		h.stalled = make(chan struct{})
		h.track.Priority = 128
		s := subscribe(h, wire.Params{Fill: &wire.Fill{RequestID: 1}})
		h.add(at(7, 0))
		updateVideo := s.apply
		synctest.Wait()
		same(h.t, s.urgencies, map[string]int8{"fill 1": 2, "group 6": 3, "group 7": 2})

		audio := host{t: h.t, track: cache.New(cache.Settings{Priority: 64})}
		audio.add(at(10, 0))
		h.others["a"] = audio.track
		s.subscribe(wire.Track{Namespace: video.Namespace, Name: "a"}, wire.Params{})
		same(h.t, s.urgencies, map[string]int8{"group 10": 2, "fill 1": 4, "group 6": 5, "group 7": 4})

		updateVideo(wire.Params{Priority: new(uint8(1))})
		same(h.t, s.urgencies, map[string]int8{"fill 1": 2, "group 6": 3, "group 7": 2, "group 10": 4})
	})
}

func TestPeerGetsTimeToReadALosslessTrack(t *testing.T) {
	for name, c := range map[string]struct {
		implementation string
		length         time.Duration
		want           time.Duration
	}{
		"its length":              {"other", time.Minute, time.Minute},
		"unless it reads at once": {moqt.Implementation, time.Minute, 0},
	} {
		inBubble(t, name, func(h host) {
			h.track.Lossless = true
			h.info.Implementation = c.implementation
			s := subscribe(h, wire.Params{})
			mt.Must(h.t, h.track.Add(h.t.Context(), at(6, 2), packaging.Encoded{}, c.length))
			h.track.End()
			synctest.Wait()
			same(h.t, max(0, time.Until(s.served.PlayedBy())), c.want)
		})
	}
}
