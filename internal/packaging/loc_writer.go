package packaging

import (
	"fmt"
	"math"
	"slices"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/mend"
)

// locWriter makes an object of each frame. Its timestamp is its running time.
type locWriter struct {
	codecs.Parser
	settings *Settings
	out      Output
	grouper  media.Grouper

	format   *media.Format // of the current track
	codec    *codecs.Codec
	check    media.DTSCheck
	key      *loc.Key
	keyTrack string // the track that key is for
}

func newLOCWriter(settings *Settings, out Output) Writer {
	w := &locWriter{settings: settings, out: out, grouper: media.Grouper{Duration: settings.GroupDuration}}
	w.Parser = codecs.Parser{
		Stamper: media.Stamper{Upstream: settings.Upstream, Warnings: &media.Once{Report: settings.Warn}},
		Emit:    w.writeFrame, MaxSize: settings.MaxObjectSize, Counts: settings.Faults, NeedsNoConfig: true,
	}
	return w
}

func (w *locWriter) SetCaps(caps media.Caps) error {
	if err := w.Parser.SetCaps(caps); err != nil {
		return err
	}
	// The first frame of data may be long in coming, and the catalog need not wait for that.
	f := w.Format()
	if f == nil || f == w.format || codecs.Named(f.Codec).Kind != media.KindData {
		return nil
	}
	if err := w.describe(f); err != nil {
		return err
	}
	return w.out.Declare()
}

func (w *locWriter) Flush() {
	w.Parser.Flush()
	w.grouper.Reset()
}

func (w *locWriter) describe(f *media.Format) error {
	w.format, w.codec = f, codecs.Named(f.Codec)
	if w.codec.In&codecs.InLOC == 0 {
		return fmt.Errorf("WebCodecs has no %s, so LOC cannot carry it; put locmafpay before moqsink", w.codec.Name)
	}
	w.grouper.Reset()
	// The objects state the timescale. In the catalog, Shaka Player would take it
	// for a sign of a CMAF header, and fail.
	d := &Description{ObjectTimescale: locTimescale, Properties: true, Track: codecs.ToCatalog(f)}
	d.Packaging = msf.PackagingLOC
	user := w.settings
	if user.Key != nil {
		d.EncryptionScheme = loc.Scheme
		d.CipherSuite = user.CipherSuite
		d.KeyID = fmt.Sprint(user.KeyID)
	} else {
		d.NewTranslator = func() Translator { return toLegacy }
	}
	if user.PublishKey {
		d.TrackBaseKey = user.Key
	}
	w.out.Describe(d)
	return nil
}

func (w *locWriter) writeFrame(f *media.Frame) error {
	if f.Format != w.format {
		if err := w.describe(f.Format); err != nil {
			return err
		}
	}
	w.mend(f)
	if isUnheard := w.codec.Kind == media.KindAudio && f.PTS+f.Duration <= 0; isUnheard {
		return nil
	}
	var guard []byte
	if w.codec.Guard != nil && w.settings.Key == nil {
		guard = w.codec.Guard(f.Data)
	}
	u := Unit{Encoded: Encoded{Payload: slices.Concat(guard, f.Data)}, Meta: f.Meta, Running: f.Start()}
	u.PTS = max(0, f.PTS)
	u.StartsGroup = w.grouper.Starts(media.Unit{Time: u.PTS, Sync: f.Flags&media.Delta == 0, Video: w.codec.IsVideo(), Frames: 1})
	properties := w.properties(f, u.StartsGroup)
	u.Seal = func(e Encoded, at Place) (Encoded, error) { return w.seal(e, properties, at) }
	return w.out.Publish(u)
}

// mend moves a live frame that has strayed or jumped.
func (w *locWriter) mend(f *media.Frame) {
	track := w.settings.Mend
	if w.codec.Kind == media.KindData {
		f.PTS += track.Follow(f.PTS)
		return
	}
	arrival, mends := track.Arrival()
	if !mends {
		return
	}
	known := mend.Frame{
		PTS: f.PTS, DTS: f.DTS, Duration: max(0, f.Duration), Reorder: f.Format.Reorder, Key: f.Flags&media.Delta == 0, Arrival: arrival,
	}
	if isSound := w.check.IsSound(f.Meta); !isSound {
		known.DTS = media.None
	}
	shift := track.Shift(known)
	f.PTS += shift.PTS
	if f.DTS != media.None {
		f.DTS += shift.DTS
	}
	if f.Edit.End > 0 {
		f.Edit.End += shift.PTS
	}
}

func microseconds(d time.Duration) uint64 {
	return uint64(max(0, d).Round(time.Microsecond).Microseconds())
}

func (w *locWriter) properties(f *media.Frame, startsGroup bool) *loc.Properties {
	p := &loc.Properties{Timestamp: new(microseconds(f.PTS)), Timescale: locTimescale}
	if f.Flags&media.HasLevel != 0 {
		p.AudioLevel = new(f.Level)
	}
	switch w.codec.Kind {
	case media.KindData:
		p.Duration = microseconds(f.Duration)
		return p
	case media.KindAudio:
		early := media.Ticks(max(0, -f.PTS), uint32(f.Format.SampleRate))
		p.TrimStart, p.TrimEnd = uint32(f.TrimStart)+uint32(early), uint32(f.TrimEnd)
		return p
	}
	// A picture outside the segment says how far it is before zero, or after the last moment that is shown.
	if f.PTS < 0 {
		p.TrimStart, p.Duration = uint32(min(microseconds(-f.PTS), math.MaxUint32)), microseconds(f.Duration-time.Microsecond)
	}
	if f.Edit.End > 0 && f.PTS >= f.Edit.End {
		p.TrimEnd = uint32(min(*p.Timestamp-microseconds(f.Edit.End)+1, math.MaxUint32))
	}
	p.Marking = loc.StartOfFrame | loc.EndOfFrame
	if f.Flags&media.Delta == 0 {
		p.Marking |= loc.Independent
	}
	if f.Flags&media.Droppable != 0 {
		p.Marking |= loc.Discardable
	}
	if startsGroup {
		p.VideoConfig = f.Format.Config
	}
	return p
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
