package protect

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"math/rand/v2"
	"slices"
	"testing"

	mt "gstlocmaf/tests/mediatest"
)

func TestEachIVGivesTheKeyStreamOfANewCipher(t *testing.T) {
	block, err := aes.NewCipher(mt.Key)
	mt.Must(t, err)
	// crypto/cipher has another kind of stream for a block that it does not know.
	for name, mode := range map[string]*counterMode{"known": newCounterMode(block), "other": newCounterMode(struct{ cipher.Block }{block})} {
		if (mode.counter != nil) != (name == "known") {
			t.Errorf("the %s stream has the counter %v; compare knownStream with this release of Go", name, mode.counter)
		}
		random := rand.NewChaCha8([32]byte{})
		for size := range 300 {
			iv, ivSize := make([]byte, aes.BlockSize), 8+size%2*8
			_, _ = random.Read(iv[:ivSize])
			got, want := make([]byte, size), make([]byte, size)
			cipher.NewCTR(block, iv).XORKeyStream(want, want)
			mode.SetIV(iv[:ivSize])
			mode.crypt(got)
			if !bytes.Equal(got, want) {
				t.Fatalf("the %s stream for the IV %x is %x, want %x", name, iv, got, want)
			}
		}
	}
}

func TestLowerHalfOfTheCounterWrapsWithNoCarry(t *testing.T) {
	block, err := aes.NewCipher(mt.Key)
	mt.Must(t, err)
	want := mt.Hex("0102030405060708fffffffffffffffe 0102030405060708ffffffffffffffff 01020304050607080000000000000000 01020304050607080000000000000001")
	iv := bytes.Clone(want[:aes.BlockSize])
	for counter := range slices.Chunk(want, aes.BlockSize) {
		block.Encrypt(counter, counter)
	}
	mode := newCounterMode(block)
	for split := range len(want) {
		got := make([]byte, len(want))
		mode.SetIV(iv)
		mode.crypt(got[:split])
		mode.crypt(got[split:])
		if !bytes.Equal(got, want) {
			t.Fatalf("with a subsample that ends at %d, the key stream is %x, want %x", split, got, want)
		}
	}
}
