package packaging

import (
	"errors"
	"fmt"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

var cmafPackaging = &Packaging{Name: msf.PackagingCMAF, Chunks: true, input: media.AnyMP4, newWriter: newCMAFWriter, newReader: newCMAFReader}

// chunkPerObject is CMAF by the name that early catalogs have for it.
var chunkPerObject = &Packaging{Name: "chunk-per-object", Chunks: true, newReader: newCMAFReader}

// warpStyp begins a WARP object whose chunk has no styp of its own (3.2).
const warpStyp = "\x00\x00\x00\x14stypcmfl\x00\x00\x00\x00cmfl"

// headRoom is for that, and for what a head gains when it is written anew.
const headRoom = 32

// cmafWriter makes an object of each chunk, or of each group of them.
type cmafWriter struct {
	settings *Settings
	out      Output
	chunker  *fmp4.Chunker
	retimer  fmp4.Retimer

	header      *cmaf.Header
	protections []msf.ContentProtection // in the caps
	described   *Description            // until its first chunk
	payload     []byte
	fragment    *Unit // the group so far, if that is to be one object
}

func newCMAFWriter(settings *Settings, out Output) Writer {
	w := &cmafWriter{settings: settings, out: out}
	w.chunker = fmp4.NewChunker(w, settings.GroupDuration, settings.MaxObjectSize, settings.Warn)
	return w
}

func (w *cmafWriter) SetCaps(caps media.Caps) error {
	w.protections = caps.Protections()
	return w.chunker.SetCaps(caps)
}

func (w *cmafWriter) SetSegment(s media.Segment)  { w.chunker.SetInput(s) }
func (*cmafWriter) SetTags(media.Tags)            {}
func (w *cmafWriter) Write(b *media.Buffer) error { return w.chunker.Write(b) }
func (w *cmafWriter) End() error                  { return errors.Join(w.chunker.End(), w.sendFragment()) }

func (w *cmafWriter) Flush() {
	w.chunker.Flush()
	w.retimer.Flush()
	w.payload = nil
	w.fragment = nil
}

// Header implements fmp4.ChunkHandler.
func (w *cmafWriter) Header(h *cmaf.Header) error {
	err := w.sendFragment()
	w.header = h
	w.retimer = fmp4.Retimer{Header: h, Warnings: &media.Once{Report: w.settings.Warn}, Mend: w.settings.Mend}
	w.described = describeHeader(h, w.protections, msf.PackagingCMAF, w.settings)
	w.out.Describe(w.described)
	return err
}

// Payload implements fmp4.ChunkHandler.
func (w *cmafWriter) Payload(data []byte, _, total int) {
	w.payload = append(slices.Grow(w.payload, total-len(w.payload)), data...)
}

// Chunk implements fmp4.ChunkHandler.
func (w *cmafWriter) Chunk(c *cmaf.Chunk, m media.Meta, _ bool) error {
	u := Unit{StartsGroup: m.Flags&media.Delta == 0, Running: w.chunker.Current.Running(m.DTS)}
	u.Payload = w.payload
	w.payload = nil
	if w.described != nil {
		w.described.addChunk(c, w.header)
		w.described = nil
	}
	c = w.retimer.Retime(c, &w.chunker.Segmenter)
	u.PTS, u.DTS, u.Duration = c.Times(w.header)
	u.StartsGroup = u.StartsGroup && w.retimer.BeginsGroup(u.DTS, w.settings.GroupDuration)

	size, _ := w.chunker.Sizes()
	head := make([]byte, 0, size+headRoom)
	startsObject := u.StartsGroup || !w.settings.WholeGroups
	hasStyp, _ := c.Segment()
	if w.settings.WARP && startsObject && !hasStyp {
		head = append(head, warpStyp...)
	}
	head, err := c.AppendVerbatim(head, w.header)
	if err != nil {
		return err
	}
	if w.settings.WholeGroups {
		return w.gather(u, head)
	}
	u.Encoded = withHead(head, u.Payload)
	return w.out.Publish(u)
}

// gather adds a chunk to the fragment, after sending the one that it ends.
func (w *cmafWriter) gather(u Unit, head []byte) (err error) {
	if u.StartsGroup || w.fragment == nil {
		err = w.sendFragment()
		w.fragment = &Unit{Meta: u.Meta, StartsGroup: u.StartsGroup}
	}
	f := w.fragment
	f.Payload = append(append(f.Payload, head...), u.Payload...)
	f.Running = u.Running
	f.Duration = u.DTS + u.Duration - f.DTS
	if limit := w.settings.MaxObjectSize; len(f.Payload) > limit {
		return fmt.Errorf("a fragment is over the limit of %d bytes; send key frames more often, or raise max-object-size", limit)
	}
	return err
}

func (w *cmafWriter) sendFragment() error {
	f := w.fragment
	if f == nil {
		return nil
	}
	w.fragment = nil
	return w.out.Publish(*f)
}

// cmafReader parses chunks for their times alone.
type cmafReader struct {
	protections []msf.ContentProtection
	header      *cmaf.Header
	clock       *fmp4.SampleClock
	chunk       cmaf.Chunk
	decodable   bool // a sync sample has come, and nothing has been lost since
}

func newCMAFReader(t *Track) (Reader, error) {
	if t.InitData == nil {
		return nil, errNoInitData
	}
	h, err := cmaf.ParseHeader(t.InitData)
	if err != nil {
		return nil, err
	}
	return &cmafReader{protections: t.Protections, header: h, clock: fmp4.NewSampleClock(h)}, nil
}

func (r *cmafReader) Caps() media.Caps {
	return media.AnyCMAF.WithHeader(r.header.Data).WithProtections(r.protections)
}

func (r *cmafReader) Read(o *Object, lost bool, f *media.Frame) error {
	if len(o.Payload) == 0 {
		return nil
	}
	_, rest, err := r.chunk.Parse(r.header, o.Payload)
	if err != nil {
		return fmt.Errorf("an object is not a CMAF chunk: %w", err)
	}
	samples := len(r.chunk.Samples)
	sync := samples == 0 || r.chunk.Samples[0].IsSync()
	if sync {
		r.decodable = true
	} else if lost {
		r.decodable = false
	}
	if !r.decodable {
		return nil
	}
	f.Data = o.Payload
	f.PTS, f.DTS, f.Duration = r.clock.Chunk(&r.chunk)
	f.Time = f.DTS
	for len(rest) > 0 {
		_, rest, err = r.chunk.Parse(r.header, rest)
		if err != nil {
			break // the demuxer will pass over boxes after the last chunk
		}
		samples += len(r.chunk.Samples)
		if samples > cmaf.MaxSamples {
			return fmt.Errorf("its chunks are over the limit of %d samples; have the publisher send shorter objects", cmaf.MaxSamples)
		}
		_, dts, duration := r.chunk.Times(r.header)
		f.Duration = max(0, dts+duration-f.DTS)
	}
	return nil
}
