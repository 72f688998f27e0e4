// Package mux makes CMAF of an encoder's frames: a header, and for each frame a chunk, at once.
// pay calls it, from one goroutine. A frame's media time is its running time.
package mux

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"slices"

	"github.com/Eyevinn/mp4ff/avc"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/elementary"
	"gstlocmaf/internal/media"
)

// Sample flags (ISO/IEC 14496-12, 8.8.3.1).
const (
	syncFlags  = 0x02000000
	deltaFlags = 0x01010000
)

// Muxer converts one stream. The zero value is ready for SetCaps.
type Muxer struct {
	// Language is a tag for the next header.
	Language string
	Segment  media.Segment

	fromCaps      elementary.Format
	rate          framerate
	preparer      elementary.Preparer
	needsHeader   bool   // the next key frame gets a new header
	needsKeyFrame bool   // other frames are dropped
	newPPS        []byte // for the next frame, unless that gets a new header
	entry         sampleEntry
	header        *cmaf.Header
	clock         clock
	chunk         cmaf.Chunk
	scratch       []byte
}

// Chunk is what a frame has become. It is valid until the next call to its Muxer.
type Chunk struct {
	*cmaf.Chunk
	Header *cmaf.Header
	// Data is the payload. If it is nil, that is the input from Offset on.
	Data   []byte
	Offset int
}

// SetCaps takes the stream's caps.
func (m *Muxer) SetCaps(caps media.Caps) error {
	format, err := elementary.FromCaps(caps)
	if err != nil || reflect.DeepEqual(format, m.fromCaps) {
		return err
	}
	// A parser may add to the caps in the middle of a group, and not repeat the parameter sets.
	if format.Codec != m.fromCaps.Codec || !bytes.Equal(format.Config, m.fromCaps.Config) {
		m.preparer = elementary.Preparer{}
		m.newPPS = changedPPS(&m.fromCaps, &format)
		m.needsKeyFrame = m.needsKeyFrame || m.newPPS == nil
	}
	m.fromCaps = format
	m.preparer.Format = format
	m.rate = parseFramerate(caps.Fields["framerate"])
	m.needsHeader = true
	return nil
}

// changedPPS returns the PPS as part of a sample, if it is all that is new in an H.264 configuration.
func changedPPS(before, after *elementary.Format) (units []byte) {
	hasFourByteLengths := len(after.Config) >= 5 && after.Config[4]&3 == 3
	if before.Codec != after.Codec || after.Type() != elementary.H264 || !hasFourByteLengths {
		return nil
	}
	defer func() { _ = recover() }() // mp4ff's parsers trust their input
	old, _ := avc.DecodeAVCDecConfRec(before.Config)
	next, _ := avc.DecodeAVCDecConfRec(after.Config)
	if !reflect.DeepEqual(old.SPSnalus, next.SPSnalus) {
		return nil
	}
	for _, unit := range next.PPSnalus {
		units = appendUnit(units, unit)
	}
	return units
}

func appendUnit(sample, unit []byte) []byte {
	return append(binary.BigEndian.AppendUint32(sample, uint32(len(unit))), unit...)
}

// Flush says that the next frame does not follow the last.
func (m *Muxer) Flush() {
	m.needsKeyFrame = true
	m.needsHeader = true // frames before the new segment need an edit list
	m.clock.restart()
}

// Write returns no Chunk for a buffer that is no frame, or that comes before the first key frame.
func (m *Muxer) Write(b *media.Buffer) (c Chunk, err error) {
	defer func() {
		if recover() != nil { // mp4ff's parsers trust their input
			err = errors.New("a frame's header is damaged; check the encoder")
		}
	}()
	sync := !m.preparer.IsVideo() || b.Flags&media.Delta == 0
	if m.needsKeyFrame && !sync {
		return c, nil
	}
	input := b.View()
	frame, err := m.preparer.Prepare(input, sync)
	if err != nil || len(frame) == 0 {
		return c, err
	}
	m.needsKeyFrame = false
	samples, err := countSamples(&m.preparer.Format, frame)
	if err != nil {
		return c, err
	}
	if sync {
		if err := m.describe(frame, b.Meta, samples); err != nil {
			return c, err
		}
	}
	c = Chunk{Chunk: &m.chunk, Header: m.header}
	c.Data, c.Offset = m.payload(frame)
	if m.newPPS != nil && !sync {
		c.Data = slices.Concat(m.newPPS, frame)
	}
	m.newPPS = nil
	size := len(frame) - c.Offset
	if c.Data != nil {
		size = len(c.Data)
	}
	sample := cmaf.Sample{Size: uint32(size), Flags: deltaFlags}
	if sync {
		sample.Flags = syncFlags
	}
	m.chunk.DecodeTime = m.clock.place(&sample, b.Meta, m.Segment, samples)
	m.chunk.Samples = append(m.chunk.Samples[:0], sample)
	m.chunk.DescriptionIndex = 1
	m.chunk.SequenceNumber++
	return c, nil
}

// describe makes a new header, if the caps or a key frame say something new.
func (m *Muxer) describe(frame []byte, first media.Meta, samples int64) error {
	f := &m.preparer
	inBand := f.IsVideo() && f.Config == nil
	if !m.needsHeader && !inBand {
		return nil
	}
	e, err := newSampleEntry(f, frame)
	isNew := e.config != nil && !bytes.Equal(e.config, m.entry.config)
	switch {
	case err != nil:
		return err
	case !m.needsHeader && !isNew:
		return nil
	case e.config == nil:
		return errors.New("the first key frame has no sequence header; check the encoder")
	}
	m.needsHeader = false
	m.entry = e
	m.clock = m.clock.renew(&f.Format, m.rate, f.ReorderDepth(frame), samples)
	m.clock.findLead(first, m.Segment)
	data, err := writeHeader(&f.Format, e, &m.clock, m.Language)
	if err != nil || m.header != nil && bytes.Equal(data, m.header.Data) {
		return err
	}
	m.header, err = cmaf.ParseHeader(data)
	return err
}

// payload returns a frame as MP4 stores it: as data, or as the input from an offset on.
func (m *Muxer) payload(frame []byte) (data []byte, offset int) {
	const temporalDelimiter = "\x12\x00"
	t := m.preparer.Type()
	isAnnexB := (t == elementary.H264 || t == elementary.H265) && m.preparer.Config == nil
	switch {
	case t == elementary.AV1 && bytes.HasPrefix(frame, []byte(temporalDelimiter)):
		return nil, len(temporalDelimiter)
	case !isAnnexB:
		return nil, 0
	}
	data = slices.Grow(m.scratch[:0], len(frame))
	for unit := range elementary.Units(frame) {
		data = appendUnit(data, unit)
	}
	m.scratch = data
	return data, 0
}
