package deliver

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
	"gstlocmaf/internal/task"
)

// subscription sends one track to one subscriber. Each group has a goroutine of its
// own, so that a new group need not wait for the tail of an old one.
type subscription struct {
	peer  *Peer
	track *cache.Track
	pub   moqt.Publication
	began time.Time
	fills chan fill // that wait for their turn

	// Guarded by track.Mu.
	params  wire.Params
	forward bool
	joining *wire.Location // the largest location, as the subscriber was told
	fetched bool           // a joining fetch covers everything up to joining
	start   wire.Location
	settled bool          // start is final
	end     wire.Location // inclusive
	unbegun uint64        // the first group that has had no sender
	senders []*sender

	// Where in the track it began.
	firstTime time.Duration
	firstByte int64
}

// pending returns the first location that has no sender yet and passes the filter.
func (d *subscription) pending() wire.Location {
	if d.start.Group >= d.unbegun {
		return d.start
	}
	return wire.Location{Group: d.unbegun}
}

// Forwarding implements cache.Reader.
func (d *subscription) Forwarding() bool { return d.forward }

// Backlog implements cache.Reader.
func (d *subscription) Backlog() (bytes int64) {
	if !d.forward {
		return 0
	}
	for _, s := range d.senders {
		bytes += s.group.BytesFrom(s.written)
	}
	from := d.pending()
	g := d.track.From(from.Group)
	if g == nil || g.ID > d.end.Group {
		return bytes
	}
	if g.ID != from.Group {
		from.Object = 0
	}
	_, total := d.track.Progress()
	return bytes + g.BytesFrom(from.Object) + total - g.End()
}

// Owed implements cache.Reader.
func (d *subscription) Owed(last wire.Location) bool {
	if d.forward && last.Group <= d.end.Group && !last.Before(d.pending()) {
		return true
	}
	return slices.ContainsFunc(d.senders, func(s *sender) bool { return s.group.ID == last.Group && s.written <= last.Object })
}

// update takes a REQUEST_UPDATE, and returns the largest location as of then.
func (d *subscription) update(ctx context.Context, p wire.Params) *wire.Location {
	if p.Priority != nil {
		d.peer.setPriority(d, p.Priority)
	}
	d.track.Mu.Lock()
	restarts := !d.forward || p.Filter != nil
	d.apply(p)
	if p.Fill != nil && (!d.settled || restarts && isLargestObject(d.params.Filter)) {
		d.startAfterFill()
	}
	largest := d.track.Largest()
	f, wanted := d.planFill(p.Fill)
	d.track.Mu.Broadcast()
	d.track.Mu.Unlock()
	if wanted {
		select {
		case d.fills <- f:
		case <-ctx.Done():
		}
	}
	return largest
}

// apply takes the subscriber's first or updated parameters.
func (d *subscription) apply(p wire.Params) {
	t := d.track
	d.params.Filter = cmp.Or(p.Filter, d.params.Filter)
	d.params.Priority = cmp.Or(p.Priority, d.params.Priority)
	d.params.ObjectTimeout = cmp.Or(p.ObjectTimeout, d.params.ObjectTimeout)
	d.params.SubgroupTimeout = cmp.Or(p.SubgroupTimeout, d.params.SubgroupTimeout)
	largest := t.Largest()
	if p.Forward != nil && *p.Forward != d.forward {
		d.forward = *p.Forward
		if d.forward && largest != nil {
			d.joining = largest
			d.start = wire.Location{Group: max(d.start.Group, largest.Group)}
		}
	}
	if p.Filter != nil {
		d.setFilter(p.Filter, largest)
	}
	if p.NewGroup != nil && largest != nil && (*p.NewGroup == 0 || *p.NewGroup > largest.Group) {
		d.wantKeyFrame()
	}
	for _, s := range d.senders {
		if !d.forward || s.group.ID < d.start.Group || s.group.ID > d.end.Group {
			s.cancel(errUnwanted)
		}
	}
}

func isLargestObject(f *wire.Filter) bool { return f != nil && f.Type == wire.LargestObject }

func (d *subscription) setFilter(f *wire.Filter, largest *wire.Location) {
	reached := *cmp.Or(largest, &wire.Location{})
	first, last := f.Range(reached)
	d.end = last
	absolute := f.Type == wire.AbsoluteStart || f.Type == wire.AbsoluteRange
	namesStart := f.Type != wire.LargestObject && f.Type != wire.Unfiltered
	current := wire.Location{Group: reached.Group}
	switch {
	case largest == nil && absolute, largest != nil && namesStart && first.Group >= d.track.From(0).ID:
		// A start in the cache is honoured, which makes a switch seamless.
		d.start = first
	case d.peer.hasFills && (f.Type == wire.LargestObject || largest == nil || d.start.Group > current.Group):
		// The start of the filter that this one replaces must not live on.
		d.start = current
	}
}

// endsWithin reports whether the filter ends at one of a group's objects.
func (d *subscription) endsWithin(g *cache.Group) bool {
	return g.ID == d.end.Group && d.end.Object < math.MaxUint64
}

