package cmaf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"gstlocmaf/internal/box"
)

const sencSubsamples = 0x2 // in the flags of senc

func errDamaged(t box.Type) error {
	return fmt.Errorf("the %s box is damaged: its size does not match its contents; remux the source", t)
}

// Parse reads the first chunk in data, up to the end of its mdat, and returns
// the payload and what follows it. Both are parts of data, and AppendVerbatim
// refers to data too. A stream with absolute data offsets needs a Splitter.
func (c *Chunk) Parse(h *Header, data []byte) (payload, rest []byte, err error) {
	c.Reset()
	var moof []byte
	var at layout
	for rest = data; ; {
		start := len(data) - len(rest)
		t, body, next := box.Next(rest)
		rest = next
		switch {
		case t == 0:
			return nil, nil, errors.New("the chunk ends before the end of its mdat box")
		case t == box.Moof && moof == nil:
			moof = body
			at.moof = uint64(start)
		case t == box.Mdat && moof != nil:
			at.payload = uint64(len(data) - len(rest) - len(body))
			at.size = uint64(len(body))
			at.source = data[at.moof:at.payload]
			return body, rest, c.parseMoof(h, moof, &at)
		case t == box.Mdat || t == box.Moof:
			return nil, nil, errors.New("the chunk is not one moof box followed by one mdat box")
		case moof == nil:
			c.Boxes = box.Append(c.Boxes, t, body)
		}
	}
}

// layout places a chunk in its stream.
type layout struct {
	moof    uint64 // position of the moof box
	payload uint64 // position of the first byte inside mdat
	size    uint64 // length of the payload
	source  []byte // the bytes from moof to payload, if they are at hand
	// decodeTime is where the previous chunk ended, for a traf with no tfdt.
	decodeTime uint64
	untimed    bool // there is such a traf
	// goesOn says that further mdat boxes may hold the rest of the samples.
	goesOn bool
}

// standsAlone reports whether a moof with this body is directly before its mdat, and both have 32-bit sizes.
func (at *layout) standsAlone(moof []byte) bool {
	s := at.source
	adjacent := len(s) == len(moof)+16 && at.payload-at.moof == uint64(len(s))
	return adjacent && uint64(binary.BigEndian.Uint32(s[len(s)-8:])) == at.size+8
}

func (c *Chunk) parseMoof(h *Header, moof []byte, at *layout) error {
	c.DecodeTime = at.decodeTime
	if at.standsAlone(moof) {
		c.source = at.source
	}
	trafs, next := 0, at.payload
	for len(moof) > 0 {
		t, body, rest := box.Next(moof)
		moof = rest
		switch t {
		case 0:
			return errDamaged(box.Moof)
		case box.Mfhd:
			if len(body) < 8 {
				return errDamaged(t)
			}
			c.SequenceNumber = binary.BigEndian.Uint32(body[4:])
		case box.Traf:
			trafs++
			if trafs > 1 {
				c.Irregular = "several traf boxes"
			}
			if err := c.parseTraf(h, body, at, &next); err != nil {
				return err
			}
		case box.Free, box.Skip:
		default:
			c.ExtraBoxes = box.Append(c.ExtraBoxes, t, body)
		}
	}
	switch {
	case trafs == 0:
		return errors.New("the moof box has no traf box; remux the source")
	case c.PayloadSize() > at.size && (!at.goesOn || c.Irregular != ""):
		return errShortPayload(c.PayloadSize(), at.size)
	case c.PayloadSize() > at.size:
		c.source = nil
	case next != at.payload+at.size:
		c.Irregular = "bytes in mdat that belong to no sample"
	}
	if at.untimed && c.Irregular == "" {
		c.source = nil // by itself, it would start at 0
	}
	return nil
}

func errShortPayload(samples, mdat uint64) error {
	return fmt.Errorf("the samples take %d bytes but mdat holds %d; remux the source", samples, mdat)
}

