// Package media is the plain Go face of a pipeline: buffers, caps and segments,
// and the rules for time and groups that the elements share.
package media

import (
	"bytes"
	"fmt"
	"math"
	"math/bits"
	"strings"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/varint"
)

// None is a time that is not known.
const None time.Duration = -1

// Milliseconds converts a count from a peer, and saturates at 139 years.
func Milliseconds(ms uint64) time.Duration { return time.Duration(min(ms, 1<<42)) * time.Millisecond }

// ObjectOverhead is added to the size of an object that is held, so that empty
// ones count against a limit too.
const ObjectOverhead = 192

// Flags describe a buffer.
type Flags uint8

// The flags, named as in GStreamer.
const (
	Delta Flags = 1 << iota
	Discont
	Header
	Droppable
	// HasLevel says that Meta.Level is set.
	HasLevel
	// OwnTime marks a chunk or object whose input had no timestamps, so that its own were
	// made from its media time. moqsink then leaves that media time as it is.
	OwnTime
)

// If returns f if set is true.
func (f Flags) If(set bool) Flags {
	if set {
		return f
	}
	return 0
}

// Meta is all of a buffer but its bytes.
type Meta struct {
	PTS, DTS, Duration time.Duration
	Flags              Flags
	Level              uint8 // an audio level, as in RFC 6464
	// TrimStart and TrimEnd count an audio frame's samples that are not to be played.
	TrimStart, TrimEnd uint16
}

// Untimed returns a Meta with flags alone.
func Untimed(flags Flags) Meta { return Meta{PTS: None, DTS: None, Duration: None, Flags: flags} }

// Start returns the DTS, or the PTS if there is none.
func (m Meta) Start() time.Duration {
	if m.DTS != None {
		return m.DTS
	}
	return m.PTS
}

// Buffer is an input buffer. Its bytes are valid only during the call that
// passes it.
type Buffer struct {
	Meta
	Memories [][]byte
	Size     int
}

// Bytes returns a copy of the buffer's contents.
func (b *Buffer) Bytes() []byte { return bytes.Join(b.Memories, nil) }

// View returns the contents, and copies them only if they are in pieces.
func (b *Buffer) View() []byte {
	if len(b.Memories) == 1 {
		return b.Memories[0]
	}
	return b.Bytes()
}

// NewBuffer returns one that has data.
func NewBuffer(data []byte, m Meta) *Buffer {
	return &Buffer{Meta: m, Memories: [][]byte{data}, Size: len(data)}
}

// Ticks rounds a duration to the nearest tick.
func Ticks(d time.Duration, timescale uint32) int64 {
	whole, part := d.Abs()/time.Second, d.Abs()%time.Second
	hi, lo := bits.Mul64(uint64(whole), uint64(timescale))
	if hi != 0 || lo > math.MaxInt64/2 {
		lo = math.MaxInt64 / 2
	}
	n := int64(lo) + (int64(part)*int64(timescale)+int64(time.Second/2))/int64(time.Second)
	if d < 0 {
		return -n
	}
	return n
}

// The media types of our caps.
const (
	TypeLOCMAF       = "application/x-locmaf"
	TypeLOCMAFStream = "application/x-locmaf-stream"
	TypeMP4          = "video/quicktime"
	TypeJSON         = "application/x-json"
)

// Caps are fixed caps. Buffer fields, and the first buffer of an array, are in
// Buffers; the others are in Fields as text.
type Caps struct {
	Type    string
	Fields  map[string]string
	Buffers map[string][]byte
}

// IsMP4 reports whether the caps are those of MP4. No caps at all are taken for that.
func (c Caps) IsMP4() bool { return c.Type == TypeMP4 || c.Type == "audio/x-m4a" || c.Type == "" }

// LOCMAF returns the version and integer coding that the caps state, or their
// defaults.
func (c Caps) LOCMAF() (o codec.Options, err error) {
	o.Version = codec.Version(c.Fields["locmaf-version"])
	if o.Version == "" {
		o.Version = codec.V02
	}
	if name := c.Fields["varint"]; name != "" {
		o.Varint, err = varint.Parse(name)
	}
	return o, err
}

// WithHeader returns caps with a streamheader.
func WithHeader(caps string, header []byte) string {
	return fmt.Sprintf("%s, streamheader=(buffer)<%x>", caps, header)
}

// LOCMAFCaps returns the caps of a track of LOCMAF objects.
func LOCMAFCaps(o codec.Options, header []byte) string {
	return WithHeader(fmt.Sprintf("%s, locmaf-version=(string)%s, varint=(string)%v", TypeLOCMAF, o.Version, o.Varint), header)
}

// WithFrameTypes says in LOCMAF caps what is inside the objects, so that a locmafdepay
// before a decoder links only to a track of that codec.
func WithFrameTypes(caps string, mediaTypes ...string) string {
	list := `"` + strings.Join(mediaTypes, `", "`) + `"`
	if len(mediaTypes) > 1 {
		list = "{" + list + "}"
	}
	return caps + ", frame-type=(string)" + list
}

// CMAFCaps returns the caps of a CMAF track.
func CMAFCaps(header []byte) string { return WithHeader(TypeMP4+", variant=(string)cmaf", header) }

// Output is a source pad. One goroutine at a time uses it.
type Output interface {
	// Accepts reports whether downstream could take the caps.
	Accepts(caps string) bool
	SetCaps(caps string) error
	SetSegment(Segment)
	// Keep sets aside size bytes at offset in the input buffer, without copying
	// them, for the next Push. total is how many will have been kept by then.
	Keep(offset, size, total int)
	// Push sends a buffer of head and then what was kept.
	Push(head []byte, m Meta) error
	// PushAlone sends a buffer of data, and leaves what was kept.
	PushAlone(data []byte, m Meta) error
	// Discard drops what was kept.
	Discard()
	Gap(start, duration time.Duration)
}

// The catalog fields that are our own.
const (
	// FieldVarint states the integer coding of a LOCMAF 0.2 track, which a relay
	// that bridges drafts would otherwise hide.
	FieldVarint = "locmafVarint"
	// FieldReplaces names the first of the tracks that this one continues. MSF
	// lets no track change, so a new CMAF header needs a new one.
	FieldReplaces = "replaces"
	// FieldTwinOf names the LOCMAF track of which this one is the plain CMAF.
	FieldTwinOf = "twinOf"
	// FieldDelivery is Lossless for a track whose publisher waits for its subscribers,
	// so that what is late will still come.
	FieldDelivery = "delivery"
	Lossless      = "lossless"
)
