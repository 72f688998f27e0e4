package media

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestAnExpectedEndHidesOnlyWhatEarlierFramesReferTo(t *testing.T) {
	for name, c := range map[string]struct {
		mayGoOn bool
		last    Meta
		want    string
	}{
		"it ends there":            {true, Meta{PTS: 90, DTS: 90, Flags: Delta}, "-1 100"},
		"decoding goes past it":    {true, Meta{PTS: 130, DTS: 100, Flags: Delta}, "-1 100 -1"},
		"it loops":                 {true, Meta{PTS: 100, DTS: 90}, "-1 100 -1"},
		"an edit list ends anyway": {false, Meta{PTS: 130, DTS: 100}, "-1 100"},
	} {
		var pad stops
		e := Editor{Pad: &pad}
		e.SetSegment(NewSegment(0, 0))
		for _, m := range []Meta{{PTS: 80, DTS: 70}, {PTS: 110, DTS: 80, Flags: Delta}, c.last} {
			e.Precede(m, Edit{End: 100, MayGoOn: c.mayGoOn})
		}
		hidesEOS := e.Filter(ErrEOS) == nil
		if got := strings.Join(pad, " "); got != c.want || hidesEOS != strings.HasSuffix(got, "100") {
			t.Errorf("%s: the segments stop at %s, want %s; EOS is hidden: %v", name, got, c.want, hidesEOS)
		}
	}
}

type stops []string

func (s *stops) SetSegment(segment Segment) { *s = append(*s, fmt.Sprint(int64(segment.Stop))) }
func (*stops) Gap(_, _ time.Duration)       {}

type muxerFeed struct{ start time.Duration }

func (m *muxerFeed) SetSegment(s Segment) { m.start = s.Start }
func (*muxerFeed) Gap(_, _ time.Duration) {}
func (*muxerFeed) FeedsMuxer() bool       { return true }

func TestANegativeDTSMovesAllTimestampsOnlyForAMuxer(t *testing.T) {
	muxer := &muxerFeed{}
	for want, pad := range map[string]Timeline{"0/0 160/1 80/2 40/40 ": &stops{}, "80/0 240/40 160/80 120/120 ": muxer} {
		e, got := Editor{Pad: pad}, ""
		e.SetSegment(NewSegment(0, 0))
		for i, pts := range []time.Duration{0, 160, 80, 40} {
			m := e.Precede(Meta{PTS: pts * ms, DTS: time.Duration(i-2) * 40 * ms}, Edit{})
			got += fmt.Sprintf("%d/%d ", m.PTS/ms, m.DTS/ms)
		}
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if muxer.start != 80*ms {
		t.Errorf("the muxer's segment starts at %v", muxer.start)
	}
}
