package protect

import (
	"crypto/aes"
	"crypto/cipher"

	"gstlocmaf/codec/cmaf"
)

// protectedParts ranges over those of a sample. With no subsamples, that is all of it.
func protectedParts(sample []byte, subsamples []cmaf.Subsample) func(yield func([]byte) bool) {
	return func(yield func([]byte) bool) {
		if len(subsamples) == 0 {
			yield(sample)
		}
		rest := sample
		for _, s := range subsamples {
			rest = rest[s.Clear:]
			if !yield(rest[:s.Protected]) {
				return
			}
			rest = rest[s.Protected:]
		}
	}
}

// cbcMode is what crypto/cipher's CBC is, so that it can serve many chains.
type cbcMode interface {
	cipher.BlockMode
	SetIV([]byte)
}

// cryptCBCS changes a sample in place. Each subsample begins a chain, and a last partial block stays clear (9.6).
func cryptCBCS(mode cbcMode, iv []byte, p pattern, sample []byte, subsamples []cmaf.Subsample) {
	for part := range protectedParts(sample, subsamples) {
		mode.SetIV(iv)
		part = part[:len(part)-len(part)%aes.BlockSize]
		if p.skip == 0 {
			mode.CryptBlocks(part, part)
			continue
		}
		for at := 0; at < len(part); at += (p.crypt + p.skip) * aes.BlockSize {
			blocks := part[at:min(len(part), at+p.crypt*aes.BlockSize)]
			mode.CryptBlocks(blocks, blocks)
		}
	}
}

// cryptCENC changes a sample in place, in either direction. Its subsamples share one key stream (9.5).
func cryptCENC(mode *counterMode, iv, sample []byte, subsamples []cmaf.Subsample) {
	mode.SetIV(iv)
	for part := range protectedParts(sample, subsamples) {
		mode.crypt(part)
	}
}
