// Package track gets one track's objects, from one session after another, and makes them a
// queue of frames in decode order. subscribe starts a Subscriber for each track that a pad plays.
//
// request.go decides what to ask for and when to ask again, subscription.go and ranges.go ask,
// receiver.go puts what comes in the reorder buffer once room.go lets it, and frames.go reads what leaves it.
//
// The package has no lock of its own. Config.Lock guards all that changes in a Subscriber, but
// for its redirect. The goroutines of the requests, of the session's streams and of the timer
// each take it, as a rule through update.
package track

import (
	"context"
	"math"
	"sync/atomic"
	"time"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt"
	"gstlocmaf/internal/moqt/endpoint"
	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/subscribe/reorder"
	"gstlocmaf/internal/task"
)

// Connection is a session that can be asked for tracks.
type Connection struct {
	Session moqt.Session
	// Alive ends with the session. Current ends then too, or when another connection takes over,
	// which after GOAWAY is sooner.
	Alive, Current context.Context
}

// Broadcast is what the tracks of a broadcast share.
type Broadcast interface {
	// AwaitConnection returns nil if ctx ends first.
	AwaitConnection(ctx context.Context) *Connection
	// EndInDoubt returns how long to wait for the catalog to confirm that a track has ended.
	EndInDoubt(*Connection) time.Duration
	// Detour is endpoint.Endpoint.Detour.
	Detour(ctx context.Context, uri string, use func(context.Context, moqt.Session) error) error
	// Catalog returns the current one, and its namespace.
	Catalog() (*msf.Catalog, wire.Namespace)
	// HidesCached reports whether the frames before the live edge are only for decoding.
	HidesCached() bool
	// NoteLoss is called with the track's lock held.
	NoteLoss(track string, groups uint64, why reorder.Cause)
}

// Config says what to get.
type Config struct {
	Broadcast Broadcast
	Track     *packaging.Track
	// Ranges, if there are any, are played by FETCH.
	Ranges []msf.Range
	// From, if it is not 0, is the group at which it takes over from another rendition.
	From uint64

	Latency time.Duration
	// MaxBufferSize bounds the bytes that wait. Beyond it, the publisher is held back.
	MaxBufferSize int
	Epoch         time.Time // the zero of Frame.Arrival
	Events        endpoint.Events
	Tasks         *task.Group

	// Lock guards the Subscriber. It is the owner's, so that one wait serves for several.
	Lock *task.Cond
	// Changed is called with it held, when there may be new frames.
	Changed func()
	// Stopped is called without it, when nothing more will be asked of the network.
	Stopped func()
}

// noEnd is the limit of a track that no other takes over from.
const noEnd = math.MaxUint64

// Subscriber gets a track. The caller of its methods holds Config.Lock, unless they say otherwise.
type Subscriber struct {
	Config
	ctx    context.Context
	cancel context.CancelFunc
	wake   *time.Timer // fires when order stops waiting for an object
	// redirect is where the peer has sent the track's requests, if anywhere.
	redirect atomic.Pointer[moqt.Redirect]

	order    reorder.Buffer
	reader   packaging.Reader
	unpacked media.Frame // what reader fills in, which would otherwise be allocated each time
	frames   []*Frame
	discont  bool // the next frame follows a loss

	bytes   int // of the frames that have not been released
	blocked []blockedStream
	held    time.Time // when a stream was last known to wait for room

	stats   receptionStats
	cadence cadence

	until uint64 // the first group that it does not serve
	state state
	err   error
	// settled says that it has waited since its end, for long enough that no successor is due.
	settled     bool
	lastArrival time.Time

	request request
}

// state only moves forward, though it may skip a step.
type state int

const (
	receiving state = iota
	// expiring is a track that the catalog has ended, whose last objects may be on their way.
	expiring
	// abandoned is one that the application has ended, so the rest of it is no loss.
	abandoned
	done
)

