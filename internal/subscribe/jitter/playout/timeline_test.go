package playout

import (
	"math/rand/v2"
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

const step = 20 * time.Millisecond

// player returns a function that places a frame as it arrives, and gives its running time.
// A frame that has to wait goes with the next, and media.None is returned for it.
func player(line *Timeline, kind string) func(mediaTime, arrival time.Duration) time.Duration {
	k := line.Add("track", kind)
	var current media.Segment
	var queue []*Frame
	return func(mediaTime, arrival time.Duration) (running time.Duration) {
		f := &Frame{Frame: media.Frame{Meta: media.Meta{PTS: mediaTime, DTS: mediaTime, Duration: step}}, Arrival: arrival}
		k.Observe(f)
		for queue = append(queue, f); len(queue) > 0; queue = queue[1:] {
			p := k.Place(queue[0], Now{Wall: arrival, Running: arrival})
			if p.Wait > 0 {
				return media.None
			}
			if p.Segment.Timed {
				current = p.Segment
			}
			running = current.Running(p.Meta.PTS)
		}
		return running
	}
}

func TestClockDriftIsAbsorbedInSync(t *testing.T) {
	for _, ppm := range []time.Duration{-200, 0, 200} {
		line, random := newTimeline(Config{Latency: 200 * time.Millisecond, Clocked: true}, nil), rand.New(rand.NewPCG(3, 4))
		video, audio := player(line, media.KindVideo), player(line, media.KindAudio)
		// An hour at this drift is several times the latency.
		for sent := time.Duration(0); sent < time.Hour; sent += step {
			ideal := time.Second + sent + sent*ppm/1e6
			jitter := func() time.Duration { return time.Duration(random.Int64N(int64(step))) }
			v, a := video(sent, ideal+jitter()), audio(sent, ideal+jitter())
			if sent > 0 && ((v-ideal).Abs() > 2*step || (v-a).Abs() > slew) {
				t.Fatalf("at %d ppm, after %v video is off by %v and audio by %v", ppm, sent, v-ideal, a-ideal)
			}
		}
	}
}

func TestRunningTimeRisesWhenMediaTimeStartsAgain(t *testing.T) {
	line := newTimeline(Config{Latency: 200 * time.Millisecond, Clocked: true}, nil)
	video, audio, waits := player(line, media.KindVideo), player(line, media.KindAudio), 0
	for now := time.Duration(0); now < 9*time.Second; now += step {
		mediaTime := now % (3 * time.Second)
		v, a := video(mediaTime, now), audio(mediaTime, now+time.Millisecond)
		if v == media.None {
			waits++
		} else if v != a || (v-now).Abs() > time.Millisecond {
			t.Fatalf("at %v, video is at %v, and audio at %v", now, v, a)
		}
	}
	if waits != 3 {
		t.Errorf("%d frames waited, but only the first of each run should", waits)
	}
}

// The frame that jumps is repaired late, so its arrival gives a wrong size for the jump.
func TestARecordersTimeRisesWhenAJumpWasMisjudged(t *testing.T) {
	const jumpAt, jump, repair = 5 * time.Second, 1758 * time.Millisecond, 250 * time.Millisecond
	line := newTimeline(Config{Latency: time.Second, Mode: WholeGroups}, nil)
	video, audio := player(line, media.KindVideo), player(line, media.KindAudio)
	var last, a time.Duration
	for sent := time.Duration(0); sent < 2*jumpAt; sent += step {
		a = audio(sent, sent)
		stamped, arrival := sent, sent
		if sent >= jumpAt {
			stamped += jump
			arrival = max(sent, jumpAt+repair)
		}
		v := video(stamped, arrival)
		if v != media.None && v < last {
			t.Fatalf("after %v, video goes back from %v to %v", sent, last, v)
		}
		last = max(last, v)
	}
	if (last - a).Abs() > step {
		t.Errorf("video ends at %v, and audio at %v", last, a)
	}
}
