//go:build bench

package bench

import (
	"encoding/binary"
	"testing"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

const (
	frameRate   = 30
	groupLength = 60
)

var (
	header = mt.Init{Handler: "vide", Timescale: frameRate}.Bytes()
	caps   = media.NewCaps(media.TypeLOCMAF, "streamheader", header)
)

// frame is one frame as a CMAF chunk, and as a LOCMAF object after its length.
type frame struct {
	chunk, framed []byte
	key           bool
}

func (f frame) object() []byte { return f.framed[4:] }

// number returns the place in its clip of a chunk or object, which ends with it.
func number(data []byte) int { return int(binary.BigEndian.Uint32(data[len(data)-4:])) }

func clip(t *testing.T, count, size int) []frame {
	return clipOf(t, count, func(int) int { return size })
}

func clipOf(t *testing.T, count int, size func(n int) int) (frames []frame) {
	h, err := cmaf.ParseHeader(header)
	mt.Must(t, err)
	encoder, err := codec.NewEncoder(h, codec.Options{})
	mt.Must(t, err)
	var c cmaf.Chunk
	for n := range count {
		f, payload := frame{key: n%groupLength == 0}, binary.BigEndian.AppendUint32(make([]byte, size(n)-4, size(n)), uint32(n))
		c.DecodeTime, c.DescriptionIndex = uint64(n), 1
		c.Samples = []cmaf.Sample{{Duration: 1, Size: uint32(len(payload)), Flags: 0x01010000}}
		if f.key {
			encoder.Reset()
			c.Samples[0].Flags = 0x02000000
		}
		head, _, err := encoder.Encode(make([]byte, 4), &c)
		mt.Must(t, err)
		f.chunk, f.framed = append(c.Append(nil, h), payload...), append(head, payload...)
		binary.BigEndian.PutUint32(f.framed, uint32(len(f.object())))
		frames = append(frames, f)
	}
	return frames
}

func buffer(data []byte, m media.Meta) *media.Buffer {
	return &media.Buffer{Meta: m, Memories: [][]byte{data}, Size: len(data)}
}
