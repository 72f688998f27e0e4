package codec_test

import (
	"bytes"
	"testing"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec"
	mt "gstlocmaf/tests/mediatest"
)

// bench converts a fixed sequence from bytes to bytes. The payload stays where
// it is, as it does in the elements.
type bench struct {
	*pair
	chunks, objects [][]byte
	groupLength     int
	head            []byte
}

func newBench(t testing.TB, init []byte, o codec.Options) *bench {
	return &bench{pair: newPair(t, init, o), groupLength: 60}
}

func (b *bench) add(chunk []byte) {
	b.chunks = append(b.chunks, chunk)
	payload := b.encodeOne(len(b.chunks) - 1)
	b.objects = append(b.objects, mt.Pack(b.head, payload))
}

func (b *bench) encodeOne(i int) []byte {
	if i%b.groupLength == 0 {
		b.enc.Reset()
	}
	payload, _, err := b.in.Parse(b.header, b.chunks[i])
	if err == nil {
		b.head, _, err = b.enc.Encode(b.head[:0], &b.in)
	}
	if err != nil {
		b.Fatal(err)
	}
	return payload
}

func (b *bench) decodeOne(i int) {
	if _, _, err := b.dec.Decode(&b.out, b.objects[i]); err != nil {
		b.Fatal(err)
	}
	b.head = b.out.Append(b.head[:0], b.header)
}

func each(b *testing.B, n int, step func(i int)) {
	b.ReportAllocs()
	i := 0
	for b.Loop() {
		step(i)
		i++
		if i == n {
			i = 0
		}
	}
}

func BenchmarkChunk(b *testing.B) {
	const (
		aac   = "-f lavfi -i anoisesrc=d=10:r=48000:seed=1 -ac 2 -c:a aac -b:a 128k"
		video = "-f lavfi -i testsrc2=s=1280x720:r=30:d=6 -c:v libx264 -preset veryfast -b:v 2M -bf 2 -g 60 -sc_threshold 0"
		frame = " -movflags cmaf+frag_every_frame+skip_trailer"
	)
	h264 := mt.FFmpeg(b, video+frame)
	for _, input := range []struct {
		name        string
		groupLength int
		data        []byte
	}{
		{"aac", 94, mt.FFmpeg(b, aac+frame)},
		{"h264", 60, h264},
		{"cenc", 60, mt.Encrypt(b, h264, "cenc")},
		{"h264x60", 1, mt.FFmpeg(b, video+" -movflags cmaf+frag_keyframe+skip_trailer")},
	} {
		track := mt.Read(b, input.data)
		n, payloadBytes := len(track.Chunks), 0
		for _, s := range track.Samples() {
			payloadBytes += len(s.Data)
		}
		headBytes := func(b *testing.B, all [][]byte) {
			b.ReportMetric(float64(len(bytes.Join(all, nil))-payloadBytes)/float64(n), "head-B")
		}
		var run *bench
		for _, version := range []codec.Version{codec.V02, codec.V03} {
			run = newBench(b, track.Header, codec.Options{Version: version})
			run.groupLength = input.groupLength
			for _, c := range track.Chunks {
				run.add(c.Bytes)
			}
			b.Run(input.name+"/encode-"+string(version), func(b *testing.B) {
				each(b, n, func(i int) { run.encodeOne(i) })
				headBytes(b, run.objects)
			})
			b.Run(input.name+"/decode-"+string(version), func(b *testing.B) { each(b, n, run.decodeOne) })
		}
		b.Run(input.name+"/mp4ff", func(b *testing.B) {
			out := make([]byte, len(input.data))
			each(b, n, func(i int) {
				file, err := mp4.DecodeFileSR(bits.NewFixedSliceReader(run.chunks[i]))
				if err == nil {
					err = file.EncodeSW(bits.NewFixedSliceWriterFromSlice(out))
				}
				if err != nil {
					b.Fatal(err)
				}
			})
			headBytes(b, run.chunks)
		})
	}
}
