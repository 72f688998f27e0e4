// Package pay is the work of locmafpay: fragmented MP4 in, LOCMAF objects out.
package pay

import (
	"errors"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
)

// Settings are the user's choices.
type Settings struct {
	codec.Options
	LengthPrefixed bool
	GroupDuration  time.Duration
	MaxObjectSize  int
}

// Payloader converts one stream.
type Payloader struct {
	*media.Chunker
	settings Settings
	out      media.Output
	report   media.Reporter
	stats    *media.Stats

	encoder      *codec.Encoder
	inBand       []byte // the file form's header object, until it is sent
	head, framed []byte
}

// New returns a Payloader, unless the settings contradict each other.
func New(s Settings, out media.Output, report media.Reporter, stats *media.Stats) (*Payloader, error) {
	if s.LengthPrefixed && s.Version != codec.V03 {
		return nil, errors.New("framing=length-prefixed needs locmaf-version=0.3, " +
			"because version 0.2 has no object that can carry the CMAF header")
	}
	s.Warn = report.Warn
	if _, err := codec.NewEncoder(&cmaf.Header{}, s.Options); err != nil {
		return nil, err
	}
	p := &Payloader{settings: s, out: out, report: report, stats: stats}
	p.Chunker = media.NewChunker(p, s.GroupDuration, s.MaxObjectSize, report.Warn)
	return p, nil
}

// Header implements media.ChunkHandler.
func (p *Payloader) Header(h *cmaf.Header) (err error) {
	if p.encoder, err = codec.NewEncoder(h, p.settings.Options); err != nil {
		return err
	}
	if !p.settings.LengthPrefixed {
		return p.out.SetCaps(media.LOCMAFCaps(p.settings.Options, h.Data))
	}
	p.inBand = varint.VI64.AppendBytes(nil, codec.AppendRaw(nil, h.Data))
	return p.out.SetCaps(media.WithHeader(media.TypeLOCMAFStream, p.inBand))
}

// Payload implements media.ChunkHandler.
func (p *Payloader) Payload(data []byte, offset, total int) {
	p.out.Keep(offset, len(data), total)
}

// Chunk implements media.ChunkHandler.
func (p *Payloader) Chunk(c *cmaf.Chunk, m media.Meta, newSegment bool) error {
	startsGroup := m.Flags&media.Delta == 0
	if startsGroup || m.Flags&media.Discont != 0 {
		p.encoder.Reset() // DISCONT tells a receiver to wait for a full header
	}
	head, kind, err := p.encoder.Encode(p.head[:0], c)
	if err != nil {
		return err
	}
	p.head = head
	boxes, payload := p.Sizes()
	p.stats.Count(kind, startsGroup, boxes, len(head))
	if p.report.Debugging() {
		p.report.Debugf("%v object at %v: %d+%d bytes, from a CMAF head of %d: %s", kind, m.DTS, len(head), payload, boxes, p.encoder.Fields())
	}
	if newSegment {
		p.out.SetSegment(p.Current)
	}
	if !p.settings.LengthPrefixed {
		return p.out.Push(head, m)
	}
	if err := p.sendHeader(); err != nil {
		return err
	}
	p.framed = append(varint.VI64.Append(p.framed[:0], uint64(len(head)+payload)), head...)
	return p.out.Push(p.framed, m)
}

func (p *Payloader) sendHeader() error {
	header := p.inBand
	if p.inBand = nil; header == nil {
		return nil
	}
	return p.out.PushAlone(header, media.Untimed(media.Header))
}

// Gap passes on a gap, once there are caps for it to follow.
func (p *Payloader) Gap(start, duration time.Duration) error {
	if p.encoder != nil {
		p.SendGap(p.out, start, duration)
	}
	return nil
}

// Flush drops any incomplete chunk.
func (p *Payloader) Flush() {
	p.Chunker.Flush()
	p.out.Discard()
}

// End finishes the stream. media.ErrTruncated is only a warning.
func (p *Payloader) End() error {
	err := p.Chunker.End()
	if errors.Is(err, media.ErrTruncated) {
		p.stats.ObjectsDropped.Add(1)
	}
	if p.out.Discard(); p.encoder != nil && !p.Current.Timed {
		p.out.SetSegment(media.NewSegment(0, 0))
	}
	return errors.Join(err, p.sendHeader())
}
