// Package codecs knows what the frames of each codec are, and how caps, MP4 and a catalog describe
// them. A codec is one file, which defines a Codec, and one row in table.go. Nothing else asks for
// a codec's name.
//
// It has no lock: a Parser serves one stream.
package codecs

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
)

// Codec is one of them. Of its functions, only readCaps is required.
type Codec struct {
	Name string // as people write it
	Kind string
	Role string // in a catalog, if that is not its kind
	// In says which containers take its frames.
	In Container
	// strings has how its codec strings begin, in lower case and in whole elements.
	strings []string
	// input and output are the caps of pad templates.
	input, output media.Caps

	// NeedsFrame says that its sample entry tells too little for caps, so FromFrame must follow.
	NeedsFrame bool
	// Raw says that it needs no decoder. Only the latest qtdemux reads it, so a player must get frames.
	Raw bool
	// Unframed says that it has no frames of its own, so any bytes are samples.
	Unframed bool
	// NALUnits says that its frames have start codes, or with a Config, lengths.
	NALUnits bool
	// WholeBlocks says that cbcs, like cenc, protects only whole blocks of it.
	WholeBlocks bool
	// Guard returns what must precede a frame in LOC, and Unguard takes that off.
	Guard, Unguard func(frame []byte) []byte

	// readCaps adds the codec string and configuration to what all caps say.
	readCaps func(media.Caps, *media.Format) error
	// writeCaps adds the codec's own fields.
	writeCaps func(media.Caps, *media.Format) media.Caps
	// readEntry turns the configuration of a sample entry into that of WebCodecs.
	readEntry func(f *media.Format, boxes []byte)
	// writeEntry goes by the format, and by a key frame for what that lacks.
	writeEntry func(f *media.Format, frame []byte) (Entry, error)
	// toSample is for frames that MP4 stores in another form.
	toSample func(f *media.Format, frame []byte, scratch *[]byte) []byte

	// Audio has readFrame, or else like video a framer of its own. Data has neither.
	readFrame frameReader
	newFramer func() framer
	// reorder returns the depth that the configuration, or else a key frame, states.
	reorder func(config, keyFrame []byte) int
	// newRangeFinder is for video, and takes the body of configBox.
	newRangeFinder func(config []byte) RangeFinder
	configBox      string
}

// Container is a set of the ways to carry frames.
type Container int

// The containers.
const (
	InMP4 Container = 1 << iota
	InLOC
)

// Entry is the part of a sample entry that depends on the codec.
type Entry struct {
	Name       string // if that is not how the codec string begins
	Boxes      []byte
	SampleSize int // of audio in bits, if that is not 16
}

// Named returns the codec of a codec string, or nil.
func Named(codecString string) *Codec {
	elements := strings.ToLower(codecString) + "."
	for _, c := range all {
		if slices.ContainsFunc(c.strings, func(start string) bool { return strings.HasPrefix(elements, start+".") }) {
			return c
		}
	}
	return nil
}

func (c *Codec) startFramer() framer {
	switch {
	case c.newFramer != nil:
		return c.newFramer()
	case c.readFrame != nil:
		return &audioFramer{read: c.readFrame, take: emitAudio}
	}
	return framerFunc((*Parser).emit)
}

// Type returns the media type of its frames.
func (c *Codec) Type() string { return c.output.Type }

// Rank is lower for a codec that more machines can decode. It is -1 for nil.
func (c *Codec) Rank() int { return slices.Index(all, c) }

// IsRaw reports whether a codec string is that of a Raw codec.
func IsRaw(codecString string) bool {
	c := Named(codecString)
	return c != nil && c.Raw
}

// IsVideo reports whether it is one for video.
func (c *Codec) IsVideo() bool { return c.Kind == media.KindVideo }

// Input returns the caps of the frames that a container takes.
func (in Container) Input() (caps []media.Caps) {
	for _, c := range all {
		if c.In&in != 0 {
			caps = append(caps, c.input)
		}
	}
	return caps
}

// Output returns the caps of the frames of a kind that can come out.
func Output(kind string) (caps []media.Caps) {
	for _, c := range all {
		if c.Kind == kind {
			caps = append(caps, c.output)
		}
	}
	return caps
}

// opaque has the kinds of the codecs that are carried only within somebody else's MP4.
var opaque = map[string]string{
	"vp08": media.KindVideo, "vp8": media.KindVideo, "wvtt": media.KindData, "stpp": media.KindData,
	"mp4a": media.KindAudio, "ac-4": media.KindAudio, "mhm1": media.KindAudio, "mha1": media.KindAudio,
}

