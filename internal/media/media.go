// Package media is the plain Go face of a pipeline: buffers, caps and segments,
// and the rules for time and groups that the elements share.
//
// gstx turns GStreamer's objects into these types, and pay, depay, packaging, publish and
// subscribe work on them. A Chunker finds the chunks in fragmented MP4, its Grouper says which
// begin a group, and its Segmenter gives them timestamps and segments.
//
// Nothing here has a lock: one goroutine at a time uses each value. Only Stats may be shared.
package media

import (
	"bytes"
	"time"
)

// ObjectOverhead is added to the size of an object that is held, so that empty
// ones count against a limit too.
const ObjectOverhead = 192

// Flags describe a buffer.
type Flags uint8

// The flags, named as in GStreamer.
const (
	Delta Flags = 1 << iota
	Discont
	Header
	Droppable
	// HasLevel says that Meta.Level is set.
	HasLevel
	// OwnTime marks a chunk or object whose input had no timestamps, so that its own were
	// made from its media time. moqsink then leaves that media time as it is.
	OwnTime
)

// If returns f if set is true.
func (f Flags) If(set bool) Flags {
	if set {
		return f
	}
	return 0
}

// Meta is all of a buffer but its bytes.
type Meta struct {
	PTS, DTS, Duration time.Duration
	Flags              Flags
	Level              uint8 // an audio level, as in RFC 6464
	// TrimStart and TrimEnd count an audio frame's samples that are not to be played.
	TrimStart, TrimEnd uint16
}

// Untimed returns a Meta with flags alone.
func Untimed(flags Flags) Meta { return Meta{PTS: None, DTS: None, Duration: None, Flags: flags} }

// Start returns the DTS, or the PTS if there is none.
func (m Meta) Start() time.Duration {
	if m.DTS != None {
		return m.DTS
	}
	return m.PTS
}

// Buffer is an input buffer. Its bytes are valid only during the call that
// passes it.
type Buffer struct {
	Meta
	Memories [][]byte
	Size     int
}

// Bytes returns a copy of the buffer's contents.
func (b *Buffer) Bytes() []byte { return bytes.Join(b.Memories, nil) }

// View returns the contents, and copies them only if they are in pieces.
func (b *Buffer) View() []byte {
	if len(b.Memories) == 1 {
		return b.Memories[0]
	}
	return b.Bytes()
}

// NewBuffer returns one that has data.
func NewBuffer(data []byte, m Meta) *Buffer {
	return &Buffer{Meta: m, Memories: [][]byte{data}, Size: len(data)}
}
