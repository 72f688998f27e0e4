package playout

import (
	"slices"
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

// inGroups makes every tenth of the frames that are to come a key frame, and changes each.
func (p *pad) inGroups(change func(*Frame)) *pad {
	for i, f := range p.coming {
		f.Flags |= media.Delta.If(i%10 != 0)
		change(f)
	}
	return p
}

func TestWhichFramesKeepTheirTimestampsAfterAJump(t *testing.T) {
	for name, c := range map[string]struct {
		sealed   bool
		jumpsAt  time.Duration
		firstOwn time.Duration // the first frame after the jump that leaves with its own
	}{
		"all, if it is at a key frame":     {false, 2 * second, 0},
		"those from the next key frame on": {false, 2*second + 4*step, 6 * step},
		"all, if they are sealed":          {true, 2*second + 4*step, 0},
	} {
		video := newPad(newTimeline(forPlayer, nil), media.KindVideo).flow(time.Hour, time.Hour+c.jumpsAt, 0).flow(0, second, c.jumpsAt)
		play(0, 4*second, 0, video.inGroups(func(f *Frame) { f.Sealed = c.sealed }))
		video.want(t, 0, second, c.jumpsAt)
		video.wantEach(t, 0, second, func(o outcome) bool { return (o.PTS == o.media) == (o.media >= c.firstOwn) })
		if t.Failed() {
			t.Fatal(name)
		}
	}
}

func TestACachedGroupIsHiddenAndTheLiveEdgeKeepsItsTimestamps(t *testing.T) {
	for name, cached := range map[string]func(*pad) *pad{
		"plain":       func(p *pad) *pad { return p.burst(8*second, 10*second-step, 0) },
		"with a jump": func(p *pad) *pad { return p.burst(time.Hour, time.Hour+second, 0).burst(9*second, 10*second-step, 0) },
		"with a stray": func(p *pad) *pad {
			return p.burst(8*second, 9*second, 0).burst(30*second, 30*second+step, 0).burst(9*second+step, 10*second-step, 0)
		},
	} {
		line := newTimeline(forPlayer, nil)
		video := cached(newPad(line, media.KindVideo))
		for _, f := range video.coming[:len(video.coming)-1] {
			f.Origin = Cached
		}
		play(0, 3*second, 0, video.flow(10*second-step, 13*second, 40*ms).inGroups(func(f *Frame) { f.Flags |= media.Delta }))
		video.wantEach(t, 10*second+step, 12*second, func(o outcome) bool {
			return !o.hidden && o.PTS == o.media && (o.running-(o.media-10*second)).Abs() < 100*ms
		})
		if t.Failed() {
			t.Fatal(name)
		}
		if first := video.left[0]; !first.hidden || !first.outside {
			t.Errorf("%s, the first frame leaves as %+v", name, first)
		}
	}
}

func TestWhatPrecedesTheFirstShownFrameIsOutsideItsSegment(t *testing.T) {
	video := newPad(newTimeline(forPlayer, nil), media.KindVideo).burst(8*second, 10*second, second).flow(10*second, 12*second, second+step)
	play(0, 1100*ms, 0, video)
	first := video.left[slices.IndexFunc(video.left, func(o outcome) bool { return !o.hidden })]
	if video.current.Start != first.media || first.media < 10*second-4*step {
		t.Errorf("the first frame that is shown is %+v, in the segment %+v", first, video.current)
	}
}

func TestASeeksSegmentStartsAtItsTargetWhichTheFramesMayMoveOn(t *testing.T) {
	video := newPad(newTimeline(forPlayer, &Range{}), media.KindVideo).burst(20*second, 24*second, second)
	for _, f := range video.coming {
		f.From = 21010 * ms
	}
	if at := video.timeline.Position(Now{Running: time.Minute}); at != 0 {
		t.Errorf("before any frame, the position is %v", at)
	}
	play(0, 2*second, 0, video)
	if video.current.Start != 21010*ms {
		t.Errorf("the segment is %+v", video.current)
	}
}

func TestFramesGetTheDecodeTimeAndDurationThatTheyLack(t *testing.T) {
	video := newPad(newTimeline(forPlayer, nil), media.KindVideo).flow(second, 3*second, 0).inGroups(func(f *Frame) {
		f.DTS, f.Duration = media.None, media.None
	})
	play(0, 3*second, 0, video)
	video.wantEach(t, 2*second, 3*second, func(o outcome) bool { return o.DTS == o.media && o.Duration == step })
}

func TestAFrameLeavesShortlyBeforeItsTime(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	video := newPad(line, media.KindVideo).flow(0, 5*second, second)
	audio := newPad(line, media.KindAudio).flow(second, 6*second, second)
	play(0, 4*second, 0, video, audio)
	if last := audio.left[len(audio.left)-1]; (last.running - 4*second - ahead).Abs() > 2*step {
		t.Errorf("at 4 s, the last frame of the quicker track to have left is %+v", last)
	}
}

func TestCachedFramesThatWaitForASinkAreNotHiddenForThat(t *testing.T) {
	video := newPad(newTimeline(forPlayer, nil), media.KindVideo).flow(0, 2*second, 0).burst(2*second, 3*second, 2*second)
	play(0, 2*second, 0, video)
	video.arrive(2 * second)
	play(4*second, 5*second, 0, video)
	video.want(t, 2*second, 3*second, 2*second)
}

func TestAPlayerStartsAtTheLastCachedFrameAndNotTheFirst(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	video := newPad(line, media.KindVideo).burst(0, 10*second, 0)
	for i, f := range video.coming {
		f.Arrival = time.Duration(i) * ms // the live edge is half a second away
	}
	play(0, second, 0, video)
	video.wantHidden(t, 0, 9*second)
	if line.Delay(Now{Wall: second, Running: second}) != media.None {
		t.Error("there is a delay with no fresh frame")
	}
}

func TestARecorderThatIsAddedLaterGetsItsFirstKeyFrame(t *testing.T) {
	line := newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups}, nil)
	audio := newPad(line, media.KindAudio).flow(60*second, 64*second, 0)
	play(0, second, 0, audio)
	video := newPad(line, media.KindVideo).burst(55*second, 61*second, second).flow(61*second, 63*second, second)
	play(second, 4*second, 0, audio, video)
	video.want(t, 55*second, 63*second, 0)
}

