package simulation

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/publish"
	"gstlocmaf/internal/subscribe"
	"gstlocmaf/internal/task"
	mt "gstlocmaf/tests/mediatest"
	"gstlocmaf/tests/moqttest"
)

// sink is a moqsink.
type sink struct {
	*publish.Broadcast
	bus
	w    world
	pads int
}

func listening(c *publish.Config) { c.Listen = true }

func (w world) sink(changes ...func(*publish.Config)) *sink {
	s := &sink{w: w, bus: bus{t: w.T}}
	c := publish.Config{Namespace: live, CatalogName: "catalog", MaxCacheSize: 256 << 20, CacheDuration: 10 * second, GroupDuration: 2 * second}
	c.Config, c.Events = s.defaults(w.Near)
	for _, change := range changes {
		change(&c)
	}
	var err error
	s.Broadcast, err = publish.Start(c)
	mt.Must(w, err)
	w.Cleanup(s.Close)
	return s
}

// encoder feeds a pad with CMAF. Its media time is the time since it began.
type encoder struct {
	mt.Pipeline
	sink     *sink
	source   *publish.Source
	header   mt.Init
	step     time.Duration
	gop      int     // frames
	keySize  float64 // in frames of the other kind
	mapping  publish.Mapping
	most     int64
	altGroup *int
	declared int64 // the bitrate in the catalog

	began     time.Time
	frames    int
	sinceKey  int
	bitrate   atomic.Int64
	target    atomic.Int64
	keyWanted atomic.Bool
	keysAsked atomic.Int64
	keyAt     atomic.Int64
}

func (e *encoder) Settings() (publish.TrackSettings, error) {
	return publish.TrackSettings{Mapping: e.mapping, AltGroup: e.altGroup, Bitrate: e.declared}, nil
}

func (e *encoder) BitrateRange() (least, most int64) { return 0, e.most }

func (e *encoder) SetBitrate(rate int64) {
	e.target.Store(rate)
	if e.most > 0 {
		e.bitrate.Store(rate)
	}
}

func (e *encoder) RunningTime() time.Duration { return time.Since(e.began) }

func (*encoder) Overshoots(_, _ int64) {}

func (e *encoder) RequestKeyFrame(at time.Duration) {
	e.keyAt.Store(int64(at))
	e.keysAsked.Add(1)
	e.keyWanted.Store(true)
}

func (s *sink) pad(e *encoder, bitrate int64, changes []func(*encoder)) *encoder {
	e.sink, e.began = s, time.Now()
	e.bitrate.Store(bitrate)
	for _, change := range changes {
		change(e)
	}
	e.source = s.NewSource(e, s.pads)
	s.pads++
	return e
}

// video has 25 frames a second. Each second's first is five times the others' size.
func (s *sink) video(bitrate int64, changes ...func(*encoder)) *encoder {
	return s.pad(&encoder{header: videoHeader, step: 40 * ms, gop: 25, keySize: 5}, bitrate, changes)
}

func (s *sink) audio(bitrate int64) *encoder {
	return s.pad(&encoder{header: mt.Init{Timescale: 1000}, step: 20 * ms, gop: 1, keySize: 1}, bitrate, nil)
}

var videoHeader = mt.Init{Handler: "vide", Timescale: 1000}

func lossless(e *encoder) { e.Pipeline = mt.Lossless }

func (e *encoder) write(ctx context.Context) error {
	if e.keyWanted.Swap(false) || e.sinceKey == e.gop {
		e.sinceKey = 0
	}
	size := float64(e.bitrate.Load()) / 8 * e.step.Seconds() * float64(e.gop) / (float64(e.gop-1) + e.keySize)
	if e.sinceKey == 0 {
		size *= e.keySize
	}
	at := time.Duration(e.frames) * e.step
	data := mt.Frame(uint64(at/ms), uint32(e.step/ms), e.sinceKey == 0, strings.Repeat("x", int(size)))
	if e.frames == 0 {
		data = append(e.header.Bytes(), data...)
	}
	e.frames++
	e.sinceKey++
	return e.source.Write(ctx, &media.Buffer{Meta: media.Untimed(0), Memories: [][]byte{data}, Size: len(data)})
}

// live writes in real time, until the test ends.
func (e *encoder) live() *encoder {
	e.sink.w.background(func(ctx context.Context) {
		for e.write(ctx) == nil && task.Sleep(ctx, e.step) {
		}
	})
	return e
}

// file writes so many frames as fast as they are taken, and then does as gst-launch-1.0
// does at EOS.
func (e *encoder) file(frames int) *encoder {
	s := e.sink
	s.w.background(func(ctx context.Context) {
		var err error
		for err == nil && e.frames < frames {
			err = e.write(ctx)
		}
		if err == nil && errors.Join(e.source.End(ctx), s.End(ctx)) == nil {
			s.post("EOS")
			s.Close()
		}
	})
	return e
}

// source is a moqsrc, and what is downstream of it.
type source struct {
	*subscribe.Receiver
	bus
	ctx   context.Context
	began time.Time
	cost  atomic.Int64 // the time that downstream takes for a frame

	frames sync.Mutex
	byPad  map[string][]frame
}

type frame struct {
	media.Meta
	size    int
	arrived time.Time
}

