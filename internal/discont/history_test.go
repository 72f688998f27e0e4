package discont

import (
	"fmt"
	"testing"
	"time"
)

func TestTheUsualStep(t *testing.T) {
	for name, c := range map[string]struct {
		frames []Frame
		want   time.Duration
	}{
		"is a frame's duration":        {[]Frame{{Duration: step}}, step},
		"or else the time to the next": {[]Frame{{Time: second}, {Time: second + step}}, step},
		"has no hole of a loss in it":  {[]Frame{{}, {Time: step}, {Time: 10 * step, AfterLoss: true}}, step},
		"begins with the first frame that is later": {
			[]Frame{{}, {}, {}, {Time: step}, {Time: 3 * step}}, 3 * step / 2,
		},
	} {
		track := (&Feed{Pace: Unpaced}).NewTrack("track")
		for _, f := range c.frames {
			track.Shift(f)
		}
		if track.Step() != c.want {
			t.Errorf("the step %s, but it is %v and not %v", name, track.Step(), c.want)
		}
	}
}

func TestAStrayIsPutWhereTheLastFrameEnds(t *testing.T) {
	track := playing(&Feed{})
	track.Shift(Frame{Time: 12 * second, Duration: 3 * step, Arrival: 2 * second})
	if shift, _ := track.Shift(Frame{Duration: step, Arrival: 2*second + 3*step}); shift != 12*second+3*step {
		t.Errorf("it is put at %v", shift)
	}
}

// reordered gives a track the frames from one index to another of I P B B P B B, with no decode times. It
// returns how many had each verdict, and the last one's shift.
func reordered(t *Track, from, to int, origin time.Duration) (verdicts map[Verdict]int, shift time.Duration) {
	verdicts = map[Verdict]int{}
	for i := from; i < to; i++ {
		shown := i - 1
		if i == 0 {
			shown = 0
		} else if i%3 == 1 {
			shown = i + 2
		}
		var verdict Verdict
		shift, verdict = t.Shift(Frame{Time: origin + time.Duration(shown)*step, Reorder: 1, Arrival: time.Duration(i) * step})
		verdicts[verdict]++
	}
	return verdicts, shift
}

func TestAJumpAmongBFramesIsUndoneExactly(t *testing.T) {
	for _, by := range []time.Duration{-10 * step, -time.Minute, time.Minute} {
		track := (&Feed{}).NewTrack("track")
		before, _ := reordered(track, 0, 100, time.Hour)
		after, shift := reordered(track, 100, 200, time.Hour+by) // which begins with a P-frame
		if before[Even] != 100 || after[Jump] != 1 || (shift+by).Abs() > step/10 {
			t.Errorf("a jump by %v has the verdicts %v after %v, and a shift of %v", by, after, before, shift)
		}
	}
}

func TestAStrayAmongBFramesIsNoJumpThoughTheNextIsNearerToIt(t *testing.T) {
	track := (&Feed{}).NewTrack("track")
	reordered(track, 0, 100, time.Hour)
	for i, shown := range []time.Duration{110, 94, 101} { // a long run, whose first B-frame strays from 100
		_, verdict := track.Shift(Frame{Time: time.Hour + shown*step, Reorder: 1, Arrival: time.Duration(100+i) * step})
		if want := []Verdict{Even, Stray, Even}[i]; verdict != want {
			t.Fatalf("frame %d has the verdict %v", i, verdict)
		}
	}
}

func TestReorderingIsAllowedForBeforeTheStepIsKnown(t *testing.T) {
	track := (&Feed{}).NewTrack("track")
	for i, at := range []time.Duration{0, ms, 800 * ms, 400 * ms} {
		if _, verdict := track.Shift(Frame{Time: at, Reorder: 2, Arrival: time.Duration(i) * ms}); verdict != Even {
			t.Errorf("the frame at %v has the verdict %v", at, verdict)
		}
	}
}

func TestAStrayThatLookedInTimeIsNoJump(t *testing.T) {
	track := playing(&Feed{})
	// A repair delays it by as much as it is ahead, and those behind it too.
	track.Shift(Frame{Time: 12300 * ms, Duration: step, Arrival: 2300 * ms})
	for at := 12*second + step; at < 13*second; at += step {
		if _, verdict := track.Shift(Frame{Time: at, Duration: step, Arrival: max(at-10*second, 2300*ms)}); verdict != Even {
			t.Fatalf("the frame at %v has the verdict %v", at, verdict)
		}
	}
}

func TestAHoleIsBelievedIfThePathCanExplainItsFramesEarliness(t *testing.T) {
	for name, f := range map[string]Frame{
		"after a loss, which has emptied a queue":      {Time: 13 * second, Arrival: 2 * second, AfterLoss: true},
		"after a pause, in which the path has changed": {Time: 13 * second, Arrival: 2900 * ms},
	} {
		if shift, _ := playing(&Feed{}).Shift(f); shift != 0 {
			t.Errorf("%s, a frame moves by %v", name, shift)
		}
	}
}

func TestTheFramesThatAHoleHasRoomForAreCounted(t *testing.T) {
	track := playing(&Feed{})
	for _, c := range []struct {
		at   time.Duration
		want uint64
	}{{12*second + 5*step, 5}, {time.Hour, 0}, {time.Hour + step, 0}} {
		track.Shift(Frame{Time: c.at, Duration: step, Arrival: 2*second + 5*step, AfterLoss: true})
		if track.Missing() != c.want {
			t.Errorf("before the frame at %v, %d count as missing", c.at, track.Missing())
		}
	}
}

func TestAJumpIsLogged(t *testing.T) {
	var last string
	feed := &Feed{Debugf: func(format string, args ...any) { last = fmt.Sprintf(format, args...) }}
	if feed.Shift() != 0 {
		t.Errorf("a feed with no track has a shift of %v", feed.Shift())
	}
	flow(playing(feed), 0, second, 2*second)
	if last != "track: the timestamps jump by -12s at 11.98s" {
		t.Errorf("the log ends with %q", last)
	}
}
