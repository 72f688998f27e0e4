package playout

import (
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

var patient = Config{Latency: second, Clocked: true}

func TestTheOffsetFollowsAQueueThatKeepsGrowingOnceAllFramesAreLate(t *testing.T) {
	audio := newPad(newTimeline(forPlayer, nil), media.KindAudio).flow(0, 10*second, 0)
	for _, f := range audio.coming {
		f.Arrival += max(0, f.Arrival-3*second) / 5
	}
	play(0, 12*second, 0, audio)
	audio.wantEach(t, 9*second, 10*second, func(o outcome) bool { return o.running > o.media+500*ms })
}

func TestTheOffsetStepsDownWhenTheSlowestTrackIsRemoved(t *testing.T) {
	line := newTimeline(patient, nil)
	video, audio := newPad(line, media.KindVideo).flow(0, 4*second, 500*ms), newPad(line, media.KindAudio).flow(500*ms, 9*second, 500*ms)
	play(0, 4*second, 0, video, audio)
	video.Remove()
	play(4*second, 9*second, 0, audio)
	audio.want(t, 6*second, 8*second, 6*second)
}

func TestTheOffsetStepsAfterARejoinThoughFramesAreInTime(t *testing.T) {
	audio := newPad(newTimeline(patient, nil), media.KindAudio).flow(0, 4*second, 0).flow(5*second, 10*second, 5500*ms)
	audio.coming[4*second/step].Rejoined = true
	play(0, 11*second, 0, audio)
	audio.want(t, 8*second, 10*second, 8500*ms)
}

func TestAFrameThatSaysItLastsForHoursDoesNotHideThoseAfterAStep(t *testing.T) {
	video := newPad(newTimeline(forPlayer, nil), media.KindVideo).flow(0, 4*second, 400*ms).flow(4400*ms, 10*second, 4400*ms)
	video.coming[50].Duration = time.Hour
	for _, f := range video.coming[4*second/step:] {
		f.PTS, f.DTS = f.PTS-400*ms, f.DTS-400*ms
		f.Arrival = max(4400*ms, f.Arrival-400*ms) // the path gets shorter
	}
	play(0, 11*second, 0, video)
	video.want(t, 8*second, 9*second, 8*second)
}

func TestAFramesOwnDurationSaysWhenTheNextIsDue(t *testing.T) {
	video := newPad(newTimeline(forPlayer, nil), media.KindVideo).flow(0, 2*second, 0)
	video.coming[len(video.coming)-1].Duration = 5 * step
	play(0, 2*second, 0, video)
	if lag := video.Lag(2*second + 4*step); lag != 0 {
		t.Errorf("when the frame ends, the lag is %v", lag)
	}
}

func TestARecordersMarginIsWhatAPlayersWouldBe(t *testing.T) {
	audio := newPad(newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups}, nil), media.KindAudio).burst(0, 2*second, 0).flow(2*second, 4*second, step)
	play(0, 3*second, 0, audio)
	if margin, known := audio.Margin(audio.latest, audio.latest.Arrival+50*ms); !known || margin != 150*ms {
		t.Errorf("a frame that is held up for 50 ms has a margin of %v (%v)", margin, known)
	}
}
