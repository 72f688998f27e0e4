package subscribe

// The life of one pad.

import (
	"context"
	"fmt"
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/jitter"
	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

// output is the owner's record of a pad.
type output struct {
	*padTask
	id       string // of its stream, as the application knows it
	listedAs string // the ID that the catalog now gives that
	ladder   rendition.Ladder
	current  rendition.Rendition // the last that was queued
	base     *track.Subscriber   // of that one's base layer
	adapter  rendition.Adapter
	lang     string // that it is meant to play
	session  uint64 // the owner's takeovers when the catalog last listed its track
	bounded  bool   // it plays a range that has an end

	awaited    bool // it waits for its track to be listed again
	retired    bool // the pad is to be removed after its EOS
	deselected bool // and that is the application's wish

	stalled   bool   // as the application was last told
	stalledAt uint64 // how many frames it had had then

	stop    context.CancelFunc // ends the padTask, which then closes stopped
	stopped chan struct{}
}

func (out *output) accepts(l rendition.Ladder) bool { return out.pad.Accepts(l.Best().Caps()) }

// hasPackagingOf matters because a demuxer cannot take another.
func (out *output) hasPackagingOf(l rendition.Ladder) bool {
	return l.Best().Top().Packaging == out.current.Top().Packaging
}

// addOutput offers all of a stream's ladders, and settles on the first that downstream takes.
func (o *owner) addOutput(s *rendition.Stream) (*output, error) {
	name := fmt.Sprintf("%s_%d", s.Kind, o.padCount[s.Kind])
	o.padCount[s.Kind]++
	offered := []media.Caps{s.Best().Caps()}
	for _, l := range s.Ladders {
		if caps := l.Best().Caps(); !slices.ContainsFunc(offered, caps.Equal) {
			offered = append(offered, caps)
		}
	}
	pad, err := o.host.AddPad(name, s.ID, offered, s.Kind == media.KindData)
	if err != nil {
		return nil, err
	}
	out := &output{id: s.ID, listedAs: s.Origin, session: o.takeovers, padTask: &padTask{pad: pad, name: name, kind: s.Kind, caps: offered[0]}}
	if len(offered) > 1 {
		s.Choose(out.accepts)
	}
	out.ladder, out.current = s.Renditions, s.Best()
	if err := out.setCaps(out.current.Caps()); err != nil {
		return nil, err
	}
	t := out.current.Top()
	o.config.Events.Debugf("%s plays the %s track %q", name, t.Packaging, t.Name)
	out.lang = t.Lang
	o.newQueue(out, o.firstRanges(t.IsLive))
	o.outputs = append(o.outputs, out)
	o.publish()
	return out, nil
}

var wholeTrack = []msf.Range{{Axis: msf.LocationAxis, End: msf.Open, EndObject: msf.Open}}

// firstRanges returns what a new pad is to fetch, or nothing if it joins the live track.
func (o *owner) firstRanges(isLive bool) []msf.Range {
	at := o.buffer.Stats().Position
	switch {
	case len(o.config.URL.Ranges) > 0:
		return o.config.URL.Ranges
	case at != media.None && slices.ContainsFunc(o.outputs, func(out *output) bool { return out.stopped != nil }):
		return []msf.Range{timeRange(at, media.None)} // it joins the others, after a seek or part way through
	case !isLive:
		return wholeTrack
	}
	return nil
}

func (o *owner) newQueue(out *output, ranges []msf.Range) {
	out.queue = o.buffer.NewQueue(out.name, out.kind, out.current, downstream.Of(out.pad.Branch()), len(ranges))
	out.bounded = slices.ContainsFunc(ranges, func(r msf.Range) bool { return r.End != msf.Open })
	if out.retired {
		out.queue.Discard() // so that its task sends EOS, which may block
		return
	}
	o.request(out, out.current, out.queue.Tracks(), ranges)
}

func (o *owner) trackConfig() track.Config {
	return track.Config{AwaitConnection: o.awaitConnection, Detour: o.endpoint.Detour, Warn: o.config.Events.Warn, Tasks: &o.tasks}
}

// request asks for the tracks of a rendition, and reports whether the queue has taken it.
func (o *owner) request(out *output, r rendition.Rendition, tracks []*jitter.Track, ranges []msf.Range) bool {
	for _, t := range slices.Backward(tracks) {
		if o.complete {
			t.Expire()
		}
		t.MayStepDown = slices.IndexFunc(out.ladder, r.Same) > 0
		out.current, out.base = r, track.Start(o.trackConfig(), t, ranges)
		if o.config.Key != nil && t.EncryptionScheme == "" {
			o.warnings.Warn("clear "+out.name, fmt.Errorf("key is set, but track %q is not encrypted with it, and plays all the same; "+
				"set key on its pad of moqsink, or take it off here", t.Name))
		}
	}
	out.queue.Hold(o.keepsListening() && !out.bounded)
	return len(tracks) > 0
}

// removeRetired removes the pads that have had their EOS.
func (o *owner) removeRetired() {
	o.outputs = slices.DeleteFunc(o.outputs, func(out *output) bool {
		isOver := out.retired && task.IsClosed(out.stopped)
		if isOver {
			out.queue.Remove()
			out.pad.Remove()
		}
		return isOver
	})
}

// padEnded warns of a live pad that has run out while others go on, since whoever has linked it now gets nothing.
func (o *owner) padEnded(out *output, drained bool) {
	goesOn := func(other *output) bool { return other != out && !other.retired && other.base.Listed.Err() == nil }
	t := out.current.Top()
	isLive := t.IsLive && t.CustomString(media.FieldDelivery) != media.Lossless && !out.bounded
	if drained && isLive && !out.deselected && slices.ContainsFunc(o.outputs, goesOn) {
		o.config.Events.Warn(fmt.Errorf("pad %s has ended while others go on, because the publisher has ended or removed "+
			"track %q, or changed its packaging; link any pad that takes its place", out.name, t.Name))
	}
	o.removeRetired()
}

func (o *owner) startTask(out *output) {
	ctx, stop := context.WithCancel(o.ctx)
	stopped, p := make(chan struct{}), out.padTask
	out.stop, out.stopped = stop, stopped
	o.tasks.Go("pad", func() {
		var drained bool
		defer o.post(func(o *owner) { o.padEnded(out, drained) })
		defer close(stopped)
		defer stop()
		drained = p.run(ctx, &o.config)
	})
}
