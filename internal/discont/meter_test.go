package discont

import (
	"testing"
	"time"
)

func TestTheTransitIsTheLeastOfFramesThatComeInRealTime(t *testing.T) {
	track := (&Feed{}).NewTrack("track")
	for at := time.Duration(0); at < 300*ms; at += step {
		track.Shift(Frame{Time: at, Duration: step, Arrival: 300 * ms}) // they have queued behind cached frames
	}
	flow(track, 300*ms, 400*ms, 320*ms)
	if track.Transit() != 20*ms || track.Proven() {
		t.Errorf("after a few frames the transit is %v, and is proven: %v", track.Transit(), track.Proven())
	}
	flow(track, 400*ms, 1500*ms, 420*ms)
	if !track.Proven() {
		t.Error("a second of frames does not prove it")
	}
}

func TestAQueueThatStandsForUnderASecondIsNotTheTransit(t *testing.T) {
	track := playing(&Feed{})
	flow(track, 12*second, 12900*ms, 2300*ms)
	if track.Transit() != -10*second {
		t.Errorf("the transit has risen by %v", track.Transit()+10*time.Second)
	}
}
