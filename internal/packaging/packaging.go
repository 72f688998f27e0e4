// Package packaging knows what the objects of a track mean. Each packaging (LOCMAF, CMAF,
// LOC, and the records of timelines) has a file, with its Packaging, Writer and Reader, and a
// row in table.go. hang's containers are read as LOC is, and twin.go turns one packaging into another.
//
// publish gives a Writer the buffers of a pad, and subscribe gives a Reader the objects
// of a track in order. Neither has a lock: one goroutine at a time uses each.
// Only a Description's functions may be called from others.
package packaging

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/mend"
	"gstlocmaf/internal/moqt/wire"
)

// Writer turns the buffers of one stream into objects.
type Writer interface {
	SetCaps(media.Caps) error
	SetSegment(media.Segment)
	SetTags(media.Tags)
	Write(*media.Buffer) error
	// Flush drops anything incomplete. The next object begins a group.
	Flush()
	End() error
}

// Settings are the user's choices that bear on a Writer.
type Settings struct {
	GroupDuration time.Duration
	MaxObjectSize int
	Warn          func(error)
	Faults        *media.Faults
	Upstream      media.Upstream
	Mend          *mend.Track // nil leaves strays and jumps as they are

	WARP        bool // each CMAF object begins with styp
	WholeGroups bool // a CMAF object is a group, not a chunk
	LicenseURL  string
	DRMSystems  []msf.DRMSystem
	Index       int // of the pad, which keeps its catalog entries apart from the others'
	EventType   string
	MSF02       bool // the keys of event records are in upper case

	Key               []byte
	KeyID             uint64
	CipherSuite       string
	PrivateProperties bool
	PublishKey        bool
}

// Output takes what a Writer makes.
type Output interface {
	// Describe says that the next object begins a new track. The Writer may add to the
	// description until then.
	Describe(*Description)
	// Declare puts the first track in the catalog before it has any object.
	Declare() error
	// GroupLength returns how many objects the current group has.
	GroupLength() uint64
	Publish(Unit) error
}

// Description is what a stream says of itself.
type Description struct {
	msf.Track
	Protections []msf.ContentProtection
	Encrypted   bool // by CENC
	// ObjectTimescale is that of the timestamps in its objects' properties, or 0.
	ObjectTimescale uint64
	// OnQUICPeer, if set, is to be called when a peer with QUIC varints subscribes.
	OnQUICPeer func()
	// NewTranslator, if set, gives a Translator for a group: from LOCMAF to CMAF, or from LOC
	// to hang's legacy container.
	NewTranslator func() Translator
	// To03, if set, gives one from LOCMAF to version 0.3 of it, in which every object may stand alone.
	To03 func(standalone bool) Translator
	// OnRelay is then to be called when a peer that may be a relay subscribes to 0.3.
	OnRelay func()
	// Properties says that its objects have any.
	Properties bool
}

// Form is the part of an object that depends on the session's integer coding.
type Form struct{ Head, Properties []byte }

// Encoded is an object for any session. Its payload there is Head and then Payload.
type Encoded struct {
	Forms   [2]Form // by varint.Coding
	Payload []byte
	// NearEdge says that in LOCMAF 0.3 it is to have a full header.
	NearEdge bool
}

// withHead returns an object that is the same in both codings.
func withHead(head, payload []byte) Encoded {
	return Encoded{Forms: [2]Form{{Head: head}, {Head: head}}, Payload: payload}
}

// Size returns the bytes that it holds, less its properties.
func (e *Encoded) Size() int {
	return len(e.Payload) + len(e.Forms[varint.VI64].Head) + len(e.Forms[varint.QUIC].Head)
}

// Unit is an object on its way into a track.
type Unit struct {
	Encoded
	media.Meta  // its media times
	StartsGroup bool
	Running     time.Duration // when it is due, or media.None
	// Seal, if set, completes the object once its place is known.
	Seal func(Encoded, Place) (Encoded, error)
}

// Place is all that identifies an object.
type Place struct {
	wire.Location
	Track    wire.Track
	Priority uint8
}

// Reader turns the objects of one track into frames.
type Reader interface {
	// Caps returns the caps as far as the catalog tells them.
	Caps() media.Caps
	// Read fills in a frame, with no PTS if the object has no time. It leaves its Data nil if the
	// object is of no use. lost says that objects are missing before it.
	Read(o *Object, lost bool, f *media.Frame) error
}

// Track is a track as the catalog describes it, with what else reading it needs.
type Track struct {
	msf.Track
	FullName wire.Track
	Coding   varint.Coding // of a LOCMAF 0.2 track
	Key      []byte
	// Protections are the entries that it refers to.
	Protections []msf.ContentProtection
}

// Traits returns its packaging.
func (t *Track) Traits() *Packaging { return Named(t.Packaging) }

// NewReader returns an error that says why a track cannot be played.
func NewReader(t *Track) (Reader, error) {
	p := t.Traits()
	decrypts := p.Secure && t.EncryptionScheme == loc.Scheme
	switch {
	case t.Err != nil:
		return nil, t.Err
	case t.EncryptionScheme != "" && !decrypts:
		return nil, fmt.Errorf("%s encryption of %s is not supported", t.EncryptionScheme, t.Packaging)
	case p.newReader != nil:
		return p.newReader(t)
	case t.Packaging == packagingCatalog:
		return nil, fmt.Errorf("it is another catalog; to play that, end uri with #%s and set catalog-track=%s",
			msf.FormatName(t.FullName.Namespace, msf.CatalogTrack), t.Name)
	}
	return nil, fmt.Errorf("its packaging %q is not supported; locmaf, cmaf, loc and legacy are", t.Packaging)
}

const packagingCatalog = "catalog"

var errNoInitData = errors.New("the catalog has no CMAF header for it, in initData or initRef")

// Object is one that has arrived.
type Object struct {
	wire.Location
	Payload, Properties []byte
	Priority            uint8
	Coding              varint.Coding // of the session that brought it
	Timescale           uint64        // the track property, or 0
	Config              []byte        // likewise
	// Arrival stands in for a timestamp that the object lacks.
	Arrival time.Duration
}

// TimeOf returns an object's media time, by a Reader that is kept for such questions.
func TimeOf(r Reader, o Object) (time.Duration, bool) {
	f := media.Frame{Meta: media.Untimed(0)}
	o.Payload = slices.Clone(o.Payload) // reading may change it
	err := r.Read(&o, false, &f)
	return f.Time, err == nil && f.Data != nil && f.PTS != media.None
}
