package packaging

// The decode times and offsets of mended samples, and what is made of the times at which chunks arrive.

import (
	"testing"
	"time"

	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// wantSample requires the times at which the nth sample is decoded and shown.
func (l *line) wantSample(n int, dts, pts time.Duration) {
	l.t.Helper()
	track := l.chunks()
	s := track.Samples()[n]
	decoded := media.Duration(int64(s.DecodeTime), track.Timescale)
	if shown := decoded + media.Duration(int64(s.Offset), track.Timescale); decoded != dts || shown != pts {
		l.t.Errorf("sample %d is decoded at %v and shown at %v, want %v and %v", n, decoded, shown, dts, pts)
	}
}

// stalled holds back the nth shot, and those behind it, for a while.
func stalled(shots []shot, n int, by time.Duration) []shot {
	until := shots[n].arrival + by
	for i := n; i < len(shots); i++ {
		shots[i].arrival = max(shots[i].arrival, until)
	}
	return shots
}

func TestALongFirstChunkDoesNotPassForRealTime(t *testing.T) {
	l := newStudio(t).link(sound, route{chunk: 40})
	shots := shoot(sound, never, from(60, 5*sec))
	for i := range shots {
		shots[i].arrival = origin + time.Minute // a file, all at once
	}
	l.send(shots...)
	l.wantTimes(shots, 0)
}

func TestAPauseIsKeptAfterAStrayThatCmafmuxWaitsOut(t *testing.T) {
	l := newStudio(t).link(sound, routes["muxer"])
	l.boxes = func(time.Duration) []byte { return mt.Box("styp", "cmfl", 0, "cmfl") }
	pause := from(90, sec)
	l.send(stalled(moved(shoot(sound, never, pause), only(75, 400*ms)), 76, 400*ms)...)
	l.wantTimes(shoot(sound, never, pause), 0)
}

func TestASteadyOffsetIsKeptAcrossAJump(t *testing.T) {
	const offset = 2 * step
	l := newStudio(t).link(picture, routes["muxer"])
	shots, want := moved(shoot(picture, never, never), from(80, -5*sec)), shoot(picture, never, never)
	for i := range shots {
		shots[i].dts -= offset
	}
	l.send(shots...)
	for n := 78; n < 85; n++ {
		l.wantSample(n, want[n].pts-offset, want[n].pts)
	}
}

// The audio takes the video's shift so as to stay in sync, and then overlaps what it has sent.
func TestCrowdedAudioGetsNoOffsets(t *testing.T) {
	s := newStudio(t)
	video, audio := s.link(picture, routes["LOC"]), s.link(sound, routes["muxer"])
	pictures := moved(shoot(picture, never, never), from(70, 5*sec))
	sounds := moved(shoot(sound, never, never), from(75, 5*sec-100*ms))
	for i := range pictures {
		video.send(pictures[i])
		audio.send(sounds[i])
	}
	last := origin + 74*step
	audio.wantSample(75, last+ms, last+ms)
	audio.wantSample(76, last+2*ms, last+2*ms)
	audio.wantSample(77, last+20*ms, last+20*ms)
}

// After a hole in decode time, a browser drops frames until the next key frame.
func TestAPauseWithAJumpLeavesAHoleOnlyBeforeAKeyFrame(t *testing.T) {
	const pause = 3 * sec
	for n, hole := range map[int]time.Duration{3 * gop: pause, 3*gop + 5: 0} {
		l := newStudio(t).link(picture, routes["locmafpay"])
		l.send(moved(shoot(picture, never, from(n, pause)), from(n, time.Hour))...)
		due := origin + time.Duration(n)*step
		l.wantSample(n, due+hole, due+pause)
		l.wantSample(n+1, due+pause+step, due+pause+step)
	}
}

func TestAJumpAtANewHeaderIsUndoneInTheFirstSecond(t *testing.T) {
	const n = 15
	l := newStudio(t).link(bFrames, routes["muxer"])
	shots := moved(shoot(picture, never, never), from(0, -origin))
	for i := range shots {
		shots[i].arrival -= origin
	}
	shots[n].key = true
	l.send(shots[:n+1]...)

	l.waiting = nil
	mt.Must(t, l.SetCaps(media.AnyCMAF.WithHeader(header)))
	l.send(moved(shots[n:], from(0, 5*sec))...)
	l.wantSample(n, n*step, n*step)
}

// Such a stray passes for a pause, until the next frame comes.
func TestAudioIsNotCrowdedBehindAStrayThatCameLate(t *testing.T) {
	const by = 1500 * ms
	l := newStudio(t).link(sound, routes["muxer"])
	shots := stalled(moved(shoot(sound, never, never), only(75, by)), 75, by)
	l.send(shots...)
	for n := 76; n < 80; n++ {
		l.wantSample(n, shots[n].pts, shots[n].pts)
	}
}

// Its B-frames are shown as they are decoded, so their chunks begin at their PTS as cmafmux's do.
func TestAnotherMuxersSegmentsKeepTheirDecodeTimes(t *testing.T) {
	l := newStudio(t).link(bFrames, routes["muxer"])
	l.boxes = func(time.Duration) []byte { return mt.Box("styp", "cmfl", 0, "cmfl") }
	l.send(moved(shoot(bFrames, never, never), from(80, -5*sec))...)
	l.wantTimes(shoot(bFrames, never, never), 0)
	l.wantUnbroken()
	mt.WantOneWarning(t, l.studio.warnings, "jump")
}

func TestAWarningGivesNoSizeThatTheMuxerHasHidden(t *testing.T) {
	for want, fault := range map[string]func(int) time.Duration{"audio goes back,": only(80, -sec), "audio jump back,": from(80, -5*sec)} {
		l := newStudio(t).link(sound, routes["no offsets"])
		l.send(moved(shoot(sound, never, never), fault)...)
		mt.WantOneWarning(t, l.studio.warnings, want)
	}
}

func TestAJumpBackAfterTheMuxerIsUndone(t *testing.T) {
	const n = 3 * gop
	for _, kind := range []string{sound, picture, bFrames} {
		t.Run(kind, func(t *testing.T) {
			l := newStudio(t).link(kind, routes["from the earliest"])
			want, jumped := shoot(kind, never, never), moved(shoot(kind, never, never), from(n, -5*sec))
			l.send(want[:n+1]...)
			l.waiting, l.decoded = []shot{jumped[n]}, jumped[n].dts
			l.send(jumped[n+1:]...)
			l.wantTimes(want, 0)
			l.wantUnbroken()
			if mended := l.studio.faults.Mended.Load(); mended > 3 {
				t.Errorf("%d frames are moved alone", mended)
			}
		})
	}
}
