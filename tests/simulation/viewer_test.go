package simulation

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe"
	"gstlocmaf/internal/task"
	"gstlocmaf/tests/moqttest"
)

// queueTime is how much a player's queues take before its sinks block the pads.
const queueTime = second

// viewer is what follows moqsrc in a story: decoders and sinks, or a recorder.
type viewer struct {
	story *story
	ctx   context.Context
	began time.Time

	mu     sync.Mutex
	pushes [][]push // by part
	gaps   [][]push
	// padEvents has each pad that was added, ended or removed, and each frame that came on another's.
	padEvents []string
	labels    map[string]string // by the ID of a stream
}

// push is a buffer or a gap as it left moqsrc.
type push struct {
	media.Meta
	shot    int
	at      time.Duration
	running time.Duration
	hidden  bool // it is outside its segment
}

func (v *viewer) now() time.Duration { return time.Since(v.began) }

// runningAt returns the viewer's running time at a time of the story.
func (s *story) runningAt(at time.Duration) time.Duration {
	running := at - s.join
	for _, e := range s.events {
		if e.kind == pause && at > e.at {
			running -= min(at-e.at, e.lasts)
		}
	}
	return running
}

// timeOf is its inverse.
func (s *story) timeOf(running time.Duration) time.Duration {
	at := s.join + running
	for _, e := range s.events {
		if e.kind == pause && at > e.at {
			at += e.lasts
		}
	}
	return at
}

func (v *viewer) RunningTime() time.Duration     { return v.story.runningAt(v.now()) }
func (*viewer) StreamsSelected([]string)         {}
func (*viewer) TrackStalled(_, _ string, _ bool) {}
func (*viewer) Decodes(string) bool              { return true }
func (*viewer) PadsAdded()                       {}
func (*viewer) CatalogChanged([]byte)            {}

func (v *viewer) ListStreams(streams []subscribe.Stream) {
	v.labels = map[string]string{}
	for _, s := range streams {
		v.labels[s.ID] = s.Title
	}
}

func (v *viewer) note(what string, part int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.padEvents = append(v.padEvents, fmt.Sprint(what, " ", part))
}

func (v *viewer) AddPad(_, id string, _ []media.Caps, _ bool) (subscribe.Pad, error) {
	index, err := strconv.Atoi(v.labels[id])
	v.note("added", index)
	return &viewerPad{viewer: v, index: index}, err
}

type viewerPad struct {
	moqttest.PlayerPad
	*viewer
	index   int
	segment media.Segment
}

// Branch gives moqsrc what it needs to tell a player from a recorder.
func (p *viewerPad) Branch() downstream.Branch {
	switch {
	case p.story.records:
		return moqttest.Recorder
	case p.story.seed%2 == 1:
		return moqttest.Gateway
	}
	return moqttest.Player
}

func (*viewerPad) SetCaps(media.Caps) error     { return nil }
func (p *viewerPad) SetSegment(s media.Segment) { p.segment = s }
func (p *viewerPad) EOS()                       { p.note("ended", p.index) }
func (p *viewerPad) Remove()                    { p.note("removed", p.index) }

func (p *viewerPad) Gap(start, duration time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.gaps[p.index] = append(p.gaps[p.index], push{Meta: media.Meta{Duration: duration}, at: p.now(), running: p.segment.Running(start)})
}

func (p *viewerPad) PushAlone(data []byte, m media.Meta) error {
	if m.Flags&media.Header != 0 && m.PTS == media.None {
		return nil
	}
	if camera := cameraIn(data); camera != p.index {
		p.note("a frame of another track", p.index)
		return nil
	}
	s, step := p.story, p.story.parts[p.index].step
	got := push{Meta: m, shot: indexIn(data), at: p.now(), running: p.segment.Running(m.PTS), hidden: m.PTS+step <= p.segment.Start}
	p.mu.Lock()
	p.pushes[p.index] = append(p.pushes[p.index], got)
	p.mu.Unlock()
	if slices.ContainsFunc(s.events, func(e event) bool { return e.kind == slow && got.at >= e.at && got.at < e.at+e.lasts }) {
		task.Sleep(p.ctx, 3*step)
	}
	if !s.records && !got.hidden {
		task.Sleep(p.ctx, s.timeOf(got.running+s.latency-queueTime)-p.now())
	}
	return nil
}
