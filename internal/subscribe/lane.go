package subscribe

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/task"
)

// stage is a rendition on its way to a pad: a feed for each of its tracks.
type stage struct {
	rendition rendition
	feeds     []*feed
}

func (s *stage) top() *feed { return s.feeds[len(s.feeds)-1] }

// lane is the way to one pad. Its stages play one after another.
type lane struct {
	r      *Receiver
	pad    Pad
	key    string
	sparse bool
	failed bool // guarded by Receiver.mu

	mu         task.Cond
	renditions []rendition
	stages     []*stage
	closing    bool // no further stage will come
	removed    bool // and the pad is to go
	over       bool // the pad has had EOS

	// These belong to the goroutine that runs the lane.
	caps      string
	segmented bool
	strand    strand
	cancel    context.CancelFunc
	stopped   chan struct{}
}

// addStage queues a rendition, to start at a group if from is not 0. The caller
// holds mu.
func (l *lane) addStage(r rendition, from uint64, ranges []msf.Range) {
	s := &stage{rendition: r}
	for _, src := range r {
		f := &feed{r: l.r, source: src, mu: &l.mu, from: from, until: noEnd, wake: time.NewTimer(time.Hour)}
		f.order = order{
			latency: l.r.config.Latency, follows: f.follows, repeats: src.isTimeline(),
			lossless: src.CustomString(media.FieldDelivery) == media.Lossless,
		}
		f.unpacker, _ = newUnpacker(src) // the plan has tried it
		f.ctx, f.cancel = context.WithCancel(l.r.ctx)
		s.feeds = append(s.feeds, f)
		l.r.tasks.Go("feed timer", f.watch)
		l.r.tasks.Go("feed", func() {
			f.run(ranges)
			l.r.mu.Do(func() {}) // a session may be waiting for the last feed
		})
	}
	l.stages = append(l.stages, s)
}

func (l *lane) feeds() (all []*feed) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.stages {
		all = append(all, s.feeds...)
	}
	return all
}

// received reports whether the network has no more to bring.
func (l *lane) received() bool {
	return !slices.ContainsFunc(l.feeds(), func(f *feed) bool { return f.ctx.Err() == nil })
}

// follow makes the lane play one of the renditions that the catalog now offers.
func (l *lane) follow(renditions []rendition, c *msf.Catalog) {
	var current *stage
	l.mu.Do(func() {
		if l.renditions, l.closing = renditions, false; len(l.stages) > 0 {
			current = l.stages[len(l.stages)-1]
		}
	})
	next := renditions[len(renditions)-1]
	if current != nil {
		if slices.ContainsFunc(renditions, current.rendition.same) {
			return
		}
		old := current.rendition.top()
		if i := slices.IndexFunc(renditions, func(r rendition) bool { return family(&r.top().Track) == family(&old.Track) }); i >= 0 {
			next = renditions[i]
		}
		if next.top().Name != old.Name && c.Find(old.Name) != nil && l.switchTo(next) {
			return
		}
		for _, f := range current.feeds {
			// A track that changed under its old name comes from a new publisher.
			if f.expire(); c.Find(f.source.Name) != nil {
				f.end(nil)
			}
		}
	}
	l.mu.Do(func() { l.addStage(next, 0, nil) })
}

// switchTo changes to another rendition at the next group boundary. It is false
// if nothing is playing yet.
func (l *lane) switchTo(next rendition) bool {
	var old *stage
	var boundary uint64
	l.mu.Do(func() {
		if len(l.stages) == 0 {
			return
		}
		old = l.stages[len(l.stages)-1]
		if order := &old.top().order; order.flowing && !old.top().done {
			boundary = order.next.Group + min(order.next.Object, 1)
			l.addStage(next, boundary, nil)
		}
	})
	for i := 0; boundary != 0 && i < len(old.feeds); i++ {
		old.feeds[i].stopBefore(boundary)
	}
	return boundary != 0
}

// adapt switches between renditions by how well the current one arrives.
func (l *lane) adapt(ctx context.Context) {
	a := adapter{latency: l.r.config.Latency}
	for l.mu.Await(ctx, 0, func() bool { return len(l.renditions) > 1 }) && task.Sleep(ctx, adaptInterval) {
		now := l.r.host.RunningTime()
		var next rendition
		l.mu.Do(func() { next = l.choose(&a, now) })
		if next != nil {
			l.switchTo(next)
		}
	}
}

