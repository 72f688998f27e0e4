package packaging

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"reflect"
	"strconv"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/media"
)

var locPackaging = &Packaging{
	Name: msf.PackagingLOC, Elementary: true, Layers: true, Secure: true, Twin: legacyPackaging, TwinSuffix: "-hang",
	input: codecs.InLOC.Input(), newReader: newLOCReader,
	newWriter: func(settings *Settings, out Output) Writer {
		return &locWriter{settings: settings, out: out, grouper: media.Grouper{Duration: settings.GroupDuration}}
	},
}

var legacyPackaging = &Packaging{Name: hang.Legacy, Elementary: true, Hang: true, newReader: newLOCReader}

// locTimescale is microseconds, which a receiver that misses the Timescale
// property assumes anyway.
const locTimescale = uint64(time.Second / time.Microsecond)

// locWriter makes an object of each frame. Its timestamp is its running time.
type locWriter struct {
	settings *Settings
	out      Output
	segment  media.Segment
	grouper  media.Grouper

	codec         *codecs.Codec
	fromCaps      media.Format
	parser        codecs.Parser
	newTrack      bool // the next key frame begins a track
	needsKeyFrame bool // frames are dropped until one comes
	previous      media.Meta
	key           *loc.Key
	keyTrack      string // the track that key is for
}

func (w *locWriter) SetCaps(caps media.Caps) error {
	format, err := codecs.FromCaps(caps)
	if err != nil || reflect.DeepEqual(format, w.fromCaps) {
		return err
	}
	onlyPicture := differOnlyInPicture(w.fromCaps, format)
	w.fromCaps = format
	w.newTrack = true
	// A parser may learn of the colours in the middle of a group, which then goes on.
	if onlyPicture {
		w.parser.Picture = format.Picture
		return nil
	}
	w.parser = codecs.NewParser(format)
	w.codec = codecs.Named(format.Codec)
	w.Flush()
	if w.codec.Kind != media.KindData {
		return nil
	}
	// Its first frame may be long in coming, and the catalog need not wait for that.
	w.describe()
	w.newTrack = false
	return w.out.Declare()
}

func differOnlyInPicture(a, b media.Format) bool {
	a.Picture = b.Picture
	return reflect.DeepEqual(a, b)
}

func (w *locWriter) SetSegment(s media.Segment) { w.segment = s }
func (w *locWriter) End() error                 { return nil }

func (w *locWriter) Flush() {
	w.grouper.Reset()
	w.needsKeyFrame = true
}

func (w *locWriter) describe() {
	user := w.settings
	// The objects state the timescale. In the catalog, Shaka Player would take it
	// for a sign of a CMAF header, and fail.
	d := &Description{ObjectTimescale: locTimescale, Properties: true, Track: codecs.ToCatalog(&w.parser.Format)}
	d.Packaging = msf.PackagingLOC
	if user.Key != nil {
		d.EncryptionScheme = loc.Scheme
		d.CipherSuite = user.CipherSuite
		d.KeyID = strconv.FormatUint(user.KeyID, 10)
	} else {
		d.NewTranslator = func() Translator { return toLegacy }
	}
	if user.PublishKey {
		d.TrackBaseKey = user.Key
	}
	w.out.Describe(d)
}

func (w *locWriter) Write(b *media.Buffer) error {
	video := w.codec.IsVideo()
	sync := !video || b.Flags&media.Delta == 0
	if w.needsKeyFrame && !sync {
		return nil // no decoder could start here
	}
	frame, err := w.parser.Parse(b.Bytes(), sync)
	if err != nil || len(frame) == 0 {
		return err
	}
	w.needsKeyFrame = false
	if limit := w.settings.MaxObjectSize; len(frame) > limit {
		return fmt.Errorf("a frame of %d bytes is over the limit of %d; raise max-object-size", len(frame), limit)
	}
	if w.codec.Guard != nil && w.settings.Key == nil {
		if guard := w.codec.Guard(frame); guard != nil {
			frame = append(guard, frame...)
		}
	}
	u := Unit{Encoded: Encoded{Payload: frame}, Meta: b.Meta}
	if err := w.stamp(&u); err != nil {
		return err
	}
	if w.newTrack && sync {
		w.grouper.Reset()
		w.describe()
		w.newTrack = false
	}
	u.StartsGroup = w.grouper.Starts(media.Unit{Time: u.PTS, Sync: sync, Video: video, Frames: 1})
	properties := w.properties(&u, video, sync)
	u.Seal = func(e Encoded, at Place) (Encoded, error) { return w.seal(e, properties, at) }
	return w.out.Publish(u)
}

