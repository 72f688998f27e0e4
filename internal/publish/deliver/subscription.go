package deliver

import (
	"context"
	"slices"
	"time"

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
	rank  *rank
	fills chan fill // that wait for their turn
	// takesTurns says that its peer must not get the deltas of two groups mixed.
	takesTurns  bool
	cachePlayed time.Time // when such a peer can have played all that it got from the cache

	// Guarded by track.Mu.
	params     wire.Params
	forward    bool
	joining    *wire.Location // the largest location, as the subscriber was told
	start      wire.Location
	startState startState
	end        wire.Location // inclusive
	unbegun    uint64        // the first group that has had no sender, or needs another
	pausedIn   *uint64       // the newest group whose sender the last pause has cancelled
	senders    []*sender
	heldUntil  time.Time // when the groups after the first of a rewind may go

	firstTime time.Duration // the media time at which it began
}

// pending returns the first location that has no sender yet and passes the filter.
func (sub *subscription) pending() wire.Location {
	if sub.start.Group >= sub.unbegun {
		return sub.start
	}
	return wire.Location{Group: sub.unbegun}
}

// Forwarding implements cache.Reader.
func (sub *subscription) Forwarding() bool { return sub.forward }

// Backlog implements cache.Reader.
func (sub *subscription) Backlog() (bytes int64) {
	if !sub.forward {
		return 0
	}
	for _, s := range sub.senders {
		bytes += s.group.BytesFrom(s.written)
	}
	from := sub.pending()
	g := sub.track.From(from.Group)
	if g == nil || g.ID > sub.end.Group {
		return bytes
	}
	if g.ID != from.Group {
		from.Object = 0
	}
	_, total := sub.track.Progress()
	return bytes + g.BytesFrom(from.Object) + total - g.End()
}

// Owed implements cache.Reader.
func (sub *subscription) Owed(last wire.Location) bool {
	awaitsSender := last.Group <= sub.end.Group && !last.Before(sub.pending())
	if sub.forward && awaitsSender {
		return true
	}
	return slices.ContainsFunc(sub.senders, func(s *sender) bool { return s.group.ID == last.Group && s.written <= last.Object })
}

// wantKeyFrame asks for the track's next group to begin soon. The caller holds its Mu.
func (sub *subscription) wantKeyFrame() {
	if t := sub.track; t.DynamicGroups && t.Largest() != nil {
		t.WantsKeyFrame = true
		sub.peer.host.KeyFrameWanted()
	}
}

// dropped counts groups that the subscriber will not get whole.
func (sub *subscription) dropped(groups, last uint64, why error) {
	if groups > 0 {
		sub.debugf("dropped %d group(s), up to %d: %v", groups, last, why)
		sub.peer.config.Counters.DroppedGroups.Add(groups)
		sub.track.Mu.Do(sub.wantKeyFrame)
	}
}

func (sub *subscription) debugf(format string, args ...any) {
	sub.peer.config.Events.Debugf("%q to %s: "+format, append([]any{sub.track.Name, sub.peer.address}, args...)...)
}

// run sends groups until the track or the subscription ends.
func (sub *subscription) run(ctx context.Context) {
	senders := task.Group{Fail: sub.peer.config.Fail}
	status := uint64(wire.TrackEnded)
	over := make(chan struct{})
	defer func() {
		close(over)
		senders.Wait()
		sub.finish(ctx, status)
	}()
	if sub.peer.hasFills {
		senders.Go("fill sender", func() { sub.sendFills(ctx, over) })
	}
	sub.settle(ctx)
	var previous *sender
	for {
		var s *sender
		var due uint64
		s, due, status = sub.awaitGroup(ctx)
		if s == nil {
			return
		}
		if previous != nil {
			previous.retire()
			if s.group.ID > due { // the cache dropped groups before their turn
				sub.dropped(s.group.Serial-previous.group.Serial-1, s.group.ID-1, errStale)
			}
		}
		if sub.peer.Info().Quirks().SkipsAhead {
			s.keepRewindInOrder(previous)
		}
		if sub.takesTurns {
			s.awaitTurn(previous)
		}
		// Streams open here, so that they open in the order of their groups.
		s.open()
		senders.Go("group sender", s.run)
		previous = s
	}
}

// awaitGroup returns a sender for the next group, and the ID at which that was looked for.
// If there will be none, it returns the status for PUBLISH_DONE.
func (sub *subscription) awaitGroup(ctx context.Context) (s *sender, due, status uint64) {
	t := sub.track
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for {
		due = sub.pending().Group
		g := t.From(due)
		pastEnd := due > sub.end.Group || g != nil && g.ID > sub.end.Group
		wanted := g != nil && !pastEnd && sub.forward
		hasTurn := !t.Lossless || len(sub.senders) == 0 // lossless groups go one at a time
		switch {
		case pastEnd && !sub.peer.hasFills: // with fills, an update may yet move the end
			return nil, due, wire.SubscriptionEnded
		case wanted && hasTurn:
			return sub.newSender(ctx, g), due, wire.TrackEnded
		case !wanted && t.Ended():
			return nil, due, wire.TrackEnded
		}
		if err := t.Mu.Wait(ctx, time.Time{}); err != nil {
			return nil, due, wire.TrackEnded
		}
	}
}

// finish sends PUBLISH_DONE. A publisher that is stopped must not claim that its tracks have ended.
func (sub *subscription) finish(ctx context.Context, status uint64) {
	if sub.peer.ctx.Err() != nil {
		return
	}
	if sub.track.Mapping == cache.Datagrams {
		// PUBLISH_DONE counts only streams, so it must not overtake the last datagrams.
		task.Sleep(ctx, sub.peer.Info().SmoothedRTT+200*time.Millisecond)
	}
	if sub.track.Lossless && ctx.Err() == nil && !sub.peer.Info().Quirks().ReadsAtOnce {
		sub.notePlayingTime()
	}
	sub.pub.Done(status, "")
}

// notePlayingTime is told that all of a lossless track has been written.
func (sub *subscription) notePlayingTime() {
	sub.track.Mu.Lock()
	lastTime, _ := sub.track.Progress()
	sub.track.Mu.Unlock()
	played := sub.began.Add(lastTime - sub.firstTime)
	sub.peer.mu.Do(func() {
		if played.After(sub.peer.playedBy) {
			sub.peer.playedBy = played
		}
	})
}
