package devices

// The ways from an encoder to a viewer.

import (
	"slices"
	"testing"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/depay"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
	"gstlocmaf/internal/pay"
	mt "gstlocmaf/tests/mediatest"
)

// feed is what a device sends.
type feed struct {
	caps    media.Caps
	segment media.Segment
	buffers []*media.Buffer
}

// pad keeps what an element pushes and says.
type pad struct {
	takesCMAF bool

	input, kept []byte
	caps        []media.Caps
	segment     media.Segment
	frames      []media.Frame
	segments    []media.Segment // that each frame came in
	warnings    []error
}

func (p *pad) Accepts(caps media.Caps) bool { return p.takesCMAF || !caps.IsMP4() }
func (p *pad) SetSegment(s media.Segment)   { p.segment = s }
func (*pad) SetOrientation(string)          {}
func (*pad) Gap(_, _ time.Duration)         {}
func (p *pad) Keep(offset, size, _ int)     { p.kept = append(p.kept, p.input[offset:offset+size]...) }
func (p *pad) Discard()                     { p.kept = nil }
func (p *pad) Warn(err error)               { p.warnings = append(p.warnings, err) }
func (*pad) Debugging() bool                { return false }
func (*pad) Debugf(string, ...any)          {}

func (p *pad) SetCaps(caps media.Caps) error {
	p.caps = append(p.caps, caps)
	return nil
}

func (p *pad) Push(head []byte, m media.Meta) error {
	defer p.Discard()
	return p.PushAlone(slices.Concat(head, p.kept), m)
}

func (p *pad) PushAlone(data []byte, m media.Meta) error {
	p.frames = append(p.frames, media.Frame{Meta: m, Data: slices.Clone(data)})
	p.segments = append(p.segments, p.segment)
	return nil
}

func (p *pad) file() (data []byte) {
	for _, f := range p.frames {
		data = append(data, f.Data...)
	}
	return data
}

// broadcast is what a publisher has made of a feed.
type broadcast struct {
	pad
	stats media.Stats
	track msf.Track
	units []packaging.Unit // if it is LOC
}

func (b *broadcast) Describe(d *packaging.Description) {
	b.track = d.Track
	b.caps = append(b.caps, media.Caps{})
}

func (*broadcast) Declare() error      { return nil }
func (*broadcast) GroupLength() uint64 { return 0 }

func (b *broadcast) Publish(u packaging.Unit) (err error) {
	u.Encoded, err = u.Seal(u.Encoded, packaging.Place{})
	b.units = append(b.units, u)
	b.frames = append(b.frames, media.Frame{Meta: media.Meta{Flags: media.Delta.If(!u.StartsGroup)}})
	return err
}

// send takes a version of LOCMAF, or "" for LOC.
func send(t *testing.T, f *feed, version codec.Version) *broadcast {
	const groupDuration, maxSize = 300 * ms, 1 << 20
	b := &broadcast{}
	var element interface {
		SetCaps(media.Caps) error
		Write(*media.Buffer) error
		End() error
	}
	if version == "" {
		settings := &packaging.Settings{GroupDuration: groupDuration, MaxObjectSize: maxSize, Warn: b.Warn, Faults: &b.stats.Faults}
		writer := packaging.For(f.caps).NewWriter(settings, b)
		writer.SetSegment(f.segment)
		element = writer
	} else {
		payloader, err := pay.New(pay.Settings{Options: codec.Options{Version: version}, GroupDuration: groupDuration}, b, b, &b.stats)
		mt.Must(t, err)
		payloader.SetInput(f.segment)
		element = payloader
	}
	mt.Must(t, element.SetCaps(f.caps))
	for _, buffer := range f.buffers {
		b.input = buffer.View()
		mt.Must(t, element.Write(buffer))
	}
	mt.Must(t, element.End())
	if len(b.caps) != 1 {
		t.Fatalf("the feed has become %d tracks", len(b.caps))
	}
	return b
}

// lastGroup returns the index of the object with which a late viewer begins.
func (b *broadcast) lastGroup() (first int) {
	for i, f := range b.frames {
		if f.Flags&media.Delta == 0 {
			first = i
		}
	}
	return first
}

// watch returns what a viewer gets from an object on.
func (b *broadcast) watch(t *testing.T, from int, asCMAF bool) *pad {
	out := &pad{takesCMAF: asCMAF}
	if b.units != nil {
		b.readLOC(t, from, out)
		return out
	}
	d := depay.New(depay.Settings{MaxObjectSize: 1 << 20}, out, out, &media.Stats{})
	mt.Must(t, d.SetCaps(b.caps[0]))
	d.SetInput(b.segment)
	for _, f := range b.frames[from:] {
		out.input = f.Data
		mt.Must(t, d.Write(media.NewBuffer(f.Data, f.Meta)))
	}
	mt.Must(t, d.End())
	if out.warnings != nil {
		t.Fatal(out.warnings)
	}
	return out
}

// readLOC stands in for moqsrc, whose timeline the simulation tests.
func (b *broadcast) readLOC(t *testing.T, from int, out *pad) {
	r, err := packaging.NewReader(&packaging.Track{Track: b.track})
	mt.Must(t, err)
	out.caps = []media.Caps{r.Caps()}
	editor := media.Editor{Pad: out}
	editor.SetSegment(media.NewSegment(0, 0))
	var o packaging.Object
	for _, u := range b.units[from:] {
		o.Object++
		if u.StartsGroup {
			o.Object = 0
		}
		o.Payload, o.Properties = slices.Clone(u.Payload), u.Forms[varint.VI64].Properties
		f := media.Frame{Meta: media.Untimed(0)}
		mt.Must(t, r.Read(&o, false, &f))
		editor.SetLead(f.Edit.Lead)
		f.Meta = editor.Precede(f.Meta, f.Edit)
		mt.Must(t, out.PushAlone(f.Data, f.Meta))
	}
}
