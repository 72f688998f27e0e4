package packaging

import (
	"errors"
	"io"
	"slices"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/loc"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/box"
)

// Translator turns the objects of one group, in order, into those of another packaging. What it
// returns shares their sample data.
type Translator func(*Encoded) (Encoded, error)

// locmafTwin makes other objects of LOCMAF's.
type locmafTwin struct {
	header  *cmaf.Header
	options codec.Options
	decoder *codec.Decoder
	chunk   cmaf.Chunk

	standalone bool // in 0.3, every header is a full one
	encoder    *codec.Encoder
}

func (t *locmafTwin) toCMAF(o *Encoded) (Encoded, error) {
	payload, kind, err := t.decode(o)
	if err != nil || kind == codec.Raw || kind == codec.Unknown {
		return Encoded{Payload: payload}, err
	}
	return withHead(t.chunk.Append(nil, t.header), payload), nil
}

func (t *locmafTwin) to03(o *Encoded) (Encoded, error) {
	payload, kind, err := t.decode(o)
	if err == nil && t.encoder == nil {
		t.encoder, err = codec.NewEncoder(t.header, codec.Options{Version: codec.V03})
	}
	if err != nil {
		return Encoded{}, err
	}
	if t.standalone || o.NearEdge || kind != codec.Delta {
		t.encoder.Reset()
	}
	switch kind {
	case codec.Raw:
		return *o, nil
	case codec.Unknown: // 0.3 has no kind of object that is skipped, and a missing one would be a loss
		return Encoded{Payload: codec.AppendRaw(nil, box.Append(nil, box.Free, nil))}, nil
	}
	head, _, err := t.encoder.Encode(nil, &t.chunk)
	return withHead(head, payload), err
}

// decode takes an object that may have its head apart from the rest.
func (t *locmafTwin) decode(o *Encoded) (payload []byte, kind codec.Kind, err error) {
	if t.decoder == nil {
		t.decoder, err = codec.NewDecoder(t.header, t.options)
		if err != nil {
			return nil, codec.Unknown, err
		}
	}
	head, rest := o.Forms[t.options.Varint].Head, o.Payload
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
