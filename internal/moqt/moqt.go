// Package moqt is Media over QUIC Transport behind one API for all drafts.
// Section numbers are those of draft 18.
//
// Package endpoint starts a Session on each connection. A request of ours is a method of the
// Session, and one of the peer's goes to its Handler. The two ends of a subscription are a
// Publication and a Subscription.
//
// One session type speaks every draft that a wire.Dialect describes. Its control hides whether
// requests have a stream each or share one, and gives each request a channel for its messages.
// Objects come apart from those, on streams and in datagrams, and routes finds their owner by
// Track Alias or Request ID. Draft 11 runs on moqtransport's session instead.
//
// Locks, in the order in which they may be taken:
//
//   - sharedControl.order is held from the choice of a Request ID until it has been sent.
//   - A session's mu guards its Info, its Handler, and its tables of requests and routes.
//   - Subscription.mu guards the counts of its streams, and what PUBLISH_DONE said.
//
// A messageWriter and a renumbering each have a lock for their own fields. No Handler or
// Receiver is called under any lock.
package moqt

import (
	"context"
	"time"

	"github.com/quic-go/quic-go"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/moqt/transport"
	"gstlocmaf/internal/moqt/wire"
)

// Implementation is what we call ourselves in SETUP.
const Implementation = "gst-locmaf"

// Session is an MOQT session. Its methods may be called from any goroutine.
type Session interface {
	Info() Info
	// Context ends with the session, and its cause says why.
	Context() context.Context
	// Handle starts answering the peer's requests. A later call has the requests that come after it.
	Handle(Handler)
	// Close ends the session and waits for its handlers and receivers.
	Close(reason string)

	// GoAway asks the peer to move to another session.
	GoAway(uri string) error
	// GoingAway yields the New Session URI of the peer's GOAWAY, which may be empty.
	GoingAway() <-chan string

	// PublishNamespace returns once the peer has accepted the namespace. It stays
	// published until ctx ends; withdrawn is called if the peer cancels first.
	PublishNamespace(ctx context.Context, n wire.Namespace, withdrawn func()) error
	// Namespaces asks the peer for those that it has. No message ends the list, so it passes
	// them to found until none has come for a while, or for a few seconds at most.
	Namespaces(ctx context.Context, found func(wire.Namespace)) error
	// Publish pushes a track, and returns once the peer has accepted it.
	Publish(ctx context.Context, track wire.Track, state TrackState) (Publication, error)
	// Subscribe sends a SUBSCRIBE, or accepts the peer's PUBLISH of the track. The
	// subscription lasts until ctx ends.
	Subscribe(ctx context.Context, track wire.Track, p wire.Params, r Receiver) (*Subscription, error)
	// Join subscribes to a track from its newest object on, and also brings those from the
	// start of a group up to there, by whatever means the draft has.
	Join(ctx context.Context, track wire.Track, j Join, r Receiver) (*Subscription, error)
	// Fetch passes a range of objects to deliver, in order, and returns after the
	// last. A gap comes as an object with the status wire.Unknown. track is not used
	// by a joining fetch.
	Fetch(ctx context.Context, track wire.Track, f wire.Fetch, p wire.Params, deliver func(*wire.Object) error) (Fetched, error)
}

// Info describes a session.
type Info struct {
	Draft          int
	Fills          bool // as in wire.Dialect
	Varint         varint.Coding
	Transport      string // "quic" or "webtransport"
	Peer           string // its address
	Implementation string // the peer's, once its SETUP has come
	Path           string // that a caller asked a listener for, less its query
	ID             string // as in transport.Conn
	Replaces       string // as in a caller's Config, at the listener
	Age            time.Duration
	Delivered      uint64 // bytes that the peer has acknowledged
	// Redirect is the one that led a caller to this session, if any.
	Redirect *Redirect
	quic.ConnectionStats
	transport.Reception
}

// TrackState is what a publisher says of a track as a subscription begins.
type TrackState struct {
	Largest   *wire.Location // nil before the first object
	Timescale uint64         // of LOC timestamps, or 0
	Config    []byte         // LOC's, which is read and never sent
	// DynamicGroups says that a group can be had on request.
	DynamicGroups bool
}

// Fetched is what FETCH_OK said.
type Fetched struct {
	End        wire.Location
	EndOfTrack bool
	Timescale  uint64 // of LOC timestamps, or 0
}

// Handler answers a peer's requests, each in a goroutine of its own. Where a
// function is nil, the request gets NOT_SUPPORTED.
type Handler struct {
	// Subscribe serves a subscription until it is over. A *RequestError refuses it.
	Subscribe func(Publication) error
	// Fetch serves a FETCH. A *RequestError refuses it.
	Fetch func(*FetchResponse) error
	// TrackStatus returns a track's largest location, if it has one.
	TrackStatus func(wire.Track) (*wire.Location, error)
	// Offer is told of a namespace that the peer publishes, with an empty track
	// name, or of a track that it pushes. Session.Subscribe takes up the latter.
	Offer func(wire.Track) error
	// Namespaces returns those that are published here, for SUBSCRIBE_NAMESPACE.
	Namespaces func() []wire.Namespace
}

// Publication is the publisher's end of a subscription.
type Publication interface {
	ID() uint64
	Track() wire.Track
	// Params returns what the subscriber asked for at first.
	Params() wire.Params
	// Context ends when the subscriber cancels, or the session ends. It also ends when an
	// update is refused, which Done then reports in place of its own status.
	Context() context.Context
	// Accept answers a SUBSCRIBE; a pushed track needs no answer. For either, update is
	// then called for each REQUEST_UPDATE, and returns the largest location.
	Accept(state TrackState, update func(wire.Params) *wire.Location) error
	OpenSubgroup(ctx context.Context, s wire.Subgroup) (ObjectWriter, error)
	// OpenFill opens the stream that a Fill in the parameters asks for.
	OpenFill(ctx context.Context, f *wire.Fill) (ObjectWriter, error)
	// SendDatagram sends an object whose payload is head and then o.Payload.
	SendDatagram(o *wire.Object, head []byte) error
	// Done sends PUBLISH_DONE. Every stream must have been closed or reset.
	Done(status uint64, reason string)
}

// ObjectWriter writes a subgroup or fetch stream. SetUrgency and Reset may be
// called while another goroutine is writing.
type ObjectWriter interface {
	// Write adds an object whose payload is head and then o.Payload. Small
	// objects wait for Flush, so that they can share packets.
	Write(o *wire.Object, head []byte) error
	Flush() error
	// AwaitDelivery waits until the peer has acknowledged all that was flushed, as far as the build can tell.
	AwaitDelivery(context.Context) error
	// Close flushes and ends the stream.
	Close() error
	Reset(code uint32)
	// SetUrgency ranks the stream from 1, which is sent first, to 7.
	SetUrgency(urgency int8)
}

// Stream is an incoming subgroup stream.
type Stream struct {
	Group     uint64
	EndsGroup bool
	// Stop asks the publisher to send no more of it.
	Stop func()

	firstID uint64 // the Object ID of what the peer has wrongly called object 0
}

// Receiver takes the objects of a subscription, from several goroutines at once.
type Receiver interface {
	Begin(*Stream)
	// Object may keep o.Payload and o.Properties but not o. It may block to hold
	// the stream back. s is nil for an object that came on no subgroup stream.
	Object(ctx context.Context, s *Stream, o *wire.Object) error
	// End follows every Begin. complete is false after a reset.
	End(s *Stream, complete bool)
}
