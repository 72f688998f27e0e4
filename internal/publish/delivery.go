package publish

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/task"
)

// delivery sends one track to one subscriber. Each group has a goroutine of its
// own, so that a new group need not wait for the tail of an old one.
type delivery struct {
	*peer
	track *track
	pub   moqt.Publication
	began time.Time

	// Guarded by track.mu.
	params   wire.Params
	forward  bool
	joining  *wire.Location // the largest location, as the subscriber was told
	fetched  bool           // a joining fetch covers everything up to joining
	start    wire.Location
	settled  bool // start is final
	endGroup uint64
	unbegun  uint64 // the first group that has had no sender
	senders  []*sender

	// Where in the track it began.
	firstTime time.Duration
	firstByte int64
}

// pending returns the first location that has no sender yet and passes the filter.
func (d *delivery) pending() wire.Location {
	if d.start.Group >= d.unbegun {
		return d.start
	}
	return wire.Location{Group: d.unbegun}
}

// backlog returns the bytes that wait to be sent. The caller holds t.mu.
func (d *delivery) backlog(t *track) (bytes int64) {
	if !d.forward {
		return 0
	}
	for _, s := range d.senders {
		bytes += s.group.bytesFrom(s.written)
	}
	from := d.pending()
	g := t.from(from.Group)
	if g == nil || g.id > d.endGroup {
		return bytes
	}
	if g.id != from.Group {
		from.Object = 0
	}
	return bytes + g.bytesFrom(from.Object) + t.total - g.objects[len(g.objects)-1].end
}

// owed reports whether any of a group up to a location waits to be sent.
func (d *delivery) owed(last wire.Location) bool {
	if d.forward && last.Group <= d.endGroup && !last.Before(d.pending()) {
		return true
	}
	return slices.ContainsFunc(d.senders, func(s *sender) bool { return s.group.id == last.Group && s.written <= last.Object })
}

// apply takes the subscriber's first or updated parameters.
func (d *delivery) apply(p wire.Params) {
	t := d.track
	d.params.Priority = cmp.Or(p.Priority, d.params.Priority)
	d.params.ObjectTimeout = cmp.Or(p.ObjectTimeout, d.params.ObjectTimeout)
	d.params.SubgroupTimeout = cmp.Or(p.SubgroupTimeout, d.params.SubgroupTimeout)
	largest := t.largest()
	if p.Forward != nil && *p.Forward != d.forward {
		if d.forward = *p.Forward; d.forward && largest != nil {
			d.joining = largest
			d.start = wire.Location{Group: max(d.start.Group, largest.Group)}
		}
	}
	if f := p.Filter; f != nil {
		d.endGroup = math.MaxUint64
		switch {
		case f.Type == wire.NextGroupStart && largest != nil:
			d.start = wire.Location{Group: largest.Group + 1}
		case f.Type < wire.AbsoluteStart:
		case largest == nil || f.Start.Group >= t.groups[0].id:
			// A start in the cache is honoured, which makes a switch seamless.
			d.start = f.Start
		}
		if f.Type == wire.AbsoluteRange {
			d.endGroup = f.EndGroup
		}
	}
	if p.NewGroup != nil && largest != nil && (*p.NewGroup == 0 || *p.NewGroup > largest.Group) {
		d.wantKeyFrame(t)
	}
	for _, s := range d.senders {
		if !d.forward || s.group.id < d.start.Group || s.group.id > d.endGroup {
			s.cancel(errUnwanted)
		}
	}
}

// attach adds the delivery to its track, at the start of the current group. told is the
// largest location in the PUBLISH of a pushed track.
func (d *delivery) attach(told *wire.Location) error {
	t, p := d.track, d.pub.Params()
	t.mu.Lock()
	defer t.mu.Unlock()
	d.params, d.forward, d.endGroup, d.joining = p, true, math.MaxUint64, t.largest()
	// PUBLISH_OK comes a round trip later, in which a group may have ended.
	if told != nil && told.Group+1 >= d.joining.Group && told.Group >= t.groups[0].id {
		d.joining = told
	}
	d.firstTime, d.firstByte = t.mediaTime, t.total
	if d.joining != nil {
		g := t.from(d.joining.Group)
		d.start.Group = g.id
		d.firstTime, d.firstByte = media.Milliseconds(uint64(max(0, g.entry.MediaTime))), g.objects[0].end
	}
	d.apply(p)
	if d.endGroup < d.start.Group || d.joining != nil && d.endGroup < d.joining.Group {
		return moqt.Reject(wire.InvalidRange, "the range ends before the current group")
	}
	d.settled = d.joining == nil || p.Filter == nil || p.Filter.Type != wire.LargestObject
	t.deliveries = append(t.deliveries, d)
	t.mu.Broadcast()
	if d.forward {
		d.wantKeyFrame(t)
	}
	return nil
}

// dropped counts groups that the subscriber will not get whole.
func (d *delivery) dropped(groups uint64) {
	if groups > 0 {
		d.droppedGroups.Add(groups)
		d.track.mu.Do(func() { d.wantKeyFrame(d.track) })
	}
}

func (d *delivery) detach() {
	t := d.track
	t.mu.Do(func() {
		t.deliveries = slices.DeleteFunc(t.deliveries, func(other *delivery) bool { return other == d })
	})
}

// settle decides where a Largest Object subscription starts. Strictly that is
// after the largest object, and a joining fetch brings the rest. A subscriber
// that sends none, as Shaka Player and moq-relay do not, gets the whole group.
func (d *delivery) settle(ctx context.Context) {
	t := d.track
	t.mu.Await(ctx, 2*d.session.Info().SmoothedRTT+30*time.Millisecond, func() bool { return d.settled || d.fetched })
	t.mu.Do(func() {
		if !d.settled && d.fetched {
			d.start = d.joining.Next()
		}
		d.settled = true
	})
}

// run sends groups until the track or the subscription ends.
func (d *delivery) run(ctx context.Context) {
	t := d.track
	senders := task.Group{Fail: d.config.Fail}
	status := uint64(wire.TrackEnded)
	defer func() {
		// A publisher that is stopped must not claim that its tracks have ended.
		if senders.Wait(); d.ctx.Err() == nil {
			if t.mapping == Datagrams {
				// PUBLISH_DONE counts only streams, so it must not overtake the last datagrams.
				task.Sleep(ctx, d.session.Info().SmoothedRTT+200*time.Millisecond)
			}
			if t.lossless && ctx.Err() == nil && !moqt.ReadsAtOnce(d.session) {
				d.noteTail()
			}
			d.pub.Done(status, "")
		}
	}()
	d.settle(ctx)
	var previous *sender
	for {
		var s *sender
		var next uint64
		t.mu.Await(ctx, 0, func() bool {
			next = d.pending().Group
			g := t.from(next)
			if next > d.endGroup || g != nil && g.id > d.endGroup {
				status = wire.SubscriptionEnded
				return true
			}
			if g != nil && d.forward && (!t.lossless || len(d.senders) == 0) {
				s = d.newSender(ctx, g)
			}
			return s != nil || t.ended && (g == nil || !d.forward)
		})
		if s == nil {
			return
		}
		if previous != nil {
			previous.retire()
			if s.group.id > next { // the cache dropped groups before their turn
				d.dropped(s.group.serial - previous.group.serial - 1)
			}
		}
		// Streams open here, so that they open in the order of their groups.
		s.open()
		senders.Go("group sender", s.run)
		previous = s
	}
}
