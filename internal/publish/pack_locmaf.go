package publish

import (
	"bytes"
	"errors"
	"fmt"
	"sync/atomic"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
)

// locmafPackager takes LOCMAF objects as they are. In version 0.2 their
// integers follow the MOQT draft, so it writes each head in the other coding too.
type locmafPackager struct {
	*Source
	media.Segmenter
	header   *cmaf.Header
	options  codec.Options
	decoder  *codec.Decoder
	recoder  *codec.Encoder
	chunk    cmaf.Chunk
	anchored bool // the current group has had every object
	warned   bool

	// What QUIC varints lose matters only once a peer uses them.
	quicPeer atomic.Bool
	quicLoss atomic.Pointer[error]
}

func newLOCMAFPackager(s *Source) packager { return &locmafPackager{Source: s} }

func (p *locmafPackager) setCaps(caps media.Caps) error {
	options, err := caps.LOCMAF()
	data := caps.Buffers["streamheader"]
	switch {
	case err != nil:
		return err
	case data == nil:
		return errors.New("the LOCMAF caps have no CMAF header; put it in their streamheader field")
	case p.header != nil && bytes.Equal(data, p.header.Data) && options.Version == p.options.Version && options.Varint == p.options.Varint:
		return nil
	}
	if p.header, err = cmaf.ParseHeader(data); err != nil {
		return err
	}
	if p.decoder, err = codec.NewDecoder(p.header, options); err != nil {
		return err
	}
	p.options, p.anchored, p.recoder = options, false, nil
	p.pending = p.describeHeader(p.header, msf.PackagingLOCMAF)
	p.pending.LocmafVersion = string(options.Version)
	p.pending.onQUICPeer = func() {
		p.quicPeer.Store(true)
		p.reportLoss()
	}
	if options.Version == codec.V02 {
		p.recoder, err = codec.NewEncoder(p.header, codec.Options{Varint: p.otherCoding(), Warn: func(err error) {
			p.quicLoss.Store(&err)
			p.reportLoss()
		}})
	}
	return err
}

func (p *locmafPackager) otherCoding() varint.Coding {
	return varint.VI64 + varint.QUIC - p.options.Varint
}

func (p *locmafPackager) reportLoss() {
	if !p.quicPeer.Load() {
		return
	}
	if err := p.quicLoss.Swap(nil); err != nil {
		p.b.config.Events.Warn(fmt.Errorf("for subscribers on MOQT draft 16 or earlier, %w", *err))
	}
}

func (p *locmafPackager) setSegment(s media.Segment) { p.SetInput(s) }
func (p *locmafPackager) end() error                 { return nil }

func (p *locmafPackager) flush() {
	p.Segmenter.Flush()
	p.anchored = false
}

func (p *locmafPackager) write(b *media.Buffer) error {
	if b.Flags&media.Discont != 0 || !p.anchored {
		p.decoder.Reset()
		p.anchored = false
	}
	if b.Size > p.b.config.MaxObjectSize {
		return fmt.Errorf("an object of %d bytes is over the limit of %d; raise max-object-size", b.Size, p.b.config.MaxObjectSize)
	}
	data := b.Bytes()
	payload, kind, err := p.decoder.Decode(&p.chunk, data)
	switch {
	case errors.Is(err, codec.ErrNoReference) || err == nil && kind == codec.Unknown && !p.anchored:
		if !p.warned {
			p.b.config.Events.Warn(errors.New("LOCMAF objects are dropped until the next full header, because those before them are missing"))
		}
		p.warned = true
		return nil
	case err != nil:
		return fmt.Errorf("%w; check that the caps state the right locmaf-version and varint", err)
	case kind == codec.Raw:
		_, _, _ = p.chunk.Parse(p.header, payload) // for its times, if it is a chunk
	}
	u := unit{object: &object{payload: data}, running: media.None}
	u.startsGroup = !p.anchored || b.Flags&media.Delta == 0 && kind != codec.Delta && kind != codec.Unknown
	if kind != codec.Unknown {
		u.PTS, u.DTS, u.Duration = p.chunk.Times(p.header)
		m, _ := p.InInputTime(u.Meta, b.Meta)
		u.running = p.Current.Running(m.DTS)
		if err := p.recode(&u, len(data)-len(payload), kind); err != nil {
			return err
		}
	}
	if p.pending != nil {
		p.pending.describeChunk(&p.chunk, p.header)
	}
	err = p.publish(u)
	p.anchored = err == nil
	return err
}

func (p *locmafPackager) recode(u *unit, headSize int, kind codec.Kind) (err error) {
	if p.recoder == nil {
		return nil
	}
	if kind == codec.Full {
		p.recoder.Reset()
	}
	u.forms[p.options.Varint].head, u.payload = u.payload[:headSize], u.payload[headSize:]
	u.forms[p.otherCoding()].head, _, err = p.recoder.Encode(nil, &p.chunk)
	return err
}
