package playout

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

const (
	ms     = time.Millisecond
	second = time.Second
)

var forPlayer = Config{Latency: 200 * ms, Clocked: true}

// outcome is how a frame left.
type outcome struct {
	media, running time.Duration
	hidden         bool
	outside        bool // of its segment
	media.Meta
}

// pad is a track with the frames that are to arrive on it, and what has left it.
type pad struct {
	*Track
	coming, waiting []*Frame
	current         media.Segment
	left            []outcome
	gaps            [][2]time.Duration // from one running time to another
}

func newTimeline(config Config, within *Range) *Timeline {
	t := New(func(string, ...any) {})
	t.Configure(config)
	if within != nil {
		t.PlayRange(*within)
	}
	return t
}

func newPad(line *Timeline, kind string) *pad { return &pad{Track: line.Add("track", kind)} }

// burst adds the frames between two media times, which all arrive at once from a cache.
func (p *pad) burst(from, to, arrival time.Duration) *pad {
	for at := from; at < to; at += step {
		p.coming = append(p.coming, &Frame{Frame: media.Frame{Meta: media.Meta{PTS: at, DTS: at, Duration: step}}, Arrival: arrival, Origin: Cached})
	}
	p.coming[len(p.coming)-1].Origin = Edge
	return p
}

// flow adds the frames between two media times, which arrive in real time from arrival on.
func (p *pad) flow(from, to, arrival time.Duration) *pad {
	for at := from; at < to; at += step {
		p.coming = append(p.coming, &Frame{Frame: media.Frame{Meta: media.Meta{PTS: at, DTS: at, Duration: step}}, Arrival: arrival + at - from})
	}
	return p
}

func (p *pad) arrive(wall time.Duration) {
	for len(p.coming) > 0 && p.coming[0].Arrival <= wall {
		p.Observe(p.coming[0])
		p.waiting = append(p.waiting, p.coming[0])
		p.coming = p.coming[1:]
	}
}

func (p *pad) push(now Now) {
	for len(p.waiting) > 0 {
		f := p.waiting[0]
		placed := p.Place(f, now)
		if placed.Wait > 0 {
			return
		}
		p.waiting = p.waiting[1:]
		p.current = cmp.Or(placed.Segment, p.current)
		p.left = append(p.left, outcome{f.PTS, p.current.Running(placed.Meta.PTS), placed.Hidden, placed.Meta.PTS < p.current.Start, placed.Meta})
	}
	if gap, due := p.Idle(now); due {
		p.current = cmp.Or(gap.Segment, p.current)
		start := p.current.Running(gap.Meta.PTS)
		p.gaps = append(p.gaps, [2]time.Duration{start, start + gap.Meta.Duration})
	}
}

// play runs pads between two times by the wall clock. Running time is behind that by paused.
func play(from, to, paused time.Duration, pads ...*pad) {
	for wall := from; wall < to; wall += 10 * ms {
		for _, p := range pads {
			p.arrive(wall)
		}
		for _, p := range pads {
			p.push(Now{Wall: wall, Running: wall - paused})
		}
	}
}

// want requires that the frames between two media times are shown one after another from a running time.
func (p *pad) want(t *testing.T, from, to, running time.Duration) {
	t.Helper()
	p.wantEach(t, from, to, func(o outcome) bool { return !o.hidden && o.running == running+o.media-from })
}

func (p *pad) wantHidden(t *testing.T, from, to time.Duration) {
	t.Helper()
	p.wantEach(t, from, to, func(o outcome) bool { return o.hidden })
}

func (p *pad) wantEach(t *testing.T, from, to time.Duration, right func(outcome) bool) {
	t.Helper()
	for at := from; at < to; at += step {
		i := slices.IndexFunc(p.left, func(o outcome) bool { return o.media == at })
		if i < 0 {
			t.Fatalf("the frame at %v has not left", at)
		}
		if !right(p.left[i]) {
			t.Fatalf("a frame left as %+v", p.left[i])
		}
	}
}

