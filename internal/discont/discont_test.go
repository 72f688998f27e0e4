package discont

import (
	"slices"
	"testing"
	"time"
)

const (
	ms     = time.Millisecond
	second = time.Second
	step   = 20 * ms
)

// flow gives a track the frames between two timestamps in real time, and returns their shifted times.
func flow(t *Track, from, to, arrival time.Duration) (shifted []time.Duration) {
	for at := from; at < to; at += step {
		shift, _ := t.Shift(Frame{Time: at, Duration: step, Arrival: arrival + at - from})
		shifted = append(shifted, at+shift)
	}
	return shifted
}

func wantEven(t *testing.T, shifted []time.Duration, from time.Duration) {
	t.Helper()
	for i, at := range shifted {
		if want := from + time.Duration(i)*step; at != want {
			t.Fatalf("frame %d is at %v, want %v", i, at, want)
		}
	}
}

// playing returns a track that has had the frames from 10 s to 12 s, from arrival 0 on.
func playing(f *Feed) *Track {
	t := f.NewTrack("track")
	flow(t, 10*second, 12*second, 0)
	return t
}

func TestAStrayMovesAlone(t *testing.T) {
	for _, stray := range []time.Duration{0, 11800 * ms, 12100 * ms, time.Hour} {
		track := playing(&Feed{})
		if shift, verdict := track.Shift(Frame{Time: stray, Duration: step, Arrival: 2 * second}); stray+shift != 12*second || verdict != Stray {
			t.Errorf("the frame at %v is put at %v, with the verdict %v", stray, stray+shift, verdict)
		}
		wantEven(t, flow(track, 12*second+step, 14*second, 2*second+step), 12*second+step)
	}
}

func TestAStrayAmongCachedFramesShowsWithTheFrameAfterIt(t *testing.T) {
	const slow = 100 * ms
	for _, drift := range []time.Duration{0, ms} {
		track := new(Feed).NewTrack("track")
		var verdicts []Verdict
		for _, at := range []time.Duration{0, slow, time.Hour, 3*slow + drift, 4*slow + drift} {
			_, verdict := track.Shift(Frame{Time: at, Duration: slow, Cached: true})
			verdicts = append(verdicts, verdict)
		}
		if want := []Verdict{Even, Even, Doubtful, Overtaken, Even}; !slices.Equal(verdicts, want) {
			t.Errorf("with a drift of %v, the verdicts are %v, want %v", drift, verdicts, want)
		}
	}
}

func TestALastingJumpIsUndone(t *testing.T) {
	for _, jumped := range []time.Duration{0, 11800 * ms, 12200 * ms, time.Hour} {
		wantEven(t, flow(playing(&Feed{}), jumped, jumped+4*second, 2*second), 12*second)
	}
}

func TestACorrectionOfDriftIsBelievedAndTimeStillRises(t *testing.T) {
	for _, corrected := range []time.Duration{11900 * ms, 12100 * ms} {
		shifted := flow(playing(&Feed{}), corrected, corrected+second, 2*second)
		wantEven(t, shifted[10:], corrected+10*step)
		if shifted[0] < 12*second-step || !slices.IsSorted(shifted) {
			t.Errorf("after a correction to %v, the times are %v", corrected, shifted[:10])
		}
	}
}

func TestAPauseIsKept(t *testing.T) {
	for _, pause := range []time.Duration{100 * ms, second, time.Hour} {
		wantEven(t, flow(playing(&Feed{}), 12*second+pause, 13*second+pause, 2*second+pause), 12*second+pause)
	}
}

func TestAPauseThatComesWithAJumpIsKept(t *testing.T) {
	wantEven(t, flow(playing(&Feed{}), 0, 3*second, 7*second), 17*second)
	// A short silence may be the path's, until the transit shows that it was not.
	wantEven(t, flow(playing(&Feed{}), 0, 3*second, 3*second)[75:], 14500*ms)
}

func TestTracksThatMakeTheSameJumpStayExactlyInSync(t *testing.T) {
	feed := &Feed{}
	first, next := playing(feed), playing(feed)
	wantEven(t, flow(first, time.Hour, time.Hour+second, 2*second), 12*second)
	wantEven(t, flow(next, time.Hour+7*ms, time.Hour+second, 2*second), 12*second+7*ms)
	if feed.Shift() != 12*second-time.Hour {
		t.Errorf("subtitles are shifted by %v", feed.Shift())
	}
}

func TestANewTrackTakesTheAnchorThatFitsIt(t *testing.T) {
	for _, start := range []time.Duration{13 * second, time.Hour + second} {
		feed := &Feed{}
		flow(playing(feed), 12*second, 13*second, 2*second)
		flow(playing(feed), time.Hour, time.Hour+second, 2*second)
		wantEven(t, flow(feed.NewTrack("new"), start, start+second, 3*second), 13*second)
	}
}

func TestAHoleInAFeedThatIsNotInRealTimeIsKept(t *testing.T) {
	for _, pace := range []Pace{Claimed, Unpaced} {
		track := (&Feed{Pace: pace}).NewTrack("track")
		for _, at := range []time.Duration{0, step, 2 * step, time.Hour, time.Hour + step} {
			if shift, _ := track.Shift(Frame{Time: at, Duration: step}); shift != 0 {
				t.Errorf("at the pace %v, the frame at %v moves by %v", pace, at, shift)
			}
		}
	}
}

// The usual step is the length of a frame that states none, and sets how soon a track is idle.
func TestAPauseAfterTheFirstFrameIsNotTakenForTheUsualStep(t *testing.T) {
	for _, usual := range []time.Duration{step, 10 * second} {
		track := (&Feed{}).NewTrack("track")
		track.Shift(Frame{Cached: true})
		for i := range time.Duration(30) {
			track.Shift(Frame{Time: 30*time.Minute + i*usual, Cached: true})
		}
		if track.Step() < usual*9/10 || track.Step() > usual+100*ms {
			t.Errorf("with frames %v apart, the usual step is %v", usual, track.Step())
		}
	}
}

func TestAStrayAsLargeAsTheTracksOwnLastJumpMovesAlone(t *testing.T) {
	track := playing(&Feed{})
	flow(track, 11*second, 12*second, 2*second)
	if _, verdict := track.Shift(Frame{Time: 11 * second, Duration: step, Arrival: 3 * second}); verdict != Stray {
		t.Errorf("the verdict is %v", verdict)
	}
	wantEven(t, flow(track, 12*second+step, 13*second, 3*second+step), 13*second+step)
}