func accepting(c *subscribe.Config) { c.Listen = true }

func latency(d time.Duration) func(*subscribe.Config) {
	return func(c *subscribe.Config) { c.Latency = d }
}

func (w world) source(changes ...func(*subscribe.Config)) *source {
	s := &source{bus: bus{t: w.T}, ctx: w.Context(), began: time.Now(), byPad: map[string][]frame{}}
	c := subscribe.Config{URL: &msf.URL{Namespace: live, Track: "catalog"}, CatalogName: "catalog", Latency: 200 * ms, SendGaps: true, MaxBufferSize: 64 << 20}
	c.Config, c.Events = s.defaults(w.Far)
	for _, change := range changes {
		change(&c)
	}
	var err error
	s.Receiver, err = subscribe.Start(c, s)
	mt.Must(w, err)
	s.SetPlaying(true)
	w.Cleanup(s.Close)
	return s
}

type pad struct {
	moqttest.PlayerPad
	*source
	name string
}

func (s *source) AddPad(name, _ string, _ []media.Caps, _ bool) (subscribe.Pad, error) {
	return pad{source: s, name: name}, nil
}
func (*source) ListStreams([]subscribe.Stream)   {}
func (*source) StreamsSelected([]string)         {}
func (*source) TrackStalled(_, _ string, _ bool) {}
func (*source) Decodes(string) bool              { return true }
func (*source) PadsAdded()                       {}
func (*source) CatalogChanged([]byte)            {}
func (s *source) RunningTime() time.Duration     { return time.Since(s.began) }
func (pad) SetCaps(media.Caps) error             { return nil }
func (pad) SetSegment(media.Segment)             {}
func (pad) Gap(_, _ time.Duration)               {}
func (p pad) EOS()                               { p.post("EOS") }
func (pad) Remove()                              {}

func (p pad) PushAlone(data []byte, m media.Meta) error {
	if m.Flags&media.Header != 0 {
		return nil
	}
	p.frames.Lock()
	p.byPad[p.name] = append(p.byPad[p.name], frame{m, len(data), time.Now()})
	p.frames.Unlock()
	if cost := time.Duration(p.cost.Load()); cost > 0 {
		task.Sleep(p.ctx, cost)
	}
	return nil
}

func (s *source) got(pad string) []frame {
	s.frames.Lock()
	defer s.frames.Unlock()
	return slices.Clone(s.byPad[pad])
}

// delays returns, in order of size, the delay of each frame that a live encoder made between
// two of its times. One that never came has an hour.
func (s *source) delays(pad string, e *encoder, from, to time.Duration) []time.Duration {
	all := slices.Repeat([]time.Duration{time.Hour}, int((to-from)/e.step))
	for _, f := range s.got(pad) {
		if f.PTS >= from && f.PTS < to {
			all[(f.PTS-from)/e.step] = f.arrived.Sub(e.began) - f.PTS
		}
	}
	slices.Sort(all)
	return all
}

// longestFreeze returns the longest time between two pictures from a time on, in a player that shows
// each frame a delay after it was made, or when it comes if that is later.
func (s *source) longestFreeze(e *encoder, from, delay time.Duration) (longest time.Duration) {
	last := from + delay
	for _, f := range s.got("video_0") {
		if f.PTS >= from {
			shown := max(f.PTS+delay, f.arrived.Sub(e.began))
			longest, last = max(longest, shown-last), shown
		}
	}
	return max(longest, time.Since(e.began)-last)
}

func percentile(sorted []time.Duration, percent float64) time.Duration {
	return sorted[int(float64(len(sorted)-1)*percent/100)]
}

// breaks returns how often the video skips or repeats, and requires a key frame with
// DISCONT exactly there.
func (s *source) breaks() (n int) {
	s.t.Helper()
	all := s.got("video_0")
	for i := 1; i < len(all); i++ {
		jumps := all[i].PTS != all[i-1].PTS+all[i-1].Duration
		if jumps {
			n++
		}
		if jumps != (all[i].Flags&media.Discont != 0) || jumps && all[i].Flags&media.Delta != 0 {
			s.t.Errorf("%+v follows %+v", all[i].Meta, all[i-1].Meta)
		}
	}
	return n
}

// plays requires that video has come within the last half second.
func (s *source) plays() {
	s.t.Helper()
	if all := s.got("video_0"); len(all) == 0 || time.Since(all[len(all)-1].arrived) > 500*ms {
		s.t.Fatalf("no video is coming, after %d frames", len(all))
	}
	s.lacks("ERROR", "EOS")
}

// unbroken requires that video plays, and has lost nothing.
func (s *source) unbroken() {
	s.t.Helper()
	s.plays()
	if breaks, dropped := s.breaks(), s.Stats().DroppedGroups; breaks > 0 || dropped > 0 {
		s.t.Errorf("the video has %d breaks, and %d groups count as dropped", breaks, dropped)
	}
}

// whole requires that all of a file has come.
func (s *source) whole(frames int) {
	s.t.Helper()
	s.has("EOS")
	s.lacks("WARNING", "ERROR")
	if got := len(s.got("video_0")); got != frames || s.breaks() > 0 {
		s.t.Errorf("%d of %d frames came", got, frames)
	}
}
