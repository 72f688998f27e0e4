package fmp4

import (
	"bytes"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
)

// Sample flags (ISO/IEC 14496-12, 8.8.3.1).
const (
	syncFlags  = 0x02000000
	deltaFlags = 0x01010000
)

// Writer makes CMAF of the frames from a codecs.Parser: a header, and for each frame a chunk, at once.
// A frame's media time is its running time. The zero value is ready for use.
type Writer struct {
	// Language is a tag for the next header.
	Language string
	// Header is replaced when the stream needs another.
	Header *cmaf.Header

	format  *media.Format
	codec   *codecs.Codec
	clock   clock
	chunk   cmaf.Chunk
	scratch []byte
}

// Flush says that the next frame does not follow the last. It may need another edit list.
func (w *Writer) Flush() { w.format = nil }

// Write returns a chunk and its payload, which are valid until the next call.
func (w *Writer) Write(f *media.Frame) (c *cmaf.Chunk, payload []byte, err error) {
	if f.Format != w.format {
		if err := w.begin(f); err != nil {
			return nil, nil, err
		}
	}
	payload = w.codec.Sample(f.Format, f.Data, &w.scratch)
	sample := cmaf.Sample{Size: uint32(len(payload)), Flags: deltaFlags}
	if f.Flags&media.Delta == 0 {
		sample.Flags = syncFlags
	}
	c = &w.chunk
	c.DecodeTime = w.clock.place(&sample, f.Meta)
	c.Samples = append(c.Samples[:0], sample)
	c.DescriptionIndex = 1
	c.SequenceNumber++
	return c, payload, nil
}

// begin makes the header for a key frame.
func (w *Writer) begin(f *media.Frame) error {
	w.codec = codecs.Named(f.Format.Codec)
	entry, err := w.codec.Entry(f.Format, f.Data)
	if err != nil {
		return err
	}
	w.format, w.clock = f.Format, newClock(f, w.codec.IsVideo())
	data, err := writeHeader(f, entry, &w.clock, w.Language)
	if err != nil || w.Header != nil && bytes.Equal(data, w.Header.Data) {
		return err
	}
	w.Header, err = cmaf.ParseHeader(data)
	return err
}