// request is the latest SUBSCRIBE, or FETCH of ranges.
type request struct {
	subscription *moqt.Subscription // once it is accepted
	timescale    uint64             // a track property
	config       []byte             // likewise
	largest      *wire.Location     // the live edge when it was accepted
	from         time.Duration      // the start of a range
	rejoins      bool               // it follows another, and has had no frame
	joining      bool               // its fill may be given up
}

// Start begins to get a track, until ctx ends.
func Start(ctx context.Context, config Config) *Subscriber {
	s := newSubscriber(ctx, config)
	s.Tasks.Go("track timer", s.watch)
	s.Tasks.Go("track", func() {
		defer s.Stopped()
		s.run()
	})
	return s
}

func newSubscriber(ctx context.Context, config Config) *Subscriber {
	s := &Subscriber{Config: config, until: noEnd, wake: time.NewTimer(time.Hour)}
	s.ctx, s.cancel = context.WithCancel(ctx)
	s.order.Config = reorder.Config{
		Latency: s.Latency, Follows: s.follows, Repeats: s.Track.Traits().Records, Lossless: IsLossless(&s.Track.Track),
	}
	s.reader = s.newReader()
	return s
}

// IsLossless reports whether a track's publisher waits for its subscribers.
func IsLossless(t *msf.Track) bool { return t.CustomString(media.FieldDelivery) == media.Lossless }

func (s *Subscriber) newReader() packaging.Reader {
	reader, _ := packaging.NewReader(s.Track) // whoever chose the track has tried it
	return reader
}

func (s *Subscriber) debugf(format string, args ...any) {
	s.Events.Debugf("%q: "+format, append([]any{s.Track.Name}, args...)...)
}

// Done reports whether no further frame will be queued.
func (s *Subscriber) Done() bool { return s.state == done }

// Err returns why, unless the track has simply ended.
func (s *Subscriber) Err() error { return s.err }

// Settled reports whether the catalog has had time to name a successor since the track ended.
func (s *Subscriber) Settled() bool { return s.settled }

// NextGroup returns the first group that has not begun, if the track is playing.
func (s *Subscriber) NextGroup() (group uint64, playing bool) {
	next, flowing := s.order.Next()
	group = next.Group
	if next.Object > 0 {
		group++
	}
	return group, flowing && !s.Done()
}

// Expire says that the catalog has ended or removed the track.
func (s *Subscriber) Expire() {
	if s.state == receiving {
		s.state = expiring
		s.lastArrival = time.Now()
		s.Lock.Broadcast()
	}
}

// Abandon is End for a track whose rest is not wanted.
func (s *Subscriber) Abandon() {
	s.state = max(s.state, abandoned)
	s.End(nil)
}

// End finishes with whatever can still be put in order.
func (s *Subscriber) End(err error) {
	s.pump(time.Now(), reorder.Over)
	s.finish(err)
	s.Changed()
}

func (s *Subscriber) finish(err error) {
	if s.Done() {
		return
	}
	s.debugf("it ends, with the error %v", err)
	s.state = done
	s.err = err
	s.order.Discard()
	s.cancel()
	s.offerRoom()
	s.Lock.Broadcast()
}

// Cancel stops everything. It needs no lock.
func (s *Subscriber) Cancel() { s.cancel() }

// Receiving reports whether the network may bring more. It needs no lock.
func (s *Subscriber) Receiving() bool { return s.ctx.Err() == nil }

// quietTime is how long a track that the catalog has ended may be silent before
// its PUBLISH_DONE is given up on.
const quietTime = 2 * time.Second

// watch keeps time while nothing arrives.
func (s *Subscriber) watch() {
	tick := time.NewTicker(quietTime / 4)
	defer tick.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.wake.C:
		case <-tick.C:
		}
		s.update(s.endIfSilent)
	}
}

// endIfSilent ends an expiring track once nothing more can be expected of it.
func (s *Subscriber) endIfSilent(now time.Time) {
	switch {
	case len(s.blocked) > 0 || s.request.subscription == nil:
		s.lastArrival = now // the silence is not the publisher's
	case s.state == expiring && now.Sub(s.lastArrival) > quietTime+s.order.Patience():
		s.End(nil)
	}
}
