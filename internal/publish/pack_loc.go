package publish

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/elementary"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/wire"
)

// locTimescale is microseconds, which a receiver that misses the Timescale
// property assumes anyway.
const locTimescale = uint64(time.Second / time.Microsecond)

// locPackager makes an object of each frame. Its timestamp is its running time.
type locPackager struct {
	*Source
	fromCaps elementary.Format
	preparer elementary.Preparer
	changed  bool // the next key frame begins a track
	grouper  media.Grouper
	waiting  bool // for a key frame
	previous media.Meta
	key      *loc.Key
	keyed    *track
}

func newLOCPackager(s *Source) packager {
	return &locPackager{Source: s, grouper: media.Grouper{Duration: s.b.config.GroupDuration}}
}

func (p *locPackager) setCaps(caps media.Caps) error {
	format, err := elementary.FromCaps(caps)
	if err == nil && !reflect.DeepEqual(format, p.fromCaps) {
		p.fromCaps, p.preparer, p.changed = format, elementary.Preparer{Format: format}, true
		p.flush()
	}
	return err
}

func (p *locPackager) setSegment(media.Segment) {}
func (p *locPackager) end() error               { return nil }

func (p *locPackager) flush() {
	p.grouper.Reset()
	p.waiting = true
}

func (p *locPackager) describe() {
	f, user := &p.preparer.Format, p.settings
	// The objects state the timescale. In the catalog, Shaka Player would take it
	// for a sign of a CMAF header, and fail.
	d := &declaration{track: &track{timescale: locTimescale}, Track: msf.Track{
		Packaging: msf.PackagingLOC, Codec: f.Codec, InitData: f.Config,
		Width: f.Width, Height: f.Height, Framerate: f.Framerate, Samplerate: f.SampleRate,
	}}
	if d.Role = media.KindOf(&d.Track); f.Channels > 0 {
		d.ChannelConfig = strconv.Itoa(f.Channels)
	}
	if user.Key != nil {
		d.EncryptionScheme, d.CipherSuite, d.KeyID = loc.Scheme, user.CipherSuite, strconv.FormatUint(user.KeyID, 10)
	}
	if user.PublishKey {
		d.TrackBaseKey = user.Key
	}
	p.pending, p.changed = d, false
}

func (p *locPackager) write(b *media.Buffer) error {
	video := p.preparer.IsVideo()
	sync := !video || b.Flags&media.Delta == 0
	if p.waiting = p.waiting && !sync; p.waiting {
		return nil // no decoder could start here
	}
	frame, err := p.preparer.Prepare(b.Bytes(), sync)
	if err != nil || len(frame) == 0 {
		return err
	}
	if limit := p.b.config.MaxObjectSize; len(frame) > limit {
		return fmt.Errorf("a frame of %d bytes is over the limit of %d; raise max-object-size", len(frame), limit)
	}
	if p.preparer.Type() == elementary.AAC && p.settings.Key == nil {
		if guard := loc.GuardAAC(frame); guard != nil {
			frame = append(guard, frame...)
		}
	}
	u := unit{object: &object{payload: frame}, Meta: b.Meta}
	switch {
	case p.segment.Timed && b.PTS != media.None:
		u.PTS, u.running = max(0, p.segment.Running(b.PTS)), p.segment.Running(b.Start())
	case p.segment.Timed && b.DTS != media.None:
		u.running = p.segment.Running(b.DTS)
		u.PTS = max(0, u.running)
	case b.Duration != media.None:
		u.PTS = p.previous.PTS + p.previous.Duration
		u.running = u.PTS
	default:
		return errors.New("a frame has neither a timestamp nor a duration, and LOC needs its time; " +
			"put a parser before moqsink, with a frame rate in the caps")
	}
	if p.previous = u.Meta; p.changed {
		p.describe()
	}
	u.startsGroup = p.grouper.Starts(media.Unit{Time: u.PTS, Sync: sync, Video: video, Frames: 1})
	properties := p.properties(&u, video, sync)
	u.seal = func(at wire.Location, t *track) error { return p.seal(u.object, properties, at, t) }
	return p.publish(u)
}

func (p *locPackager) properties(u *unit, video, sync bool) *loc.Properties {
	properties := &loc.Properties{Timestamp: new(uint64(u.PTS.Round(time.Microsecond).Microseconds())), Timescale: locTimescale}
	if u.Flags&media.HasLevel != 0 {
		properties.AudioLevel = &u.Level
	}
	if video {
		properties.Marking = loc.StartOfFrame | loc.EndOfFrame
		if sync {
			properties.Marking |= loc.Independent
		}
		if u.Flags&media.Droppable != 0 {
			properties.Marking |= loc.Discardable
		}
		if u.startsGroup {
			properties.VideoConfig = p.preparer.Config
		}
	}
	return properties
}

func (p *locPackager) seal(o *object, public *loc.Properties, at wire.Location, t *track) (err error) {
	if user := p.settings; user.Key != nil {
		if p.keyed != t {
			if p.key, err = loc.NewKey(user.CipherSuite, user.Key, user.KeyID, p.b.config.Namespace, t.name); err != nil {
				return err
			}
			p.keyed = t
		}
		var private *loc.Properties
		if user.PrivateProperties {
			public, private = &loc.Properties{}, public
		}
		o.payload, err = p.key.Seal(loc.Identity{Group: at.Group, Object: at.Object, Priority: t.priority}, o.payload, public, private)
	}
	for _, coding := range []varint.Coding{varint.VI64, varint.QUIC} {
		o.forms[coding].properties = public.Append(nil, coding)
	}
	return err
}
