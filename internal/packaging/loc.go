package packaging

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/media"
)

var locPackaging = &Packaging{
	Name: msf.PackagingLOC, Elementary: true, Layers: true, Secure: true, Twin: legacyPackaging, TwinSuffix: "-hang",
	input: codecs.InLOC.Input(), newWriter: newLOCWriter, newReader: newLOCReader,
}

var legacyPackaging = &Packaging{Name: hang.Legacy, Elementary: true, Hang: true, newReader: newLOCReader}

// locTimescale is microseconds, which a receiver that misses the Timescale
// property assumes anyway.
const locTimescale = uint64(time.Second / time.Microsecond)

// locReader reads LOC, and the frames in hang's containers.
type locReader struct {
	track     *Track
	codec     *codecs.Codec
	format    *media.Format
	caps      media.Caps
	timescale uint64 // until an object states one
	key       *loc.Key
	keyID     uint64
	container hang.Unpacker

	decodable bool          // a key frame has come
	prefixed  bool          // the last one had length prefixes and no configuration
	reorder   int           // as its parameter sets say
	newest    time.Duration // the latest presentation time in the group
	lead      time.Duration // added to timestamps, to make room for the pictures before zero
}

func newLOCReader(t *Track) (Reader, error) {
	r := &locReader{track: t, container: hang.UnpackerFor(&t.Track), codec: codecs.Named(t.Codec), format: new(codecs.FromCatalog(&t.Track))}
	var err error
	r.caps, err = codecs.ToCaps(r.format)
	if err != nil || t.EncryptionScheme == "" {
		return r, err
	}
	if t.Key == nil && t.TrackBaseKey == nil {
		return nil, fmt.Errorf("it is encrypted with the key %q; set key", t.KeyID)
	}
	return r, r.useKey(0)
}

func (r *locReader) useKey(id uint64) (err error) {
	base := r.track.Key
	if base == nil {
		base = r.track.TrackBaseKey
	}
	r.keyID = id
	r.key, err = loc.NewKey(r.track.CipherSuite, base, id, r.track.FullName.Namespace, r.track.Name)
	return err
}

func (r *locReader) Caps() media.Caps { return r.caps }

func (r *locReader) decrypt(o *Object, p *loc.Properties) ([]byte, error) {
	id, ok := p.KeyID()
	if !ok {
		return nil, errors.New("an encrypted object has no Key ID; a relay on the way must have stripped its properties")
	}
	if id != r.keyID {
		if err := r.useKey(id); err != nil {
			return nil, err
		}
	}
	data, err := r.key.Open(loc.Identity{Group: o.Group, Object: o.Object, Priority: o.Priority}, o.Payload, p)
	if err != nil {
		return nil, fmt.Errorf("%w; check key", err)
	}
	return data, nil
}

// open returns an object's frame, and fills in its properties.
func (r *locReader) open(o *Object, p *loc.Properties) ([]byte, error) {
	if err := p.Parse(o.Properties, o.Coding); err != nil {
		return nil, err
	}
	if r.key != nil {
		return r.decrypt(o, p)
	}
	frame, wrapped, err := r.container.Unpack(o.Payload, p)
	if wrapped {
		return frame, err
	}
	if len(o.Payload) <= 2 || r.codec.Unframed {
		return o.Payload, nil
	}
	// From LOC -04, a payload may begin with an empty list of private
	// properties. No frame of the other codecs begins like that.
	return bytes.TrimPrefix(o.Payload, []byte{0x0a, 0}), nil
}

