package publish

import (
	"context"
	"errors"
	"math"
	"testing"
	"time"

	mt "gstlocmaf/internal/mediatest"
	"gstlocmaf/internal/moqt/wire"
)

func TestCacheStaysWithinItsLimit(t *testing.T) {
	// The longer group is an encoder that sends no key frames.
	for _, groupLength := range []int{10, 1 << 20} {
		cache, c := &track{keep: time.Hour, maxBytes: 1 << 16}, cursor{}
		var at wire.Location
		for i := range 5000 {
			at = c.take(i%groupLength == 0)
			mt.Must(t, cache.add(t.Context(), at, &object{payload: make([]byte, 1000)}, 0))
			if cache.bytes > cache.maxBytes || *cache.largest() != at {
				t.Fatalf("after %v it holds %d bytes, up to %v", at, cache.bytes, cache.largest())
			}
		}
		if cache.bytes < cache.maxBytes/3 {
			t.Fatalf("it keeps only %d bytes", cache.bytes)
		}
	}
}

func TestOnlyALosslessTrackWaitsForItsSubscriber(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, lossless := range []bool{false, true} {
		cache, c := &track{maxBytes: 1 << 16, lossless: lossless, deliveries: []*delivery{{forward: true, endGroup: math.MaxUint64}}}, cursor{}
		var err error
		for i := 0; i < 3 && err == nil; i++ {
			err = cache.add(ctx, c.take(true), &object{payload: make([]byte, backlogLimit)}, 0)
		}
		if errors.Is(err, context.Canceled) != lossless {
			t.Fatalf("lossless is %v, and the error %v", lossless, err)
		}
	}
}

func TestGroupIDsRiseAcrossARestart(t *testing.T) {
	before := uint64(time.Now().UnixMilli())
	first := newCursor(cursor{})
	if first.next.Group < before {
		t.Fatalf("group %d is before the wall clock", first.next.Group)
	}
	var last wire.Location
	for range 100000 { // far faster than the clock
		last = first.take(true)
	}
	if second := newCursor(first); second.next.Group <= last.Group {
		t.Fatalf("group %d follows %d", second.next.Group, last.Group)
	}
}

func TestAlternatesThatStartTogetherShareAnID(t *testing.T) {
	b := &Broadcast{aligned: map[int]*alignment{}}
	for i, c := range []struct {
		at          time.Duration
		least, want uint64
	}{
		{0, 10, 10}, {time.Second, 11, 11}, {1500 * time.Millisecond, 12, 12}, {2 * time.Second, 13, 13},
		// The second has another timescale, and lacks the extra key frame.
		{0, 10, 10}, {time.Second + time.Millisecond, 11, 11}, {2 * time.Second, 12, 13},
	} {
		if got := b.align(1, c.at, c.least); got != c.want {
			t.Fatalf("group %d has the ID %d, want %d", i, got, c.want)
		}
	}
}