// stamp turns a buffer's timestamps into running time.
func (w *locWriter) stamp(u *Unit) error {
	switch {
	case w.segment.Timed && u.PTS != media.None:
		u.Running = w.segment.Running(u.Start())
		u.PTS = max(0, w.segment.Running(u.PTS))
	case w.segment.Timed && u.DTS != media.None:
		u.Running = w.segment.Running(u.DTS)
		u.PTS = max(0, u.Running)
	case u.Duration != media.None:
		u.PTS = w.previous.PTS + w.previous.Duration
		u.Running = u.PTS
	default:
		return errors.New("a frame has neither a timestamp nor a duration, and LOC needs its time; " +
			"put a parser before moqsink, with a frame rate in the caps")
	}
	w.previous = u.Meta
	return nil
}

func (w *locWriter) properties(u *Unit, video, sync bool) *loc.Properties {
	properties := &loc.Properties{Timestamp: new(uint64(u.PTS.Round(time.Microsecond).Microseconds())), Timescale: locTimescale}
	if u.Flags&media.HasLevel != 0 {
		properties.AudioLevel = new(u.Level)
	}
	if w.codec.Trims {
		properties.TrimStart, properties.TrimEnd = uint32(u.TrimStart), uint32(u.TrimEnd)
	}
	if w.codec.Kind == media.KindData {
		properties.Duration = uint64(max(0, u.Duration).Microseconds())
	}
	if !video {
		return properties
	}
	properties.Marking = loc.StartOfFrame | loc.EndOfFrame
	if sync {
		properties.Marking |= loc.Independent
	}
	if u.Flags&media.Droppable != 0 {
		properties.Marking |= loc.Discardable
	}
	if u.StartsGroup {
		properties.VideoConfig = w.parser.Config
	}
	return properties
}

// seal encrypts a frame if there is a key, and writes its properties in both codings.
func (w *locWriter) seal(e Encoded, public *loc.Properties, at Place) (_ Encoded, err error) {
	if user := w.settings; user.Key != nil {
		if w.keyTrack != at.Track.Name {
			w.key, err = loc.NewKey(user.CipherSuite, user.Key, user.KeyID, at.Track.Namespace, at.Track.Name)
			if err != nil {
				return e, err
			}
			w.keyTrack = at.Track.Name
		}
		var private *loc.Properties
		if user.PrivateProperties {
			private = public
			public = &loc.Properties{}
		}
		e.Payload, err = w.key.Seal(loc.Identity{Group: at.Group, Object: at.Object, Priority: at.Priority}, e.Payload, public, private)
	}
	for _, coding := range []varint.Coding{varint.VI64, varint.QUIC} {
		e.Forms[coding].Properties = public.Append(nil, coding)
	}
	return e, err
}

// locReader reads LOC, and the frames in hang's containers.
type locReader struct {
	track     *Track
	codec     *codecs.Codec
	format    media.Format
	caps      media.Caps
	timescale uint64 // until an object states one
	key       *loc.Key
	keyID     uint64
	container hang.Unpacker

	decodable bool          // a key frame has come
	prefixed  bool          // the last one had length prefixes and no configuration
	reorder   int           // as its parameter sets say
	newest    time.Duration // the latest presentation time in the group
}

func newLOCReader(t *Track) (Reader, error) {
	r := &locReader{track: t, container: hang.UnpackerFor(&t.Track), codec: codecs.Named(t.Codec), format: codecs.FromCatalog(&t.Track)}
	var err error
	r.caps, err = codecs.ToCaps(&r.format)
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
	if len(o.Payload) <= 2 {
		return o.Payload, nil
	}
	// From LOC -04, a payload may begin with an empty list of private
	// properties. No frame of the codecs here begins like that.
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
	f.Data = data
	r.setMeta(f, &p, o, sync)
	return nil
}

// setMeta gives a frame the times and flags that its properties state.
func (r *locReader) setMeta(f *media.Frame, p *loc.Properties, o *Object, sync bool) {
	f.PTS = r.presentationTime(p, o)
	f.Reorder = r.reorder
	f.TrimStart, f.TrimEnd = uint16(p.TrimStart), uint16(p.TrimEnd)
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

// configure changes the caps if the object, or else the track, has another configuration.
func (r *locReader) configure(p *loc.Properties, ofTrack, data []byte, f *media.Frame) (err error) {
	next := r.format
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
		r.format = next
		r.caps, err = codecs.ToCaps(&r.format)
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
	return time.Duration(ns % (1 << 61)) // which leaves room to add times
}
