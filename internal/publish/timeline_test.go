package publish

import (
	"testing"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/publish/cache"
	mt "gstlocmaf/tests/mediatest"
)

func TestLongestTimelineCanBeRead(t *testing.T) {
	const firstID = 1 << 50
	track := cache.New(cache.Settings{Keep: time.Hour, MaxBytes: 1 << 30})
	for id := range uint64(2 * maxEntries) {
		mt.Must(t, track.Add(t.Context(), wire.Location{Group: firstID + id}, packaging.Encoded{}, 1<<40*time.Millisecond))
	}
	text, err := msf.MarshalRecords(track.Entries(maxEntries), false)
	mt.Must(t, err)
	timeline, err := msf.ParseTimeline(text)
	mt.Must(t, err)
	if n := len(timeline.Entries); n != maxEntries || timeline.Entries[n-1] != track.From(firstID+2*maxEntries-1).Entry {
		t.Fatalf("got %d entries, up to %v", n, timeline.Entries[n-1])
	}
}
