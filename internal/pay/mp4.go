package pay

import (
	"errors"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

// mp4Input takes fragmented MP4, cut anywhere.
type mp4Input struct {
	fmp4.Reader
	payloader *Payloader
	single    *mp4Track
	several   []*mp4Track
}

func newMP4Input(p *Payloader) *mp4Input {
	in := &mp4Input{payloader: p}
	in.Reader = fmp4.Reader{MaxPayload: p.settings.MaxObjectSize, NewTrack: in.newTrack, Warnings: media.Once{Report: p.report.Warn}}
	in.restart()
	return in
}

func (in *mp4Input) restart() {
	in.single = newMP4Track(in.payloader.newWriter(in.payloader.out))
	in.Single = in.single
}

func (in *mp4Input) newTrack(index int) (fmp4.Track, error) {
	p := in.payloader
	if p.settings.Branch == nil {
		return nil, errors.New("the MP4 has several tracks, and there is an output for only one")
	}
	t := newMP4Track(p.newWriter(p.settings.Branch(index)))
	t.copies = true
	in.several = append(in.several, t)
	return t, nil
}

func (in *mp4Input) tracks() []*mp4Track {
	if in.Active() {
		return in.several
	}
	return []*mp4Track{in.single}
}

func (in *mp4Input) Flush() {
	in.Reader.Flush()
	for _, t := range in.tracks() {
		t.Flush()
	}
}

func (in *mp4Input) End() error {
	err := in.Reader.End()
	for _, t := range in.tracks() {
		err = errors.Join(err, t.End())
	}
	return err
}

// mp4Track takes one track of it. It is its Chunker's handler.
type mp4Track struct {
	*fmp4.Chunker
	*writer
	// copies says that its payload is not the element's input, which is all that an output can keep.
	copies bool
	copied []byte
}

func newMP4Track(w *writer) *mp4Track {
	in := &mp4Track{writer: w, copies: w.protection != nil}
	in.Chunker = fmp4.NewChunker(in, w.settings.GroupDuration, w.settings.MaxObjectSize, w.report.Warn)
	return in
}

func (in *mp4Track) Payload(data []byte, offset, total int) {
	if in.copies {
		in.copied = append(in.copied, data...)
	} else {
		in.out.Keep(offset, len(data), total)
	}
}

func (in *mp4Track) Chunk(c *cmaf.Chunk, m media.Meta, newSegment bool) error {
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

func (in *mp4Track) Gap(start, duration time.Duration) error {
	if in.header != nil {
		in.SendGap(in.out, start, duration)
	}
	return nil
}

func (in *mp4Track) Flush() {
	in.Chunker.Flush()
	in.out.Discard()
	in.copied = nil
}

func (in *mp4Track) End() error {
	err := in.Chunker.End()
	in.out.Discard()
	if in.header != nil && !in.Current.Timed {
		in.out.SetSegment(media.NewSegment(0, 0))
	}
	return errors.Join(err, in.sendHeader())
}
