package depay

// The file form of LOCMAF 0.3: each object after its length, the first holding
// the CMAF header.

import (
	"errors"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
)

func (d *Depayloader) explainNoHeader() error {
	if !d.framed {
		return errNoHeader
	}
	return errors.New("the input is not a LOCMAF file: it does not begin with a CMAF header in a raw object; " +
		"write it with locmafpay locmaf-version=0.3 framing=length-prefixed")
}

func (d *Depayloader) writeFramed(b *media.Buffer) error {
	offset, input := 0, b.Meta
	for _, data := range b.Memories {
		for len(data) > 0 {
			n := min(d.left, len(data))
			var err error
			if n > 0 {
				err = d.feed(data[:n], offset)
			} else {
				n, err = d.readLength(data, input)
			}
			if err != nil {
				return err
			}
			data = data[n:]
			offset += n
			// Only an object that begins the buffer owns its times.
			input = media.Untimed(0)
		}
	}
	return nil
}

func (d *Depayloader) readLength(data []byte, input media.Meta) (n int, err error) {
	known := len(d.length)
	d.length = append(d.length, data[:min(9, len(data))]...)
	size, width := varint.VI64.Read(d.length)
	if width == 0 {
		return len(d.length) - known, nil
	}
	d.length = d.length[:0]
	err = d.begin(size, input)
	if err != nil && d.header == nil {
		err = d.explainNoHeader()
	}
	return width - known, err
}
