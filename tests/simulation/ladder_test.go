package simulation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"gstlocmaf/tests/nettest"
)

// ladder starts three renditions, and returns the highest.
func (s *sink) ladder(changes ...func(*encoder)) (top *encoder) {
	for _, bitrate := range []int64{150_000, 450_000, 1_200_000} {
		top = s.video(bitrate, append(changes, func(e *encoder) { e.altGroup, e.declared = new(1), bitrate })...).live()
	}
	return top
}

func TestAStepDownBetweenRenditionsKeepsTheFrames(t *testing.T) {
	const allowed, span = 700 * ms, 16 * second
	for _, narrow := range []int{700_000, 850_000, 1_000_000} {
		// The path narrows at each tenth of a group.
		for offset := time.Duration(0); offset < second; offset += 100 * ms {
			t.Run(fmt.Sprint(narrow, " ", offset), func(t *testing.T) {
				path := nettest.Conditions{Rate: 4 * mbit, Delay: 20 * ms, Queue: 200 * ms}
				simulate(t, path, func(w world) {
					camera := w.sink(listening).ladder()
					src := w.source(latency(allowed))
					w.pass(7*second + offset)
					if playing := src.Stats().Playing; playing[0] != "video2" {
						w.Fatalf("on the wide path it plays %q", playing)
					}
					path.Rate = narrow
					w.Set(path)
					w.pass(span + second)
					delays, timely := src.delays("video_0", camera, 6*second, 6*second+span), 0
					for _, delay := range delays {
						if delay <= allowed+path.Delay {
							timely++
						}
					}
					w.Logf("%d of %d frames are in time, and it plays %q", timely, len(delays), src.Stats().Playing)
					if 100*timely < 97*len(delays) {
						w.Error("want 97% of the frames")
					}
					if offset > 0 {
						return
					}
					path.Rate = 4 * mbit
					w.Set(path)
					w.pass(40 * second)
					if playing := src.Stats().Playing; playing[0] != "video2" {
						w.Errorf("when the path is wide again, it plays %q", playing)
					}
				})
			})
		}
	}
}

// An encoder with a small buffer has small key frames, so the sender's window is far from full when the queue overflows.
func TestAStepDownDoesNotFreezeThePicture(t *testing.T) {
	const allowed = 700 * ms
	for _, keySize := range []float64{2.3, 5} {
		for offset := -100 * ms; offset < 300*ms; offset += 25 * ms { // from a key frame
			t.Run(fmt.Sprint(keySize, " ", offset), func(t *testing.T) {
				path := nettest.Conditions{Rate: 4 * mbit, Delay: 20 * ms, Queue: 200 * ms}
				simulate(t, path, func(w world) {
					camera := w.sink(listening).ladder(func(e *encoder) { e.step, e.gop, e.keySize = 33*ms, 30, keySize })
					src := w.source(latency(allowed))
					w.pass(7*30*camera.step + offset)
					if playing := src.Stats().Playing; playing[0] != "video2" {
						w.Fatalf("on the wide path it plays %q", playing)
					}
					path.Rate = 700_000
					w.Set(path)
					w.pass(5 * second)
					if freeze := src.longestFreeze(camera, 6*second, allowed+path.Delay); freeze > 200*ms {
						w.Errorf("the picture stands for %v", freeze)
					}
				})
			})
		}
	}
}

func TestALadderIsBackAtTheLiveEdgeSoonAfterAnOutage(t *testing.T) {
	path := nettest.Conditions{Rate: 1_600_000, Delay: 20 * ms, Queue: 200 * ms}
	simulate(t, path, func(w world) {
		camera := w.sink(listening).ladder()
		src := w.source(latency(700 * ms))
		w.pass(5 * second)
		w.Set(nettest.Conditions{Loss: 1})
		w.pass(3 * second)
		w.Set(path)
		w.pass(8 * second)
		if worst := slices.Max(src.delays("video_0", camera, 11*second, 15*second)); worst > 700*ms {
			w.Errorf("3 s after the outage, frames are still %v late", worst)
		}
	})
}

func TestAStepUpNeedsRoomOnlyForTheHigherRendition(t *testing.T) {
	path := nettest.Conditions{Rate: 1_050_000, Delay: 20 * ms, Queue: 200 * ms}
	simulate(t, path, func(w world) {
		sink := w.sink(listening)
		for _, bitrate := range []int64{800_000, 1_200_000} {
			sink.video(bitrate, func(e *encoder) { e.altGroup, e.declared = new(1), bitrate }).live()
		}
		src := w.source(latency(700 * ms))
		for _, c := range []struct {
			rate  int
			after time.Duration
			want  string
		}{{path.Rate, 10 * second, "video0"}, {1_700_000, 25 * second, "video1"}} {
			path.Rate = c.rate
			w.Set(path)
			w.pass(c.after)
			if playing := src.Stats().Playing; playing[0] != c.want {
				w.Errorf("at %d bit/s it plays %q", c.rate, playing)
			}
		}
	})
}
