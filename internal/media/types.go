package media

// The caps of containers. Those of codecs are in the package codecs.

import (
	"gstlocmaf/codec"
	"gstlocmaf/codec/varint"
)

// The media types.
const (
	TypeLOCMAF       = "application/x-locmaf"
	TypeLOCMAFStream = "application/x-locmaf-stream"
	TypeMP4          = "video/quicktime"
	TypeM4A          = "audio/x-m4a"
	TypeJSON         = "application/x-json"
)

// FieldFrameType says in LOCMAF caps what is inside the objects, so that a locmafdepay
// before a decoder links only to a track of that codec.
const FieldFrameType = "frame-type"

// The caps of pad templates.
var (
	AnyMP4    = []Caps{{Type: TypeMP4}, {Type: TypeM4A}}
	AnyCMAF   = NewCaps(TypeMP4, "variant", "cmaf")
	AnyLOCMAF = NewCaps(TypeLOCMAF, "locmaf-version", List{"0.2", "0.3"}, "varint", List{"vi64", "quic"})
	// AnyLOCMAFStream is the file form.
	AnyLOCMAFStream = Caps{Type: TypeLOCMAFStream}
)

// IsMP4 reports whether the caps are those of MP4. No caps at all are taken for that.
func (c Caps) IsMP4() bool { return c.Type == TypeMP4 || c.Type == TypeM4A || c.Type == "" }

// LOCMAF returns the version and integer coding that the caps state, or their
// defaults.
func (c Caps) LOCMAF() (o codec.Options, err error) {
	o.Version = codec.Version(c.Text("locmaf-version"))
	if o.Version == "" {
		o.Version = codec.V02
	}
	if name := c.Text("varint"); name != "" {
		o.Varint, err = varint.Parse(name)
	}
	return o, err
}

// WithHeader returns the caps with a streamheader.
func (c Caps) WithHeader(header []byte) Caps { return c.With("streamheader", Array{header}) }

// LOCMAFCaps returns the caps of a track of LOCMAF objects.
func LOCMAFCaps(o codec.Options, header []byte) Caps {
	return NewCaps(TypeLOCMAF, "locmaf-version", string(o.Version), "varint", o.Varint.String()).WithHeader(header)
}
