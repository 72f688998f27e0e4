package codec

import (
	"errors"

	"gstlocmaf/codec/cmaf"
)

// ivCounter derives the IVs that a version 0.2 sender left out (13.4).
type ivCounter struct {
	iv     [16]byte // of the previous sample
	size   uint8    // 0 if the previous sample is unknown
	blocks uint64   // the AES blocks that the previous sample used
}

// follow notes the last sample of a chunk.
func (k *ivCounter) follow(c *cmaf.Chunk) {
	last := c.Samples[len(c.Samples)-1]
	k.size = c.IVSize
	copy(k.iv[:], c.IVs[len(c.IVs)-int(c.IVSize):])
	k.blocks = encryptedBlocks(last, c.Subsamples[len(c.Subsamples)-int(last.Subsamples):])
}

// encryptedBlocks rounds up once per sample. One with no map is all encrypted.
func encryptedBlocks(s cmaf.Sample, subsamples []cmaf.Subsample) uint64 {
	size := uint64(s.Size)
	if len(subsamples) > 0 {
		size = 0
		for _, sub := range subsamples {
			size += uint64(sub.Protected)
		}
	}
	return (size + 15) / 16
}

// advance moves to the next sample's IV, and is false if that overflows.
func (k *ivCounter) advance() bool {
	carry := k.blocks
	for i := int(k.size) - 1; i >= 0; i-- {
		carry += uint64(k.iv[i])
		k.iv[i] = byte(carry)
		carry >>= 8
	}
	return carry == 0
}

func (d *Decoder) deriveIVs(c *cmaf.Chunk) error {
	k := &d.counter
	if k.size != c.IVSize {
		k.size = 0
		return ErrNoReference
	}
	if k.size == 8 {
		d.warnOnce("iv", func() error {
			return errors.New("deriving 8-byte IVs by the rule of LOCMAF 0.2, which packagers do not follow for that size; " +
				"if decryption fails, have the sender include IVs")
		})
	}
	subsamples := c.Subsamples
	for _, s := range c.Samples {
		fits := k.advance()
		if !fits {
			return malformed("the derived IV overflows %d bytes", k.size)
		}
		c.IVs = append(c.IVs, k.iv[:k.size]...)
		k.blocks = encryptedBlocks(s, subsamples[:s.Subsamples])
		subsamples = subsamples[s.Subsamples:]
	}
	return nil
}
