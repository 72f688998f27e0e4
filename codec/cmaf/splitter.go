package cmaf

import (
	"bytes"
	"errors"
	"fmt"

	"gstlocmaf/internal/box"
)

const (
	// DefaultMaxPayload is the default limit on the contents of one mdat box.
	DefaultMaxPayload = 256 << 20
	// maxHead bounds a CMAF header, and all of a chunk but its payload.
	maxHead = 16 << 20
)

// Event says what the bytes that Split consumed were.
type Event int

const (
	// Boxes were kept or skipped, and need nothing from the caller.
	Boxes Event = iota
	// NewHeader completed a CMAF header that differs from the last.
	NewHeader
	// Payload is sample data of the current chunk, with more to come.
	Payload
	// ChunkEnd is the last sample data of the chunk, and may be empty.
	ChunkEnd
)

// Splitter finds the headers and chunks in fragmented MP4 that is cut anywhere.
// It keeps the small boxes and leaves the payload with the caller. The zero
// value is ready for use.
type Splitter struct {
	// MaxPayload limits one mdat box; 0 means DefaultMaxPayload.
	MaxPayload int
	// Warn, if set, is told once that index boxes are being left out.
	Warn func(error)

	// Header is the latest CMAF header. Set it if it is known out of band.
	Header *Header
	// These describe the current chunk during Payload and ChunkEnd. HeadSize
	// counts its boxes up to the payload.
	Chunk                 Chunk
	HeadSize, PayloadSize int

	position   uint64 // of the next byte in the stream
	decodeTime uint64
	warned     bool
	progress
}

// progress is what Splitter knows of the chunk or header under way.
type progress struct {
	held      []byte // the boxes kept so far, the last perhaps incomplete
	boxStart  int    // where in held the current box begins
	boxType   box.Type
	phase     phase
	remaining uint64 // bytes of the current box's body still to come
	hasMoof   bool
	moofStart int    // where in held the moof begins
	moofAt    uint64 // and where in the stream
	owed      uint64 // bytes of the payload that further mdat boxes must bring
}

// phase says what the next bytes are.
type phase uint8

const (
	inBoxHeader phase = iota
	inKeptBody
	inSkippedBody
	inPayload
)

// Reset drops any incomplete chunk. The next byte is at position in the stream
// and begins a box.
func (s *Splitter) Reset(position uint64) {
	s.position = position
	s.progress = progress{held: s.held[:0]}
}

// Pending reports whether a box, header or chunk is incomplete.
func (s *Splitter) Pending() bool { return len(s.held) > 0 || s.phase != inBoxHeader }

// Split consumes the first n bytes of p and says what they were. Call it until it
// returns 0 and Boxes. After an error, Reset the Splitter.
func (s *Splitter) Split(p []byte) (n int, event Event, err error) {
	if s.phase == inPayload {
		n = int(min(s.remaining, uint64(len(p))))
		s.remaining -= uint64(n)
		s.position += uint64(n)
		switch {
		case s.remaining == 0 && s.owed > 0:
			s.phase = inBoxHeader
			s.boxStart = len(s.held)
		case s.remaining == 0:
			s.Reset(s.position)
			return n, ChunkEnd, nil
		case n == 0:
			return 0, Boxes, nil
		}
		return n, Payload, nil
	}
	for n < len(p) && event == Boxes && err == nil {
		if s.phase == inBoxHeader {
			n += s.readBoxHeader(p[n:])
			if _, _, length := box.Header(s.held[s.boxStart:]); length == 0 {
				continue
			}
			err = s.beginBox()
			if err != nil || s.phase == inPayload {
				break
			}
		}
		take := int(min(s.remaining, uint64(len(p)-n)))
		if s.phase == inKeptBody {
			s.held = append(s.held, p[n:n+take]...)
		}
		n += take
		s.position += uint64(take)
		s.remaining -= uint64(take)
		if s.remaining == 0 {
			event, err = s.endBox()
		}
	}
	return n, event, err
}

// readBoxHeader takes 8 bytes at most, since only those tell whether a 64-bit size follows.
func (s *Splitter) readBoxHeader(p []byte) int {
	have := len(s.held) - s.boxStart
	n := min(8-have%8, len(p))
	s.held = append(s.held, p[:n]...)
	s.position += uint64(n)
	return n
}

