package fmp4

import (
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

func TestDerivedDecodeTimesRecoverByTheKeyFrameAfterTimestampsGoBack(t *testing.T) {
	const step, groupLength = 40 * time.Millisecond, 10
	shownAs := [groupLength]int{0, 3, 1, 2, 6, 4, 5, 9, 7, 8}
	for name, c := range map[string]struct {
		from, until int // the frames that are moved
		by          time.Duration
		steadyFrom  int
	}{
		"a jump at a key frame":      {10, 40, -time.Hour, 10},
		"a jump within a group":      {14, 40, -time.Hour, 20},
		"a few frames far ahead":     {14, 17, time.Hour, 20},
		"one key frame far too soon": {10, 11, -time.Hour, 20},
	} {
		m := newWriter(t, h264)
		for i := range 40 {
			inGroup := i % groupLength
			meta := media.Untimed(media.Delta.If(inGroup > 0))
			meta.PTS = 2*time.Hour + time.Duration(i-inGroup+shownAs[inGroup])*step
			if i >= c.from && i < c.until {
				meta.PTS += c.by
			}
			chunk := write(t, m, frameOf(h264, inGroup == 0), meta)
			pts, dts, _ := chunk.Times(chunk.Header)
			want := meta.PTS - time.Duration(shownAs[inGroup]-inGroup+2)*step
			if i >= c.steadyFrom && (pts != meta.PTS || dts != want) {
				t.Errorf("%s: frame %d is decoded at %v and shown at %v, want %v and %v", name, i, dts, pts, want, meta.PTS)
				break
			}
		}
	}
}
