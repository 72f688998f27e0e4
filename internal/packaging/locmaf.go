package packaging

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

var locmafPackaging = &Packaging{
	Name: msf.PackagingLOCMAF, Deltas: true, Twin: cmafPackaging, TwinSuffix: "-cmaf", input: []media.Caps{media.AnyLOCMAF},
	newWriter: func(settings *Settings, out Output) Writer {
		return &locmafWriter{settings: settings, out: out, warnings: media.Once{Report: settings.Warn}}
	},
	newReader: newLOCMAFReader,
}

// locmafWriter takes LOCMAF objects as they are, unless their times must move. In version
// 0.2 their integers follow the MOQT draft, so it writes each head in the other coding too.
type locmafWriter struct {
	settings  *Settings
	out       Output
	segmenter fmp4.Segmenter
	retimer   fmp4.Retimer
	warnings  media.Once

	header    *cmaf.Header
	described *Description // until its first object
	options   codec.Options
	decoder   *codec.Decoder
	chunk     cmaf.Chunk
	rewriter  *codec.Encoder // in the input's coding, once a chunk has needed another head
	recoder   *codec.Encoder // in the other coding
	heads     []byte         // room for the next few
	inGroup   bool           // the current group has had every object

	// What QUIC varints lose matters only once a peer uses them.
	quicPeer atomic.Bool
	quicLoss atomic.Pointer[error]

	hasRelay atomic.Bool
	edges    edges
}

func (w *locmafWriter) SetCaps(caps media.Caps) error {
	options, err := caps.LOCMAF()
	data := caps.Buffer("streamheader")
	switch {
	case err != nil:
		return err
	case data == nil:
		return errors.New("the LOCMAF caps have no CMAF header; put it in their streamheader field")
	case w.isCurrent(data, options):
		return nil
	}
	w.header, err = cmaf.ParseHeader(data)
	if err != nil {
		return err
	}
	w.decoder, err = codec.NewDecoder(w.header, options)
	if err != nil {
		return err
	}
	w.options = options
	w.inGroup = false
	w.retimer = fmp4.Retimer{Header: w.header, Warnings: &w.warnings, Mend: w.settings.Mend}
	w.rewriter = nil
	w.recoder = nil
	w.describe(caps.Protections())
	if options.Version == codec.V02 {
		w.recoder, err = codec.NewEncoder(w.header, codec.Options{Varint: w.otherCoding(), Warn: func(err error) {
			w.quicLoss.Store(&err)
			w.reportLoss()
		}})
	}
	return err
}

// isCurrent reports whether caps only repeat those that the track has.
func (w *locmafWriter) isCurrent(header []byte, o codec.Options) bool {
	sameCoding := o.Version == w.options.Version && o.Varint == w.options.Varint
	return sameCoding && w.header != nil && bytes.Equal(header, w.header.Data)
}

func (w *locmafWriter) describe(protections []msf.ContentProtection) {
	w.described = describeHeader(w.header, protections, msf.PackagingLOCMAF, w.settings)
	w.described.LocmafVersion = string(w.options.Version)
	w.described.OnQUICPeer = func() {
		w.quicPeer.Store(true)
		w.reportLoss()
	}
	header, options := w.header, w.options
	w.described.NewTranslator = func() Translator { return (&locmafTwin{header: header, options: options}).toCMAF }
	w.described.To03 = func(standalone bool) Translator {
		return (&locmafTwin{header: header, options: options, standalone: standalone}).to03
	}
	w.described.OnRelay = func() { w.hasRelay.Store(true) }
	w.out.Describe(w.described)
}

func (w *locmafWriter) otherCoding() varint.Coding {
	if w.options.Varint == varint.QUIC {
		return varint.VI64
	}
	return varint.QUIC
}

func (w *locmafWriter) reportLoss() {
	if !w.quicPeer.Load() {
		return
	}
	err := w.quicLoss.Swap(nil)
	if err != nil {
		w.settings.Warn(fmt.Errorf("for subscribers on MOQT draft 16 or earlier, %w", *err))
	}
}

