package subscribe

import (
	"math/rand/v2"
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

const step = 20 * time.Millisecond

// player returns a function that places a frame and gives its running time.
func player(line *timeline) func(mediaTime, arrival time.Duration) time.Duration {
	var s strand
	var current media.Segment
	return func(mediaTime, arrival time.Duration) time.Duration {
		f := &frame{Meta: media.Meta{PTS: mediaTime, Duration: step}, time: mediaTime, arrival: arrival, startsGroup: mediaTime%time.Second == 0}
		if segment, changed := line.place(&s, f, nil, arrival); changed {
			current = segment
		}
		return current.Running(mediaTime)
	}
}

func TestClockDriftIsAbsorbedInSync(t *testing.T) {
	for _, ppm := range []time.Duration{-200, 0, 200} {
		line, random := &timeline{latency: 200 * time.Millisecond, live: true}, rand.New(rand.NewPCG(3, 4))
		video, audio := player(line), player(line)
		// An hour at this drift is several times the latency.
		for sent := time.Duration(0); sent < time.Hour; sent += step {
			ideal := time.Second + sent + sent*ppm/1e6
			jitter := func() time.Duration { return time.Duration(random.Int64N(int64(step))) }
			v, a := video(sent, ideal+jitter()), audio(sent, ideal+jitter())
			if (v-ideal).Abs() > 2*step || (v-a).Abs() > slew {
				t.Fatalf("at %d ppm, after %v video is off by %v and audio by %v", ppm, sent, v-ideal, a-ideal)
			}
		}
	}
}

func TestRunningTimeRisesWhenMediaTimeStartsAgain(t *testing.T) {
	line := &timeline{latency: 200 * time.Millisecond, live: true}
	video, audio, previous := player(line), player(line), time.Duration(-1)
	for now := time.Duration(0); now < 9*time.Second; now += step {
		mediaTime := now % (3 * time.Second)
		v, a := video(mediaTime, now), audio(mediaTime, now+time.Millisecond)
		if v <= previous || v != a {
			t.Fatalf("at %v, video goes from %v to %v, and audio to %v", now, previous, v, a)
		}
		previous = v
	}
}
