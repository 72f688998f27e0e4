package packaging

import (
	"errors"
	"io"
	"slices"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/varint"
)

// Translator turns the objects of one group, in order, into those of another packaging. What it
// returns shares their sample data.
type Translator func(*Encoded) (Encoded, error)

// cmafTwin makes CMAF chunks of LOCMAF objects.
type cmafTwin struct {
	header  *cmaf.Header
	options codec.Options
	decoder *codec.Decoder
	chunk   cmaf.Chunk
}

func (t *cmafTwin) translate(o *Encoded) (_ Encoded, err error) {
	if t.decoder == nil {
		t.decoder, err = codec.NewDecoder(t.header, t.options)
		if err != nil {
			return Encoded{}, err
		}
	}
	payload, kind, err := t.decode(o.Forms[t.options.Varint].Head, o.Payload)
	if err != nil || kind == codec.Raw || kind == codec.Unknown {
		return Encoded{Payload: payload}, err
	}
	return withHead(t.chunk.Append(nil, t.header), payload), nil
}

// decode takes an object that may have its head apart from the rest.
func (t *cmafTwin) decode(head, rest []byte) (payload []byte, kind codec.Kind, err error) {
	if len(head) == 0 {
		return t.decoder.Decode(&t.chunk, rest)
	}
	_, kind, err = t.decoder.DecodeHead(&t.chunk, head, len(head)+len(rest))
	if errors.Is(err, io.ErrShortBuffer) || kind == codec.Raw {
		return t.decoder.Decode(&t.chunk, slices.Concat(head, rest))
	}
	return rest, kind, err
}

// toLegacy is the Translator from our LOC to hang's legacy container. Both count microseconds.
func toLegacy(o *Encoded) (Encoded, error) {
	var p loc.Properties
	if err := p.Parse(o.Forms[varint.VI64].Properties, varint.VI64); err != nil {
		return Encoded{}, err
	}
	return withHead(varint.QUIC.Append(nil, *p.Timestamp), o.Payload), nil
}
