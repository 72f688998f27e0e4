package discont

import (
	"testing"
	"time"
)

// rejoin gives a track the first frame of a later subscription, and returns its shifted time.
func rejoin(t *Track, at, arrival time.Duration, restarted bool) time.Duration {
	shift, _ := t.Shift(Frame{Time: at, Duration: step, Arrival: arrival, Rejoined: true, Restarted: restarted})
	return at + shift
}

func TestALaterSubscriptionGoesOnUnlessThePublisherHasRestarted(t *testing.T) {
	for name, c := range map[string]struct {
		at        time.Duration
		restarted bool
		want      time.Duration
	}{
		"its group began during the outage": {14 * second, false, 14 * second},
		"its times go back":                 {0, false, 15 * second},
		"they go back a little":             {11970 * ms, false, 15 * second},
		"they are ahead of the clock":       {16 * second, false, 15 * second},
		"it is known to be another":         {14 * second, true, 15 * second},
	} {
		if got := rejoin(playing(&Feed{}), c.at, 5*second, c.restarted); got != c.want {
			t.Errorf("where %s, the first frame is at %v, want %v", name, got, c.want)
		}
	}
}

func TestARestartAnchorsAllTracksAnew(t *testing.T) {
	feed := &Feed{}
	early, behind, late := playing(feed), playing(feed), playing(feed)
	rejoin(early, 12500*ms, 5*second, false) // by chance, its times go on
	rejoin(behind, 11*second, 5*second, false)
	wantEven(t, flow(early, 12500*ms+step, 13*second, 5*second+step), 16500*ms+step)
	if at := rejoin(late, 18*second, 12100*ms, false); at != 22*second {
		t.Errorf("a track that starts 7 s later is at %v", at)
	}
}

func TestTracksThatJumpApartInTimeStillShareAnAnchor(t *testing.T) {
	for name, c := range map[string]struct {
		pace  Pace
		apart time.Duration // are the sizes of the two jumps
	}{"live": {RealTime, 7 * ms}, "in a file that loops": {Unpaced, 500 * ms}} {
		feed := &Feed{Pace: c.pace}
		first, next := playing(feed), playing(feed)
		flow(first, 0, 4*second, 2*second)
		flow(next, 12*second, 15*second, 2*second)
		flow(next, 3*second+c.apart, 4*second, 5*second)
		if next.Lasting() != first.Lasting() {
			t.Errorf("%s, the shifts are %v and %v", name, first.Lasting(), next.Lasting())
		}
	}
}

func TestAllTracksMoveAheadIfOnesAnchorWouldTakeItBack(t *testing.T) {
	for records, overlap := range map[bool]time.Duration{false: 500 * ms, true: 100 * ms} {
		feed := &Feed{Pace: Unpaced, Records: records}
		short, long := playing(feed), playing(feed)
		flow(long, 12*second, 12*second+overlap, 2*second)
		flow(short, 0, second, 2*second)
		wantEven(t, flow(long, 0, second, 3*second), 12*second+overlap)
		wantEven(t, flow(short, second, 2*second, 3*second), 13*second+overlap)
	}
}

// joining returns a track that has had its first fresh frame, after any cached ones.
func joining(f *Feed, at, arrival time.Duration, cached ...time.Duration) *Track {
	t := f.NewTrack("joining")
	for _, at := range cached {
		t.Shift(Frame{Time: at, Duration: step, Arrival: arrival, Cached: true})
	}
	t.Shift(Frame{Time: at, Duration: step, Arrival: arrival})
	return t
}

func TestAJoinFindsTheAnchorThatFits(t *testing.T) {
	feed := &Feed{}
	flow(playing(feed), 12*second, 13*second, 2*second)
	flow(playing(feed), 42*second, 43*second, 2*second)
	for at, want := range map[time.Duration]time.Duration{13 * second: 0, 43 * second: -30 * second} {
		track := joining(feed, at, 3*second, at-step)
		if track.Join(false); track.Lasting() != want || feed.Shift() != want {
			t.Errorf("a track at %v has a shift of %v, and subtitles one of %v", at, track.Lasting(), feed.Shift())
		}
		track.Remove()
	}
}

func TestANewTrackKeepsTheLatestAnchorIfThatFits(t *testing.T) {
	feed := &Feed{}
	flow(playing(feed), 12*second, 13*second, 2*second)
	flow(playing(feed), 13*second, 14*second, 2*second)
	wantEven(t, flow(feed.NewTrack("new"), 14*second, 15*second, 3*second), 13*second)
}

func TestAJumpAmongCachedFramesMovesThoseBeforeIt(t *testing.T) {
	for mustRise, want := range map[bool]time.Duration{false: -time.Hour, true: 0} {
		track := joining(&Feed{}, 2*step, 0, time.Hour-step, 0, step)
		if moved := track.Join(mustRise); moved != want || track.Lasting() != time.Hour+want {
			t.Errorf("if they have been recorded: %v, they move by %v, and the shift is %v", mustRise, moved, track.Lasting())
		}
	}
}
