package media

import (
	"bytes"
	"errors"
	"time"

	"gstlocmaf/codec/cmaf"
)

// ChunkHandler takes what a Chunker finds.
type ChunkHandler interface {
	Header(*cmaf.Header) error
	// Payload passes sample data that lies at offset in the input buffer. total
	// is the size of the chunk's whole payload.
	Payload(data []byte, offset, total int)
	// Chunk follows its payload. m lacks Delta if the chunk begins a group. If
	// newSegment is set, Chunker.Current has changed.
	Chunk(c *cmaf.Chunk, m Meta, newSegment bool) error
}

// Chunker turns buffers of fragmented MP4, cut anywhere, into timed chunks in
// groups.
type Chunker struct {
	Segmenter
	splitter cmaf.Splitter
	grouper  Grouper
	handler  ChunkHandler
	began    Meta // of the buffer in which the next chunk began
	fed      bool // some bytes have come

	// mp4mux has a segment in bytes, and timestamps only on the buffers that hold a sample.
	inBytes   bool           // the input's segment is in bytes
	inPayload bool           // some of the next chunk's payload has come
	sample    Meta           // of the buffer that is the next chunk's first sample
	added     *time.Duration // what the muxer has added to such timestamps, once one has come
}

// NewChunker returns a Chunker that refuses a payload over maxPayload.
func NewChunker(h ChunkHandler, groupDuration time.Duration, maxPayload int, warn func(error)) *Chunker {
	return &Chunker{
		handler: h, began: Untimed(Discont), sample: Untimed(0),
		splitter: cmaf.Splitter{MaxPayload: maxPayload, Warn: warn},
		grouper:  Grouper{Duration: groupDuration, Warn: warn},
	}
}

// SetCaps takes the CMAF header from the caps, if they have one.
func (c *Chunker) SetCaps(caps Caps) error {
	data := caps.Buffers["streamheader"]
	if data == nil || c.splitter.Header != nil && bytes.Equal(data, c.splitter.Header.Data) {
		return nil
	}
	h, err := cmaf.ParseHeader(data)
	if err != nil {
		return err
	}
	c.splitter.Header = h
	return c.newHeader()
}

func (c *Chunker) newHeader() error {
	c.grouper.Reset()
	return c.handler.Header(c.splitter.Header)
}

// SetInput takes the input's segment. One in bytes says where the next byte is.
func (c *Chunker) SetInput(s Segment) {
	c.Segmenter.SetInput(s)
	c.inBytes = !s.Timed
	if !s.Timed && !c.splitter.Pending() {
		c.splitter.Reset(s.Position)
	}
}

// Flush drops any incomplete chunk and keeps the header.
func (c *Chunker) Flush() {
	c.Segmenter.Flush()
	c.splitter.Reset(0)
	c.grouper.Reset()
	c.began = Untimed(Discont)
	c.inPayload = false
	c.added = nil
}

// Write takes the next buffer.
func (c *Chunker) Write(b *Buffer) error {
	c.fed = c.fed || b.Size > 0
	if !c.splitter.Pending() {
		discont := c.began.Flags & Discont
		c.began = b.Meta
		c.began.Flags |= discont
	}
	offset := 0
	for _, data := range b.Memories {
		for {
			n, event, err := c.splitter.Split(data)
			if n > 0 && (event == cmaf.Payload || event == cmaf.ChunkEnd) {
				c.noteSample(b, offset)
				c.handler.Payload(data[:n], offset, c.splitter.PayloadSize)
			}
			switch event {
			case cmaf.NewHeader:
				err = c.newHeader()
			case cmaf.ChunkEnd:
				err = c.endChunk()
			}
			if err != nil {
				return err
			}
			if n == 0 && event == cmaf.Boxes {
				break
			}
			data = data[n:]
			offset += n
		}
	}
	return nil
}

// noteSample keeps the timestamps of a buffer that is exactly a chunk's first sample.
func (c *Chunker) noteSample(b *Buffer, offset int) {
	samples := c.splitter.Chunk.Samples
	beginsPayload := !c.inPayload && offset == 0
	if beginsPayload && len(samples) > 0 && int(samples[0].Size) == b.Size {
		c.sample = b.Meta
	}
	c.inPayload = true
}

// sampleIsStamped reports whether a muxer has stamped the first sample of the chunk that has just ended.
func (c *Chunker) sampleIsStamped() bool {
	return c.inBytes && c.sample.PTS != None && c.sample.Duration != None
}

// followMuxer goes over to the muxer's timestamps, once a sample has them.
func (c *Chunker) followMuxer() {
	if !c.sampleIsStamped() {
		return
	}
	if c.added == nil {
		c.added = new(AddedByMuxer(c.sample))
	}
	if !c.in.Timed {
		c.Segmenter.SetInput(NewSegment(0, 0)) // a muxer's timestamps are running time
	}
}

// timestamps returns those of the chunk that has just ended, whose media times are m.
func (c *Chunker) timestamps(m Meta) Meta {
	if !c.sampleIsStamped() {
		return c.began
	}
	h, first := c.splitter.Header, c.splitter.Chunk.Samples[0]
	firstPTS := m.DTS + time.Duration(first.CompositionOffset)*time.Second/time.Duration(h.Timescale)
	return Meta{PTS: max(0, c.sample.PTS-*c.added+m.PTS-firstPTS), DTS: None, Duration: m.Duration}
}

// AddedByMuxer returns how far mp4mux has moved a track's timestamps, by those of its first sample.
// Where the first DTS is negative, it moves them all up so that it is 0. That is a stream with
// B-frames whose first picture is at, or just after, 0.
func AddedByMuxer(first Meta) time.Duration {
	if first.DTS == 0 {
		return first.PTS
	}
	return 0
}

// Sizes returns those of the current chunk's boxes and of its payload.
func (c *Chunker) Sizes() (head, payload int) { return c.splitter.HeadSize, c.splitter.PayloadSize }

func (c *Chunker) endChunk() error {
	chunk, h := &c.splitter.Chunk, c.splitter.Header
	var m Meta
	m.PTS, m.DTS, m.Duration = chunk.Times(h)
	u := Unit{Time: m.DTS, Video: h.Handler == "vide", Frames: len(chunk.Samples)}
	u.Sync = u.Frames == 0 || chunk.Samples[0].IsSync()
	if len(chunk.Boxes) > 0 {
		// cmafmux marks every chunk that it drains at the end as the last segment.
		starts, last := chunk.Segment()
		u.Marked = starts && (!last || u.Video && u.Sync)
	}
	startsGroup := c.grouper.Starts(u)
	m.Flags = Delta.If(!startsGroup) | c.began.Flags&Discont
	c.followMuxer()
	m, changed := c.InInputTime(m, c.timestamps(m))
	m.Flags |= c.TimeFlag()
	c.began = Untimed(0)
	c.sample = Untimed(0)
	c.inPayload = false
	return c.handler.Chunk(chunk, m, changed)
}

// ErrTruncated is the warning for input that ends inside a chunk or object.
var ErrTruncated = errors.New("the input ends inside a chunk, which is left out; it was cut short")

// End reports what is wrong with the input ending here. ErrTruncated is only a
// warning.
func (c *Chunker) End() error {
	switch {
	case c.fed && c.splitter.Header == nil:
		return errors.New("the input ended before a whole CMAF header (ftyp and moov); feed it fragmented MP4 from its start")
	case c.splitter.Pending():
		return ErrTruncated
	}
	return nil
}