func TestAViewerJoinsAndPauses(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	video := newPad(line, media.KindVideo).burst(52*second, 60*second, 120*ms).flow(60*second, 70*second, 140*ms)
	audio := newPad(line, media.KindAudio).flow(60*second, 70*second, 110*ms)
	play(0, 2*second, 0, video, audio)
	video.wantHidden(t, 52*second, 60*second-step)
	video.want(t, 60*second-step, 61800*ms, 140*ms-step) // the newest cached frame is still on time
	audio.want(t, 60*second, 61800*ms, 140*ms)

	video.arrive(7 * second)
	audio.arrive(7 * second)
	play(7*second, 10*second, 5*second, video, audio)
	for _, p := range []*pad{video, audio} {
		p.wantHidden(t, 62*second, 66800*ms)
		p.want(t, 67*second, 69*second, 2140*ms)
	}
	now := Now{Wall: 10 * second, Running: 5 * second}
	if delay := line.Delay(now); delay != forPlayer.Latency {
		t.Errorf("the delay is %v", delay)
	}
	event := &Frame{Frame: media.Frame{Meta: media.Meta{PTS: 68 * second}}, Arrival: 7 * second}
	if at := line.PlaceRecords(event, now).Meta.PTS; at != 3140*ms {
		t.Errorf("an event at 68 s is due at %v", at)
	}
}

func TestARecorderGetsTheWholeCachedGroup(t *testing.T) {
	line := newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups}, nil)
	video := newPad(line, media.KindVideo).burst(52*second, 60*second, 100*ms).flow(60*second, 62*second, 120*ms)
	audio := newPad(line, media.KindAudio).burst(58*second, 60*second, 100*ms).flow(60*second, 62*second, 120*ms)
	play(0, 3*second, 0, video, audio)
	video.want(t, 52*second, 62*second, 120*ms)
	audio.want(t, 58*second, 62*second, 6120*ms)
}

func TestAStillPictureHoldsNoOtherTrackBack(t *testing.T) {
	for name, mode := range map[string]Mode{"player": LiveEdge, "recorder": WholeGroups} {
		t.Run(name, func(t *testing.T) {
			line := newTimeline(Config{Latency: 200 * ms, Clocked: true, Mode: mode}, nil)
			video := newPad(line, media.KindVideo).burst(50*second, 50*second+step, 100*ms)
			audio := newPad(line, media.KindAudio).flow(60*second, 63*second, 100*ms)
			play(0, 3*second, 0, video, audio)
			video.wantEach(t, 50*second, 50*second+step, func(o outcome) bool { return !o.hidden && o.running <= 300*ms })
			audio.wantEach(t, 60*second, 62*second, func(o outcome) bool { return !o.hidden && o.running <= o.media-60*second+300*ms })
		})
	}
}

func TestAStrayTimestampMovesOnlyItsOwnFrame(t *testing.T) {
	for _, stray := range []time.Duration{5 * second, 13 * second, time.Hour} {
		line := newTimeline(forPlayer, nil)
		video := newPad(line, media.KindVideo).flow(10*second, 14*second, 0)
		audio := newPad(line, media.KindAudio).flow(10*second, 12*second, 0).flow(stray, stray+step, 2*second).flow(12*second+step, 12900*ms, 2*second+step)
		play(0, 4*second, 0, video, audio)
		video.want(t, 10*second, 14*second, 0)
		audio.want(t, 10*second, 12*second, 0)
		audio.want(t, stray, stray+step, 2*second)
		audio.want(t, 12*second+step, 12900*ms, 2*second+step)
	}
}

func TestALastingJumpLeavesNoDelay(t *testing.T) {
	for _, jumped := range []time.Duration{0, 15 * second, time.Hour} {
		line := newTimeline(forPlayer, nil)
		video := newPad(line, media.KindVideo).flow(10*second, 12*second, 0).flow(jumped, jumped+2*second, 2*second)
		audio := newPad(line, media.KindAudio).flow(10*second, 12100*ms, 0).flow(jumped+100*ms, jumped+2*second, 2100*ms)
		play(0, 4*second, 0, video, audio)
		video.want(t, jumped, jumped+2*second, 2*second)
		audio.want(t, jumped+100*ms, jumped+2*second, 2100*ms)
	}
}

func TestATrackWithUnrelatedTimesPlaysAsItArrives(t *testing.T) {
	for _, kind := range []string{media.KindAudio, media.KindData} {
		line := newTimeline(forPlayer, nil)
		video := newPad(line, media.KindVideo).flow(0, 3*second, 0)
		other := newPad(line, kind).flow(time.Hour, time.Hour+second, second)
		play(0, 3*second, 0, video, other)
		video.want(t, 0, 3*second, 0)
		other.want(t, time.Hour, time.Hour+second, second)
	}
}

