package moqsrc

// After the application's EOS the element adds no more pads, so whatever still waits for one is
// starved, and would keep the pipeline from ending. A pad made only to carry EOS would have no
// true caps, and demuxers and muxers fail at an EOS that follows no data. So the ending goes
// straight to where it is missed: to starved sinks, and to where a starved branch joins a fed one.

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/gstx"
	"gstlocmaf/internal/task"
)

// lookInterval is how often an element that is ending looks at its pipeline. Only the application
// hears of the other elements' progress.
const lookInterval = 50 * time.Millisecond

// ending is the application's EOS in one run.
type ending struct {
	run     *gstx.Run
	seqnum  uint32
	claimed atomic.Bool // by whichever of the pipeline's elements ends its starved branches
}

// endStarvedBranches follows the application's EOS.
func (s *source) endStarvedBranches(seqnum uint32) {
	e := &ending{run: s.Run(), seqnum: seqnum}
	if e.run == nil || s.hasEnded() {
		return
	}
	s.ending.Store(e)
	e.run.Tasks.Go("starved branches", func() { s.endPipeline(e.run.Context, e) })
}

func (s *source) hasEnded() bool {
	e := s.ending.Load()
	return e != nil && e.run == s.Run()
}

// endPipeline waits until no element may add a pad, since nothing says whose a starved element waits for.
func (s *source) endPipeline(ctx context.Context, e *ending) {
	for settled := false; !settled && task.Sleep(ctx, lookInterval); {
		if _, err := s.AwaitPlaying(ctx); err != nil {
			return
		}
		settled = s.LookAtPipeline(func(pipeline gstx.Node) bool {
			if mayAddPads(pipeline) {
				return false
			}
			if claim(pipeline) {
				e.end(pipeline)
			}
			return true
		})
	}
}

// claim is true for only one of a pipeline's elements.
func claim(pipeline gstx.Node) bool {
	all := sources(pipeline)
	first := slices.IndexFunc(all, (*source).hasEnded)
	return first >= 0 && all[first].ending.Load().claimed.CompareAndSwap(false, true)
}

func (e *ending) end(pipeline gstx.Node) {
	if !slices.ContainsFunc(pipeline.Children, canPostEOS) {
		pipeline.PostEOS(e.seqnum)
		return
	}
	e.endParts(pipeline)
}

func (e *ending) endParts(bin gstx.Node) {
	for _, n := range parts(bin) {
		switch {
		case parts(n) != nil:
			e.endParts(n)
		case n.Sink && !canPostEOS(n):
			n.Park(e.run)
			n.PostEOS(e.seqnum)
		case n.Bin && n.AwaitsPads && n.TakesInput && !isFed(n):
			n.Park(e.run) // until a decodebin has prerolled, no sink gets to PLAYING
		case bin.Plain && (n.Sink || isFed(n)):
			e.endInputs(n)
		}
	}
}

func (e *ending) endInputs(n gstx.Node) {
	for _, in := range n.Inputs {
		switch {
		case in.Ended || in.Fed && in.Linked:
		case !in.Fed && strings.Contains(n.Class, "Muxer"):
			in.SendEmptyStream(e.seqnum) // with no caps, it would fail or spoil the whole file
		default:
			in.SendEOS(e.seqnum)
		}
	}
}

// sources returns every moqsrc in n.
func sources(n gstx.Node) (all []*source) {
	if s, ok := n.Impl.(*source); ok {
		return []*source{s}
	}
	for _, child := range n.Children {
		all = append(all, sources(child)...)
	}
	return all
}

// parts returns a bin's elements if they are judged one by one, as a playbin's are and a splitmuxsink's are not.
func parts(n gstx.Node) []gstx.Node {
	if n.Plain || sources(n) != nil {
		return n.Children
	}
	return nil
}

func isFed(n gstx.Node) bool {
	return slices.ContainsFunc(n.Inputs, func(in gstx.Input) bool { return in.Fed })
}

func mayAddPads(n gstx.Node) bool {
	if s, ok := n.Impl.(*source); ok {
		return s.Run() != nil && !s.hasEnded() && !n.Drained
	}
	if parts(n) != nil {
		return slices.ContainsFunc(parts(n), mayAddPads)
	}
	isFlowing := slices.ContainsFunc(n.Inputs, func(in gstx.Input) bool { return in.Fed && !in.Ended })
	return n.AwaitsPads && (isFlowing || !n.TakesInput)
}

// canPostEOS reports whether n is, or has, a sink that will post EOS by itself or when it is sent the
// event. A starved bin such as splitmuxsink will not, since the event would have to pass its muxer.
func canPostEOS(n gstx.Node) bool {
	switch {
	case !n.Sink:
		return false
	case parts(n) != nil:
		return slices.ContainsFunc(parts(n), canPostEOS)
	case n.Bin:
		return isFed(n) || !n.TakesInput
	}
	return n.Inputs != nil
}
