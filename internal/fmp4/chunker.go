package fmp4

import (
	"bytes"
	"errors"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

// ChunkHandler takes what a Chunker finds.
type ChunkHandler interface {
	Header(*cmaf.Header) error
	// Payload passes sample data that lies at offset in the input buffer. total
	// is the size of the chunk's whole payload.
	Payload(data []byte, offset, total int)
	// Chunk follows its payload. m lacks Delta if the chunk begins a group. If
	// newSegment is set, Chunker.Current has changed.
	Chunk(c *cmaf.Chunk, m media.Meta, newSegment bool) error
}

// Chunker turns buffers of fragmented MP4, cut anywhere, into timed chunks in
// groups.
type Chunker struct {
	Segmenter
	splitter cmaf.Splitter
	grouper  media.Grouper
	handler  ChunkHandler
	began    media.Meta // of the buffer in which the next chunk began
	fed      bool       // some bytes have come

	// mp4mux has a segment in bytes, and timestamps only on the buffers that hold a sample.
	inBytes   bool       // the input's segment is in bytes
	inPayload bool       // some of the next chunk's payload has come
	sample    media.Meta // of the buffer that is the next chunk's first sample
	muxer     muxerClock
}

// NewChunker returns a Chunker that refuses a payload over maxPayload.
func NewChunker(h ChunkHandler, groupDuration time.Duration, maxPayload int, warn func(error)) *Chunker {
	return &Chunker{
		handler: h, began: media.Untimed(media.Discont), sample: media.Untimed(0),
		splitter: cmaf.Splitter{MaxPayload: maxPayload, Warn: warn},
		grouper:  media.Grouper{Duration: groupDuration, Warnings: &media.Once{Report: warn}},
	}
}

// SetCaps takes the CMAF header from the caps, if they have one.
func (c *Chunker) SetCaps(caps media.Caps) error {
	data := caps.Buffer("streamheader")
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
func (c *Chunker) SetInput(s media.Segment) {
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
	c.began = media.Untimed(media.Discont)
	c.inPayload = false
	c.muxer = muxerClock{}
}

// Write takes the next buffer.
func (c *Chunker) Write(b *media.Buffer) error {
	c.fed = c.fed || b.Size > 0
	if !c.splitter.Pending() {
		discont := c.began.Flags & media.Discont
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
func (c *Chunker) noteSample(b *media.Buffer, offset int) {
	samples := c.splitter.Chunk.Samples
	beginsPayload := !c.inPayload && offset == 0
	if beginsPayload && len(samples) > 0 && int(samples[0].Size) == b.Size {
		c.sample = b.Meta
	}
	c.inPayload = true
}

// timestamps returns those of the chunk that has just ended, whose media times are m.
func (c *Chunker) timestamps(m media.Meta) media.Meta {
	if !c.inBytes || !isStamped(c.sample) {
		return c.began
	}
	if !c.in.Timed {
		c.Segmenter.SetInput(media.NewSegment(0, 0)) // a muxer's timestamps are running time
	}
	return c.muxer.stamp(m, firstPTS(&c.splitter.Chunk, c.splitter.Header), c.sample)
}

// Sizes returns those of the current chunk's boxes and of its payload.
func (c *Chunker) Sizes() (head, payload int) { return c.splitter.HeadSize, c.splitter.PayloadSize }

func (c *Chunker) endChunk() error {
	chunk, h := &c.splitter.Chunk, c.splitter.Header
	var m media.Meta
	m.PTS, m.DTS, m.Duration = chunk.Times(h)
	u := media.Unit{Time: m.DTS, Video: h.Handler == "vide", Frames: len(chunk.Samples)}
	u.Sync = u.Frames == 0 || chunk.Samples[0].IsSync()
	if len(chunk.Boxes) > 0 {
		// cmafmux marks every chunk that it drains at the end as the last segment.
		starts, last := chunk.Segment()
		u.Marked = starts && (!last || u.Video && u.Sync)
	}
	startsGroup := c.grouper.Starts(u)
	m.Flags = media.Delta.If(!startsGroup) | c.began.Flags&media.Discont
	m, changed := c.InInputTime(m, c.timestamps(m))
	m.Flags |= c.TimeFlag()
	c.began = media.Untimed(0)
	c.sample = media.Untimed(0)
	c.inPayload = false
	return c.handler.Chunk(chunk, m, changed)
}

// End reports what is wrong with the input ending here. media.ErrTruncated is only a
// warning.
func (c *Chunker) End() error {
	switch {
	case c.fed && c.splitter.Header == nil:
		return errors.New("the input ended before a whole CMAF header (ftyp and moov); feed it fragmented MP4 from its start")
	case c.splitter.Pending():
		return media.ErrTruncated
	}
	return nil
}