// KindOf tells video from audio from the rest, by whatever the catalog says.
func KindOf(t *msf.Track) string {
	if c := Named(t.Codec); c != nil {
		return c.Kind
	}
	entry, _, _ := strings.Cut(strings.ToLower(t.Codec), ".")
	switch {
	case opaque[entry] != "":
		return opaque[entry]
	case strings.HasPrefix(t.MimeType, "video/"), t.Role == "video", t.Role == "signlanguage":
		return media.KindVideo
	case strings.HasPrefix(t.MimeType, "audio/"), t.Role == "audio", t.Role == "audiodescription":
		return media.KindAudio
	}
	return media.KindData
}

// fromCaps returns what caps say. The frames may correct it.
func fromCaps(caps media.Caps) (*Codec, media.Format, error) {
	f := media.Format{
		Width: caps.Int("width"), Height: caps.Int("height"), Framerate: media.Get[media.Fraction](caps, "framerate"),
		Picture: pictureInCaps(caps), SampleRate: caps.Int("rate"), Channels: caps.Int("channels"),
	}
	i := slices.IndexFunc(all, func(c *Codec) bool { return caps.Fits(c.input) })
	if i < 0 {
		return nil, f, fmt.Errorf("%s has no mapping to frames; mux it with cmafmux or mp4mux first", caps.Type)
	}
	if err := all[i].readCaps(caps, &f); err != nil {
		return nil, f, fmt.Errorf("the %s caps %w; put the codec's parser before this element", caps.Type, err)
	}
	return all[i], f, nil
}

var errNoConfig = errors.New("have no decoder configuration")

// named is the readCaps of a codec that has a fixed string and no configuration.
func named(codecString string) func(media.Caps, *media.Format) error {
	return func(_ media.Caps, f *media.Format) error {
		f.Codec = codecString
		return nil
	}
}

// ToCaps returns caps that a decoder accepts.
func ToCaps(f *media.Format) (media.Caps, error) {
	c := Named(f.Codec)
	if c == nil {
		return media.Caps{}, fmt.Errorf("the codec %q has no mapping to frames; these have: %s", f.Codec, names())
	}
	caps := c.output
	if f.Width > 0 && f.Height > 0 {
		caps = caps.With("width", f.Width, "height", f.Height)
	}
	if f.Framerate.Num > 0 {
		caps = caps.With("framerate", f.Framerate)
	}
	caps = withPicture(caps, f.Picture)
	if f.SampleRate > 0 && f.Channels > 0 {
		caps = caps.With("rate", f.SampleRate, "channels", f.Channels)
	}
	if c.writeCaps != nil {
		caps = c.writeCaps(caps, f)
	}
	return caps, nil
}

func withConfig(caps media.Caps, config []byte) media.Caps {
	if len(config) == 0 {
		return caps
	}
	return caps.With("codec_data", config)
}

func names() string {
	var list []string
	for _, c := range all {
		list = append(list, c.Name)
	}
	return strings.Join(list, ", ")
}

// FromHeader returns the format of a CMAF track's samples.
func FromHeader(h *cmaf.Header) media.Format {
	f := fromDescription(h.Describe())
	f.Orientation = orientationIn(h.Data)
	return f
}

func fromDescription(d cmaf.Description) media.Format {
	f := media.Format{
		Codec: d.Codec, Config: d.Config, Width: d.Width, Height: d.Height, Picture: pictureInBoxes(d.Boxes),
		SampleRate: d.SampleRate, Channels: d.Channels,
	}
	if c := Named(f.Codec); c != nil {
		f.Reorder = c.ReorderDepth(f.Config, nil)
		if c.readEntry != nil {
			c.readEntry(&f, d.Boxes)
		}
	}
	return f
}

// FromFrame corrects a format by the first frame, for a codec that NeedsFrame.
func (c *Codec) FromFrame(f *media.Format, frame []byte) { _, _, _ = c.readFrame(f, frame) }

// Entry returns what a sample entry says of a stream, given a key frame from its Parser.
func (c *Codec) Entry(f *media.Format, frame []byte) (Entry, error) {
	e, err := c.writeEntry(f, frame)
	if err != nil {
		return e, fmt.Errorf("cannot describe the %s stream in MP4: %w; check the encoder", c.Name, err)
	}
	if e.Name == "" {
		e.Name = f.Codec[:4]
	}
	e.SampleSize = cmp.Or(e.SampleSize, 16)
	e.Boxes = append(e.Boxes, pictureBoxes(f.Picture)...)
	return e, nil
}

// Sample returns a frame as MP4 stores it. That is a part of the frame, or of scratch.
func (c *Codec) Sample(f *media.Format, frame []byte, scratch *[]byte) []byte {
	if c.toSample == nil {
		return frame
	}
	return c.toSample(f, frame, scratch)
}

// usualReorder is what encoders' B-frames need, for a stream that does not say.
const usualReorder = 2

// ReorderDepth returns the most frames that can precede one in decode order and follow it
// on the screen. The parameter sets are in the configuration, or else in the key frame.
func (c *Codec) ReorderDepth(config, keyFrame []byte) int {
	if c.reorder == nil {
		return 0
	}
	return c.reorder(config, keyFrame)
}
