package subscribe

import (
	"slices"
	"testing"
	"time"

	"gstlocmaf/tests/nettest"
)

func (h *host) wantStalls(want ...string) {
	h.t.Helper()
	h.set(func() {
		if !slices.Equal(h.stalls, want) {
			h.t.Errorf("the stalls are %q, want %q", h.stalls, want)
		}
		h.stalls = nil
	})
}

func TestATrackThatStopsIsReportedAndSoIsItsReturn(t *testing.T) {
	for _, sendGaps := range []bool{true, false} {
		run(t, func(n network) {
			p := n.publish()
			p.feed(video, forever)
			sound := p.feed(english, 3*second)
			h := n.play("", func(c *Config) { c.SendGaps = sendGaps })
			time.Sleep(3900 * ms)
			h.wantStalls()
			time.Sleep(4100 * ms)
			h.wantStalls("audio_0 en true")
			v, a := h.Stats().Pads[0], h.Stats().Pads[1]
			if v.Pad != "video_0" || v.Frames != 80 || v.Stalled || v.Age > frameTime || v.Bitrate == 0 || v.Lost+v.Late > 0 {
				n.Errorf("the video has %+v", v)
			}
			if a.Track != "en" || a.Frames != 30 || !a.Stalled || (a.Age-5100*ms).Abs() > 2*oneWay || a.Bitrate != 0 {
				n.Errorf("the audio has %+v", a)
			}
			h.set(func() {
				if (h.gaps > 0) != sendGaps {
					n.Errorf("with send-gaps=%v, there are %d GAP events", sendGaps, h.gaps)
				}
			})
			p.write(takeBack(sound), english, 8*second, forever)
			time.Sleep(300 * ms)
			h.wantStalls("audio_0 en false")
		})
	}
}

func TestTheMarginShrinksBeforeFramesAreLate(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		h := n.play("")
		time.Sleep(time.Minute) // for the offset to slew from where the join has put it
		for _, c := range []struct {
			longer, margin time.Duration
			late           bool
		}{{0, 200 * ms, false}, {150 * ms, 50 * ms, false}, {300 * ms, -100 * ms, true}} {
			n.Set(nettest.Conditions{Delay: oneWay + c.longer})
			time.Sleep(4 * second)
			if s := h.Stats().Pads[0]; (*s.LeastMargin-c.margin).Abs() > 15*ms || (s.Late > 0) != c.late || s.Lost > 0 {
				n.Errorf("on a path that is %v longer, the least margin is %v, in %+v", c.longer, *s.LeastMargin, s)
			}
		}
		time.Sleep(12 * second)
		if margin := *h.Stats().Pads[0].LeastMargin; margin < 190*ms {
			n.Errorf("long after the offset has stepped, the least margin is %v", margin)
		}
	})
}

func TestLostFramesAreCounted(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		h := n.play("", reconnecting)
		time.Sleep(2 * second)
		n.Set(nettest.Conditions{Loss: 1})
		time.Sleep(8 * second)
		n.Set(nettest.Conditions{Delay: oneWay})
		time.Sleep(10050 * ms)
		if s := h.Stats().Pads[0]; s.Lost < 70 || s.Frames+s.Lost != 201 || int(s.Frames) != len(h.pushed("video_0")) {
			n.Errorf("of 201 frames, %d were pushed, and the stats are %+v", len(h.pushed("video_0")), s)
		}
	})
}

func TestANewLatencyAppliesWhilePlaying(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		h := n.play("")
		time.Sleep(4 * second)
		h.forget()
		before := h.Stats().Delay
		h.SetLatency(3 * second)
		n.Set(nettest.Conditions{Loss: 1})
		time.Sleep(1500 * ms)
		n.Set(nettest.Conditions{Delay: oneWay})
		time.Sleep(4550 * ms)
		h.want()
		wantRun(n, h.shown("video_0"), 4*second, 10*second)
		if s := h.Stats(); (s.Delay-before-2800*ms).Abs() > 20*ms || s.Pads[0].Late > 0 {
			n.Errorf("the delay is %v, and %d frames were late", s.Delay, s.Pads[0].Late)
		}
	})
}

func TestAKeyForATrackInTheClearGivesAWarning(t *testing.T) {
	run(t, func(n network) {
		n.publish().feed(video, forever)
		h := n.play("", func(c *Config) { c.Key = make([]byte, 16) })
		time.Sleep(second)
		h.want("video_0 added", `warning: key is set, but track "v" is not encrypted with it`, "no more pads")
	})
}

func TestATracksStatsOutlastItsEndAndAPauseIsNoStall(t *testing.T) {
	run(t, func(n network) {
		p := n.publish()
		p.feed(video, 30*second)
		h := n.play("", reconnecting)
		time.Sleep(2 * second)
		h.SetPlaying(false)
		n.outage()
		h.SetPlaying(true)
		p.finish()
		time.Sleep(time.Minute)
		h.wantStalls()
		if s := h.Stats(); len(s.Playing) > 0 || len(s.Pads) != 1 || s.Pads[0].Frames+s.Pads[0].Lost != 300 {
			n.Errorf("after the end, the stats are %+v", s.Counters)
		}
	})
}