func TestARecordingBeginsWithTheEarliestCachedFrameOfATrackThatFlows(t *testing.T) {
	line := newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups}, nil)
	audio := newPad(line, media.KindAudio).burst(58*second, 60*second, 0).flow(60*second, 62*second, step)
	play(0, 3*second, 0, audio)
	audio.want(t, 58*second, 62*second, 0)
}

func TestSubtitlesDoNotHoldUpTheCrossingOfAHole(t *testing.T) {
	line := newTimeline(forPlayer, &Range{SkipsHoles: true})
	video := newPad(line, media.KindVideo).burst(0, second, 0).burst(30*second, 31*second, 0)
	play(0, second, 0, video, newPad(line, media.KindData))
	video.want(t, 30*second, 31*second, second)
}

func TestATrackWithAClockOfItsOwnKeepsItsTimestampsFromWithinAGroup(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	audio := newPad(line, media.KindAudio).flow(0, 3*second, 0)
	video := newPad(line, media.KindVideo).flow(time.Hour, time.Hour+second, second).inGroups(func(f *Frame) { f.Flags |= media.Delta })
	play(0, 3*second, 0, audio, video)
	video.wantEach(t, time.Hour, time.Hour+second, func(o outcome) bool { return o.PTS == o.media })
}

func TestAStrayAmongCachedFramesMovesAloneAndAPauseIsKept(t *testing.T) {
	recorder := Config{Latency: 200 * ms, Mode: WholeGroups}
	video := newPad(newTimeline(recorder, nil), media.KindVideo).burst(0, second, 0).burst(time.Hour, time.Hour+step, 0).burst(second+step, 2*second, 500*ms)
	play(0, second, 0, video)
	video.want(t, 0, second, 0)
	video.want(t, time.Hour, time.Hour+step, second)
	video.want(t, second+step, 2*second, second+step)

	paused := newPad(newTimeline(recorder, nil), media.KindVideo).burst(0, second, 0).burst(5*second, 6*second, 0).burst(9*second, 9*second+step, 0)
	play(0, 3*second, 0, paused)
	paused.want(t, 5*second, 6*second, 5*second)
	paused.want(t, 9*second, 9*second+step, 9*second)
}

func TestARecordingsTimeRisesThoughAStrayHasLeftAsItWas(t *testing.T) {
	line := newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups, Clocked: true}, nil)
	video := newPad(line, media.KindVideo).burst(0, second, 0).burst(9*second, 9*second+step, 0).flow(second+step, 3*second, 500*ms)
	play(0, 3*second, 0, video)
	if len(video.left) != 150 || !slices.IsSortedFunc(video.left, func(a, b outcome) int { return int((a.running - b.running) / ms) }) {
		t.Errorf("the frames leave as %v", video.left)
	}
}
