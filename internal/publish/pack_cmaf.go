package publish

import (
	"errors"
	"fmt"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
)

// warpStyp begins a WARP object whose chunk has no styp of its own (3.2).
const warpStyp = "\x00\x00\x00\x14stypcmfl\x00\x00\x00\x00cmfl"

// cmafPackager makes an object of each chunk, or of each group of them.
type cmafPackager struct {
	*Source
	chunker  *media.Chunker
	header   *cmaf.Header
	payload  []byte
	fragment *unit // the group so far, if that is to be one object
}

func newCMAFPackager(s *Source) packager {
	p, config := &cmafPackager{Source: s}, &s.b.config
	p.chunker = media.NewChunker(p, config.GroupDuration, config.MaxObjectSize, config.Events.Warn)
	return p
}

func (p *cmafPackager) setCaps(caps media.Caps) error { return p.chunker.SetCaps(caps) }
func (p *cmafPackager) setSegment(s media.Segment)    { p.chunker.SetInput(s) }
func (p *cmafPackager) write(b *media.Buffer) error   { return p.chunker.Write(b) }
func (p *cmafPackager) end() error                    { return errors.Join(p.chunker.End(), p.sendFragment()) }

func (p *cmafPackager) flush() {
	p.chunker.Flush()
	p.payload, p.fragment = nil, nil
}

func (p *cmafPackager) Header(h *cmaf.Header) error {
	err := p.sendFragment()
	p.header, p.pending = h, p.describeHeader(h, msf.PackagingCMAF)
	return err
}

func (p *cmafPackager) Payload(data []byte, _, total int) {
	p.payload = append(slices.Grow(p.payload, total-len(p.payload)), data...)
}

func (p *cmafPackager) Chunk(c *cmaf.Chunk, m media.Meta, _ bool) error {
	u := unit{object: &object{payload: p.payload}, startsGroup: m.Flags&media.Delta == 0, running: p.chunker.Current.Running(m.DTS)}
	u.PTS, u.DTS, u.Duration = c.Times(p.header)
	p.payload = nil
	config := &p.b.config
	var head []byte
	if hasStyp, _ := c.Segment(); !hasStyp && config.CatalogFormat == CatalogWARP && (u.startsGroup || !config.FragmentObject) {
		head = []byte(warpStyp)
	}
	head, err := c.AppendVerbatim(head, p.header)
	if err != nil {
		return err
	}
	if p.pending != nil {
		p.pending.describeChunk(c, p.header)
	}
	if config.FragmentObject {
		return p.gather(u, head)
	}
	u.forms = [2]form{{head: head}, {head: head}}
	return p.publish(u)
}

func (p *cmafPackager) gather(u unit, head []byte) (err error) {
	payload := u.payload
	if u.startsGroup || p.fragment == nil {
		err = p.sendFragment()
		p.fragment, u.payload = &u, nil
	}
	f := p.fragment
	f.payload, f.running, f.Duration = append(append(f.payload, head...), payload...), u.running, u.DTS+u.Duration-f.DTS
	if limit := p.b.config.MaxObjectSize; len(f.payload) > limit {
		return fmt.Errorf("a fragment is over the limit of %d bytes; send key frames more often, or raise max-object-size", limit)
	}
	return err
}

func (p *cmafPackager) sendFragment() error {
	f := p.fragment
	if p.fragment = nil; f == nil {
		return nil
	}
	return p.publish(*f)
}
