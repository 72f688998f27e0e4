package fmp4

import (
	"fmt"
	"testing"
	"time"

	"gstlocmaf/internal/media"
)

const sec = time.Second

func at(t time.Duration) media.Meta { return media.Meta{PTS: t, DTS: t, Duration: sec} }

func TestWithNoTimestampsRunningTimeStartsAtTheFirstChunkAndKeepsRising(t *testing.T) {
	s := Segmenter{FromZero: true}
	for i, c := range []struct {
		before                 func()
		media, running, stream time.Duration
		changed                bool
	}{
		{nil, 50, 0, 0, true},
		{nil, 51, 1, 1, false},
		{nil, 60, 10, 10, false},
		{nil, 5, 11, 11, true},
		{s.Flush, 70, 0, 0, true},
		{func() { s.Flush(); s.Resume(media.NewSegment(78*sec, 0)) }, 80, 2, 80, true},
	} {
		if c.before != nil {
			c.before()
		}
		m, changed := s.InInputTime(at(c.media*sec), media.Untimed(0))
		running, stream := s.Current.Running(m.PTS), s.Current.Time+m.PTS-s.Current.Start
		if m != at(c.media*sec) || changed != c.changed || running != c.running*sec || stream != c.stream*sec {
			t.Errorf("chunk %d: got %+v, running time %v, stream time %v, changed %v", i, m, running, stream, changed)
		}
	}
}

func TestChunksTakeTheTimestampsOfTheirBuffers(t *testing.T) {
	var s Segmenter
	in := media.NewSegment(sec, 0)
	s.SetInput(in)
	for i, c := range []struct{ chunk, buffer, want media.Meta }{
		{at(10 * sec), at(3 * sec), at(3 * sec)},
		{at(11 * sec), media.Untimed(0), at(4 * sec)},
		{media.Meta{PTS: 13 * sec, DTS: 12 * sec}, media.Meta{PTS: 6 * sec, DTS: media.None}, media.Meta{PTS: 6 * sec, DTS: 5 * sec}},
		{media.Meta{PTS: 14 * sec, DTS: 13 * sec}, media.Meta{PTS: 7 * sec, DTS: 5500 * ms}, media.Meta{PTS: 7 * sec, DTS: 5500 * ms}},
		{at(2 * sec), media.Untimed(0), at(0)},
	} {
		got, changed := s.InInputTime(c.chunk, c.buffer)
		if got != c.want || changed != (i == 0) || s.Current != in {
			t.Errorf("chunk %d: got %+v in %+v, changed %v", i, got, s.Current, changed)
		}
	}
}

func TestAJumpOfOver20msMovesTheSegmentOfChunksButTheTimestampsOfFrames(t *testing.T) {
	var chunks, frames Segmenter
	chunks.SetInput(media.NewSegment(0, 0))
	frames.SetInput(media.NewSegment(0, 0))
	for i, c := range []struct {
		media, stamp, want time.Duration
		changed            bool
	}{
		{10 * sec, 3 * sec, 3 * sec, true},
		{11 * sec, 4020 * ms, 4 * sec, false},
		{12 * sec, 5021 * ms, 5021 * ms, true},
	} {
		changed := chunks.InMediaTime(at(c.media), at(c.stamp))
		if got := chunks.Current.Running(c.media); got != c.want || changed != c.changed {
			t.Errorf("chunk %d: got %v, changed %v", i, got, changed)
		}
		restamp, changed := frames.AsFrames(at(c.media), at(c.stamp))
		if got := frames.Current.Running(c.media + restamp); got != c.want || changed != (i == 0) {
			t.Errorf("frame %d: got %v, changed %v", i, got, changed)
		}
	}
	frames.SetInput(media.NewSegment(0, time.Minute))
	restamp, changed := frames.AsFrames(at(13*sec), at(6*sec))
	if got := frames.Current.Running(13 * sec); got != 66*sec || restamp != 0 || !changed {
		t.Errorf("in a new segment: got %v, restamped by %v, changed %v", got, restamp, changed)
	}
}

func TestOnlyTheSourcesTimestampsSayWhatRunningTimeIs(t *testing.T) {
	in, fast := media.NewSegment(sec, 0), media.Segment{Timed: true, Rate: 2, Stop: media.None}
	for name, c := range map[string]struct {
		in, then media.Segment
		buffer   media.Meta
		stamped  bool
		flag     media.Flags
	}{
		"the source's":         {in, in, at(3 * sec), true, 0},
		"none":                 {in, in, media.Untimed(0), false, media.OwnTime},
		"of arrival":           {in, in, media.Meta{PTS: 3 * sec, DTS: media.None, Duration: media.None}, false, media.OwnTime},
		"made from media time": {in, in, media.Meta{PTS: 3 * sec, Flags: media.OwnTime}, false, media.OwnTime},
		"in bytes":             {media.Segment{}, media.Segment{}, at(3 * sec), false, media.OwnTime},
		"in bytes from now on": {in, media.Segment{}, at(3 * sec), false, media.OwnTime},
		"at another rate":      {fast, fast, at(3 * sec), false, 0},
	} {
		var s Segmenter
		s.SetInput(c.in)
		s.InInputTime(at(10*sec), c.buffer)
		s.SetInput(c.then)
		shift, stamped := s.ToRunningTime()
		if stamped != c.stamped || stamped && shift != -8*sec || s.TimeFlag() != c.flag {
			t.Errorf("%s: got %v, %v and the flags %d", name, shift, stamped, s.TimeFlag())
		}
	}
}

// gapPad records segments and gaps.
type gapPad struct {
	media.Output
	events string
}

func (p *gapPad) SetSegment(s media.Segment) { p.events += fmt.Sprintf("segment(%v) ", s.Start) }
func (p *gapPad) Gap(start, d time.Duration) { p.events += fmt.Sprintf("gap(%v+%v) ", start, d) }

func TestAGapFollowsASegmentAndIsInTheOutputsTime(t *testing.T) {
	var s Segmenter
	var out gapPad
	s.SendGap(&out, 0, sec) // in bytes, it means nothing
	s.SetInput(media.NewSegment(0, 0))
	s.SendGap(&out, sec, sec)
	s.SendGap(&out, 2*sec, sec)
	s.InMediaTime(at(10*sec), at(3*sec))
	s.SendGap(&out, 4*sec, sec)
	s.SetInput(media.NewSegment(5*sec, 0))
	s.SendGap(&out, 5*sec, sec)
	if want := "segment(0s) gap(1s+1s) gap(2s+1s) gap(11s+1s) segment(12s) gap(12s+1s) "; out.events != want {
		t.Errorf("\n got %s\nwant %s", out.events, want)
	}
}
