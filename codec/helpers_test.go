package codec_test

import (
	"testing"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	mt "gstlocmaf/tests/mediatest"
)

var formats = map[string]codec.Options{
	"0.2-vi64": {Version: codec.V02},
	"0.2-quic": {Version: codec.V02, Varint: varint.QUIC},
	"0.3":      {Version: codec.V03},
}

// pair is an encoder and a decoder for one track, from bytes to bytes.
type pair struct {
	testing.TB
	header   *cmaf.Header
	enc      *codec.Encoder
	dec      *codec.Decoder
	in, out  cmaf.Chunk
	warnings []error
}

func newPair(t testing.TB, init []byte, o codec.Options) *pair {
	t.Helper()
	p := &pair{TB: t}
	o.Warn = func(err error) { p.warnings = append(p.warnings, err) }
	var err error
	p.header, err = cmaf.ParseHeader(init)
	mt.Must(t, err)
	p.enc, err = codec.NewEncoder(p.header, o)
	mt.Must(t, err)
	p.dec, err = codec.NewDecoder(p.header, o)
	mt.Must(t, err)
	return p
}

func (p *pair) tryEncode(chunk []byte) (head, payload []byte, err error) {
	payload, _, err = p.in.Parse(p.header, chunk)
	if err != nil {
		return nil, nil, err
	}
	head, _, err = p.enc.Encode(nil, &p.in)
	return head, payload, err
}

func (p *pair) encode(chunk []byte) []byte {
	p.Helper()
	head, payload, err := p.tryEncode(chunk)
	mt.Must(p, err)
	return append(head, payload...)
}

func (p *pair) tryDecode(object []byte) ([]byte, error) {
	payload, kind, err := p.dec.Decode(&p.out, object)
	if err != nil || kind == codec.Raw || kind == codec.Unknown {
		return payload, err
	}
	return append(p.out.Append(nil, p.header), payload...), nil
}

func (p *pair) decode(object []byte) []byte {
	p.Helper()
	chunk, err := p.tryDecode(object)
	mt.Must(p, err)
	return chunk
}

// samples decodes an object and returns what mp4ff finds in the result.
func (p *pair) samples(object []byte) []mt.Sample {
	p.Helper()
	return mt.Read(p, p.header.Data, p.decode(object)).Samples()
}
