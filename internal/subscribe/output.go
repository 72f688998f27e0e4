package subscribe

import (
	"context"
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/subscribe/playout"
	"gstlocmaf/internal/subscribe/rendition"
	"gstlocmaf/internal/subscribe/track"
	"gstlocmaf/internal/task"
)

// outputState says what is to follow an output's last queue. It only rises, except that a new
// catalog opens a closing output again.
type outputState int

const (
	open    outputState = iota // a catalog may yet name a track to go on with
	closing                    // EOS
	retired                    // EOS, and then the pad is removed
)

// padState says how far a pad is on its way to EOS. Only a seek takes it back.
type padState int

const (
	streaming padState = iota
	ending             // it takes no further track, but its padTask still uses it
	ended              // its padTask is done with it
)

// output is the way to one pad. Its queues play one after another.
type output struct {
	r        *Receiver
	pad      Pad
	id, kind string
	failed   bool // guarded by Receiver.mu

	mu         task.Cond // guards its tracks too
	renditions []rendition.Rendition
	queues     []*renditionQueue
	line       *playout.Track // its place on the timeline; nil for records
	state      outputState
	padState   padState

	// These belong to whoever holds Receiver.planning.
	cancel  context.CancelFunc
	stopped chan struct{}

	// These belong to its padTask.
	caps        media.Caps
	orientation string
}

// begin puts the output on the timeline, with its first queue.
func (o *output) begin(r rendition.Rendition, ranges []msf.Range) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queues = nil
	o.padState = streaming
	if !r.Top().Traits().Records {
		o.r.clock.mu.Lock()
		o.line = o.r.clock.timeline.Add(o.id, o.kind)
		o.r.clock.mu.Unlock()
	}
	o.addQueue(r, 0, ranges)
}

// addQueue queues a rendition, to start at a group if from is not 0. The caller holds mu.
func (o *output) addQueue(next rendition.Rendition, from uint64, ranges []msf.Range) {
	r := o.r
	q := &renditionQueue{rendition: next}
	for _, t := range next {
		q.tracks = append(q.tracks, track.Start(r.ctx, track.Config{
			Broadcast: broadcast{r}, Track: t, Ranges: ranges, From: from,
			Latency: r.config.Latency, MaxBufferSize: r.config.MaxBufferSize, Epoch: r.clock.epoch,
			Events: r.config.Events, Tasks: &r.tasks, Lock: &o.mu, Changed: o.collect,
			Stopped: func() { wake(&r.mu) }, // a session may be waiting for the last
		}))
	}
	o.queues = append(o.queues, q)
}

// last returns the queue that is to play last. The caller holds mu.
func (o *output) last() *renditionQueue { return o.queues[len(o.queues)-1] }

// tracks returns those of all queues. The caller holds mu.
func (o *output) tracks() (all []*track.Subscriber) {
	for _, q := range o.queues {
		all = append(all, q.tracks...)
	}
	return all
}

func (o *output) eachTrack(do func(*track.Subscriber)) {
	o.mu.Do(func() {
		for _, s := range o.tracks() {
			do(s)
		}
	})
}

// receiving reports whether the network has more to bring.
func (o *output) receiving() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.ContainsFunc(o.tracks(), (*track.Subscriber).Receiving)
}

// follow makes the output play one of the renditions that the catalog now offers.
func (o *output) follow(stream *rendition.Stream, c *msf.Catalog) {
	var current *renditionQueue
	o.mu.Do(func() {
		o.renditions = stream.Renditions
		o.state = open
		current = o.last()
	})
	if slices.ContainsFunc(stream.Renditions, current.rendition.Same) {
		return
	}
	next := stream.Best()
	if i := slices.IndexFunc(stream.Renditions, current.rendition.Continues); i >= 0 {
		next = stream.Renditions[i]
	}
	// While the old track is still on offer, it plays on to the end of its group.
	if old := current.rendition.Top(); next.Top().Name != old.Name && c.Find(old.Name) != nil {
		if switched := o.switchTo(next); switched {
			return
		}
	}
	o.mu.Do(func() {
		for _, s := range current.tracks {
			s.Expire()
			// A track that changed under its old name comes from a new publisher.
			if c.Find(s.Track.Name) != nil {
				s.End(nil)
			}
		}
		o.addQueue(next, 0, nil)
	})
}

// switchTo changes to another rendition at the next group boundary. It is false
// if nothing is playing yet.
func (o *output) switchTo(next rendition.Rendition) bool {
	o.mu.Lock()
	old := o.last()
	boundary, playing := old.top().NextGroup()
	if playing {
		o.addQueue(next, boundary, nil)
	}
	o.mu.Unlock()
	if !playing {
		return false
	}
	o.r.config.Events.Debugf("%s switches to %q at group %d", o.id, next.Top().Name, boundary)
	for _, s := range old.tracks {
		s.StopBefore(boundary)
	}
	return true
}

// adapt switches between renditions by how well the current one arrives.
func (o *output) adapt(ctx context.Context) {
	a := rendition.Adapter{Latency: o.r.config.Latency}
	hasChoice := func() bool { return len(o.renditions) > 1 }
	for o.mu.Await(ctx, 0, hasChoice) && task.Sleep(ctx, rendition.Interval) {
		if next := o.choose(&a); next != nil {
			o.switchTo(next)
		}
	}
}

// choose returns a rendition to switch to, or nil.
func (o *output) choose(a *rendition.Adapter) rendition.Rendition {
	o.mu.Lock()
	defer o.mu.Unlock()
	sample, telling := o.last().top().Sample()
	index := slices.IndexFunc(o.renditions, o.last().rendition.Same)
	// Until the last switch is through, its own traffic clouds the picture.
	settling := len(o.queues) > 1 && !o.queues[len(o.queues)-2].top().Done()
	if index < 0 || settling || !telling {
		return nil
	}
	bitrates := make([]int64, len(o.renditions))
	for i, r := range o.renditions {
		bitrates[i] = r.Top().Bitrate
	}
	if next := a.Choose(bitrates, index, sample); next != index {
		return o.renditions[next]
	}
	return nil
}

// close lets the output end once its tracks have. end is Expire, or Abandon to end them at once.
func (o *output) close(end func(*track.Subscriber)) {
	o.mu.Do(func() { o.state = max(o.state, closing) })
	o.eachTrack(end)
}

// start runs the output until it is over or stopped.
func (o *output) start() {
	ctx, cancel := context.WithCancel(o.r.ctx)
	stopped := make(chan struct{})
	o.cancel = cancel
	o.stopped = stopped
	p := &padTask{output: o, line: o.line, editor: media.Editor{Pad: o.pad}}
	o.r.tasks.Go("rendition choice", func() { o.adapt(ctx) })
	o.r.tasks.Go("pad", func() {
		defer close(stopped)
		defer cancel()
		err := p.play(ctx)
		if ctx.Err() == nil {
			o.r.outputEnded(o, p, err)
		}
	})
}

func (o *output) stop() {
	o.cancel()
	o.eachTrack((*track.Subscriber).Cancel)
	select {
	case <-o.stopped:
	case <-o.r.ctx.Done():
	}
}

// wake makes those who wait on a lock look again.
func wake(mu *task.Cond) { mu.Do(func() {}) }
