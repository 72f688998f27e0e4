package playout

import (
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

func TestNoGapComesBeforeThereIsAnOffset(t *testing.T) {
	waiting := newPad(newTimeline(forPlayer, nil), media.KindVideo)
	play(0, 3*second, 0, waiting)
	if len(waiting.gaps) > 0 || waiting.timeline.Delay(Now{}) != media.None || waiting.timeline.Position(Now{}) != media.None {
		t.Errorf("with no frame, there are the gaps %v, a delay or a position", waiting.gaps)
	}
}

func TestAGapComesOnlyAfterASilenceAndNeverWhereFramesMayYetBe(t *testing.T) {
	for name, config := range map[string]Config{"player": forPlayer, "recorder": {Latency: 200 * ms, Mode: WholeGroups}} {
		line := newTimeline(config, nil)
		audio := newPad(line, media.KindAudio).flow(0, 6*second, 0)
		video := newPad(line, media.KindVideo).flow(0, second, 0).flow(1400*ms, 6*second, 1400*ms)
		play(0, 6*second, 0, audio, video)
		if len(video.gaps) > 0 {
			t.Errorf("for a %s, a short pause has the gaps %v", name, video.gaps)
		}
	}
}

func TestARecordersSlowTrackGetsNoGapsWhileItsFramesCome(t *testing.T) {
	line := newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups}, &Range{})
	audio := newPad(line, media.KindAudio).burst(0, 10*second, 0)
	video := newPad(line, media.KindVideo).burst(0, 10*second, 0)
	for _, f := range video.coming {
		f.Arrival = f.PTS * 2 / 3
	}
	play(0, 3*second, 0, audio, video)
	if len(video.gaps) > 0 {
		t.Errorf("it has the gaps %v", video.gaps)
	}
}

func TestAPlayersOnlyTrackGetsGapsByTheClock(t *testing.T) {
	video := newPad(newTimeline(forPlayer, nil), media.KindVideo).flow(0, second, 0)
	play(0, 3*second, 0, video)
	if len(video.gaps) == 0 || video.gaps[len(video.gaps)-1][1] < 2700*ms {
		t.Errorf("it has the gaps %v", video.gaps)
	}
}

func TestSubtitlesGetGapsUpToNowAndFollowTheOthersJumps(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	video := newPad(line, media.KindVideo).flow(time.Hour, time.Hour+2*second, 0).flow(0, 6*second, 2*second)
	text := newPad(line, media.KindData).flow(second, second+step, 3*second).flow(3500*ms, 3500*ms+step, 4*second)
	play(0, 6*second, 0, video, text)
	text.want(t, second, second+step, 3*second)
	text.want(t, 3500*ms, 3500*ms+step, 5500*ms) // it is sent ahead of its time, which is no jump
	var covered time.Duration
	for _, gap := range text.gaps {
		if gap[0] < covered || gap[1] <= gap[0] {
			t.Fatalf("a gap from %v to %v follows %v", gap[0], gap[1], covered)
		}
		covered = gap[1]
	}
	if text.gaps[0][0] > 100*ms || covered < 5900*ms || text.Lag(6*second) != 0 {
		t.Errorf("the gaps are %v, and the lag is %v", text.gaps, text.Lag(6*second))
	}
}

func TestAGapAfterHiddenFramesHasASegmentThatShowsIt(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	video := newPad(line, media.KindVideo).flow(60*second, 64*second, 0)
	audio := newPad(line, media.KindAudio).burst(40*second, 41*second, 0)
	play(0, 4*second, 0, video, audio)
	audio.wantHidden(t, 40*second, 41*second)
	if len(audio.gaps) == 0 || audio.current.Start > 61*second {
		t.Errorf("it has the gaps %v in the segment %+v", audio.gaps, audio.current)
	}
}

func TestNoGapPrecedesMediaTimeZero(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	video, audio := newPad(line, media.KindVideo).flow(0, 2*second, 10*second), newPad(line, media.KindAudio)
	play(10*second, 12*second, 0, video, audio)
	if first := audio.gaps[0]; first[0] > first[1] || first[1] > 11*second {
		t.Errorf("the first gap is from %v to %v", first[0], first[1])
	}
}
