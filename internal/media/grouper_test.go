package media

import (
	"slices"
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

func TestGroupsOfAudioBeginAt(t *testing.T) {
	for name, c := range map[string]struct {
		duration time.Duration
		marked   bool // the first unit
		at, want []time.Duration
	}{
		"the grid, wherever the track began":  {2 * sec, false, []time.Duration{3, 4, 5, 6}, []time.Duration{3, 4, 6}},
		"a step back":                         {2 * sec, false, []time.Duration{5, 4, 5}, []time.Duration{5, 4}},
		"a step back, even between marks":     {2 * sec, true, []time.Duration{5, 9, 4}, []time.Duration{5, 4}},
		"the grid, after 30 s without a mark": {2 * sec, true, []time.Duration{0, 29, 30, 31, 32}, []time.Duration{0, 30, 32}},
		"every unit, with no duration":        {0, false, []time.Duration{0, 1, 2}, []time.Duration{0, 1, 2}},
	} {
		g := Grouper{Duration: c.duration}
		var got []time.Duration
		for i, at := range c.at {
			if g.Starts(Unit{Time: at * sec, Sync: true, Frames: 1, Marked: c.marked && i == 0}) {
				got = append(got, at)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestTenShortVideoGroupsInARowGetOneWarning(t *testing.T) {
	for name, c := range map[string]struct {
		video  bool
		frames []int // of each group
		want   int
	}{
		"nine have ended":     {true, slices.Repeat([]int{1}, 10), 0},
		"ten have ended":      {true, slices.Repeat([]int{2}, 11), 1},
		"two runs":            {true, slices.Repeat(append(slices.Repeat([]int{1}, 12), 3), 2), 1},
		"runs that are short": {true, slices.Repeat([]int{1, 1, 1, 1, 3}, 9), 0},
		"audio":               {false, slices.Repeat([]int{1}, 30), 0},
	} {
		got := 0
		g := Grouper{Warnings: &Once{Report: func(error) { got++ }}}
		for _, frames := range c.frames {
			for i := range frames {
				g.Starts(Unit{Video: c.video, Sync: i == 0, Frames: 1})
			}
		}
		if got != c.want {
			t.Errorf("%s: got %d warnings, want %d", name, got, c.want)
		}
	}
}
