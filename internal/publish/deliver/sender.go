package deliver

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/publish/cache"
)

var (
	errUnwanted = errors.New("the subscriber no longer wants the group")
	errStale    = errors.New("the group is too old")
)

// sender sends one group to one subscriber. It gives the group up with errStale when the time that
// retire allows has run out, when the cache drops the group or its start, or when an object is
// past the timeout that the subscriber asked for.
type sender struct {
	*subscription
	group             *cache.Group
	objects           *cache.Track // the subscription's track, or its Standalone
	wasOver           bool         // the group was, when it began
	rewinds           bool         // the subscription began in the past, and has yet to catch up
	next              uint64       // the next Object ID
	written           uint64       // next, as of the last flush; guarded by track.Mu
	limits            wire.Params  // the subscription's order and timeouts, when it began
	partial           bool         // the filter ended within the group, when it began
	ctx               context.Context
	cancel            context.CancelCauseFunc
	stopWatchingCache func() bool
	err               error

	mu     sync.Mutex // the rest is shared with retire and reset
	stream moqt.ObjectWriter
	below  int8 // how much less urgent it is than its subscription
	stale  *time.Timer
}

// newSender is called with track.Mu held.
func (sub *subscription) newSender(ctx context.Context, g *cache.Group) *sender {
	s := &sender{subscription: sub, group: g, objects: sub.track, wasOver: g.Closed(), next: g.First, limits: sub.params, partial: sub.endsWithin(g)}
	if g.ID == sub.start.Group {
		s.next = max(s.next, sub.start.Object)
	}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	s.stopWatchingCache = context.AfterFunc(g.Cached, func() { s.cancel(errStale) })
	s.written = s.next
	sub.senders = append(sub.senders, s)
	sub.unbegun = g.ID + 1
	return s
}

// retire ranks the group below its successor, and bounds the rest of its life.
func (s *sender) retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return
	}
	if s.limits.Order != wire.Ascending {
		s.below = 1
		if s.stream != nil {
			s.rank.add(s.stream, s.below)
		}
	}
	patience := max(s.peer.config.CacheDuration, time.Second)
	if ms := s.limits.SubgroupTimeout; ms != 0 {
		patience = min(patience, media.Milliseconds(ms))
	}
	s.stale = time.AfterFunc(patience, func() { s.cancel(errStale) })
}

func (s *sender) open() {
	s.debugf("sending group %d from object %d", s.group.ID, s.next)
	if s.track.Mapping == cache.StreamPerGroup {
		s.err = s.openStream(wire.Subgroup{EndsGroup: !s.partial, FirstObject: s.next == 0})
	}
}

func (s *sender) openStream(header wire.Subgroup) error {
	header.Group = s.group.ID
	header.Priority = s.track.Priority
	header.Properties = s.track.Properties
	stream, err := s.pub.OpenSubgroup(s.ctx, header)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stream = stream
	s.rank.add(stream, s.below)
	return s.ctx.Err()
}

// reset abandons the open stream, which also frees a write that is blocked.
func (s *sender) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stream == nil {
		return
	}
	if errors.Is(context.Cause(s.ctx), errStale) {
		s.stream.Reset(wire.DeliveryTimeout)
	} else {
		s.stream.Reset(wire.Cancelled)
	}
}

func (s *sender) closeStream() error {
	err := s.stream.Close()
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.rank.remove(s.stream)
		s.stream = nil
	}
	return err
}

func (s *sender) run() {
	defer s.finish()
	stopWatching := s.peer.tasks.AfterFunc(s.ctx, s.reset)
	defer stopWatching()
	if s.err == nil {
		s.err = s.sendGroup()
	}
}

func (s *sender) sendGroup() error {
	if s.track.Mapping == cache.StreamPerGroup {
		if err := s.announce(); err != nil {
			return err
		}
	}
	for {
		batch, last, err := s.awaitBatch()
		if err != nil {
			return err
		}
		if err := s.sendBatch(batch); err != nil {
			return err
		}
		if last {
			return s.endGroup()
		}
	}
}

// awaitBatch returns the next objects to send, and whether none will follow them.
func (s *sender) awaitBatch() ([]*cache.Object, bool, error) {
	t, g := s.track, s.group
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for {
		end := g.Next()
		final := g.Closed()
		if s.endsWithin(g) && s.end.Object < end {
			end = s.end.Object + 1
			final = true
			if !s.partial {
				s.cancel(errUnwanted) // a FIN would say that the group ends here
				return nil, true, errUnwanted
			}
		}
		switch {
		case s.next < g.First:
			return nil, true, errStale
		case s.next < end:
			batch := s.batch(g.Objects[s.next-g.First : end-g.First])
			return batch, final && s.next+uint64(len(batch)) == end, nil
		case final:
			return nil, true, nil
		}
		if err := t.Mu.Wait(s.ctx, time.Time{}); err != nil {
			return nil, true, err
		}
	}
}

