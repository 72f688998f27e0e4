package media

import (
	"bytes"
	"time"
)

// Frame is a picture or a frame of audio or data, or a chunk or object that holds some.
type Frame struct {
	Meta
	Data []byte
	// Format is set for a frame with no container. It is another one once the stream needs another header.
	Format *Format
	// Caps are set by a Reader, if they change with it.
	Caps Caps
	// Time is its media time as far as that rises in decode order.
	Time time.Duration
	// Reorder is, for a frame with no DTS, how many later frames may be shown before it.
	Reorder int
	Edit    Edit
}

// Meta is all of a buffer but its bytes.
type Meta struct {
	PTS, DTS, Duration time.Duration
	Flags              Flags
	SideData
}

// SideData goes with a frame, as a GstMeta does. What lies between the places that make and use
// a field copies it whole.
type SideData struct {
	Level uint8 // an audio level, as in RFC 6464, if the flags have HasLevel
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

// EndsWith reports whether data is the very end of the buffer's memory, and not a copy.
func (b *Buffer) EndsWith(data []byte) bool {
	return len(b.Memories) == 1 && len(data) > 0 && &data[len(data)-1] == &b.Memories[0][b.Size-1]
}

// NewBuffer returns one that has data.
func NewBuffer(data []byte, m Meta) *Buffer {
	return &Buffer{Meta: m, Memories: [][]byte{data}, Size: len(data)}
}