// parseTraf adds a traf's samples. next is where contiguous data would go on.
func (c *Chunk) parseTraf(h *Header, traf []byte, at *layout, next *uint64) error {
	tfhd := box.TrackFragmentHeader{
		BaseDataOffset: at.moof, DescriptionIndex: h.DefaultDescriptionIndex,
		Default: box.Sample{Duration: h.Default.Duration, Size: h.Default.Size, Flags: h.Default.Flags},
	}
	var senc []byte
	var sawTfhd, sawTfdt, sawAux bool
	for len(traf) > 0 {
		t, body, rest := box.Next(traf)
		f := box.Fields{Data: body}
		traf = rest
		switch t {
		case 0:
			return errDamaged(box.Traf)
		case box.Tfhd:
			sawTfhd = true
			if err := c.parseTfhd(h, &f, &tfhd); err != nil {
				return err
			}
		case box.Tfdt:
			sawTfdt = true
			time := f.Time(f.U32())
			if len(c.Samples) == 0 || c.Irregular == "" {
				c.DecodeTime = time
			}
		case box.Trun:
			if !sawTfhd {
				return errDamaged(box.Traf)
			}
			if err := c.parseTrun(&f, &tfhd, next); err != nil {
				return err
			}
		case box.Senc:
			senc = body
		case box.Saiz, box.Saio:
			sawAux = true
		case box.Free, box.Skip:
		default:
			c.ExtraBoxes = box.Append(c.ExtraBoxes, t, body)
		}
		if f.Short {
			return errDamaged(t)
		}
	}
	at.untimed = at.untimed || !sawTfdt
	switch {
	case !sawTfhd:
		return errDamaged(box.Traf)
	case senc != nil && h.Scheme == "":
		c.Irregular = "a senc box in a track that tenc does not protect"
	case senc != nil && c.Irregular == "":
		return c.parseSenc(h, senc)
	case senc == nil && sawAux:
		c.Irregular = "sample auxiliary information outside a senc box"
	}
	return nil
}

func (c *Chunk) parseTfhd(h *Header, f *box.Fields, tfhd *box.TrackFragmentHeader) error {
	tfhd.Read(f)
	if tfhd.TrackID != h.TrackID && !f.Short {
		return fmt.Errorf("the chunk is for track %d and the CMAF header for track %d; send one track with its own header",
			tfhd.TrackID, h.TrackID)
	}
	if tfhd.Flags&box.TfhdBaseDataOffset != 0 {
		c.source = nil
	}
	c.DescriptionIndex = tfhd.DescriptionIndex
	return nil
}

func (c *Chunk) parseTrun(f *box.Fields, tfhd *box.TrackFragmentHeader, next *uint64) error {
	var run box.TrackRun
	run.Read(f)
	if f.Short {
		return errDamaged(box.Trun)
	}
	hasOffset := run.Flags&box.TrunDataOffset != 0 && run.Count > 0
	if hasOffset && tfhd.BaseDataOffset+uint64(run.DataOffset) != *next {
		c.Irregular = "sample data that is out of order or not contiguous"
	}
	if total := uint64(len(c.Samples)) + uint64(run.Count); total > MaxSamples {
		return errTooManySamples(total)
	}
	c.Samples = slices.Grow(c.Samples, int(run.Count))
	for i := range int(run.Count) {
		s := run.Entry(f, i, tfhd.Default)
		c.Samples = append(c.Samples, Sample{Duration: s.Duration, Size: s.Size, Flags: s.Flags, CompositionOffset: s.CompositionOffset})
		*next += uint64(s.Size)
	}
	return nil
}

// parseSenc finds the IV size that fits the box, which does not state it: a
// seig sample group can override tenc's default.
func (c *Chunk) parseSenc(h *Header, senc []byte) error {
	for _, size := range [...]uint8{h.IVSize, 16, 8, 0} {
		fits := c.readSenc(senc, size)
		if fits {
			return nil
		}
	}
	return errDamaged(box.Senc)
}

func (c *Chunk) readSenc(senc []byte, ivSize uint8) bool {
	f := box.Fields{Data: senc}
	flags, count := f.U32(), f.U32()
	c.resetSenc()
	if count == 0 {
		return !f.Short
	}
	if int64(count) != int64(len(c.Samples)) {
		return false
	}
	c.IVSize = ivSize
	c.HasSubsamples = flags&sencSubsamples != 0
	for i := range c.Samples {
		c.IVs = append(c.IVs, f.Next(int(ivSize))...)
		if !c.HasSubsamples {
			continue
		}
		n := f.U16()
		if f.Short || int(n)*6 > len(f.Data) {
			return false
		}
		c.Samples[i].Subsamples = n
		for range n {
			c.Subsamples = append(c.Subsamples, Subsample{Clear: f.U16(), Protected: f.U32()})
		}
	}
	if f.Short || len(f.Data) > 0 {
		return false
	}
	for i := range c.Samples {
		if c.auxSize(c.Samples[i]) > math.MaxUint8 {
			c.Irregular = "more subsamples than saiz can describe"
		}
	}
	return true
}