func (s *Splitter) beginBox() error {
	t, size, length := box.Header(s.held[s.boxStart:])
	if err := s.checkBox(t, size, length); err != nil {
		return err
	}
	s.boxType = t
	s.remaining = size - uint64(length)
	s.phase = inKeptBody
	if s.owed > 0 {
		// This is a further mdat box of one chunk, as TTML segments have.
		s.phase = inPayload
		s.held = s.held[:s.boxStart]
		s.owed -= s.remaining
		return nil
	}
	switch t {
	case box.Mdat:
		s.phase = inPayload
		return s.beginPayload(size == 0)
	case box.Sidx, box.Ssix:
		if s.Warn != nil && !s.warned {
			s.Warn(fmt.Errorf("%s boxes are left out, because their byte offsets do not survive repackaging", t))
		}
		s.warned = true
		s.phase = inSkippedBody
	case box.Free, box.Skip, box.Mfra:
		s.phase = inSkippedBody
	case box.Ftyp:
		s.held = append(s.held[:0], s.held[s.boxStart:]...)
		s.boxStart = 0
	case box.Moof:
		s.hasMoof = true
		s.moofStart = s.boxStart
		s.moofAt = s.position - uint64(length)
	}
	if s.phase == inSkippedBody {
		s.held = s.held[:s.boxStart]
	} else if size > maxHead || uint64(s.boxStart)+size > maxHead {
		return fmt.Errorf("a %s box of %d bytes is over the limit of %d for the boxes before mdat; check the source",
			t, size, maxHead)
	}
	return nil
}

func (s *Splitter) checkBox(t box.Type, size uint64, length int) error {
	if !plausible(t, s.Header == nil && s.boxStart == 0) {
		if s.Header == nil {
			return fmt.Errorf("the input is not MP4: it begins with % x; feed it from cmafmux, isofmp4mux or mp4mux",
				s.held[s.boxStart:])
		}
		return fmt.Errorf("no box begins at byte %d of the MP4; the stream is damaged or has lost data",
			s.position-uint64(length))
	}
	continuesPayload := t == box.Mdat && size >= uint64(length) && size-uint64(length) <= s.owed
	toEndOfFile := t == box.Mdat && size == 0
	switch {
	case s.owed > 0 && !continuesPayload:
		return errShortPayload(uint64(s.PayloadSize), uint64(s.PayloadSize)-s.owed)
	case t == box.Mdat && !s.hasMoof && s.Header != nil:
		return errors.New("an mdat box has no moof before it, so the MP4 is not fully fragmented; " +
			"play it through qtdemux ! locmafpay, or add empty_moov to ffmpeg's -movflags")
	case t == box.Mdat && !s.hasMoof:
		return errUnfragmented
	case t == box.Moof && s.Header == nil:
		return errNoHeader
	case s.hasMoof && (t == box.Moof || t == box.Ftyp || t == box.Moov):
		return errors.New("a moof box has no mdat after it; remux the source")
	case size < uint64(length) && !toEndOfFile:
		return errDamaged(t)
	}
	return nil
}

// plausible tells a box type from other data. A stream's first box must be one
// that is known at the top level.
func plausible(t box.Type, first bool) bool {
	if first {
		switch t.String() {
		case "ftyp", "styp", "moov", "moof", "mdat", "free", "skip", "wide", "sidx", "prft", "emsg", "uuid", "pdin":
			return true
		}
		return false
	}
	for shift := 0; shift < 32; shift += 8 {
		if c := byte(t >> shift); c < ' ' || c > '~' {
			return false
		}
	}
	return true
}

func (s *Splitter) beginPayload(toEndOfFile bool) error {
	limit := uint64(s.MaxPayload)
	if limit == 0 {
		limit = DefaultMaxPayload
	}
	c := &s.Chunk
	c.Reset()
	var moof []byte
	for t, body := range box.All(s.held[:s.boxStart]) {
		if t == box.Moof {
			moof = body
		} else {
			c.Boxes = box.Append(c.Boxes, t, body)
		}
	}
	at := layout{
		moof: s.moofAt, payload: s.position, size: s.remaining,
		source: s.held[s.moofStart:], decodeTime: s.decodeTime,
	}
	if toEndOfFile {
		// Only the samples can say how long such a box is.
		at.size = limit
		if err := c.parseMoof(s.Header, moof, &at); err != nil {
			return err
		}
		boxes := c.Boxes
		at.size = c.PayloadSize()
		c.Reset()
		c.Boxes = boxes
	}
	if at.size > limit {
		return errLargePayload(at.size, limit)
	}
	at.goesOn = true
	if err := c.parseMoof(s.Header, moof, &at); err != nil {
		return err
	}
	total := max(at.size, c.PayloadSize())
	if total > limit {
		return errLargePayload(total, limit)
	}
	s.remaining = at.size
	s.owed = total - at.size
	s.decodeTime = c.DecodeTime + c.Duration()
	s.HeadSize = len(s.held)
	s.PayloadSize = int(total)
	return nil
}

func errLargePayload(size, limit uint64) error {
	return fmt.Errorf("an mdat box of %d bytes is over the limit of %d; shorten the chunks or raise max-object-size", size, limit)
}

func (s *Splitter) endBox() (Event, error) {
	s.phase = inBoxHeader
	s.boxStart = len(s.held)
	if s.boxType != box.Moov {
		return Boxes, nil
	}
	data := s.held
	s.Reset(s.position)
	if s.Header != nil && bytes.Equal(data, s.Header.Data) {
		return Boxes, nil
	}
	h, err := ParseHeader(data)
	if err != nil {
		return Boxes, err
	}
	s.Header = h
	return NewHeader, nil
}