func (r *locReader) Read(o *Object, _ bool, f *media.Frame) error {
	var p loc.Properties
	data, err := r.open(o, &p)
	if err != nil || len(data) == 0 {
		f.Flags |= media.Gap.If(len(o.Payload) > 0)
		return err
	}
	sync := !r.codec.IsVideo() || p.Marking&loc.Independent != 0 || o.Object == 0
	if !sync && !r.decodable {
		return nil
	}
	if err := r.configure(&p, o.Config, data, f); err != nil {
		return err
	}
	// LOC allows lengths with no configuration, which no caps can describe. A three-byte start code
	// can pass for a small frame's length, so the key frame speaks for its group.
	if sync {
		r.prefixed = r.codec.NALUnits && r.format.Config == nil && codecs.ToAnnexB(data)
	} else if r.prefixed && r.format.Config == nil {
		codecs.ToAnnexB(data)
	}
	if r.codec.Unguard != nil {
		data = r.codec.Unguard(data)
	}
	setsInBand := sync && r.format.Config == nil
	if !r.decodable || f.Caps.Type != "" || setsInBand {
		r.reorder = r.codec.ReorderDepth(r.format.Config, data)
	}
	r.decodable = true
	f.Data, f.Format = data, r.format
	r.setMeta(f, &p, o, sync)
	return nil
}

// setMeta gives a frame the times and flags that its properties state.
func (r *locReader) setMeta(f *media.Frame, p *loc.Properties, o *Object, sync bool) {
	f.PTS = r.presentationTime(p, o)
	f.Reorder = r.reorder
	if r.codec.IsVideo() {
		r.setEdit(f, p, sync)
	} else {
		f.TrimStart, f.TrimEnd = uint16(p.TrimStart), uint16(p.TrimEnd)
	}
	if p.Duration != 0 && p.Timestamp != nil {
		f.Duration = r.toDuration(p.Duration)
	}
	f.Flags = media.Delta.If(!sync) | media.Droppable.If(p.Marking&loc.Discardable != 0)
	if p.AudioLevel != nil {
		f.Flags |= media.HasLevel
		f.Level = *p.AudioLevel
	}
	// LOC has no decode time, so a B-frame takes that of the frame before it.
	if sync || r.reorder == 0 || f.PTS > r.newest {
		r.newest = f.PTS
	}
	f.Time = r.newest
}

// setEdit hides the pictures that were outside the publisher's segment.
func (r *locReader) setEdit(f *media.Frame, p *loc.Properties, sync bool) {
	early, late := time.Duration(p.TrimStart)*time.Microsecond, time.Duration(p.TrimEnd)*time.Microsecond
	if sync {
		r.lead = max(r.lead, early)
	}
	f.PTS = max(0, f.PTS+r.lead-early)
	f.Edit.Lead = r.lead
	if late > 0 {
		f.Edit.End = f.PTS - late + time.Microsecond
	}
}

// configure changes the caps if the object, or else the track, has another configuration.
func (r *locReader) configure(p *loc.Properties, ofTrack, data []byte, f *media.Frame) (err error) {
	next := *r.format
	if p.Codec != "" && codecs.Named(p.Codec) == r.codec {
		next.Codec = p.Codec
	}
	switch {
	case r.codec.NALUnits && codecs.HasStartCode(data):
		next.Config = nil // a length of 1 is a start code (LOC, 2.1.3)
	case len(p.VideoConfig) > 0:
		next.Config = p.VideoConfig
	case len(p.AudioConfig) > 0:
		next.Config = p.AudioConfig
	case next.Config == nil && len(ofTrack) > 0:
		next.Config = ofTrack
	}
	if next.Codec != r.format.Codec || !bytes.Equal(next.Config, r.format.Config) {
		r.format = new(next)
		r.caps, err = codecs.ToCaps(r.format)
		f.Caps = r.caps
	}
	return err
}

func (r *locReader) presentationTime(p *loc.Properties, o *Object) time.Duration {
	if p.Timestamp == nil {
		return max(0, o.Arrival)
	}
	r.timescale = cmp.Or(p.Timescale, r.timescale, o.Timescale, locTimescale)
	return r.toDuration(*p.Timestamp)
}

func (r *locReader) toDuration(ticks uint64) time.Duration {
	hi, lo := bits.Mul64(ticks, uint64(time.Second))
	ns, _ := bits.Div64(hi%r.timescale, lo, r.timescale)
	return time.Duration(ns % (1 << 62)) // which leaves room to add times
}
