package packaging

import (
	"testing"

	"gstlocmaf/codec/msf"
)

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
