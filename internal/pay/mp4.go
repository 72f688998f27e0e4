package pay

import (
	"errors"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
)

// mp4Input takes one track of fragmented MP4, cut anywhere. It is its Chunker's handler.
type mp4Input struct {
	*media.Chunker
	*writer
	// copies says that its buffers are not the element's input, which is all that an output can keep.
	copies bool
	copied []byte
}

func newMP4Input(w *writer) *mp4Input {
	in := &mp4Input{writer: w}
	in.Chunker = media.NewChunker(in, w.settings.GroupDuration, w.settings.MaxObjectSize, w.report.Warn)
	return in
}

func (in *mp4Input) Payload(data []byte, offset, total int) {
	if in.copies {
		in.copied = append(in.copied, data...)
	} else {
		in.out.Keep(offset, len(data), total)
	}
}

func (in *mp4Input) Chunk(c *cmaf.Chunk, m media.Meta, newSegment bool) error {
	var p payload
	p.boxes, p.size = in.Sizes()
	if in.copies {
		p.data = in.copied
		in.copied = in.copied[:0]
	}
	if newSegment {
		in.out.SetSegment(in.Current)
	}
	return in.write(c, p, m)
}

func (in *mp4Input) Gap(start, duration time.Duration) error {
	if in.header != nil {
		in.SendGap(in.out, start, duration)
	}
	return nil
}

func (in *mp4Input) Flush() {
	in.Chunker.Flush()
	in.out.Discard()
	in.copied = nil
}

func (in *mp4Input) End() error {
	err := in.Chunker.End()
	in.out.Discard()
	if in.header != nil && !in.Current.Timed {
		in.out.SetSegment(media.NewSegment(0, 0))
	}
	return errors.Join(err, in.sendHeader())
}