func TestAnIdleTrackGetsGapsWithNoHoleBetweenThem(t *testing.T) {
	for name, config := range map[string]Config{"player": forPlayer, "recorder": {Latency: 200 * ms, Mode: WholeGroups}} {
		t.Run(name, func(t *testing.T) {
			line := newTimeline(config, nil)
			video := newPad(line, media.KindVideo).flow(0, second, 0)
			audio := newPad(line, media.KindAudio).flow(0, 5*second, 0)
			play(0, 5*second, 0, video, audio)
			covered := second
			for _, gap := range video.gaps {
				if gap[0] != covered {
					t.Fatalf("a gap from %v to %v follows %v", gap[0], gap[1], covered)
				}
				covered = gap[1]
			}
			if covered < 4700*ms || covered > 4800*ms || len(audio.gaps) > 0 {
				t.Errorf("the video's gaps end at %v, not latency before now; the audio has %d", covered, len(audio.gaps))
			}
		})
	}
}

func TestARangeIsShownFromItsStart(t *testing.T) {
	line := newTimeline(forPlayer, &Range{From: 21 * second})
	video := newPad(line, media.KindVideo).burst(20*second, 24*second, 100*ms)
	audio := newPad(line, media.KindAudio).burst(19*second, 24*second, 300*ms)
	if at := line.Position(Now{}); at != 21*second {
		t.Errorf("before any frame, the position is %v", at)
	}
	play(0, second, 0, video, audio)
	for _, p := range []*pad{video, audio} {
		p.wantHidden(t, 20*second, 21*second)
		p.want(t, 21*second, 24*second, 300*ms)
	}
	if at := line.Position(Now{Wall: 1500 * ms, Running: 1500 * ms}); at != 22*second {
		t.Errorf("a second after the first frame was shown, the position is %v", at)
	}
}

func TestTheHoleBetweenTwoRangesIsSkipped(t *testing.T) {
	line := newTimeline(forPlayer, &Range{SkipsHoles: true})
	video := newPad(line, media.KindVideo).burst(0, second, 0).burst(30*second, 31*second, 0)
	audio := newPad(line, media.KindAudio).burst(0, second, 0).burst(30100*ms, 31*second, 0)
	play(0, second, 0, video, audio)
	video.want(t, 0, second, 0)
	video.want(t, 30*second, 31*second, second)
	audio.want(t, 30100*ms, 31*second, 1100*ms)
}

func TestASeekPastTheLiveEdgeGoesToIt(t *testing.T) {
	line := newTimeline(forPlayer, &Range{From: time.Hour})
	video := newPad(line, media.KindVideo).burst(9*second, 10*second, 0).flow(10*second, 12*second, step)
	play(0, 3*second, 0, video)
	video.wantHidden(t, 9*second, 10*second)
	video.want(t, 10*second, 12*second, step)
}

// reordered makes LOC of the frames that are to come: I P B B P B B, with no decode times.
func (p *pad) reordered() *pad {
	for i, f := range p.coming {
		f.DTS = media.None
		f.Reorder = 1
		switch {
		case i%3 == 1:
			f.PTS += 2 * step
		case i > 0:
			f.PTS -= step
		}
	}
	return p
}

func TestBFramesKeepTheirTimesWhenTheirShiftGoesBack(t *testing.T) {
	const groupLength = 61 * step
	for name, pads := range map[string]func(video, audio *pad){
		"for a jump within the cached group": func(video, audio *pad) {
			video.burst(time.Hour, time.Hour+groupLength, 0).burst(10*second-60*step, 10*second, 100*ms).flow(10*second, 16*second, 120*ms)
			video.coming[60].Origin = Cached
			audio.flow(10*second, 16*second, 120*ms)
		},
		"for times that are unrelated to the audio's": func(video, audio *pad) {
			video.burst(10*second-groupLength, 10*second, 0).flow(10*second, 16*second, 40*ms)
			audio.flow(0, 6*second, 20*ms)
			for _, f := range audio.coming {
				f.PTS -= time.Hour
				f.DTS = f.PTS
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			line := newTimeline(forPlayer, nil)
			video, audio := newPad(line, media.KindVideo), newPad(line, media.KindAudio)
			pads(video, audio)
			play(0, 6*second, 0, video.reordered(), audio)
			video.wantEach(t, 13*second, 15*second, func(o outcome) bool {
				return !o.hidden && (o.running-(o.media-10*second)).Abs() < 150*ms
			})
		})
	}
}

