package pay

import (
	"errors"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
)

// writer turns one track's chunks into objects on its output.
type writer struct {
	payloader *Payloader
	settings  *Settings
	out       media.Output
	report    media.Reporter
	stats     *media.Stats

	header       *cmaf.Header // the input's
	protection   *protection  // nil with no encryption
	encoder      *codec.Encoder
	inBand       []byte // the file form's header object, until it is sent
	head, framed []byte
}

// payload is a chunk's. Unless data is set, the output has been told to keep it.
type payload struct {
	data []byte
	size int
	// boxes is the size of the input's CMAF before it.
	boxes int
}

// Header begins a track.
func (w *writer) Header(h *cmaf.Header) error {
	if w.protection != nil {
		if err := w.protection.setHeader(h, w.payloader.tags); err != nil {
			return err
		}
	}
	w.header = h
	return w.describe()
}

// describe sends the caps, and readies the encoder for the header in them.
func (w *writer) describe() (err error) {
	h, protections := w.header, w.payloader.protections
	if w.protection != nil {
		h, protections = w.protection.Header, w.protection.contentProtections()
	}
	w.encoder, err = codec.NewEncoder(h, w.settings.Options)
	if err != nil {
		return err
	}
	if !w.settings.LengthPrefixed {
		return w.out.SetCaps(media.LOCMAFCaps(w.settings.Options, h.Data).WithProtections(protections))
	}
	w.inBand = varint.VI64.AppendBytes(nil, codec.AppendRaw(nil, h.Data))
	return w.out.SetCaps(media.AnyLOCMAFStream.WithHeader(w.inBand))
}

// protect returns a chunk as the settings now have it.
func (w *writer) protect(c *cmaf.Chunk, data []byte, startsGroup bool) (*cmaf.Chunk, []byte, error) {
	if err := w.settings.Keys.source().check(w.settings.Scheme); err != nil || w.protection == nil {
		return c, data, err
	}
	if w.protection.Encrypter == nil {
		return nil, nil, errRefused
	}
	hasNewKey, err := w.protection.beginChunk(startsGroup)
	if err == nil && hasNewKey {
		err = w.describe()
	}
	if err != nil {
		return nil, nil, err
	}
	return w.protection.apply(c, data)
}

var errRefused = errors.New("the stream goes on with a CMAF header that cannot be encrypted; see the earlier error")

func (w *writer) write(c *cmaf.Chunk, p payload, m media.Meta) (err error) {
	startsGroup := m.Flags&media.Delta == 0
	c, p.data, err = w.protect(c, p.data, startsGroup)
	if err != nil {
		return err
	}
	if startsGroup || m.Flags&media.Discont != 0 {
		w.encoder.Reset() // DISCONT tells a receiver to wait for a full header
	}
	head, kind, err := w.encoder.Encode(w.head[:0], c)
	if err != nil {
		return err
	}
	w.head = head
	w.stats.Count(kind, startsGroup, p.boxes, len(head))
	if w.report.Debugging() {
		w.report.Debugf("%v object at %v: %d+%d bytes, from a CMAF head of %d: %s", kind, m.DTS, len(head), p.size, p.boxes, w.encoder.Fields())
	}
	if err := w.sendHeader(); err != nil {
		return err
	}
	w.framed = w.framed[:0]
	if w.settings.LengthPrefixed {
		w.framed = varint.VI64.Append(w.framed, uint64(len(head)+p.size))
	}
	w.framed = append(w.framed, head...)
	if p.data == nil {
		return w.out.Push(w.framed, m)
	}
	w.framed = append(w.framed, p.data...)
	return w.out.PushAlone(w.framed, m)
}

func (w *writer) sendHeader() error {
	header := w.inBand
	if header == nil {
		return nil
	}
	w.inBand = nil
	return w.out.PushAlone(header, media.Untimed(media.Header))
}
