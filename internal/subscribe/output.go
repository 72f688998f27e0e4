package subscribe

// How the streams of a plan get their pads, and which rendition each plays.

import (
	"context"
	"fmt"
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/transport"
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
	// awaited says that the present publisher has yet to list its track.
	awaited   bool
	stalled   bool   // as the application was last told
	stalledAt uint64 // how many frames it had had then
	unwanted  bool   // the application has deselected it
	retired   bool   // the pad is to be removed after its EOS

	stop    context.CancelFunc // ends the padTask, which then closes stopped
	stopped chan struct{}
}

func (out *output) accepts(l rendition.Ladder) bool { return out.pad.Accepts(l.Best().Caps()) }

// hasPackagingOf matters because a demuxer cannot take another.
func (out *output) hasPackagingOf(l rendition.Ladder) bool {
	return l.Best().Top().Packaging == out.current.Top().Packaging
}

// wire gives each stream an output, and retires the rest. It returns the new ones.
func (o *owner) wire(streams []rendition.Stream) (added []*output, err error) {
	unused := slices.Clone(o.outputs)
	// A pad that is added after a seek, or part way through a finished broadcast, joins the others there.
	var rest []msf.Range
	if at := o.buffer.Stats().Position; at != media.None && len(unused) > 0 && len(o.config.URL.Ranges) == 0 {
		rest = []msf.Range{timeRange(at, media.None)}
	}
	for _, s := range streams {
		i := slices.IndexFunc(unused, func(out *output) bool { return out.id == s.ID && !out.retired })
		if i >= 0 && unused[i].hasPackagingOf(s.Renditions) && o.follow(unused[i], s.Renditions) {
			unused = slices.Delete(unused, i, i+1)
			continue
		}
		out, err := o.addOutput(&s, rest)
		if err != nil {
			return added, transport.Fatal(err)
		}
		added = append(added, out)
	}
	for _, out := range unused {
		isReplaced := slices.ContainsFunc(streams, func(s rendition.Stream) bool { return s.ID == out.id })
		if (o.isNewSession() || out.awaited) && !out.retired && !isReplaced && !o.isListed(out) && !o.complete {
			o.await(out)
		} else {
			o.retire(out, isReplaced)
		}
	}
	o.removeRetired()
	return added, nil
}

// addOutput offers all of a stream's ladders, and settles on the first that downstream takes. It plays
// that from the stream's own start, or else the ranges given.
func (o *owner) addOutput(s *rendition.Stream, ranges []msf.Range) (*output, error) {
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
	out := &output{id: s.ID, listedAs: s.Origin, padTask: &padTask{pad: pad, name: name, kind: s.Kind, caps: offered[0]}}
	if len(offered) > 1 {
		s.Choose(out.accepts)
	}
	out.ladder, out.current = s.Renditions, s.Best()
	if err := out.setCaps(out.current.Caps()); err != nil {
		return nil, err
	}
	t := out.current.Top()
	o.config.Events.Debugf("%s plays the %s track %q", name, t.Packaging, t.Name)
	if ranges == nil {
		ranges = o.config.URL.Ranges
	}
	if len(ranges) == 0 && !t.IsLive {
		ranges = []msf.Range{{Axis: msf.LocationAxis, End: msf.Open, EndObject: msf.Open}}
	}
	o.outputs = append(o.outputs, out)
	o.newQueue(out, ranges)
	o.publish()
	return out, nil
}

func (o *owner) newQueue(out *output, ranges []msf.Range) {
	out.queue = o.buffer.NewQueue(out.name, out.kind, out.current, downstream.Of(out.pad.Branch()), len(ranges))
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
		out.current, out.base = r, track.Start(o.trackConfig(), t, ranges)
		if o.config.Key != nil && t.EncryptionScheme == "" {
			o.warnings.Warn("clear "+out.name, fmt.Errorf("key is set, but track %q is not encrypted with it, and plays all the same; "+
				"set key on its pad of moqsink, or take it off here", t.Name))
		}
	}
	out.queue.Hold(o.keepsListening())
	return len(tracks) > 0
}

// follow makes an output play one of the renditions that are now on offer. It is false if the pad has had EOS.
func (o *owner) follow(out *output, ladder rendition.Ladder) bool {
	out.ladder = ladder
	c, rejoins := o.conn.Catalog, o.isNewSession() || out.awaited
	hasEnded := out.base.Listed.Err() != nil && rejoins && !c.IsComplete
	if slices.ContainsFunc(ladder, out.current.Same) && !hasEnded {
		return true
	}
	next := ladder.Best()
	if i := slices.IndexFunc(ladder, out.current.Continues); i >= 0 {
		next = ladder[i]
	}
	// While the old track is still on offer, it plays on to the end of its group.
	old := out.current.Top().Name
	if !rejoins && next.Top().Name != old && c.Find(old) != nil && o.request(out, next, out.queue.Switch(next), nil) {
		return true
	}
	before := out.queue.Tracks()
	if !o.request(out, next, out.queue.Append(next, rejoins), nil) {
		return false
	}
	out.awaited = false
	for _, t := range before {
		t.Expire()
		if rejoins || c.Find(t.Name) != nil { // if it has changed under its old name, it is a new publisher's too
			t.Supersede()
		}
	}
	return true
}

// await keeps the pad of a track that a new publisher has not listed, since its camera may only be slow.
func (o *owner) await(out *output) {
	out.awaited = true
	out.queue.Hold(true)
	for _, t := range out.queue.Tracks() {
		t.Supersede()
	}
}

// isListed reports whether the catalog has an output's track, which is then one that is not wanted.
func (o *owner) isListed(out *output) bool {
	t := o.conn.Catalog.Find(out.current.Top().Name)
	return t != nil && codecs.KindOf(t) == out.kind && !slices.ContainsFunc(o.outputs, func(other *output) bool {
		return other != out && !other.retired && !other.awaited && other.current.Top().Name == t.Name
	})
}

// retire ends an output. A track that has left the catalog is played out first.
func (o *owner) retire(out *output, isReplaced bool) {
	out.unwanted = out.unwanted || !out.retired && o.isListed(out) && !isReplaced
	out.retired = true
	out.queue.Hold(false)
	if o.isListed(out) {
		out.queue.Discard()
	}
	for _, t := range out.queue.Tracks() {
		t.Expire()
	}
}

// removeRetired removes the pads that have had their EOS.
func (o *owner) removeRetired() {
	o.outputs = slices.DeleteFunc(o.outputs, func(out *output) bool {
		isOver := out.retired && task.IsClosed(out.stopped)
		if isOver {
			out.pad.Remove()
		}
		return isOver
	})
}

// padEnded warns of a live pad that has run out while others go on, since whoever has linked it now gets nothing.
func (o *owner) padEnded(out *output, drained bool) {
	goesOn := func(other *output) bool { return other != out && !other.retired && other.base.Listed.Err() == nil }
	t := out.current.Top()
	isLive := t.IsLive && t.CustomString(media.FieldDelivery) != media.Lossless && o.buffer.Stats().Position == media.None
	if drained && isLive && !out.unwanted && slices.ContainsFunc(o.outputs, goesOn) {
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