// attach adds the subscription to its track, at the start of the current group. told is the
// largest location in the PUBLISH of a pushed track.
func (d *subscription) attach(told *wire.Location) error {
	t, p := d.track, d.pub.Params()
	t.Mu.Lock()
	defer t.Mu.Unlock()
	d.params = p
	d.forward = true
	d.end = wire.Location{Group: math.MaxUint64, Object: math.MaxUint64}
	d.joining = t.Largest()
	// PUBLISH_OK comes a round trip later, in which a group may have ended.
	if told != nil && told.Group+1 >= d.joining.Group && told.Group >= t.From(0).ID {
		d.joining = told
	}
	d.firstTime, d.firstByte = t.Progress()
	if d.joining != nil {
		g := t.From(d.joining.Group)
		d.start.Group = g.ID
		d.firstTime = media.Milliseconds(uint64(max(0, g.Entry.MediaTime)))
		d.firstByte = g.Objects[0].End
	}
	d.apply(p)
	past := d.end.Group < d.start.Group || d.joining != nil && d.end.Group < d.joining.Group
	if past && !d.peer.hasFills {
		return moqt.Reject(wire.InvalidRange, "the range ends before the current group")
	}
	mayAsk := isLargestObject(p.Filter)
	if d.peer.hasFills {
		mayAsk = told != nil // only a pushed track's subscriber asks later, in an update
	}
	d.settled = d.joining == nil || !mayAsk
	if p.Fill != nil && isLargestObject(p.Filter) {
		d.startAfterFill()
	}
	if f, wanted := d.planFill(p.Fill); wanted {
		d.fills <- f
	}
	t.Attach(d)
	if d.forward {
		d.wantKeyFrame()
	}
	return nil
}

// wantKeyFrame asks for the track's next group to begin soon. The caller holds its Mu.
func (d *subscription) wantKeyFrame() {
	if t := d.track; t.DynamicGroups && t.Largest() != nil {
		t.WantsKeyFrame = true
		d.peer.host.KeyFrameWanted()
	}
}

// dropped counts groups that the subscriber will not get whole.
func (d *subscription) dropped(groups, last uint64, why error) {
	if groups > 0 {
		d.debugf("dropped %d group(s), up to %d: %v", groups, last, why)
		d.peer.config.Counters.DroppedGroups.Add(groups)
		d.track.Mu.Do(d.wantKeyFrame)
	}
}

func (d *subscription) debugf(format string, args ...any) {
	d.peer.config.Events.Debugf("%q to %s: "+format, append([]any{d.track.Name, d.peer.address}, args...)...)
}

// settle decides where a Largest Object subscription starts. Strictly that is
// after the largest object, and a joining fetch or a fill brings the rest. A subscriber
// that asks for neither, as Shaka Player does not, gets the whole group.
func (d *subscription) settle(ctx context.Context) {
	t := d.track
	t.Mu.Await(ctx, 2*d.peer.Info().SmoothedRTT+30*time.Millisecond, func() bool { return d.settled || d.fetched })
	t.Mu.Do(func() {
		if !d.settled && d.fetched {
			d.start = d.joining.Next()
		}
		d.settled = true
	})
}

// run sends groups until the track or the subscription ends.
func (d *subscription) run(ctx context.Context) {
	t := d.track
	senders := task.Group{Fail: d.peer.config.Fail}
	status := uint64(wire.TrackEnded)
	over := make(chan struct{})
	defer func() {
		close(over)
		senders.Wait()
		d.finish(ctx, status)
	}()
	if d.peer.hasFills {
		senders.Go("fill sender", func() { d.sendFills(ctx, over) })
	}
	d.settle(ctx)
	var previous *sender
	for {
		var s *sender
		var next uint64
		t.Mu.Await(ctx, 0, func() bool {
			next = d.pending().Group
			g := t.From(next)
			if next > d.end.Group || g != nil && g.ID > d.end.Group {
				if d.peer.hasFills {
					return t.Ended() // until then, an update may move the end
				}
				status = wire.SubscriptionEnded
				return true
			}
			if g != nil && d.forward && (!t.Lossless || len(d.senders) == 0) {
				s = d.newSender(ctx, g)
			}
			return s != nil || t.Ended() && (g == nil || !d.forward)
		})
		if s == nil {
			return
		}
		if previous != nil {
			previous.retire()
			if s.group.ID > next { // the cache dropped groups before their turn
				d.dropped(s.group.Serial-previous.group.Serial-1, s.group.ID-1, errStale)
			}
		}
		// Streams open here, so that they open in the order of their groups.
		s.open()
		senders.Go("group sender", s.run)
		previous = s
	}
}

// finish sends PUBLISH_DONE. A publisher that is stopped must not claim that its tracks have ended.
func (d *subscription) finish(ctx context.Context, status uint64) {
	if d.peer.ctx.Err() != nil {
		return
	}
	if d.track.Mapping == cache.Datagrams {
		// PUBLISH_DONE counts only streams, so it must not overtake the last datagrams.
		task.Sleep(ctx, d.peer.Info().SmoothedRTT+200*time.Millisecond)
	}
	if d.track.Lossless && ctx.Err() == nil && !moqt.ReadsAtOnce(d.peer.session) {
		d.noteTail()
	}
	d.pub.Done(status, "")
}

// unreadLimit is the most of one track that a peer is taken to have received and not read.
const unreadLimit = 16 << 20

// noteTail is told that all of a lossless track has been written. QUIC does not say when
// a peer has read it, and some discard the rest when the connection closes. So the peer
// gets the time that it would need at playing speed.
func (d *subscription) noteTail() {
	d.track.Mu.Lock()
	lastTime, lastByte := d.track.Progress()
	d.track.Mu.Unlock()
	length := lastTime - d.firstTime
	tail := time.Duration(float64(length) * min(1, unreadLimit/float64(max(1, lastByte-d.firstByte))))
	tail = min(tail, time.Until(d.began.Add(length)))
	read := time.Now().Add(tail + min(length/4, 2*time.Second))
	d.peer.mu.Do(func() {
		if read.After(d.peer.readBy) {
			d.peer.readBy = read
		}
	})
}
