package codec

// Version 0.2 carries styp, prft and emsg as fields (8.2 to 8.4, and 12).

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/box"
)

type prft struct {
	present        bool
	ntp, mediaTime uint64
	version, flags uint64
}

// boxes02 holds the boxes before the moof of the chunk being encoded.
type boxes02 struct {
	present bool
	styp    []byte // the body of the box
	prft    prft
	events  []emsg
}

type emsg struct {
	scheme, value, data     []byte
	timescale, duration, id uint32
	time                    uint64
}

// needFullHeader reports whether a delta could not express the boxes.
func (b *boxes02) needFullHeader(base *prft) bool {
	sameKind := base.present && b.prft.version == base.version && b.prft.flags == base.flags
	return b.styp != nil || b.prft.present && !sameKind
}

// sortBoxes reads into e.boxes those that have fields, and refuses or leaves out the rest.
func (e *Encoder) sortBoxes(c *cmaf.Chunk) error {
	b := &e.boxes
	if b.present {
		*b = boxes02{events: b.events[:0]}
	}
	if len(c.Boxes) == 0 && len(c.ExtraBoxes) == 0 {
		return nil
	}
	b.present = true
	for t, body := range box.All(c.Boxes) {
		var err error
		switch {
		case t == box.Styp && b.styp == nil:
			err = e.readStyp(body)
		case t == box.Prft && !b.prft.present:
			err = e.readPrft(body)
		case t == box.Emsg:
			err = e.readEmsg(body)
		case t == box.Styp, t == box.Prft:
			err = e.lose("a second " + t.String() + " box in a chunk")
		default:
			err = e.lose(t.String() + " boxes")
		}
		if err != nil {
			return err
		}
	}
	return e.checkExtraBoxes(c)
}

func (e *Encoder) readStyp(body []byte) error {
	if len(body) < 8 || len(body)%4 != 0 {
		return errors.New("the styp box is damaged; remux the source")
	}
	e.boxes.styp = body
	if binary.BigEndian.Uint32(body[4:]) != 0 {
		return e.lose("the minor version of styp")
	}
	return nil
}

func (e *Encoder) readPrft(body []byte) error {
	f := box.Fields{Data: body}
	word, trackID := f.U32(), f.U32()
	p := prft{present: true, version: uint64(word >> 24), flags: uint64(word & 0xffffff), ntp: f.U64(), mediaTime: f.Time(word)}
	switch {
	case f.Short || len(f.Data) > 0 || p.version > 1:
		return errors.New("the prft box is damaged; remux the source")
	case p.ntp|p.mediaTime > e.Varint.Max()/2 && e.Varint == varint.QUIC:
		// NTP time passed 2^62 in 1934, and a difference needs one more bit.
		return e.lose("prft boxes in QUIC varints (vi64 can)")
	}
	e.boxes.prft = p
	if trackID != e.header.TrackID {
		return e.lose("a prft reference to another track")
	}
	return nil
}

func (e *Encoder) readEmsg(body []byte) error {
	f := box.Fields{Data: body}
	if versionFlags := f.U32(); versionFlags != 1<<24 {
		return notCarried("an emsg box other than version 1 with no flags")
	}
	m := emsg{timescale: f.U32(), time: f.U64(), duration: f.U32(), id: f.U32(), scheme: f.Text(), value: f.Text()}
	m.data = f.Data
	switch {
	case f.Short:
		return errors.New("the emsg box is damaged; remux the source")
	case m.timescale == 0:
		return notCarried("an emsg box with a timescale of 0")
	}
	e.boxes.events = append(e.boxes.events, m)
	return nil
}

func (e *Encoder) writeBoxes(full bool, decodeTime uint64) {
	w, b := &e.w, &e.boxes
	switch p := &b.prft; {
	case p.present && full:
		w.scalar(prftNtpTimestamp, p.ntp)
		w.scalar(prftMediaTime, p.mediaTime)
		if p.version != 1 {
			w.scalar(prftVersion, p.version)
		}
	case p.present:
		// Both go out even if unchanged, since their absence means no box.
		w.scalar(prftNtpTimestamp, zigzag(int64(p.ntp-e.prft.ntp)))
		w.scalar(prftMediaTime, zigzag(int64(p.mediaTime-e.prft.mediaTime)))
	}
	if b.styp != nil {
		w.value = append(append(w.value[:0], b.styp[:4]...), b.styp[8:]...)
		w.bytes(stypBrandList, w.value)
	}
	if full && b.prft.flags != 0 {
		w.scalar(prftFlags, b.prft.flags)
	}
	if len(b.events) == 0 {
		return
	}
	w.value = w.value[:0]
	for _, m := range b.events {
		w.value = w.coding.AppendBytes(w.coding.AppendBytes(w.value, m.scheme), m.value)
		if m.timescale == e.header.Timescale {
			w.element(0)
			w.element(zigzag(int64(m.time - decodeTime)))
		} else {
			w.element(uint64(m.timescale))
			w.element(m.time)
		}
		w.element(uint64(m.duration))
		w.element(uint64(m.id))
		w.value = w.coding.AppendBytes(w.value, m.data)
	}
	w.bytes(emsgList, w.value)
}

