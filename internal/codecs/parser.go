package codecs

import (
	"errors"

	"gstlocmaf/internal/media"
)

// parser is a codec's view of one stream.
type parser func(f *media.Format, frame []byte, key bool) ([]byte, error)

// Parser makes every key frame of a stream a point where a subscriber can join.
type Parser struct {
	media.Format
	parse parser
}

// NewParser takes a format from FromCaps.
func NewParser(f media.Format) Parser {
	p := Parser{Format: f}
	if c := Named(f.Codec); c.newParser != nil {
		p.parse = c.newParser()
	}
	return p
}

// Parse returns the frame to send, or nil for a header that is no frame. It
// completes the codec string from the first key frame.
func (p *Parser) Parse(frame []byte, key bool) (_ []byte, err error) {
	if p.parse == nil {
		return frame, nil
	}
	defer func() {
		if recover() != nil { // mp4ff's parsers trust their input
			err = errors.New("a key frame's parameter sets are damaged; check the encoder")
		}
	}()
	return p.parse(&p.Format, frame, key)
}
