package fmp4

import (
	"bytes"
	"errors"
	"reflect"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
)

// Sample flags (ISO/IEC 14496-12, 8.8.3.1).
const (
	syncFlags  = 0x02000000
	deltaFlags = 0x01010000
)

// Writer makes CMAF of an encoder's frames: a header, and for each frame a chunk, at once. A
// frame's media time is its running time. The zero value is ready for SetCaps.
type Writer struct {
	// Language is a tag for the next header.
	Language string
	Segment  media.Segment

	codec         *codecs.Codec
	fromCaps      media.Format
	parser        codecs.Parser
	needsHeader   bool   // the next key frame gets a new header
	needsKeyFrame bool   // other frames are dropped
	newPPS        []byte // for the next frame, unless that gets a new header
	entry         codecs.Entry
	header        *cmaf.Header
	clock         clock
	chunk         cmaf.Chunk
	scratch       []byte
}

// Chunk is what a frame has become. It is valid until the next call to its Writer.
type Chunk struct {
	*cmaf.Chunk
	Header *cmaf.Header
	// Data is the payload. If it is nil, that is the input from Offset on.
	Data   []byte
	Offset int
}

// SetCaps takes the stream's caps.
func (w *Writer) SetCaps(caps media.Caps) error {
	format, err := codecs.FromCaps(caps)
	if err != nil || reflect.DeepEqual(format, w.fromCaps) {
		return err
	}
	// A parser may add to the caps in the middle of a group, and not repeat the parameter sets.
	if format.Codec != w.fromCaps.Codec || !bytes.Equal(format.Config, w.fromCaps.Config) {
		w.parser = codecs.NewParser(format)
		w.newPPS = codecs.ChangedPPS(&w.fromCaps, &format)
		w.needsKeyFrame = w.needsKeyFrame || w.newPPS == nil
	}
	w.fromCaps = format
	w.parser.Format = format
	w.codec = codecs.Named(format.Codec)
	w.needsHeader = true
	return nil
}

// Flush says that the next frame does not follow the last.
func (w *Writer) Flush() {
	w.needsKeyFrame = true
	w.needsHeader = true // frames before the new segment need an edit list
	w.clock.restart()
}

// Write returns no Chunk for a buffer that is no frame, or that comes before the first key frame.
func (w *Writer) Write(b *media.Buffer) (c Chunk, err error) {
	defer func() {
		if recover() != nil { // mp4ff's parsers trust their input
			err = errors.New("a frame's header is damaged; check the encoder")
		}
	}()
	sync := !w.codec.IsVideo() || b.Flags&media.Delta == 0
	if w.needsKeyFrame && !sync {
		return c, nil
	}
	input := b.View()
	frame, err := w.parser.Parse(input, sync)
	if err != nil || len(frame) == 0 {
		return c, err
	}
	w.needsKeyFrame = false
	samples, err := w.codec.Samples(&w.parser.Format, frame)
	if err != nil {
		return c, err
	}
	if sync {
		if err := w.describe(frame, b.Meta, samples); err != nil {
			return c, err
		}
	}
	c = Chunk{Chunk: &w.chunk, Header: w.header}
	c.Data, c.Offset = w.codec.Sample(&w.parser.Format, frame, w.scratch)
	w.scratch = c.Data
	if w.newPPS != nil && !sync {
		c.Data = slices.Concat(w.newPPS, frame)
	}
	w.newPPS = nil
	size := len(frame) - c.Offset
	if c.Data != nil {
		size = len(c.Data)
	}
	sample := cmaf.Sample{Size: uint32(size), Flags: deltaFlags}
	if sync {
		sample.Flags = syncFlags
	}
	w.chunk.DecodeTime = w.clock.place(&sample, b.Meta, w.Segment, samples)
	w.chunk.Samples = append(w.chunk.Samples[:0], sample)
	w.chunk.DescriptionIndex = 1
	w.chunk.SequenceNumber++
	return c, nil
}

// describe makes a new header, if the caps or a key frame say something new.
func (w *Writer) describe(frame []byte, first media.Meta, samples int64) error {
	f := &w.parser.Format
	inBand := w.codec.IsVideo() && f.Config == nil
	if !w.needsHeader && !inBand {
		return nil
	}
	e, err := w.codec.Entry(f, frame)
	isNew := e.Boxes != nil && !bytes.Equal(e.Boxes, w.entry.Boxes)
	switch {
	case err != nil:
		return err
	case !w.needsHeader && !isNew:
		return nil
	case e.Boxes == nil:
		return errors.New("the first key frame has no sequence header; check the encoder")
	}
	w.needsHeader = false
	w.entry = e
	w.clock = w.clock.renew(f, w.codec.IsVideo(), w.codec.ReorderDepth(f.Config, frame), samples)
	w.clock.findLead(first, w.Segment)
	data, err := writeHeader(f, e, &w.clock, w.Language)
	if err != nil || w.header != nil && bytes.Equal(data, w.header.Data) {
		return err
	}
	w.header, err = cmaf.ParseHeader(data)
	return err
}
