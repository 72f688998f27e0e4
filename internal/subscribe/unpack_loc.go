package subscribe

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"strconv"
	"time"

	"gstlocmaf/codec/loc"
	"gstlocmaf/internal/elementary"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/moqt/transport"
)

type locUnpacker struct {
	source    *source
	format    elementary.Format
	current   string // the caps
	timescale uint64 // until an object states one
	key       *loc.Key
	keyID     uint64
	flowing   bool
	newest    time.Duration // the latest presentation time in the group
}

func newLOCUnpacker(s *source) (unpacker, error) {
	channels, _ := strconv.Atoi(s.ChannelConfig)
	u := &locUnpacker{source: s, format: elementary.Format{
		Codec: s.Codec, Config: s.InitData, Width: s.Width, Height: s.Height, Framerate: s.Framerate,
		SampleRate: s.Samplerate, Channels: cmp.Or(channels, map[string]int{"mono": 1, "stereo": 2}[s.ChannelConfig]),
	}}
	var err error
	if u.current, err = u.format.Caps(); err != nil || s.EncryptionScheme == "" {
		return u, err
	}
	if s.key == nil && s.TrackBaseKey == nil {
		return nil, fmt.Errorf("it is encrypted with the key %q; set key", s.KeyID)
	}
	return u, u.useKey(0)
}

func (u *locUnpacker) useKey(id uint64) (err error) {
	base := u.source.key
	if base == nil {
		base = u.source.TrackBaseKey
	}
	u.keyID = id
	u.key, err = loc.NewKey(u.source.CipherSuite, base, id, u.source.namespace, u.source.Name)
	return err
}

func (u *locUnpacker) caps() string { return u.current }

func (u *locUnpacker) decrypt(o *object, p *loc.Properties) (data []byte, err error) {
	id, ok := p.KeyID()
	if !ok {
		return nil, errors.New("an encrypted object has no Key ID; a relay on the way must have stripped its properties")
	}
	if id != u.keyID {
		if err = u.useKey(id); err != nil {
			return nil, err
		}
	}
	if data, err = u.key.Open(loc.Identity{Group: o.Group, Object: o.Object, Priority: o.priority}, o.payload, p); err != nil {
		return nil, transport.Refuse(fmt.Errorf("%w; check key", err))
	}
	return data, nil
}

func (u *locUnpacker) unpack(o *object, _ bool, f *frame) error {
	var p loc.Properties
	data, err := o.payload, p.Parse(o.properties, o.coding)
	switch {
	case err == nil && u.key != nil:
		data, err = u.decrypt(o, &p)
	case len(data) > 2:
		// From LOC -04, a payload may begin with an empty list of private
		// properties. No frame of the codecs here begins like that.
		data = bytes.TrimPrefix(data, []byte{0x0a, 0})
	}
	video := u.format.IsVideo()
	sync := !video || p.Marking&loc.Independent != 0 || o.Object == 0
	if u.flowing = u.flowing || sync; err != nil || !u.flowing || len(data) == 0 {
		return err
	}
	if err := u.configure(&p, data, f); err != nil {
		return err
	}
	if u.format.Normalize(data); u.format.Type() == elementary.AAC {
		data = loc.UnguardAAC(data)
	}
	f.data, f.PTS = data, u.presentationTime(&p, o)
	if f.Flags = media.Delta.If(!sync) | media.Droppable.If(p.Marking&loc.Discardable != 0); p.AudioLevel != nil {
		f.Flags, f.Level = f.Flags|media.HasLevel, *p.AudioLevel
	}
	// LOC has no decode time, so a B-frame takes that of the frame before it.
	if sync || f.PTS > u.newest {
		u.newest = f.PTS
	}
	f.time = u.newest
	return nil
}

// configure changes the caps if the object carries another configuration.
func (u *locUnpacker) configure(p *loc.Properties, data []byte, f *frame) (err error) {
	config := u.format.Config
	switch t := u.format.Type(); {
	case (t == elementary.H264 || t == elementary.H265) && bytes.HasPrefix(data, []byte{0, 0, 0, 1}):
		config = nil // a length of 1 is a start code (LOC, 2.1.3)
	case len(p.VideoConfig) > 0:
		config = p.VideoConfig
	case len(p.AudioConfig) > 0:
		config = p.AudioConfig
	}
	if !bytes.Equal(config, u.format.Config) {
		u.format.Config = config
		u.current, err = u.format.Caps()
		f.caps = u.current
	}
	return err
}

func (u *locUnpacker) presentationTime(p *loc.Properties, o *object) time.Duration {
	if p.Timestamp == nil {
		return max(0, o.running)
	}
	u.timescale = cmp.Or(p.Timescale, u.timescale, o.timescale, uint64(time.Second/time.Microsecond))
	hi, lo := bits.Mul64(*p.Timestamp, uint64(time.Second))
	ns, _ := bits.Div64(hi%u.timescale, lo, u.timescale)
	return time.Duration(ns % (1 << 62))
}
