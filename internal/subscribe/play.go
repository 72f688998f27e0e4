package subscribe

import (
	"context"
	"time"

	"gstlocmaf/internal/media"
)

// play pushes the lane's frames on its pad.
func (l *lane) play(ctx context.Context) error {
	defer l.r.clock.Do(func() { l.r.timeline.leave(&l.strand) })
	if !l.r.awaitPlaying(ctx) {
		return nil
	}
	if l.strand.sparse {
		// A sink would otherwise wait for a buffer that may never come.
		l.pad.SetSegment(media.NewSegment(0, 0))
		l.segmented = true
		l.pad.Gap(l.r.host.RunningTime(), media.None)
	}
	var playing *source
	for discont := true; ; discont = false {
		fr, f, err := l.take(ctx)
		if fr == nil || !l.r.awaitPlaying(ctx) {
			return err
		}
		if top := l.topSource(); top != playing {
			playing = top
			fr.caps, fr.header = capsOf(top, fr, f)
		} else if f.source != top {
			fr.caps = "" // the caps are those of the top layer
		}
		if fr.caps != "" && fr.caps != l.caps {
			if err := l.pad.SetCaps(fr.caps); err != nil {
				return err
			}
			l.caps = fr.caps
		}
		if err := media.Lead(l.segmented, func() { l.schedule(ctx, fr, f) }, func() error {
			if fr.header == nil {
				return nil
			}
			return l.pad.PushAlone(fr.header, media.Untimed(media.Header|media.Discont.If(discont)))
		}); err != nil {
			return err
		}
		fr.Flags |= media.Discont.If(discont)
		if err := l.pad.PushAlone(fr.data, fr.Meta); err != nil {
			return err
		}
	}
}

func (l *lane) topSource() *source {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stages[0].rendition.top()
}

// capsOf returns the caps, and any header, that begin a track on a pad.
func capsOf(top *source, first *frame, from *feed) (caps string, header []byte) {
	if first.caps != "" && from.source == top {
		return first.caps, nil
	}
	u, _ := newUnpacker(top)
	if _, ok := u.(*cmafUnpacker); ok {
		header = top.InitData
	}
	return u.caps(), header
}

// schedule puts a frame on the timeline.
func (l *lane) schedule(ctx context.Context, fr *frame, f *feed) {
	r := l.r
	if f.source.isTimeline() {
		// Their timestamps are running time, and none is in the past.
		due := fr.arrival
		r.clock.Do(func() {
			if !fr.untimed && r.timeline.anchored && fr.time+r.timeline.offset < due+time.Minute {
				due = max(due, fr.time+r.timeline.offset)
			}
		})
		fr.PTS = due
		return
	}
	if fr.untimed {
		if !l.segmented {
			l.pad.SetSegment(media.NewSegment(0, 0))
		}
		l.segmented = true
		return
	}
	var j *join
	if fr.first {
		j = new(f.awaitEdge(ctx))
		r.anchor(ctx, l, *j)
	}
	now := r.host.RunningTime()
	r.clock.Lock()
	segment, changed := r.timeline.place(&l.strand, fr, j, now)
	r.clock.Unlock()
	if changed {
		l.pad.SetSegment(segment)
		l.segmented = true
	}
}

// awaitEdge gives the burst at the start of a subscription time to reach the
// live edge. No frame could be shown before latency has passed anyway.
func (f *feed) awaitEdge(ctx context.Context) join {
	f.mu.Lock()
	defer f.mu.Unlock()
	deadline := f.joinedAt.Add(f.order.latency / 2)
	for !f.atEdge && !f.done && time.Now().Before(deadline) && f.mu.Wait(ctx, deadline) == nil {
	}
	j := *f.join
	j.unsure = j.unsure || !f.atEdge
	return j
}

// anchor fixes the timeline once every audio and video lane has begun, or has
// had its time to.
func (r *Receiver) anchor(ctx context.Context, l *lane, j join) {
	if l.strand.sparse {
		r.clock.Await(ctx, time.Second, func() bool { return r.timeline.anchored || r.expected == 0 })
		return
	}
	r.clock.Do(func() {
		if !r.timeline.anchored {
			r.joins = append(r.joins, j)
		}
	})
	r.clock.Await(ctx, r.config.Latency/2+1, func() bool { return r.timeline.anchored || len(r.joins) >= r.expected })
	now := r.host.RunningTime()
	r.clock.Do(func() { r.timeline.anchor(r.joins, now) })
}
