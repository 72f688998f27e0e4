package media

import (
	"fmt"
	"strings"

	"gstlocmaf/codec"
	"gstlocmaf/codec/varint"
)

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
