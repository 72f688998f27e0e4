package media

import (
	"testing"
	"time"
)

func TestWhereGroupsBegin(t *testing.T) {
	// A unit a second: S is a sync sample, M one that the muxer marks, m a mark
	// on a frame that is not.
	for name, c := range map[string]struct {
		video       bool
		units, want string
	}{
		"key frames":                {true, "S..S.S", "^  ^ ^"},
		"marks beat key frames":     {true, "M.S.M.", "^   ^ "},
		"a mark waits for a key":    {true, "M.m.S.", "^   ^ "},
		"audio by duration":         {false, "SSSSSS", "^ ^ ^ "},
		"audio by the muxer's mark": {false, "MSSMSS", "^  ^  "},
	} {
		g, got := Grouper{Duration: 2 * time.Second}, ""
		for i, u := range c.units {
			unit := Unit{Time: time.Duration(i) * time.Second, Video: c.video, Frames: 1, Sync: u == 'S' || u == 'M', Marked: u == 'M' || u == 'm'}
			got += map[bool]string{true: "^", false: " "}[g.Starts(unit)]
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
