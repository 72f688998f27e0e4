package protect

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"math"
	"reflect"
	"strings"
)

// counterMode is AES-CTR that serves many IVs. crypto/cipher has SetIV for CBC but not for CTR (Go issue 39365),
// where each IV costs an allocation, and its other ways to the key stream are up to five times slower.
// So this sets the stream's own counter. With a Go whose stream is not the known one, it allocates instead.
type counterMode struct {
	block     cipher.Block
	stream    cipher.Stream
	counter   *counter // within stream, or nil
	iv        [aes.BlockSize]byte
	untilWrap uint64 // bytes
}

// counter is all the state of Go's stream but the key.
type counter struct{ low, high, offset uint64 }

const knownStream = "b aes.Block, ivlo uint64, ivhi uint64, offset uint64"

func newCounterMode(block cipher.Block) *counterMode {
	c := &counterMode{block: block}
	c.SetIV(nil)
	c.counter = counterOf(c.stream)
	return c
}

func counterOf(stream cipher.Stream) *counter {
	wrapper := reflect.ValueOf(stream)
	if wrapper.Kind() != reflect.Struct || wrapper.NumField() != 1 {
		return nil
	}
	state := reflect.Indirect(wrapper.Field(0))
	if state.Kind() != reflect.Struct || !state.CanAddr() {
		return nil
	}
	var fields []string
	for field := range state.Type().Fields() {
		fields = append(fields, field.Name+" "+field.Type.String())
	}
	if strings.Join(fields, ", ") != knownStream {
		return nil
	}
	return (*counter)(state.FieldByName("ivlo").Addr().UnsafePointer())
}

// SetIV begins a key stream. An IV of 8 bytes is the upper half of the counter (9.1).
func (c *counterMode) SetIV(iv []byte) {
	clear(c.iv[copy(c.iv[:], iv):])
	start := counter{high: binary.BigEndian.Uint64(c.iv[:]), low: binary.BigEndian.Uint64(c.iv[8:])}
	c.untilWrap = (min(^start.low, math.MaxUint32) + 1) * aes.BlockSize // no sample is so long as the most
	if c.counter == nil {
		c.stream = cipher.NewCTR(c.block, c.iv[:])
		return
	}
	*c.counter = start
}

// crypt changes some bytes in place. The counter's lower half wraps by itself (9.1), where Go's would carry.
func (c *counterMode) crypt(data []byte) {
	if uint64(len(data)) > c.untilWrap {
		before := data[:c.untilWrap]
		c.stream.XORKeyStream(before, before)
		data = data[len(before):]
		c.SetIV(c.iv[:8])
	}
	c.untilWrap -= uint64(len(data))
	c.stream.XORKeyStream(data, data)
}
