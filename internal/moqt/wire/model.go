// Package wire holds what the MOQT drafts share on the wire: one model of the
// messages and objects, and the field codings that a Dialect arranges. Section
// numbers are those of draft 18.
//
// moqt reads and writes with it, and the draft packages each give it a Dialect. A Dialect lists
// the Fields of each message, and a Field works in both directions: given a Coder that writes,
// it appends its part of the Message, and given one that reads, it fills that part in.
//
// There is no lock. A Dialect never changes, and all else belongs to one stream's goroutine.
package wire

import (
	"fmt"
	"slices"
	"strings"
)

// Namespace is a Track Namespace.
type Namespace []string

func (n Namespace) String() string { return strings.Join(n, "/") }

// CutPrefix returns the fields after a prefix, and whether n has that prefix.
func (n Namespace) CutPrefix(prefix Namespace) (suffix Namespace, found bool) {
	if len(prefix) > len(n) || !slices.Equal(prefix, n[:len(prefix)]) {
		return nil, false
	}
	return n[len(prefix):], true
}

// Track is a Full Track Name.
type Track struct {
	Namespace Namespace
	Name      string
}

func (t Track) String() string {
	return fmt.Sprintf("%q in namespace %q", t.Name, t.Namespace.String())
}

// Equal compares names exactly.
func (t Track) Equal(o Track) bool { return t.Name == o.Name && slices.Equal(t.Namespace, o.Namespace) }

// Location identifies an object in a track.
type Location struct{ Group, Object uint64 }

// Before reports whether l < o.
func (l Location) Before(o Location) bool {
	return l.Group < o.Group || l.Group == o.Group && l.Object < o.Object
}

// Next returns the location after l in its group.
func (l Location) Next() Location { return Location{l.Group, l.Object + 1} }

// Group orders. Zero leaves the choice to the publisher.
const (
	Ascending  = 1
	Descending = 2
)

// Params are the Message Parameters that we act on. Absent ones are nil or 0.
type Params struct {
	ObjectTimeout   uint64 // milliseconds
	SubgroupTimeout uint64 // milliseconds
	Largest         *Location
	Forward         *bool
	Priority        *uint8
	Filter          *Filter
	Order           uint8
	// NewGroup asks for a group to begin, unless the current one is this or later.
	NewGroup *uint64
	Fill     *Fill
	Prefix   *Namespace // the new one of a SUBSCRIBE_NAMESPACE
	// RangeFilter says that there is one. We allow none, so it is not read.
	RangeFilter bool
	// NoProperties is an INCLUDE_PROPERTIES of 0.
	NoProperties bool
}

// Fill asks for objects from before a subscription, on a fetch stream (draft 22, 3.4).
type Fill struct {
	Params           // those that differ from the subscription's
	RequestID uint64 // of the message that carried it
}

// Setup holds the Setup Options that we act on.
type Setup struct {
	Path, Authority *string
	Token           []byte
	TokenType       byte
	Implementation  string
	MaxRequestID    uint64 // draft 16
	Replaces        string // the ID of a connection of the same caller, which this one is to take over from
}

// Fetch types (10.12).
const (
	StandaloneFetch = 1 + iota
	RelativeJoiningFetch
	AbsoluteJoiningFetch
	// FilteredFetch is any that is read from draft 22. Its range is its Params.Filter.
	FilteredFetch
)

// Fetch is the range of a FETCH. End is the last location plus one, and an
// End.Object of 0 asks for that whole group.
type Fetch struct {
	Type                    uint64
	Start, End              Location
	JoiningID, JoiningStart uint64
}

// Kind names a control message, whatever its type code in a draft.
type Kind string

// The control messages of all drafts.
const (
	ClientSetup            Kind = "CLIENT_SETUP"
	ServerSetup            Kind = "SERVER_SETUP"
	PeerSetup              Kind = "SETUP"
	GoAway                 Kind = "GOAWAY"
	MaxRequestID           Kind = "MAX_REQUEST_ID"
	RequestsBlocked        Kind = "REQUESTS_BLOCKED"
	RequestOK              Kind = "REQUEST_OK"
	RequestError           Kind = "REQUEST_ERROR"
	RequestUpdate          Kind = "REQUEST_UPDATE"
	Subscribe              Kind = "SUBSCRIBE"
	SubscribeOK            Kind = "SUBSCRIBE_OK"
	Unsubscribe            Kind = "UNSUBSCRIBE"
	Publish                Kind = "PUBLISH"
	PublishOK              Kind = "PUBLISH_OK"
	PublishDone            Kind = "PUBLISH_DONE"
	PublishStateNotify     Kind = "PUBLISH_STATE_NOTIFY"
	FetchRequest           Kind = "FETCH"
	FetchOK                Kind = "FETCH_OK"
	FetchCancel            Kind = "FETCH_CANCEL"
	TrackStatus            Kind = "TRACK_STATUS"
	PublishNamespace       Kind = "PUBLISH_NAMESPACE"
	PublishNamespaceDone   Kind = "PUBLISH_NAMESPACE_DONE"
	PublishNamespaceCancel Kind = "PUBLISH_NAMESPACE_CANCEL"
	SubscribeNamespace     Kind = "SUBSCRIBE_NAMESPACE"
	NamespaceEntry         Kind = "NAMESPACE"
	NamespaceDone          Kind = "NAMESPACE_DONE"
	SubscribeTracks        Kind = "SUBSCRIBE_TRACKS"
)

// OpensRequest reports whether the message begins a request.
func (k Kind) OpensRequest() bool {
	switch k {
	case Subscribe, Publish, FetchRequest, TrackStatus, PublishNamespace, SubscribeNamespace, SubscribeTracks:
		return true
	}
	return false
}

// Message is any control message. Its layout says which fields it uses.
type Message struct {
	Kind       Kind
	RequestID  uint64
	ExistingID uint64 // the request that a draft 16 update changes
	Track      Track
	Alias      uint64
	Params     Params
	Setup      Setup
	Fetch      Fetch
	EndOfTrack bool
	Code       uint64 // an error or status code
	Retry      uint64 // milliseconds plus one, or 0 for never
	Count      uint64 // of streams, MAX_REQUEST_ID's limit, or draft 16's Subscribe Options
	Reason     string
	URI        string
	Timeout    uint64
	// Timescale is LOC's track property, or 0.
	Timescale uint64
	// Config is LOC's Video Config or Audio Config, as a track property. It is only read.
	Config []byte
	// DynamicGroups says that the publisher heeds NEW_GROUP_REQUEST.
	DynamicGroups bool
	// Mandatory is set if a track property must be understood (2.5.1).
	Mandatory bool
}

// Status is an Object Status (11.2.1.1).
type Status uint64

// The object statuses.
const (
	Normal     Status = 0
	EndOfGroup Status = 3
	EndOfTrack Status = 4
	// Unknown stands for a fetch stream's End of Unknown Range: the objects since the
	// last, up to and including this location, exist or may have, and will not come.
	Unknown Status = endOfUnknownRange
)

// Object is an object, or a status in its place.
type Object struct {
	Location
	Subgroup   uint64
	Priority   uint8
	Status     Status
	Datagram   bool   // its forwarding preference
	EndsGroup  bool   // a datagram that is the last of its group
	Properties []byte // key-value pairs in the session's integer coding
	Payload    []byte

	// What FETCH_OK said of the track, if anything.
	Timescale uint64
	Config    []byte
}

// DefaultPriority applies where none is given.
const DefaultPriority = 128
