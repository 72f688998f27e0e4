package mend

import (
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

const (
	ms, sec = time.Millisecond, time.Second
	step    = 40 * ms
)

// pipeline is a live one, whose clock is moved by the frames that are sent.
type pipeline struct {
	Feed
	now time.Duration
}

func newPipeline() *pipeline {
	return &pipeline{Feed: Feed{Warn: func(error) {}, Faults: &media.Faults{}}, now: time.Minute}
}

func (*pipeline) IsLive() bool                 { return true }
func (p *pipeline) RunningTime() time.Duration { return p.now }

// send gives a track frames in real time for a while, stamped so far from their arrival. It returns the last shift.
func (p *pipeline) send(track *Track, length, off time.Duration) (shift time.Duration) {
	for range length / step {
		p.now += step
		arrival, _ := track.Arrival()
		shift = track.Shift(Frame{PTS: p.now + off, DTS: media.None, Duration: step, Arrival: arrival}).PTS
	}
	return shift
}

func wantShift(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if got != want {
		t.Errorf("%s is moved by %v, want %v", what, got, want)
	}
}

func TestANilTrackMendsNothing(t *testing.T) {
	var track *Track
	track.Reset()
	wantShift(t, "a subtitle", track.Follow(time.Hour), 0)
}

func TestAJumpIsForgottenOnceEveryTrackIsReset(t *testing.T) {
	p := newPipeline()
	audio, video := p.NewTrack("audio", p), p.NewTrack("video", p)
	p.send(audio, 2*sec, 0)
	p.send(audio, sec, 5*sec)
	p.send(video, sec, 5*sec)

	video.Reset()
	wantShift(t, "video that is flushed alone", p.send(video, step, 5*sec), -5*sec)
	video.Reset()
	audio.Reset()
	wantShift(t, "video after both are flushed", p.send(video, step, 0), 0)
}

func TestAFlushedTrackSyncsWithTheOthersAndNotWithItsPast(t *testing.T) {
	const lag = 1500 * ms
	p := newPipeline()
	audio, video := p.NewTrack("audio", p), p.NewTrack("video", p)
	p.send(audio, 2*sec, 0)
	p.send(video, 2*sec, -lag)
	wantShift(t, "video that has jumped", p.send(video, sec, 3*sec-lag), -3*sec)

	video.Reset()
	wantShift(t, "video that is stamped like the audio", p.send(video, step, 0), 0)
}

// In this test and the next, the delay hides most of the jump, so the subtitle is nearer to its arrival if it is left.
func TestTheFirstSubtitleIsTakenToHaveTheDelayOfVideo(t *testing.T) {
	const delay, jump = 4 * sec, 5 * sec
	p := newPipeline()
	video, text := p.NewTrack("video", p), p.NewTrack("text", p)
	p.send(video, 2*sec, -delay)
	p.send(video, sec, jump-delay)
	wantShift(t, "the subtitle", text.Follow(p.now+jump-delay), -jump)
}

func TestSubtitlesKeepTheirOwnDelayAcrossAJump(t *testing.T) {
	const delay, jump = 4 * sec, 5 * sec
	p := newPipeline()
	video, text := p.NewTrack("video", p), p.NewTrack("text", p)
	p.send(video, 2*sec, 0)
	wantShift(t, "a subtitle before the jump", text.Follow(p.now-delay), 0)
	text.Follow(p.now + jump - delay) // it comes before the video has jumped, and so is no measure
	p.send(video, sec, jump)
	wantShift(t, "a subtitle after the jump", text.Follow(p.now+jump-delay), -jump)
}

// Left as it is, this PTS would equal the mended DTS, and so look right.
func TestTheFirstPTSOfATrackMovesWithItsDTS(t *testing.T) {
	const back = 200 * ms
	p := newPipeline()
	audio, video := p.NewTrack("audio", p), p.NewTrack("video", p)
	p.send(audio, 2*sec, 0)
	p.send(audio, sec, -back)

	dts := p.now - back
	shift := video.Shift(Frame{PTS: dts + back, DTS: dts, Duration: 100 * ms, Reorder: 2, Key: true, Arrival: p.now})
	wantShift(t, "the DTS", shift.DTS, back)
	wantShift(t, "the PTS", shift.PTS, back)
}

// A file that only claims to be live may come evenly for a moment, but it comes before its running time.
func TestAnEarlyGapIsAJumpOnlyInAStreamThatIsOnTheClock(t *testing.T) {
	for ahead, want := range map[time.Duration]time.Duration{0: -sec, 10 * sec: 0} {
		p := newPipeline()
		video := p.NewTrack("video", p)
		p.send(video, 10*step, ahead)
		wantShift(t, "a stream that is ahead by "+ahead.String(), p.send(video, 2*step, ahead+sec), want)
	}
}

func TestAStatedDurationIsBelievedAgain(t *testing.T) {
	for name, last := range map[string]struct{ interval, stated time.Duration }{
		"once it changes":      {2 * step, 20 * ms},
		"once it proves right": {step + ms, step},
	} {
		var c cadence
		c.length(sec, step)
		c.length(sec+2*step, step)
		if got := c.length(sec+4*step, step); got != 2*step {
			t.Fatalf("at half the stated rate, a frame lasts %v", got)
		}
		if got := c.length(sec+4*step+last.interval, last.stated); got != last.stated {
			t.Errorf("%s, a frame lasts %v, want %v", name, got, last.stated)
		}
	}
}
