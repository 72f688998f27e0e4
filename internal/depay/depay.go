// Package depay is the work of locmafdepay: LOCMAF objects in, CMAF or
// elementary frames out. The element calls it from its streaming thread. Only
// the Index of a file, which queries read from any thread, and its Keys have locks.
package depay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
)

// Settings are the user's choices.
type Settings struct {
	Canonical     bool
	MaxObjectSize int
	// Autoplugged says that decodebin or parsebin will choose the next element.
	Autoplugged bool

	Keys *Keys
	// NoDecryptor says that no element could decrypt what is passed on.
	NoDecryptor func() bool
	// KeyNeeded is told of a key that is missing. A chunk waits for it for KeyTimeout, or if that is 0
	// without limit, unless the result of Context ends first.
	KeyNeeded  func(protect.ID)
	KeyTimeout time.Duration
	Context    func() context.Context
}

// Depayloader converts one stream.
type Depayloader struct {
	fmp4.Segmenter
	settings Settings
	out      media.Output
	report   media.Reporter
	stats    *media.Stats

	options codec.Options
	framed  bool // the input is the length-prefixed form
	header  *cmaf.Header
	// protections are those in the input's caps.
	protections []msf.ContentProtection
	decoder     *codec.Decoder
	chunk       cmaf.Chunk
	splitter    cmaf.Splitter // for raw objects
	length      []byte        // an incomplete length prefix
	file
	object
	writer
	decryption
	warnings media.Once
}

// object is the progress through one object, whose bytes may come in pieces.
type object struct {
	size, left int
	input      media.Meta // of the buffer that holds it
	prefix     []byte     // its first bytes, while they are too few to decode
	phase      phase
	needsWhole bool // it is not decoded until all of it has come
}

// phase says what becomes of the next bytes of an object.
type phase int

const (
	inHead    phase = iota // they are decoded, once there are enough
	inPayload              // they are passed on
	skipping               // they need no more work
)

// New returns a Depayloader that expects the file form until caps say otherwise.
func New(s Settings, out media.Output, report media.Reporter, stats *media.Stats) *Depayloader {
	d := &Depayloader{settings: s, out: out, report: report, stats: stats, framed: true, warnings: media.Once{Report: report.Warn}}
	d.settings.Keys = cmp.Or(s.Keys, new(Keys))
	d.options.Version = codec.V03
	d.discont = true
	d.editor.Pad = out
	return d
}

// SetCaps takes the input's caps.
func (d *Depayloader) SetCaps(caps media.Caps) error {
	d.framed = caps.Type != media.TypeLOCMAF
	d.protections = caps.Protections()
	if d.framed {
		d.options = codec.Options{Version: codec.V03}
		return nil
	}
	options, err := caps.LOCMAF()
	if err != nil {
		return err
	}
	data := caps.Buffer("streamheader")
	same := options.Version == d.options.Version && options.Varint == d.options.Varint
	d.options = options
	switch {
	case data == nil && options.Version == codec.V03 && !same && d.header != nil:
		return d.setHeader(d.header) // the decoder is of another version
	case data == nil && options.Version == codec.V03:
		return nil // it may come in band
	case data == nil:
		return errNoHeader
	case same && d.header != nil && bytes.Equal(data, d.header.Data):
		return nil
	}
	h, err := cmaf.ParseHeader(data)
	if err != nil {
		return err
	}
	return d.setHeader(h)
}

var errNoHeader = errors.New("the LOCMAF stream has no CMAF header; " +
	"put it in the caps as streamheader, or send the file form from its start")

func (d *Depayloader) setHeader(h *cmaf.Header) (err error) {
	d.options.Warn = d.report.Warn
	d.decoder, err = codec.NewDecoder(h, d.options)
	if err != nil {
		return err
	}
	d.header, d.output = h, h
	d.decrypter, d.isChosen = nil, false
	d.form = unnegotiated
	d.format = codecs.FromHeader(h)
	d.format.Framerate = fmp4.FramerateOf(h, nil)
	d.edit = fmp4.EditOf(h)
	d.clock = fmp4.NewSampleClock(h)
	return nil
}

// Flush drops any incomplete object, and waits for a full header.
func (d *Depayloader) Flush() {
	d.segmented = false
	d.Segmenter.Flush()
	d.editor = media.Editor{Pad: d.out}
	d.out.Discard()
	d.length = d.length[:0]
	d.left = 0
	d.discont = true
	if d.decoder != nil {
		d.decoder.Reset()
		d.clock = fmp4.NewSampleClock(d.header)
	}
}

// Write takes the next buffer.
func (d *Depayloader) Write(b *media.Buffer) error {
	err := d.write(b)
	if errors.Is(err, media.ErrRefused) {
		d.explainRefusal()
	}
	return err
}

func (d *Depayloader) write(b *media.Buffer) error {
	if b.Flags&media.Discont != 0 && d.left == 0 && d.decoder != nil {
		d.decoder.Reset()
		d.discont = true
	}
	if d.framed {
		return d.writeFramed(b)
	}
	if err := d.begin(uint64(b.Size), b.Meta); err != nil {
		return err
	}
	offset := 0
	for _, piece := range b.Memories {
		if err := d.feed(piece, offset); err != nil {
			return err
		}
		offset += len(piece)
	}
	return nil
}

