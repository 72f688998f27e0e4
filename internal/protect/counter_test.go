package protect

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"math/rand/v2"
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
			mode.XORKeyStream(got, got)
			if !bytes.Equal(got, want) {
				t.Fatalf("the %s stream for the IV %x is %x, want %x", name, iv, got, want)
			}
		}
	}
}
