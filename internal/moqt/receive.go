package moqt

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/mengelbart/moqtransport"

	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

const (
	// aliasTimeout is how long a stream waits for the message that explains it.
	aliasTimeout = 3 * time.Second
	// overtakeTimeout is how long a subscription's first stream waits for the
	// headers of the streams that were opened before it.
	overtakeTimeout = 500 * time.Millisecond
)

// routes says who takes the data that arrives. The session's mu guards it.
type routes struct {
	aliases  map[uint64][]*Subscription // several only if they are to one track, in draft 22
	fetches  map[uint64]chan fetchStream
	unrouted map[uint64]bool // streams, by order of arrival, whose owner is not yet told
	lost     uint64          // streams that failed before they said whose they are

	unanswered int        // subscriptions that have no alias yet
	early      []datagram // those that may be theirs
}

func newRoutes() routes {
	return routes{aliases: map[uint64][]*Subscription{}, fetches: map[uint64]chan fetchStream{}, unrouted: map[uint64]bool{}}
}

// owner returns the subscription that takes an alias's objects, or nil. Of those that share
// the alias, it is the newest.
func (r *routes) owner(alias uint64) *Subscription {
	subs := r.aliases[alias]
	if len(subs) == 0 {
		return nil
	}
	return subs[len(subs)-1]
}

// allRoutedBefore reports whether every stream that arrived before one has found its owner.
func (r *routes) allRoutedBefore(order uint64) bool {
	for other := range r.unrouted {
		if other < order {
			return false
		}
	}
	return true
}

func (s *session) addRoute(alias uint64, sub *Subscription) (err error) {
	s.mu.Do(func() {
		// PUBLISH_DONE frees an alias, even while its streams drain.
		live := slices.DeleteFunc(slices.Clone(s.routes.aliases[alias]), func(old *Subscription) bool {
			return old.ctx.Err() != nil || old.publishDone() != nil
		})
		if len(live) == 0 || s.mayShareAlias(live[0], sub) {
			s.routes.aliases[alias] = append(live, sub)
		} else {
			err = wire.Errorf(wire.DuplicateTrackAlias, "track alias %d is in use", alias)
		}
	})
	return s.abort(err)
}

func (s *session) mayShareAlias(a, b *Subscription) bool {
	return s.dialect.Fills && a.track.Equal(b.track)
}

func (s *session) removeRoute(alias uint64, sub *Subscription) {
	s.mu.Do(func() {
		s.routes.aliases[alias] = slices.DeleteFunc(s.routes.aliases[alias], func(other *Subscription) bool { return other == sub })
		if len(s.routes.aliases[alias]) == 0 {
			delete(s.routes.aliases, alias)
		}
	})
}

func (s *session) acceptUniStreams() {
	// The control stream is among the first, and no other is of use before it.
	const beforeSetup = 16
	for order := uint64(0); order < beforeSetup || s.awaitSetup(); order++ {
		stream, err := s.conn.AcceptUniStream(s.ctx)
		if err != nil {
			return
		}
		s.mu.Do(func() { s.routes.unrouted[order] = true })
		s.tasks.Go("stream reader", func() {
			err := s.abort(s.readUniStream(stream, order))
			if err != nil && !errors.Is(err, io.EOF) {
				stream.Stop(wire.Cancelled)
			}
		})
	}
}

func (s *session) noteRouted(order uint64) { s.mu.Do(func() { delete(s.routes.unrouted, order) }) }

func (s *session) noteLostStream() { s.mu.Do(func() { s.routes.lost++ }) }

func (s *session) readUniStream(stream moqtransport.ReceiveStream, order uint64) error {
	defer s.noteRouted(order)
	r := s.dialect.NewReader(stream)
	stop := func() { stream.Stop(wire.Cancelled) }
	streamType, err := r.PeekUint()
	control, hasControlStreams := s.control.(*streamControl)
	switch {
	case err != nil:
		s.noteLostStream()
		return err
	case streamType == wire.SetupStream && hasControlStreams:
		s.noteRouted(order)
		control.readPeer(r)
		return nil
	case streamType == wire.PaddingStream && hasControlStreams:
		s.noteRouted(order)
		r.Discard()
		return nil
	case streamType == wire.FetchStream:
		return s.routeFetch(fetchStream{r, stop})
	}
	header, err := r.Subgroup()
	if err != nil {
		return err
	}
	var sub *Subscription
	s.mu.Await(s.ctx, aliasTimeout, func() bool {
		sub = s.routes.owner(header.Alias)
		return sub != nil
	})
	if sub == nil {
		return errCancelled
	}
	return s.readSubgroup(sub, r, header, order, stop)
}

func (s *session) routeFetch(stream fetchStream) error {
	_, _ = stream.Uint() // the type, which was peeked
	id, err := stream.Uint()
	if err != nil {
		s.noteLostStream()
		return err
	}
	err = errCancelled
	s.mu.Do(func() {
		if arrival := s.routes.fetches[id]; arrival != nil {
			delete(s.routes.fetches, id)
			arrival <- stream
			err = nil
		}
	})
	return err
}

func (s *session) readSubgroup(sub *Subscription, r *wire.Reader, header *wire.Subgroup, order uint64, stop func()) (err error) {
	var early bool
	sub.mu.Do(func() {
		err = sub.ctx.Err()
		if err == nil {
			sub.streamsSeen++
			sub.streamsOpen++
			early = !sub.flowing
		}
	})
	if err != nil {
		return err
	}
	defer sub.mu.Do(func() { sub.streamsOpen-- })
	stopWatching := s.tasks.AfterFunc(sub.ctx, stop)
	defer stopWatching()
	stream := &Stream{Group: header.Group, EndsGroup: header.EndsGroup, Stop: stop}
	sub.receiver.Begin(stream)
	defer func() { sub.receiver.End(stream, errors.Is(err, io.EOF)) }()
	s.noteRouted(order)
	if early {
		// The receiver starts at the first group it hears of, so an earlier
		// stream must not lose a race between goroutines.
		s.mu.Await(sub.ctx, overtakeTimeout, func() bool { return s.routes.allRoutedBefore(order) })
		sub.mu.Do(func() { sub.flowing = true })
	}
	return s.readObjects(r,
		func(o *wire.Object) (uint64, error) { return r.Object(header, o) },
		func(o *wire.Object) error { return sub.receiver.Object(sub.ctx, stream, o) })
}

// readObjects reads to the end of a data stream, which gives io.EOF.
func (s *session) readObjects(r *wire.Reader, fields func(*wire.Object) (uint64, error), deliver func(*wire.Object) error) error {
	limit := int64(s.config.MaxObjectSize())
	var o wire.Object
	for {
		size, err := fields(&o)
		if err != nil {
			return s.abort(err)
		}
		if size > uint64(limit) {
			return s.abort(errTooLarge(size, limit))
		}
		// Many streams must not each hold an object of the largest size.
		total := s.reading.Add(int64(size))
		if total > 4*limit {
			err = errTooLarge(uint64(total), limit)
		} else {
			o.Payload, err = r.Payload(size)
		}
		if err == nil {
			err = deliver(&o)
		}
		s.reading.Add(-int64(size))
		if err != nil {
			return s.abort(err)
		}
	}
}

func errTooLarge(size uint64, limit int64) error {
	return transport.Fatal(wire.Errorf(wire.InternalError,
		"%d bytes of objects at once are over the limit of %d; shorten the chunks or raise max-object-size", size, limit))
}
