package publish

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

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
	position int64 // see track.sent
	senders  []*sender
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
			d.joining, d.position = largest, t.total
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
	for _, s := range d.senders {
		if !d.forward || s.group.id < d.start.Group || s.group.id > d.endGroup {
			s.cancel(errUnwanted)
		}
	}
}

// attach adds the delivery to its track, at the start of the current group.
func (d *delivery) attach() (err error) {
	t, p := d.track, d.pub.Params()
	t.mu.Do(func() {
		d.params, d.forward, d.endGroup, d.position = p, true, math.MaxUint64, t.total
		if d.joining = t.largest(); d.joining != nil {
			d.start.Group = d.joining.Group
			d.position = t.from(d.start.Group).objects[0].end - 1
		}
		if d.apply(p); d.endGroup < d.start.Group || d.joining != nil && d.endGroup < d.joining.Group {
			err = moqt.Reject(wire.InvalidRange, "the range ends before the current group")
			return
		}
		d.settled = d.joining == nil || p.Filter == nil || p.Filter.Type != wire.LargestObject
		t.deliveries = append(t.deliveries, d)
	})
	return err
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
			d.pub.Done(status, "")
		}
	}()
	d.settle(ctx)
	var previous *sender
	for next := uint64(0); ; {
		var s *sender
		t.mu.Await(ctx, 0, func() bool {
			next = max(next, d.start.Group)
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
				d.droppedGroups.Add(s.group.serial - previous.group.serial - 1)
			}
		}
		// Streams open here, so that they open in the order of their groups.
		s.open()
		senders.Go("group sender", s.run)
		previous, next = s, s.group.id+1
	}
}