func TestARecordersCachedGroupWaitsToBeRelatedToTheOtherTracks(t *testing.T) {
	for name, clocked := range map[string]bool{"alone": false, "beside a player": true} {
		t.Run(name, func(t *testing.T) {
			line := newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups, Clocked: clocked}, nil)
			audio := newPad(line, media.KindAudio).flow(0, 4*second, 0)
			video := newPad(line, media.KindVideo).burst(time.Hour, time.Hour+2*second, 0).flow(time.Hour+2*second, time.Hour+4*second, 420*ms)
			for i := range 100 {
				video.coming[i].Arrival = time.Duration(i+1) * 4 * ms
			}
			play(0, 5*second, 0, audio, video)
			video.want(t, time.Hour, time.Hour+4*second, 420*ms)
			audio.want(t, 0, 4*second, 2*second)
		})
	}
}

func TestLaterTracksFollowWhenARecordersTracksMoveAhead(t *testing.T) {
	for _, kind := range []string{media.KindAudio, media.KindData} {
		line := newTimeline(Config{Latency: 200 * ms, Mode: WholeGroups}, nil)
		video := newPad(line, media.KindVideo).flow(0, 6*second, 0)
		audio := newPad(line, media.KindAudio).flow(0, 3*second, 0).flow(2900*ms, 6*second, 3*second)
		play(0, 5*second, 0, video, audio)
		later := newPad(line, kind).flow(5*second, 6*second, 5*second)
		play(5*second, 7*second, 0, video, audio, later)
		for _, p := range []*pad{video, audio, later} {
			p.want(t, 5*second, 6*second, 5100*ms)
			if !slices.IsSortedFunc(p.left, func(a, b outcome) int { return cmp.Compare(a.running, b.running) }) {
				t.Errorf("time goes back in %v", p.left)
			}
		}
	}
}

func TestTracksWithUnrelatedTimesMakeTheSameJump(t *testing.T) {
	line := newTimeline(forPlayer, nil)
	audio := newPad(line, media.KindAudio).flow(0, 5*second, 0).flow(15*second, 18*second, 5*second)
	video := newPad(line, media.KindVideo).flow(time.Hour+second, time.Hour+5*second, second).flow(time.Hour+15100*ms, time.Hour+18*second, 5100*ms)
	play(0, 9*second, 0, audio, video)
	audio.want(t, 15*second, 18*second, 5*second)
	video.want(t, time.Hour+15100*ms, time.Hour+18*second, 5100*ms)
}

func TestAPathThatChangesWithinTheLatencyOnlySlews(t *testing.T) {
	for _, change := range []time.Duration{120 * ms, 900 * ms, -120 * ms, -900 * ms} {
		line := newTimeline(Config{Latency: second, Clocked: true}, nil)
		audio := newPad(line, media.KindAudio).flow(0, 4*second, second).flow(4*second, 20*second, 5*second+change)
		for i := 1; i < len(audio.coming); i++ {
			audio.coming[i].Arrival = max(audio.coming[i].Arrival, audio.coming[i-1].Arrival)
		}
		play(0, 23*second, 0, audio)
		for i, o := range audio.left[1:] {
			if hole := o.running - audio.left[i].running - step; o.hidden || hole.Abs() > slew {
				t.Fatalf("after a change by %v, %+v follows %+v", change, o, audio.left[i])
			}
		}
		if slewed := audio.left[999].running - audio.left[999].media - second; slewed.Abs() < 20*ms || (slewed > 0) != (change > 0) {
			t.Errorf("after a change by %v, the offset has moved by %v", change, slewed)
		}
	}
}

func TestFramesThatAreLateMakeTheOffsetStep(t *testing.T) {
	audio := newPad(newTimeline(forPlayer, nil), media.KindAudio).flow(0, 4*second, 0).flow(4*second, 10*second, 4300*ms)
	play(0, 11*second, 0, audio)
	audio.want(t, 7*second, 10*second, 7300*ms)
}

// A muxer that takes durations from decode times stretches the last frame over a jump.
func TestAJumpIsUndoneAlthoughAFrameIsStretchedOverIt(t *testing.T) {
	for _, by := range []time.Duration{second, 10 * second, time.Hour} {
		line := newTimeline(forPlayer, nil)
		video := newPad(line, media.KindVideo).flow(0, 5*second, 400*ms)
		audio := newPad(line, media.KindAudio).flow(0, 5*second, 400*ms)
		video.coming[len(video.coming)-1].Duration += by
		for _, p := range []*pad{video, audio} {
			p.flow(5*second+by, 8*second+by, 5400*ms).flow(8400*ms+by, 15*second+by, 8400*ms) // and then the path gets shorter
		}
		play(0, 16*second, 0, video, audio)
		for _, p := range []*pad{video, audio} {
			p.want(t, 5*second+by, 8*second+by, 5400*ms)
			p.want(t, 12*second+by, 14*second+by, 12*second)
		}
	}
}
