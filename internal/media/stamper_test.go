package media

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// source is an Upstream whose running time is that of each arrival.
type source struct {
	live, seekable bool
	now            time.Duration
}

func (s *source) IsLive() bool               { return s.live }
func (s *source) IsSeekable() bool           { return s.seekable }
func (s *source) RunningTime() time.Duration { return s.now }

func TestFramesWithNoTimestampsOrTheSameOne(t *testing.T) {
	const none = -1
	file, pipe, live := source{seekable: true}, source{}, source{live: true}
	for name, c := range map[string]struct {
		source        source
		kind          string
		length        time.Duration
		pts, arrivals []time.Duration
		want          string // with * after a frame that is due at once, and ! for a warning
	}{
		"a file with a rate":     {file, KindVideo, 40, nil, []time.Duration{900, 901, 902}, "0 40 80"},
		"a file with none":       {file, KindVideo, 0, nil, []time.Duration{900, 901, 902}, "0 !33 66"},
		"a pipe with a rate":     {pipe, KindVideo, 40, nil, []time.Duration{900, 1900, 1901}, "0 40 80"},
		"a pipe with none":       {pipe, KindVideo, 0, []time.Duration{0, none, none}, []time.Duration{400, 466, 466}, "0 466* 467*"},
		"live, with jitter":      {live, KindVideo, 40, nil, []time.Duration{900, 990, 995}, "900 940 980"},
		"live, at a wrong rate":  {live, KindVideo, 40, nil, []time.Duration{900, 1100, 1300, 1340}, "900 940 1300* 1340*"},
		"live, with one missing": {live, KindVideo, 0, []time.Duration{100, 140, none, 220}, []time.Duration{900, 901, 999, 999}, "100 140 180 220"},
		"live audio that stops":  {live, KindAudio, 20, nil, []time.Duration{900, 960, 1900, 1901}, "900 920 1900 1920"},
		"data":                   {file, KindData, 0, []time.Duration{5, none}, []time.Duration{0, 700}, "5 700*"},
		"video that repeats":     {file, KindVideo, 40, []time.Duration{80, 80, 80, 120}, make([]time.Duration, 4), "80 81 82 120"},
		"audio that repeats":     {file, KindAudio, 20, []time.Duration{80, 80, 80, 140}, make([]time.Duration, 4), "80 100 120 140"},
	} {
		var got strings.Builder
		s := Stamper{Segment: NewSegment(0, 0), Upstream: &c.source, Warnings: &Once{Report: func(error) { got.WriteString("!") }}}
		for i, arrival := range c.arrivals {
			m := Untimed(0)
			if c.pts != nil {
				m.PTS = max(None, c.pts[i]*ms)
			}
			c.source.now = arrival * ms
			m = s.Stamp(m, c.kind, c.length*ms)
			fmt.Fprint(&got, m.PTS.Milliseconds(), map[Flags]string{0: " ", Live: "* "}[m.Flags])
		}
		if strings.TrimSpace(got.String()) != c.want {
			t.Errorf("%s: got %s, want %s", name, &got, c.want)
		}
	}
}
