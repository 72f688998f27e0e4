package subscribe

import (
	"errors"
	"time"

	"gstlocmaf/internal/media"
)

// Host is the element that a Receiver works for.
type Host interface {
	// AddPad adds a pad that has the first of some caps from the start, and can be linked to
	// what takes any of them. id is its Stream's.
	AddPad(name, id string, caps []media.Caps, sparse bool) (Pad, error)
	// PadsAdded follows the pads of the first catalog.
	PadsAdded()
	CatalogChanged(json []byte)
	RunningTime() time.Duration
}

// Pad is a source pad. A push returns an error only if the stream cannot go on.
type Pad interface {
	SetCaps(caps media.Caps) error
	SetSegment(media.Segment)
	PushAlone(data []byte, m media.Meta) error
	Gap(start, duration time.Duration)
	EOS()
	Remove()
}

// Negotiator is a Pad that can ask downstream what it takes. Any other is taken to accept all.
type Negotiator interface{ Accepts(caps media.Caps) bool }

// Orienter is a Pad that can send the image-orientation tag.
type Orienter interface{ SetOrientation(tag string) }

// Registry is a Host that knows which decoders are installed.
type Registry interface{ Decodes(mediaType string) bool }

// The errors of a Pad's push.
var (
	// ErrUnwanted says that downstream has had all that it wants.
	ErrUnwanted = media.ErrEOS
	// ErrStopped is wrapped by an error that ends the whole element.
	ErrStopped = errors.New("streaming stopped")
)

// Surveyor is a Host that can tell what its pads lead to. Any other is taken for a player.
type Surveyor interface{ Downstream() Downstream }

// Downstream is what the pads lead to.
type Downstream struct {
	// Records says that encoded frames are kept or passed on, so none may be hidden.
	Records bool
	// Clocked says that some sink waits for running time.
	Clocked bool
}

// Lister is a Host that tells the application which streams it can choose from.
type Lister interface {
	// ListStreams precedes any change of pads.
	ListStreams([]Stream)
	// StreamsSelected follows it.
	StreamsSelected(ids []string)
}

// Stream describes what a pad has, or could have.
type Stream struct {
	ID, Kind               string
	Caps                   media.Caps
	Language, Title, Codec string
	Bitrate                int64
	// Default says that a player is to choose it, unless it is told otherwise.
	Default bool
	// TrackID is that in its CMAF header, or 0 if no demuxer will read one.
	TrackID uint32
}