// choose returns a rendition to switch to, or nil. The caller holds mu.
func (l *lane) choose(a *adapter, now time.Duration) rendition {
	if len(l.stages) == 0 {
		return nil
	}
	current := l.stages[len(l.stages)-1]
	f := current.top()
	s := sample{bytes: f.probe.bytes, lag: f.probe.lag(now), lost: f.probe.lost}
	f.probe.bytes, f.probe.lost = 0, false
	index := slices.IndexFunc(l.renditions, current.rendition.same)
	// Until the last switch is through, its own traffic clouds the picture.
	settling := len(l.stages) > 1 && !l.stages[len(l.stages)-2].top().done
	if index < 0 || settling || !f.order.flowing || f.order.fetching || f.done || f.blocked > 0 {
		return nil
	}
	bitrates := make([]int64, len(l.renditions))
	for i, r := range l.renditions {
		bitrates[i] = r.top().Bitrate
	}
	if next := a.choose(bitrates, index, s); next != index {
		return l.renditions[next]
	}
	return nil
}

// close lets the lane end once its tracks have, or with now, at once.
func (l *lane) close(remove, now bool) {
	l.mu.Do(func() { l.closing, l.removed = true, remove })
	for _, f := range l.feeds() {
		if f.expire(); now {
			f.mu.Do(func() { f.unwanted = true })
			f.end(nil)
		}
	}
}

// successorTime is how long a lane whose track has ended waits for a catalog
// that names another.
const successorTime = time.Second

// take returns the next frame, or the error that ended the lane's last track.
// With neither, the lane is over.
func (l *lane) take(ctx context.Context) (fr *frame, f *feed, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var giveUp time.Time
	for ctx.Err() == nil {
		deadline := time.Time{}
		if len(l.stages) > 0 {
			s := l.stages[0]
			if f, deadline = l.earliest(s); f != nil {
				return f.next(), f, nil
			}
			if !slices.ContainsFunc(s.feeds, func(f *feed) bool { return !f.done || len(f.frames) > 0 }) {
				for _, f := range s.feeds {
					err = cmp.Or(err, f.err)
				}
				if _, bad := errors.AsType[badMedia](err); len(l.stages) > 1 && !bad {
					l.stages, err = l.stages[1:], nil
					continue
				}
				if giveUp.IsZero() {
					giveUp = time.Now().Add(successorTime)
				}
				if deadline = giveUp; l.closing || err != nil || s.top().waited || !time.Now().Before(giveUp) {
					l.over = true
					return nil, nil, err
				}
			}
		}
		_ = l.mu.Wait(ctx, deadline)
	}
	return nil, nil, context.Cause(ctx)
}

// earliest returns the feed whose frame is next in decode order: by time, and
// then from the base layer up (LOC, 4.4). A layer with no frame yet is waited for
// until the deadline that is returned in its place.
func (l *lane) earliest(s *stage) (first *feed, deadline time.Time) {
	complete := true
	for _, f := range s.feeds {
		switch {
		case len(f.frames) == 0:
			complete = complete && f.done
		case first == nil || f.frames[0].time < first.frames[0].time:
			first = f
		}
	}
	if first == nil || complete {
		return first, time.Time{}
	}
	if wait := first.frames[0].arrival + l.r.config.Latency/2 - l.r.host.RunningTime(); wait > 0 {
		return nil, time.Now().Add(wait)
	}
	return first, time.Time{}
}

// start runs the lane until it is over or stopped.
func (l *lane) start() {
	ctx, cancel := context.WithCancel(l.r.ctx)
	stopped := make(chan struct{})
	l.cancel, l.stopped, l.strand = cancel, stopped, strand{sparse: l.sparse}
	l.r.tasks.Go("rendition choice", func() { l.adapt(ctx) })
	l.r.tasks.Go("pad", func() {
		defer close(stopped)
		defer cancel()
		if err := l.play(ctx); ctx.Err() == nil {
			l.r.laneEnded(l, err)
		}
	})
}

func (l *lane) stop() {
	l.cancel()
	for _, f := range l.feeds() {
		f.cancel()
	}
	select {
	case <-l.stopped:
	case <-l.r.ctx.Done():
	}
}