// liveBatch bounds what a live track writes at once, so that its backlog is known to
// that many bytes.
const liveBatch = 16 << 10

// batch returns the first of some objects, and as many more as may share its write.
func (s *sender) batch(objects []*cache.Object) []*cache.Object {
	n := 1
	for n < len(objects) && (s.track.Lossless || objects[n].End-objects[0].End < liveBatch) {
		n++
	}
	return objects[:n]
}

// announce sends the stream's header if no object is there to go with it. QUIC
// shows a silent stream to the subscriber, which then waits to learn whose it is.
func (s *sender) announce() error {
	s.track.Mu.Lock()
	idle := s.next >= s.group.Next()
	s.track.Mu.Unlock()
	if idle {
		return s.stream.Flush()
	}
	return nil
}

func (s *sender) finish() {
	stillWanted := s.pub.Context().Err() == nil && !errors.Is(context.Cause(s.ctx), errUnwanted)
	if s.err != nil && stillWanted {
		s.dropped(1, s.group.ID, s.err)
	}
	s.cancel(s.err)
	s.reset()
	s.stopWatchingCache()
	s.mu.Lock()
	s.rank.remove(s.stream)
	if s.stale != nil {
		s.stale.Stop()
	}
	s.mu.Unlock()
	s.track.Mu.Do(func() {
		s.senders = slices.DeleteFunc(s.senders, func(other *sender) bool { return other == s })
	})
}

func (s *sender) sendBatch(batch []*cache.Object) error {
	if len(batch) == 0 {
		return nil // and next may be past the group's end, if the filter began there
	}
	t := s.objects
	if err := t.Prepare(s.group, s.next+uint64(len(batch))); err != nil {
		return err
	}
	var w wire.Object
	for _, o := range batch {
		if s.isPastTimeout(o) {
			return errStale
		}
		var head []byte
		w, head = t.OnWire(wire.Location{Group: s.group.ID, Object: s.next}, o, s.peer.coding)
		if err := s.send(&w, head); err != nil {
			return err
		}
		s.next++
	}
	s.peer.config.Counters.Objects.Add(uint64(len(batch)))
	if t.Mapping == cache.StreamPerGroup {
		if err := s.stream.Flush(); err != nil {
			return err
		}
	}
	t.Mu.Lock()
	defer t.Mu.Unlock()
	s.written = s.next
	if t.Lossless {
		t.Mu.Broadcast()
	}
	return nil
}

// isPastTimeout reports whether an object is older than the subscriber allows. Its time in the cache before
// the subscription began does not count.
func (s *sender) isPastTimeout(o *cache.Object) bool {
	timeout := media.Milliseconds(s.limits.ObjectTimeout)
	return timeout != 0 && min(time.Since(o.Added), time.Since(s.began)) > timeout
}

func (s *sender) send(w *wire.Object, head []byte) error {
	if s.track.Mapping == cache.StreamPerGroup {
		return s.stream.Write(w, head)
	}
	fitsDatagram := w.Datagram || w.Status != wire.Normal
	if s.track.Mapping == cache.Datagrams && fitsDatagram {
		err := s.pub.SendDatagram(w, head)
		// A session with no datagrams, or only very small ones, gets a stream instead.
		if !errors.Is(err, transport.ErrDatagramTooLarge) {
			return err
		}
	}
	return s.sendOnOwnStream(w, head)
}

func (s *sender) sendOnOwnStream(w *wire.Object, head []byte) error {
	err := s.openStream(wire.Subgroup{ID: w.Object, FirstObject: true})
	if err == nil {
		err = s.stream.Write(w, head)
	}
	if err == nil {
		err = s.closeStream()
	}
	return err
}

func (s *sender) endGroup() error {
	if s.takesTurns && !s.wasOver { // else the next has full headers too
		s.stopWatchingCache() // QUIC has all of it
		if err := s.stream.AwaitDelivery(s.ctx); err != nil {
			return err
		}
	}
	if s.track.Mapping == cache.StreamPerGroup {
		return s.closeStream()
	}
	s.track.Mu.Lock()
	startsPastEnd := s.next > s.group.Next()
	s.track.Mu.Unlock()
	if s.partial || startsPastEnd {
		return nil // the filter leaves the status out
	}
	return s.send(&wire.Object{
		Location: wire.Location{Group: s.group.ID, Object: s.next}, Priority: s.track.Priority, Status: wire.EndOfGroup,
	}, nil)
}
