package follow

import (
	"testing"

	"gstlocmaf/internal/moqt/wire"
	mt "gstlocmaf/tests/mediatest"
)

func TestCatalogUpdatesThatWaitAreBounded(t *testing.T) {
	for size, kept := range map[int]int{1: maxEarlyDeltas, 1 << 20: 16} {
		c, payload := &follower{}, make([]byte, size)
		for id := range uint64(1000) {
			c.add(&wire.Object{Location: wire.Location{Object: 1 + id}, Payload: payload})
		}
		mt.WantError(t, c.err, "over the limit")
		if len(c.waiting) != kept {
			t.Errorf("%d updates of %d bytes wait, want %d", len(c.waiting), size, kept)
		}
	}
}
