package reorder

import (
	"math"
	"time"

	"gstlocmaf/internal/moqt/wire"
)

// Outlook says what can still arrive.
type Outlook int

// The outlooks.
const (
	Arriving Outlook = iota
	// HeldBack says that downstream is holding the publisher back, so nothing is late.
	HeldBack
	// Over says that nothing more will come.
	Over
)

// Pop returns the next object, and whether any were lost before it. With none to give, it
// says when to ask again, or zero if only an arrival can help.
func (b *Buffer) Pop(now time.Time, outlook Outlook) (o *Object, lost bool, retry time.Time) {
	for len(b.groups) > 0 && (b.Phase != Negotiating || outlook == Over) {
		g := b.groups[0]
		if !b.located {
			// Nothing said where the track starts, and a burst sends its newest group first.
			retry = g.since.Add(min(b.Latency/4, maxStartWait))
			if outlook != Over && b.fetched == 0 && now.Before(retry) {
				return nil, false, retry
			}
			b.skipTo(g.id)
		}
		switch {
		case len(g.objects) > 0 && (g.objects[0].Location == b.next || g.objects[0].Fetched):
			if o := b.advance(g); o != nil {
				return o, b.release(o), time.Time{}
			}
		case g.id == b.next.Group && b.isWhole(g, outlook):
			g.open = nil // only its FIN can be outstanding
			b.leave(g)
		case b.onlyIDsSkip(g):
			b.next = wire.Location{Group: g.id}
		default:
			if deadline, awaited := b.deadline(g, outlook); awaited && (deadline.IsZero() || now.Before(deadline)) {
				return nil, false, deadline
			}
			b.giveUp(g, outlook)
		}
	}
	return nil, false, time.Time{}
}

// advance takes a group's first object, and returns it unless it is a gap.
func (b *Buffer) advance(g *group) *Object {
	o := b.take(g)
	// A fetch may skip groups, which then do not exist. A hole in one is a loss.
	if o.Gap || o.Location.Object > 0 && o.Location != b.next {
		b.lose(o.Group)
	}
	b.next = o.Next()
	if o.Gap {
		return nil
	}
	return o
}

// release notes that an object goes out, and reports whether any were lost before it.
func (b *Buffer) release(o *Object) bool {
	if group := b.suspected; group != nil && (o.Location != wire.Location{Group: *group + 1} || !b.Follows(o, math.MaxUint64)) {
		b.lose(*group)
	}
	b.suspected = nil
	lost := b.broken && b.flowing
	b.broken = false
	b.flowing = true
	b.renewed = false
	return lost
}

// deadline returns how long what is missing before or in a group is awaited. Zero is no limit.
func (b *Buffer) deadline(g *group, outlook Outlook) (deadline time.Time, awaited bool) {
	since, overtaken := b.overtakenSince(g)
	current := g.id == b.next.Group
	switch {
	case outlook == Over:
		return deadline, false
	case b.Phase == Joining && outlook == Arriving && current && len(b.groups) > 1 && len(b.groups[1].objects) > 0:
		return b.groups[1].objects[0].Arrived.Add(b.Latency), true
	case !overtaken, b.Phase != Following, outlook == HeldBack, b.Lossless && current && len(g.open) > 0:
		return deadline, true
	case current && g.reset && len(g.open) == 0 && len(g.objects) == 0, !current && b.renewed:
		return deadline, false
	case b.progress.After(since):
		since = b.progress
	}
	return since.Add(b.Patience()), true
}

// Patience returns how long a missing object is awaited.
func (b *Buffer) Patience() time.Duration {
	if b.Lossless && b.flowing {
		return max(b.Latency, losslessWait)
	}
	return b.Latency
}

// onlyIDsSkip reports whether nothing is missing before a group that has not the next ID.
// Group IDs need not be consecutive (MOQT, 2.3.1).
func (b *Buffer) onlyIDsSkip(g *group) bool {
	if g.id == b.next.Group || g.checked == b.next.Group+1 || b.Follows == nil || len(g.objects) == 0 || g.objects[0].Location.Object != 0 {
		return false
	}
	g.checked = b.next.Group + 1
	return b.Follows(g.objects[0], g.id-b.next.Group)
}

// isWhole reports whether all of the current group has been taken.
func (b *Buffer) isWhole(g *group, outlook Outlook) bool {
	switch {
	case len(g.objects) > 0 || b.next.Object < g.seen:
		return false
	case b.fetched > 0:
		return true // the fetch has moved on to a later group
	case b.Phase != Following && outlook != Over:
		return false
	case g.ended, g.mayEnd && len(g.open) == 0 && len(b.groups) > 1:
		return true
	}
	// Where nothing marks the end, a group that is as long as any other and has
	// a successor is taken to be whole.
	return !b.marksEnds && !g.reset && len(g.open) == 0 && len(b.groups) > 1 && b.longest > 0 && g.seen >= b.longest
}

func (b *Buffer) leave(g *group) {
	b.dropGroup()
	b.longest = max(b.longest, g.seen)
	b.next = wire.Location{Group: g.id + 1}
}

// overtakenSince returns when the first thing came that is after the missing object.
func (b *Buffer) overtakenSince(g *group) (since time.Time, overtaken bool) {
	switch {
	case g.id != b.next.Group:
		return g.since, true
	case len(g.objects) > 0:
		return g.objects[0].Arrived, true
	case len(b.groups) > 1:
		return b.groups[1].since, true
	}
	return time.Time{}, false
}

func (b *Buffer) giveUp(g *group, outlook Outlook) {
	switch {
	case b.Phase == Joining && outlook != Over:
		// The join is at the next group after all. That is no loss to one who has seen nothing yet.
		b.Phase = Following
		b.broken = true
		b.leave(g)
	case g.id != b.next.Group && b.Repeats:
		b.next = wire.Location{Group: g.id}
	case g.id != b.next.Group:
		b.skipTo(g.id)
	case len(g.objects) > 0:
		b.lose(g.id)
		b.next = g.objects[0].Location
	default:
		switch {
		case len(g.open) == 0 && !g.reset && !g.ended && !b.marksEnds && g.seen > 0:
		case outlook != Over && b.next.Object >= g.seen:
			b.suspect()
		default:
			b.lose(g.id)
		}
		b.leave(g)
	}
}
