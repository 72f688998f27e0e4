package depay

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

// form is what downstream takes of the current track.
type form int

const (
	unnegotiated form = iota
	cmafChunks
	elementaryFrames
)

// writer is the state of the output.
type writer struct {
	form      form
	output    *cmaf.Header // the input's, or its clear form
	headerDue bool
	segmented bool // since the last flush
	discont   bool

	// These are for frames.
	format      media.Format
	edit        media.Edit
	editor      media.Editor
	clock       *fmp4.SampleClock
	orientation string // as the tags last said

	current *cmaf.Chunk
	meta    media.Meta
	restamp time.Duration // of its frames
	boxes   []byte        // the chunk up to its payload
	total   int           // the size of the payload, or of the frame
	missing int           // how much of that is still to come
	sample  int           // the index of that frame
	ticks   uint64        // the decode time of that sample
}

// negotiate chooses the form, once for each header. It prefers CMAF, and falls back on frames.
func (d *Depayloader) negotiate() error {
	if d.form != unnegotiated {
		return nil
	}
	if err := d.chooseDecryption(); err != nil {
		return err
	}
	caps, isClear := media.AnyCMAF.WithHeader(d.output.Data), d.output.Scheme == ""
	if !isClear {
		caps = caps.WithProtections(d.protections)
	}
	if needsFrames := d.settings.Autoplugged && codecs.IsRaw(d.format.Codec) && isClear; !needsFrames && d.out.Accepts(caps) {
		d.form = cmafChunks
		d.headerDue = true
		return d.out.SetCaps(caps)
	}
	caps, err := d.frameCaps()
	if err != nil {
		return err
	}
	d.form = elementaryFrames
	d.headerDue = false
	return d.out.SetCaps(caps)
}

// awaitsFrame reports whether the caps cannot be made until a whole object has come.
func (d *Depayloader) awaitsFrame() bool {
	if d.form != unnegotiated {
		return false
	}
	c := codecs.Named(d.format.Codec)
	return c != nil && c.NeedsFrame && !d.out.Accepts(media.AnyCMAF)
}

// frameCaps returns caps for the track's frames that downstream accepts.
func (d *Depayloader) frameCaps() (media.Caps, error) {
	caps, err := codecs.ToCaps(&d.format)
	if err != nil {
		return caps, fmt.Errorf("the next element does not take CMAF, and %w; put qtdemux after locmafdepay", err)
	}
	if !d.out.Accepts(caps) && caps.Text("stream-format") == "avc3" {
		// avdec_h264 takes parameter sets in the frames, but not the caps that announce them.
		caps = caps.With("stream-format", "avc")
	}
	if !d.out.Accepts(caps) {
		return caps, fmt.Errorf("the next element takes neither CMAF nor this track's %s frames; "+
			"link a decoder for those, or decodebin", caps.Type)
	}
	return caps, nil
}

// FrameCaps are those of the frames that can come out.
var FrameCaps = slices.Concat(codecs.Output(media.KindVideo), codecs.Output(media.KindAudio))

// InputFor returns the caps whose frames downstream takes, or nil if that takes CMAF or none of them.
func InputFor(out media.Output) []media.Caps {
	if out.Accepts(media.Caps{Type: media.TypeMP4}) {
		return nil
	}
	var types media.List
	for _, caps := range FrameCaps {
		if out.Accepts(caps) && !slices.Contains(types, any(caps.Type)) {
			types = append(types, caps.Type)
		}
	}
	if types == nil {
		return nil
	}
	types = append(types, media.TypeMP4) // so that negotiate can say what such a track needs
	return []media.Caps{media.AnyLOCMAF.With(media.FieldFrameType, types), media.AnyLOCMAFStream}
}

// prepare sends whatever must come before the next buffer.
func (d *Depayloader) prepare(newSegment bool) error {
	if err := d.negotiate(); err != nil {
		return err
	}
	return media.Lead(d.segmented, func() {
		if newSegment {
			d.editor.Reset()
		}
		d.editor.SetLead(d.lead())
		if newSegment {
			d.editor.SetSegment(d.Current)
			d.segmented = true
		}
	}, d.sendHeader)
}

// lead returns what the edit list does to the segment. With CMAF, a demuxer does that itself.
func (d *Depayloader) lead() time.Duration {
	switch lead := d.edit.Lead; {
	case d.form != elementaryFrames:
		return 0
	case lead > 0 && d.TimeFlag() != 0:
		return max(0, lead-d.Current.Start) // the segment starts at the first chunk, and not at 0
	}
	return d.edit.Lead
}

// sendOrientation gives frames what a demuxer would find in the header.
func (d *Depayloader) sendOrientation() {
	if d.format.Orientation != d.orientation {
		d.orientation = d.format.Orientation
		d.out.SetOrientation(cmp.Or(d.format.Orientation, media.Upright))
	}
}

