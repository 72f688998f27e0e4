package publish

import (
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/internal/mediatest"
)

func TestLongestTimelineCanBeRead(t *testing.T) {
	var cache track
	for id := range uint64(2 * maxEntries) {
		cache.groups = append(cache.groups, &group{entry: msf.Entry{MediaTime: 1 << 40, Location: msf.Location{1<<50 + id, 0}, Wallclock: 1 << 42}})
	}
	text, err := msf.MarshalRecords(cache.entries(maxEntries), false)
	mt.Must(t, err)
	timeline, err := msf.ParseTimeline(text)
	mt.Must(t, err)
	if n := len(timeline.Entries); n != maxEntries || timeline.Entries[n-1] != cache.groups[2*maxEntries-1].entry {
		t.Fatalf("got %d entries, up to %v", n, timeline.Entries[n-1])
	}
}

func TestHistoryKeepsTheLatestEventsThatFit(t *testing.T) {
	for size, want := range map[int]int{1: maxHistory, maxHistorySize / 4: 4, maxHistorySize + 1: 0} {
		events, data := make([]msf.Event, 1000), make([]byte, size)
		for i := range events {
			events[i] = msf.Event{MediaTime: new(int64(i)), Data: data}
		}
		if got := recent(events); len(got) != want || want > 0 && *got[0].MediaTime != int64(1000-want) {
			t.Errorf("kept %d events of %d bytes, want the last %d", len(got), size, want)
		}
	}
}
