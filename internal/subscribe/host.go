package subscribe

import (
	"errors"
	"time"

	"gstlocmaf/internal/downstream"
	"gstlocmaf/internal/media"
)

// Host is the element that a Receiver works for. But for RunningTime, the calls come one at a time.
type Host interface {
	// AddPad adds a pad that has the first of some caps from the start, and can be linked to
	// what takes any of them. id is its Stream's.
	AddPad(name, id string, caps []media.Caps, sparse bool) (Pad, error)
	// PadsAdded follows the pads of the first catalog.
	PadsAdded()
	CatalogChanged(json []byte)
	// ListStreams precedes any change of pads, and StreamsSelected follows it.
	ListStreams([]Stream)
	StreamsSelected(ids []string)
	// TrackStalled says that a pad's frames have stopped coming, or with false that they have resumed.
	TrackStalled(pad, track string, stalled bool)
	// Decodes reports whether a decoder is installed.
	Decodes(mediaType string) bool
	RunningTime() time.Duration
}

// Pad is a source pad. A push returns an error only if the stream cannot go on.
type Pad interface {
	media.Timeline
	SetCaps(caps media.Caps) error
	SetOrientation(tag string)
	PushAlone(data []byte, m media.Meta) error
	EOS()
	Remove()
	// Accepts asks downstream.
	Accepts(caps media.Caps) bool
	Branch() downstream.Branch
	// Relinked is true once after the branch has changed.
	Relinked() bool
}

// The errors of a Pad's push.
var (
	// ErrUnwanted says that downstream has had all that it wants.
	ErrUnwanted = media.ErrEOS
	// ErrStopped is wrapped by an error that ends the whole element.
	ErrStopped = errors.New("streaming stopped")
)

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