func (d *Depayloader) sendHeader() error {
	if !d.headerDue {
		return nil
	}
	d.headerDue = false
	return d.out.PushAlone(d.output.Data, media.Untimed(media.Header|media.Discont.If(d.discont)))
}

// Gap passes on a gap, once there are caps for it to follow.
func (d *Depayloader) Gap(start, duration time.Duration) error {
	if d.header == nil || d.awaitsFrame() {
		return nil
	}
	if err := d.negotiate(); err != nil {
		return err
	}
	d.editor.SetLead(d.lead())
	d.SendGap(&d.editor, start, duration)
	if !d.Current.Timed {
		return nil
	}
	return d.prepare(false)
}

// beginChunk takes as much of the payload as has come.
func (d *Depayloader) beginChunk(c *cmaf.Chunk, kind codec.Kind, headSize int, payload []byte) (err error) {
	// The file form has no flags, but a group begins with a full header on a sync sample.
	isSync := len(c.Samples) == 0 || c.Samples[0].IsSync()
	startsGroup := d.input.Flags&media.Delta == 0 && kind != codec.Delta && isSync
	c, payload, err = d.decrypt(c, payload, startsGroup)
	if err != nil {
		return err
	}
	if d.awaitsFrame() {
		codecs.Named(d.format.Codec).FromFrame(&d.format, payload)
	}
	if d.form == unnegotiated {
		d.format.Framerate = fmp4.FramerateOf(d.header, c)
	}
	m := &d.meta
	m.PTS, m.DTS, m.Duration = c.Times(d.header)
	m.Flags = media.Delta.If(!startsGroup)
	var newSegment bool
	if d.form == elementaryFrames {
		d.restamp, newSegment = d.AsFrames(*m, d.input)
	} else {
		d.restamp = 0
		newSegment = d.InMediaTime(*m, d.input)
	}
	m.Flags |= d.TimeFlag()
	if err := d.prepare(newSegment); err != nil {
		return err
	}
	d.current = c
	d.boxes = d.boxes[:0]
	d.total = int(c.PayloadSize())
	switch {
	case d.form == elementaryFrames && c.Irregular != "":
		return fmt.Errorf("cannot take frames from a chunk with %s; put qtdemux after locmafdepay", c.Irregular)
	case d.form == elementaryFrames:
		d.sendOrientation()
		d.sample = -1
		d.ticks = c.DecodeTime
		d.total = 0
	case kind == codec.Raw:
		d.boxes, err = c.AppendVerbatim(d.boxes, d.output)
	case d.settings.Canonical:
		d.boxes = c.AppendCanonical(d.boxes, d.output)
	default:
		d.boxes = c.Append(d.boxes, d.output)
	}
	d.missing = d.total
	d.stats.Count(kind, startsGroup, headSize, len(d.boxes))
	return err
}

func (d *Depayloader) takeDiscont() media.Flags {
	flags := media.Discont.If(d.discont)
	d.discont = false
	return flags
}

// payload takes the next size bytes of the chunk's payload: those at offset in
// the input buffer, or if raw is not nil, the whole payload as raw.
func (d *Depayloader) payload(offset, size int, raw []byte) error {
	if d.decrypter != nil {
		raw = d.decrypted
	}
	if d.form == elementaryFrames {
		return d.framePayload(offset, size, raw)
	}
	if raw != nil {
		d.boxes = append(d.boxes, raw...)
	} else {
		d.out.Keep(offset, size, d.total)
		if size < d.missing {
			d.missing -= size
			return nil
		}
	}
	d.meta.Flags |= d.takeDiscont()
	return d.out.Push(d.boxes, d.meta)
}

func (d *Depayloader) framePayload(offset, size int, raw []byte) error {
	samples := d.current.Samples
	for {
		if d.missing == 0 {
			d.sample++
			if d.sample >= len(samples) {
				return nil
			}
			d.total = int(samples[d.sample].Size)
			d.missing = d.total
		}
		n := min(size, d.missing)
		var data []byte
		if raw != nil {
			data = raw[offset : offset+n]
		} else {
			d.out.Keep(offset, n, d.total)
		}
		offset += n
		size -= n
		d.missing -= n
		if d.missing > 0 {
			return nil
		}
		if err := d.pushFrame(samples[d.sample], data); err != nil {
			return err
		}
	}
}

func (d *Depayloader) pushFrame(s cmaf.Sample, data []byte) error {
	start := d.ticks
	d.ticks += uint64(s.Duration)
	if s.Size == 0 {
		return nil // a decoder has no use for it
	}
	m := d.clock.Frame(s, start, d.restamp)
	m.Flags |= d.takeDiscont()
	m = d.editor.Precede(m, d.edit.Moved(d.restamp))
	return d.editor.Filter(d.out.Push(data, m))
}