func (d *Depayloader) begin(size uint64, input media.Meta) error {
	switch {
	case size == 0:
		return fmt.Errorf("%w: it is empty; check the sender", codec.ErrMalformed)
	case size > uint64(d.settings.MaxObjectSize):
		return fmt.Errorf("an object of %d bytes is over the limit of %d; raise max-object-size", size, d.settings.MaxObjectSize)
	}
	d.object = object{size: int(size), left: int(size), input: input, prefix: d.prefix[:0], needsWhole: d.awaitsFrame() || d.mayDecrypt()}
	return nil
}

// longHead is the length from which a head that comes in pieces is no longer
// tried after each, which would take quadratic time. The whole object is gathered.
const longHead = 64 << 10

// feed takes the next bytes of the object, which lie at offset in the buffer.
func (d *Depayloader) feed(piece []byte, offset int) error {
	d.left -= len(piece)
	switch {
	case len(piece) == 0 || d.phase == skipping:
		return nil
	case d.phase == inHead:
		return d.feedHead(piece, offset)
	}
	return d.payload(offset, len(piece), nil)
}

func (d *Depayloader) feedHead(piece []byte, offset int) error {
	known, data := len(d.prefix), piece
	if known > 0 {
		d.prefix = append(d.prefix, piece...)
		data = d.prefix
	}
	gathers := known > longHead || d.needsWhole
	head, err := 0, io.ErrShortBuffer
	if !gathers || d.left == 0 {
		head, err = d.decode(data)
	}
	if errors.Is(err, io.ErrShortBuffer) {
		if known == 0 {
			d.prefix = append(d.prefix, piece...)
		}
		return nil
	}
	if d.phase == skipping {
		return err
	}
	d.phase = inPayload
	switch {
	case err != nil:
		return err
	case gathers:
		return d.payload(0, len(data)-head, data[head:])
	}
	// The head did not fit in what was known, so it ends in this piece.
	return d.payload(offset+head-known, len(data)-head, nil)
}

// decode reads the object's head and begins its output. It begins skipping if the
// rest of the object needs no more work.
func (d *Depayloader) decode(data []byte) (head int, err error) {
	decoder := d.decoder
	if decoder == nil {
		// Only a raw object, which must hold the header, makes sense yet.
		decoder, err = codec.NewDecoder(&cmaf.Header{}, d.options)
		if err != nil || !bytes.HasPrefix(data, codec.AppendRaw(nil, nil)) {
			return 0, errors.Join(err, d.explainNoHeader())
		}
	}
	head, kind, err := decoder.DecodeHead(&d.chunk, data, d.size)
	switch {
	case errors.Is(err, io.ErrShortBuffer):
		return 0, err
	case errors.Is(err, codec.ErrNoReference):
		d.discont = true
		d.skip("loss", "objects were lost, so those that build on them are dropped until the next full header")
		return 0, nil
	case err != nil && d.header == nil:
		return 0, d.explainNoHeader()
	case err != nil:
		return 0, fmt.Errorf("%w; check that locmaf-version and varint match the sender's", err)
	case kind == codec.Unknown:
		d.skip("unknown", "objects of an unknown kind are skipped; check that locmaf-version matches the sender's")
		return 0, nil
	}
	if d.report.Debugging() {
		d.report.Debugf("%v object at tick %d: %d+%d bytes %s", kind, d.chunk.DecodeTime, head, d.size-head, decoder.Fields())
	}
	if kind == codec.Raw {
		d.phase = skipping
		return 0, d.writeRaw(data[head:])
	}
	return head, d.beginChunk(&d.chunk, kind, head, data[head:])
}

func (d *Depayloader) skip(kind, why string) {
	d.stats.Dropped.Add(1)
	d.phase = skipping
	d.warnings.Warn(kind, errors.New(why+"; stats counts them"))
}

// writeRaw passes on the headers and chunks in a raw object.
func (d *Depayloader) writeRaw(boxes []byte) error {
	splitter := &d.splitter // it knows the decode time of a chunk that has no tfdt
	splitter.Reset(0)
	splitter.Header = d.header
	splitter.MaxPayload = len(boxes)
	splitter.Warn = d.report.Warn
	payload := []byte{}
	for {
		n, event, err := splitter.Split(boxes)
		switch {
		case err != nil:
		case event == cmaf.NewHeader:
			err = d.setHeader(splitter.Header)
		case event == cmaf.Payload:
			payload = append(payload, boxes[:n]...)
		case event == cmaf.ChunkEnd:
			payload = append(payload, boxes[:n]...)
			err = d.beginChunk(&splitter.Chunk, codec.Raw, 1+splitter.HeadSize, payload)
			if err == nil {
				err = d.payload(0, len(payload), payload)
			}
			payload = payload[:0]
			d.input = media.Untimed(media.Delta)
		case n == 0 && splitter.Pending():
			d.skip("unknown", "raw objects with boxes that belong to no chunk are skipped")
			return nil
		case n == 0:
			return nil
		}
		boxes = boxes[n:]
		if err != nil {
			return err
		}
	}
}

// End finishes the stream. media.ErrTruncated is only a warning.
func (d *Depayloader) End() error {
	truncated := d.left > 0 || len(d.length) > 0
	d.out.Discard()
	if d.header == nil && truncated {
		return d.explainNoHeader()
	}
	if d.header != nil && !d.Current.Timed {
		d.Current = media.NewSegment(0, 0)
		if err := d.prepare(true); err != nil {
			return err
		}
	}
	if truncated {
		d.stats.Dropped.Add(1)
		return media.ErrTruncated
	}
	return nil
}
