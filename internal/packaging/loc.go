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
	"gstlocmaf/internal/elementary"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/media"
)

// locTimescale is microseconds, which a receiver that misses the Timescale
// property assumes anyway.
const locTimescale = uint64(time.Second / time.Microsecond)

// locWriter makes an object of each frame. Its timestamp is its running time.
type locWriter struct {
	settings *Settings
	out      Output
	segment  media.Segment
	grouper  media.Grouper

	fromCaps      elementary.Format
	preparer      elementary.Preparer
	newTrack      bool // the next key frame begins a track
	needsKeyFrame bool // frames are dropped until one comes
	previous      media.Meta
	key           *loc.Key
	keyTrack      string // the track that key is for
}

func (w *locWriter) SetCaps(caps media.Caps) error {
	format, err := elementary.FromCaps(caps)
	if err != nil || reflect.DeepEqual(format, w.fromCaps) {
		return err
	}
	onlyPicture := differOnlyInPicture(w.fromCaps, format)
	w.fromCaps = format
	w.newTrack = true
	// A parser may learn of the colours in the middle of a group, which then goes on.
	if onlyPicture {
		w.preparer.Picture = format.Picture
		return nil
	}
	w.preparer = elementary.Preparer{Format: format}
	w.Flush()
	if !format.IsData() {
		return nil
	}
	// Its first frame may be long in coming, and the catalog need not wait for that.
	w.describe()
	w.newTrack = false
	return w.out.Declare()
}

func differOnlyInPicture(a, b elementary.Format) bool {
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
	f, user := &w.preparer.Format, w.settings
	// The objects state the timescale. In the catalog, Shaka Player would take it
	// for a sign of a CMAF header, and fail.
	d := &Description{ObjectTimescale: locTimescale, Properties: true, Track: msf.Track{
		Packaging: msf.PackagingLOC, Codec: f.Codec, InitData: f.Config,
		Width: f.Width, Height: f.Height, Framerate: f.Framerate, Samplerate: f.SampleRate,
	}}
	switch f.Type() {
	case elementary.KLV:
		d.Role = "metadata"
	case elementary.Text:
		d.Role = "subtitle"
	default:
		d.Role = media.KindOf(&d.Track)
	}
	f.AddTo(&d.Track)
	if f.Channels > 0 {
		d.ChannelConfig = strconv.Itoa(f.Channels)
	}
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
	video := w.preparer.IsVideo()
	sync := !video || b.Flags&media.Delta == 0
	if w.needsKeyFrame && !sync {
		return nil // no decoder could start here
	}
	frame, err := w.preparer.Prepare(b.Bytes(), sync)
	if err != nil || len(frame) == 0 {
		return err
	}
	w.needsKeyFrame = false
	if limit := w.settings.MaxObjectSize; len(frame) > limit {
		return fmt.Errorf("a frame of %d bytes is over the limit of %d; raise max-object-size", len(frame), limit)
	}
	if w.preparer.Type() == elementary.AAC && w.settings.Key == nil {
		if guard := loc.GuardAAC(frame); guard != nil {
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
	if w.preparer.Type() == elementary.Opus {
		properties.TrimStart, properties.TrimEnd = uint32(u.TrimStart), uint32(u.TrimEnd)
	}
	if w.preparer.IsData() {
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
		properties.VideoConfig = w.preparer.Config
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
	format    elementary.Format
	caps      string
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
	channels, _ := strconv.Atoi(t.ChannelConfig)
	r := &locReader{track: t, container: hang.UnpackerFor(&t.Track), format: elementary.Format{
		Codec: t.Codec, Config: t.InitData, Width: t.Width, Height: t.Height, Framerate: t.Framerate,
		SampleRate: t.Samplerate, Channels: cmp.Or(channels, map[string]int{"mono": 1, "stereo": 2}[t.ChannelConfig]),
		Picture: elementary.PictureInCatalog(&t.Track),
	}}
	var err error
	r.caps, err = r.format.Caps()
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

func (r *locReader) Caps() string { return r.caps }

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

func (r *locReader) Read(o *Object, _ bool, f *Frame) error {
	var p loc.Properties
	data, err := r.open(o, &p)
	if err != nil || len(data) == 0 {
		f.Marker = len(o.Payload) > 0
		return err
	}
	sync := !r.format.IsVideo() || p.Marking&loc.Independent != 0 || o.Object == 0
	if !sync && !r.decodable {
		return nil
	}
	if err := r.configure(&p, o.Config, data, f); err != nil {
		return err
	}
	// A three-byte start code can pass for a small frame's length, so the key frame speaks for its group.
	if sync {
		r.prefixed = r.format.Normalize(data)
	} else if r.prefixed {
		r.format.Normalize(data)
	}
	if r.format.Type() == elementary.AAC {
		data = loc.UnguardAAC(data)
	}
	setsInBand := sync && r.format.Config == nil
	if !r.decodable || f.Caps != "" || setsInBand {
		r.reorder = r.format.ReorderDepth(data)
	}
	r.decodable = true
	f.Data = data
	r.setMeta(f, &p, o, sync)
	return nil
}

// setMeta gives a frame the times and flags that its properties state.
func (r *locReader) setMeta(f *Frame, p *loc.Properties, o *Object, sync bool) {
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
func (r *locReader) configure(p *loc.Properties, ofTrack, data []byte, f *Frame) (err error) {
	next := r.format
	if named := (elementary.Format{Codec: p.Codec}); named.Type() == next.Type() {
		next.Codec = p.Codec
	}
	mediaType := next.Type()
	hasNALUnits := mediaType == elementary.H264 || mediaType == elementary.H265
	switch {
	case hasNALUnits && bytes.HasPrefix(data, []byte{0, 0, 0, 1}):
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
		r.caps, err = r.format.Caps()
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