// rebuildBoxes writes the styp, prft and emsg boxes of this object alone.
func (d *Decoder) rebuildBoxes(c *cmaf.Chunk, full bool) (err error) {
	p := &d.props
	if p.sent.has(stypBrandList) {
		brands := p.value(stypBrandList)
		if !full || len(brands) == 0 || len(brands)%4 != 0 {
			return malformed("stypBrandList must be whole brands in a full header")
		}
		c.Boxes = append(box.Begin(c.Boxes, box.Styp), brands[:4]...)
		c.Boxes = box.End(append(append(c.Boxes, 0, 0, 0, 0), brands[4:]...), 0)
	}
	if p.sent&prftIDs != 0 {
		c.Boxes, err = d.appendPrft(c.Boxes, full)
		if err != nil {
			return err
		}
	}
	if p.sent.has(emsgList) {
		c.Boxes, err = d.appendEmsgs(c.Boxes, p.value(emsgList), c.DecodeTime)
	}
	return err
}

func (d *Decoder) appendPrft(dst []byte, full bool) ([]byte, error) {
	const times idSet = 1<<prftNtpTimestamp | 1<<prftMediaTime
	p, state := &d.props, &d.prft
	switch {
	case full && p.sent&times != times:
		return dst, malformed("a full header has only part of a prft")
	case full:
		*state = prft{present: true, version: 1}
	case !state.present:
		return dst, malformed("a prft delta has no prft to build on")
	}
	for i, field := range [...]*uint64{&state.ntp, &state.mediaTime, &state.version, &state.flags} {
		switch id := prftNtpTimestamp + 2*i; {
		case p.sent.has(id) && full:
			*field = p.scalar(id)
		case p.sent.has(id):
			*field += uint64(unzigzag(p.scalar(id)))
		}
	}
	timeFits := state.version == 1 || state.mediaTime <= math.MaxUint32
	if state.version > 1 || state.flags >= 1<<24 || !timeFits {
		return dst, malformed("the prft version, flags or media time do not fit the box")
	}
	if p.sent&times == 0 {
		return dst, nil
	}
	be, start := binary.BigEndian, len(dst)
	dst = be.AppendUint32(box.Begin(dst, box.Prft), uint32(state.version<<24|state.flags))
	dst = be.AppendUint64(be.AppendUint32(dst, d.header.TrackID), state.ntp)
	if state.version == 0 {
		return box.End(be.AppendUint32(dst, uint32(state.mediaTime)), start), nil
	}
	return box.End(be.AppendUint64(dst, state.mediaTime), start), nil
}

func (d *Decoder) appendEmsgs(dst, list []byte, decodeTime uint64) ([]byte, error) {
	r := varint.Reader{Coding: d.Varint, Data: list}
	for len(r.Data) > 0 {
		scheme, value := r.Bytes(), r.Bytes()
		timescale, time, duration, id, data := r.Uint(), r.Uint(), r.Uint(), r.Uint(), r.Bytes()
		hasNUL := bytes.IndexByte(scheme, 0) >= 0 || bytes.IndexByte(value, 0) >= 0
		if r.Short || hasNUL || timescale|duration|id > math.MaxUint32 {
			return dst, malformed("an emsg record is cut short or does not fit the box")
		}
		if timescale == 0 {
			timescale = uint64(d.header.Timescale)
			time = decodeTime + uint64(unzigzag(time))
		}
		be, start := binary.BigEndian, len(dst)
		dst = be.AppendUint32(be.AppendUint32(box.Begin(dst, box.Emsg), 1<<24), uint32(timescale))
		dst = be.AppendUint32(be.AppendUint32(be.AppendUint64(dst, time), uint32(duration)), uint32(id))
		dst = append(append(append(append(dst, scheme...), 0), value...), 0)
		dst = box.End(append(dst, data...), start)
	}
	return dst, nil
}
