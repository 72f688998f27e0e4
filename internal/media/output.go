package media

import (
	"errors"
)

// Output is a source pad. One goroutine at a time uses it.
type Output interface {
	// Accepts reports whether downstream could take the caps.
	Accepts(caps Caps) bool
	SetCaps(caps Caps) error
	Timeline
	// SetOrientation adds the image-orientation tag to those of the stream.
	SetOrientation(tag string)
	// Keep sets aside size bytes at offset in the input buffer for the next Push.
	// total is how many will have been kept by then.
	Keep(offset, size, total int)
	// Push sends a buffer of head and then what was kept.
	Push(head []byte, m Meta) error
	// PushAlone sends a buffer of data, and leaves what was kept.
	PushAlone(data []byte, m Meta) error
	// Discard drops what was kept.
	Discard()
}

// Reporter is where the work of an element reports to.
type Reporter interface {
	Warn(error)
	// Debugging reports whether Debugf has any effect.
	Debugging() bool
	Debugf(format string, args ...any)
}

// Lead sends what goes before a chunk: any new segment and any new CMAF header.
// A pad's first segment must precede all buffers. After that the header goes
// first, because qtdemux counts bytes from each segment, and skips a moov that is
// where the last one was.
func Lead(segmented bool, segment func(), header func() error) error {
	if !segmented {
		segment()
	}
	err := header()
	if segmented && err == nil {
		segment()
	}
	return err
}

// ErrRefused is what a push returns if downstream has failed, or is not linked.
var ErrRefused = errors.New("downstream takes no data")

// ErrTruncated is the warning for input that ends inside a chunk or object.
var ErrTruncated = errors.New("the input ends inside a chunk, which is left out; it was cut short")
