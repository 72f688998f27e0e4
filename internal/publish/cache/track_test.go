package cache

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	mt "gstlocmaf/tests/mediatest"
)

func TestCacheStaysWithinItsLimit(t *testing.T) {
	// The longer group is an encoder that sends no key frames.
	for _, groupLength := range []uint64{10, 1 << 20} {
		track := New(Settings{Keep: time.Hour, MaxBytes: 1 << 16})
		for i := range uint64(5000) {
			at := wire.Location{Group: i / groupLength, Object: i % groupLength}
			mt.Must(t, track.Add(t.Context(), at, packaging.Encoded{Payload: make([]byte, 1000)}, 0))
			if track.Size() > track.MaxBytes || *track.Largest() != at {
				t.Fatalf("after %v it holds %d bytes, up to %v", at, track.Size(), track.Largest())
			}
		}
		if track.Size() < track.MaxBytes/3 {
			t.Fatalf("it keeps only %d bytes", track.Size())
		}
	}
}

// stalled is a Reader that has been sent nothing.
type stalled struct{ *Track }

func (stalled) Forwarding() bool        { return true }
func (s stalled) Backlog() int64        { return s.total }
func (stalled) Owed(wire.Location) bool { return true }

func TestOnlyALosslessTrackWaitsForItsSubscriber(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, lossless := range []bool{false, true} {
		track := New(Settings{MaxBytes: 1 << 16, Lossless: lossless})
		track.Attach(stalled{track})
		var err error
		for group := uint64(0); group < 3 && err == nil; group++ {
			err = track.Add(ctx, wire.Location{Group: group}, packaging.Encoded{Payload: make([]byte, backlogLimit)}, 0)
		}
		if errors.Is(err, context.Canceled) != lossless {
			t.Fatalf("lossless is %v, and the error %v", lossless, err)
		}
	}
}

// reader has been sent all that is before a location.
type reader struct {
	next    wire.Location
	backlog int64
	paused  bool
}

func (r *reader) Forwarding() bool             { return !r.paused }
func (r *reader) Backlog() int64               { return r.backlog }
func (r *reader) Owed(last wire.Location) bool { return !last.Before(r.next) }

func TestGroupIsKeptForATimeAfterItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		track := New(Settings{Keep: 2 * time.Second, MaxBytes: 1 << 20})
		add(t, track, at(1, 0))
		time.Sleep(time.Minute)
		add(t, track, at(2, 0))
		first := track.From(1)
		time.Sleep(2 * time.Second)
		add(t, track, at(2, 1))
		same(t, cached(track), []wire.Location{at(1, 0), at(2, 0), at(2, 1)})
		same(t, first.Cached.Err(), nil)

		time.Sleep(time.Millisecond)
		add(t, track, at(2, 2))
		same(t, cached(track), []wire.Location{at(2, 0), at(2, 1), at(2, 2)})
		same(t, first.Cached.Err(), context.Canceled)
	})
}

func TestFullCacheDropsTheOldestThatIsNotOwed(t *testing.T) {
	groups := []wire.Location{at(1, 0), at(1, 1), at(2, 0), at(3, 0)}
	oneGroup := []wire.Location{at(1, 0), at(1, 1), at(1, 2), at(1, 3)}
	for name, c := range map[string]struct {
		lossless    bool
		next        wire.Location // of its reader
		added, want []wire.Location
	}{
		"a whole group":                      {false, at(1, 0), groups, groups[2:]},
		"half of the only group":             {false, at(1, 0), oneGroup, oneGroup[2:]},
		"lossless, a group that is owed":     {true, at(1, 1), groups, groups},
		"lossless, a group that was sent":    {true, at(2, 0), groups, groups[2:]},
		"lossless, a half that is owed":      {true, at(1, 1), oneGroup, oneGroup},
		"lossless, a half that was all sent": {true, at(1, 2), oneGroup, oneGroup[2:]},
	} {
		t.Run(name, func(t *testing.T) {
			track := New(Settings{Keep: time.Hour, MaxBytes: 3000, Lossless: c.lossless})
			track.Attach(&reader{next: c.next})
			add(t, track, c.added...)
			same(t, cached(track), c.want)
			same(t, track.Size(), 1000*int64(len(c.want)))
		})
	}
}

func TestLosslessWriterGoesOnWhenItsSlowReaderLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		track := New(Settings{Keep: time.Hour, MaxBytes: 1 << 20, Lossless: true})
		slow := &reader{backlog: 4<<20 + 1}
		track.Attach(slow)
		track.Attach(&reader{backlog: 4 << 20})
		go add(t, track, at(1, 0))
		synctest.Wait()
		same(t, track.LockedLargest(), nil)
		track.Detach(slow)
		synctest.Wait()
		same(t, track.LockedLargest(), new(at(1, 0)))
	})
}

func TestWaitsForReadersEndWhenTheyComeAndGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		track, r, began := holding(t, 1), &reader{paused: true}, time.Now()
		track.Attach(r)
		track.AwaitReader(t.Context(), 2*time.Second)
		same(t, time.Since(began), 2*time.Second) // a paused one does not count

		time.AfterFunc(time.Second, func() { track.Mu.Do(func() { r.paused = false }) })
		track.AwaitReader(t.Context(), time.Hour)
		same(t, time.Since(began), 3*time.Second)

		time.AfterFunc(time.Second, func() { track.Detach(r) })
		track.AwaitNoReaders(t.Context())
		same(t, time.Since(began), 4*time.Second)
	})
}

func TestGroupIsClosedByTheNextOrByTheEnd(t *testing.T) {
	track := holding(t, 9, at(1, 0), at(7, 0))
	state := func() []bool { return []bool{track.From(1).Closed(), track.From(7).Closed(), track.Ended()} }
	same(t, state(), []bool{true, false, false})
	track.End()
	same(t, state(), []bool{true, true, true})
}

func TestOnlyANewGroupMeetsTheWishForAKeyFrame(t *testing.T) {
	track := holding(t, 9, at(1, 0))
	track.WantsKeyFrame = true
	add(t, track, at(1, 1))
	same(t, track.WantsKeyFrame, true)
	add(t, track, at(2, 0))
	same(t, track.WantsKeyFrame, false)
}

func TestTimelineListsTheGroupsThatAreCached(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const year2000 = 946684800000 // when a bubble begins
		track := holding(t, 3)
		same(t, track.Start(), 0)
		add(t, track, at(1, 0), at(2, 0))
		time.Sleep(time.Second)
		add(t, track, at(5, 0), at(5, 1))
		want := []msf.Entry{
			{MediaTime: 2000, Location: msf.Location{2, 0}, Wallclock: year2000},
			{MediaTime: 5000, Location: msf.Location{5, 0}, Wallclock: year2000 + 1000},
		}
		same(t, track.Entries(9), want)
		same(t, track.Entries(1), want[1:])
		same(t, track.Start(), 2*time.Second)
		mediaTime, bytes := track.Progress()
		same(t, mediaTime, 5100*time.Millisecond)
		same(t, bytes, 4000)
	})
}
