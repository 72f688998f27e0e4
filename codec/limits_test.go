package codec_test

import (
	"slices"
	"testing"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	mt "gstlocmaf/tests/mediatest"
)

func TestEncoderWritesOnlyAsManySubsamplesAsTheDecoderTakes(t *testing.T) {
	const limit, each = 1 << 20, 32
	p := newPair(t, mt.Init{Scheme: "cbcs"}.Bytes(), codec.Options{})
	encode := func(samples int) ([]byte, error) {
		head, _, err := p.enc.Encode(nil, &cmaf.Chunk{
			Samples:       slices.Repeat([]cmaf.Sample{{Subsamples: each}}, samples),
			HasSubsamples: true, Subsamples: make([]cmaf.Subsample, each*samples),
		})
		return head, err
	}
	head, err := encode(limit / each)
	mt.Must(t, err)
	_, _, err = p.dec.Decode(&p.out, head)
	if err != nil || len(p.out.Subsamples) != limit {
		t.Fatalf("decoded %d subsamples (%v)", len(p.out.Subsamples), err)
	}
	_, err = encode(limit/each + 1)
	mt.WantError(t, err, "limit of 1048576")
}