func (w *locmafWriter) SetSegment(s media.Segment) { w.segmenter.SetInput(s) }
func (*locmafWriter) SetTags(media.Tags)           {}
func (w *locmafWriter) End() error                 { return nil }

func (w *locmafWriter) Flush() {
	w.segmenter.Flush()
	w.retimer.Flush()
	w.inGroup = false
}

func (w *locmafWriter) Write(b *media.Buffer) error {
	if b.Flags&media.Discont != 0 || !w.inGroup {
		w.decoder.Reset()
		w.inGroup = false
	}
	if b.Size > w.settings.MaxObjectSize {
		return fmt.Errorf("an object of %d bytes is over the limit of %d; raise max-object-size", b.Size, w.settings.MaxObjectSize)
	}
	data := b.Bytes()
	payload, kind, err := w.decoder.Decode(&w.chunk, data)
	unknownWouldLead := err == nil && kind == codec.Unknown && !w.inGroup
	switch {
	case errors.Is(err, codec.ErrNoReference), unknownWouldLead:
		w.warnings.Warn("dropped", errors.New("LOCMAF objects are dropped until the next full header, because those before them are missing"))
		return nil
	case err != nil:
		return fmt.Errorf("%w; check that the caps state the right locmaf-version and varint", err)
	}
	isChunk := kind != codec.Unknown
	if kind == codec.Raw {
		payload, isChunk = w.parseRaw(payload)
	}
	u := Unit{Encoded: Encoded{Payload: data}, Running: media.None}
	standsAlone := kind == codec.Full || kind == codec.Raw
	u.StartsGroup = !w.inGroup || standsAlone && b.Flags&media.Delta == 0
	if isChunk {
		if err := w.stamp(&u, b.Meta, len(data)-len(payload), kind); err != nil {
			return err
		}
	}
	u.Flags = b.Flags & media.Live
	if w.described != nil {
		w.described.addChunk(&w.chunk, w.header)
		w.described = nil
	}
	err = w.out.Publish(u)
	w.inGroup = err == nil
	return err
}

// parseRaw returns the sample data of a raw object, if that begins with a chunk.
func (w *locmafWriter) parseRaw(boxes []byte) (payload []byte, isChunk bool) {
	payload, rest, err := w.chunk.Parse(w.header, boxes)
	if err != nil {
		return nil, false
	}
	if len(rest) > 0 {
		// A head that was written anew would count them as sample data.
		w.chunk.Irregular = "further boxes in its object"
	}
	return boxes[len(boxes)-len(rest)-len(payload):], true
}

// stamp gives a unit its times, and the heads that state them.
func (w *locmafWriter) stamp(u *Unit, buffer media.Meta, headSize int, kind codec.Kind) (err error) {
	u.PTS, u.DTS, u.Duration = w.chunk.Times(w.header)
	stamped, _ := w.segmenter.InInputTime(u.Meta, buffer)
	u.Running = w.segmenter.Current.Running(stamped.DTS)
	c := w.retimer.Retime(&w.chunk, &w.segmenter)
	moved := c != &w.chunk
	if moved {
		u.PTS, u.DTS, u.Duration = c.Times(w.header)
	}
	u.StartsGroup = u.StartsGroup && (w.retimer.BeginsGroup(u.DTS, w.settings.GroupDuration) || !w.inGroup)
	nearEdge := w.edges.near(u.DTS, u.StartsGroup) && w.hasRelay.Load()
	needsFull := nearEdge && kind == codec.Delta && w.options.Version == codec.V03
	if needsFull {
		kind = codec.Full
	}
	if (moved || needsFull) && w.rewriter == nil {
		w.rewriter, err = codec.NewEncoder(w.header, codec.Options{Version: w.options.Version, Varint: w.options.Varint, Warn: w.settings.Warn})
		if err != nil {
			return err
		}
	}
	err = w.writeHeads(u, c, headSize, kind)
	u.NearEdge = nearEdge
	return err
}

