package publish

import (
	"testing"
	"time"

	"gstlocmaf/internal/moqt/wire"
)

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
