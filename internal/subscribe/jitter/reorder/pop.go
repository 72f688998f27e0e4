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
			o = b.advance(g)
			if !o.Gap {
				lost = b.release(o)
				return o, lost, time.Time{}
			}
		case g.id == b.next.Group && b.isWhole(g, outlook):
			g.open = nil // only its FIN can be outstanding
			b.leave(g)
		case b.onlyIDsSkip(g):
			b.next = wire.Location{Group: g.id}
		default:
			b.noteAsked(g)
			deadline, awaited := b.deadline(g, outlook)
			if awaited && (deadline.IsZero() || now.Before(deadline)) {
				return nil, false, deadline
			}
			b.giveUp(g, outlook)
		}
	}
	return nil, false, time.Time{}
}

// advance takes a group's first object, and awaits the one after it.
func (b *Buffer) advance(g *group) *Object {
	o := b.take(g)
	// A fetch may skip groups, which then do not exist. A hole in one is a loss.
	afterHole := o.Location.Object > 0 && o.Location != b.next
	if o.Gap || afterHole {
		b.lose(o.Group)
	}
	b.next = o.Next()
	return o
}

// release notes that an object goes out, and reports whether any were lost before it.
func (b *Buffer) release(o *Object) bool {
	if group := b.suspected; group != nil {
		continues := o.Location == wire.Location{Group: *group + 1} && b.Follows(o, math.MaxUint64)
		if !continues {
			b.lose(*group)
		}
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
	successorWaits := current && len(b.groups) > 1 && len(b.groups[1].objects) > 0
	switch {
	case outlook == Over:
		return time.Time{}, false
	case b.Phase == Joining && outlook == Arriving && successorWaits:
		return b.groups[1].objects[0].Arrived.Add(b.Latency), true
	case !overtaken, b.Phase != Following, outlook == HeldBack: // nothing is late
		return time.Time{}, true
	case current && b.Lossless && len(g.open) > 0: // the stream will bring it
		return time.Time{}, true
	case current && g.reset && len(g.open) == 0 && len(g.objects) == 0: // the publisher gave up
		return time.Time{}, false
	case !current && b.renewed: // it is from before the subscription
		return time.Time{}, false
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
	asked := g.checked == b.next.Group+1
	if b.Follows == nil || g.id == b.next.Group || !g.hasStart() || asked {
		return false
	}
	return b.Follows(g.objects[0], g.id-b.next.Group)
}

// noteAsked spares Follows the same question at each Pop, since it has to decode an object.
func (b *Buffer) noteAsked(g *group) {
	if g.id != b.next.Group && g.hasStart() {
		g.checked = b.next.Group + 1
	}
}

func (g *group) hasStart() bool { return len(g.objects) > 0 && g.objects[0].Location.Object == 0 }

// isWhole reports whether all of the current group has been taken.
func (b *Buffer) isWhole(g *group, outlook Outlook) bool {
	superseded := len(g.open) == 0 && len(b.groups) > 1
	switch {
	case len(g.objects) > 0 || b.next.Object < g.seen:
		return false
	case b.fetched > 0:
		return true // the fetch has moved on to a later group
	case b.Phase != Following && outlook != Over:
		return false
	case g.tail == tailNone, g.tail == tailMayBeMarker && superseded:
		return true
	}
	// Where nothing marks the end, a group that is as long as any other and has
	// a successor is taken to be whole.
	fullLength := b.longest > 0 && g.seen >= b.longest
	return !b.marksEnds && !g.reset && superseded && fullLength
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

// giveUp stops waiting for what is missing before or in a group.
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
		b.giveUpTail(g, outlook)
	}
}

// giveUpTail leaves the current group, which is not known to be whole.
func (b *Buffer) giveUpTail(g *group, outlook Outlook) {
	finished := g.seen > 0 && len(g.open) == 0 && !g.reset
	unmarked := g.tail != tailNone && !b.marksEnds
	switch {
	case finished && unmarked: // that is how this publisher ends a group
	case outlook != Over && b.next.Object >= g.seen:
		b.suspect()
	default:
		b.lose(g.id)
	}
	b.leave(g)
}