// writeHeads parts an object's head from its sample data, if either coding needs another head.
func (w *locmafWriter) writeHeads(u *Unit, c *cmaf.Chunk, headSize int, kind codec.Kind) (err error) {
	if w.rewriter == nil && w.recoder == nil {
		return nil
	}
	head := u.Payload[:headSize]
	if w.rewriter != nil {
		head, err = w.encode(w.rewriter, c, kind)
		if err != nil {
			return err
		}
	}
	u.Encoded = withHead(head, u.Payload[headSize:])
	if w.recoder != nil {
		u.Forms[w.otherCoding()].Head, err = w.encode(w.recoder, c, kind)
	}
	return err
}

// headsSize is the memory that is taken at a time for heads, most of which have two bytes.
const headsSize = 256

// encode writes a chunk's head, as a full one where the input's was.
func (w *locmafWriter) encode(e *codec.Encoder, c *cmaf.Chunk, input codec.Kind) ([]byte, error) {
	if input != codec.Delta {
		e.Reset()
	}
	if cap(w.heads) < headsSize/8 {
		w.heads = make([]byte, 0, headsSize)
	}
	head, _, err := e.Encode(w.heads, c)
	w.heads = head[len(head):]
	return slices.Clip(head), err
}

// locmafReader decodes heads for their times alone.
type locmafReader struct {
	protections []msf.ContentProtection
	header      *cmaf.Header
	clock       *fmp4.SampleClock
	options     codec.Options
	decoder     *codec.Decoder
	chunk       cmaf.Chunk
}

// editorsCopy is read as 0.3. It only adds fields for the sequence number, which a reader may skip (its 10.1).
const editorsCopy = "0.4"

// LOCMAFVersion returns the one that a track states: in packagingMetadata as from 0.4 on, or else in locmafVersion.
func LOCMAFVersion(t *msf.Track) string {
	if t.Packaging != msf.PackagingLOCMAF {
		return t.LocmafVersion
	}
	for pair := range strings.SplitSeq(t.CustomString(media.FieldPackagingMetadata), ";") {
		if key, value, _ := strings.Cut(pair, "="); strings.TrimSpace(key) == "version" {
			return strings.TrimSpace(value)
		}
	}
	return t.LocmafVersion
}

func newLOCMAFReader(t *Track) (Reader, error) {
	r := &locmafReader{protections: t.Protections, options: codec.Options{Version: codec.Version(t.LocmafVersion)}}
	if t.LocmafVersion == editorsCopy {
		r.options.Version = codec.V03
	}
	if err := r.options.Version.Check(); err != nil {
		return nil, err
	}
	if r.options.Version == codec.V02 {
		r.options.Varint = t.Coding
	}
	if t.InitData == nil {
		return nil, errNoInitData
	}
	var err error
	r.header, err = cmaf.ParseHeader(t.InitData)
	if err != nil {
		return nil, err
	}
	r.clock = fmp4.NewSampleClock(r.header)
	r.decoder, err = codec.NewDecoder(r.header, r.options)
	return r, err
}

func (r *locmafReader) Caps() media.Caps {
	frames := media.TypeMP4
	if c := codecs.Named(codecs.FromHeader(r.header).Codec); c != nil {
		frames = c.Type()
	}
	return media.LOCMAFCaps(r.options, r.header.Data).With(media.FieldFrameType, frames).WithProtections(r.protections)
}

func (r *locmafReader) Read(o *Object, lost bool, f *media.Frame) error {
	if lost {
		r.decoder.Reset()
	}
	payload, kind, err := r.decoder.Decode(&r.chunk, o.Payload)
	switch {
	case errors.Is(err, codec.ErrNoReference):
		return nil
	case err != nil:
		return fmt.Errorf("%w; if the publisher is not moqsink, try the other locmaf-varint", err)
	case kind == codec.Raw:
		_, _, err = r.chunk.Parse(r.header, payload)
	}
	f.Data = o.Payload
	if kind != codec.Unknown && err == nil {
		f.PTS, f.DTS, f.Duration = r.clock.Chunk(&r.chunk)
		f.Time = f.DTS
		f.Edit.Lead = r.header.Time(uint64(max(0, r.header.Edit)))
	}
	return nil
}
