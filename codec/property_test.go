package codec_test

import (
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"testing"

	"gstlocmaf/codec"
	"gstlocmaf/codec/varint"
	mt "gstlocmaf/tests/mediatest"
)

// generator makes chunks whose values mostly repeat, so that deltas, deletions
// and defaults all come up.
type generator struct {
	*rand.Rand
	options codec.Options
	init    mt.Init
	time    uint64
}

func pick[T any](g *generator, values ...T) T { return values[g.IntN(len(values))] }

func newGenerator(seed uint64, o codec.Options) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), options: o}
	g.init = pick(g, mt.Init{}, mt.Init{}, mt.Init{Scheme: "cenc", IVSize: 8}, mt.Init{Scheme: "cenc", IVSize: 16}, mt.Init{Scheme: "cbcs"})
	g.init.Duration, g.init.Size, g.init.Flags = pick(g, 0, 1024), pick(g, 0, 20), pick(g, 0, 0x01010000)
	g.time = pick[uint64](g, 0, 1<<32-2000, 1<<61)
	return g
}

func (g *generator) bytes(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(g.Uint32())
	}
	return b
}

func (g *generator) boxes() (b []byte) {
	if g.IntN(8) == 0 {
		b = mt.Box("styp", "cmfs", 0, g.bytes(4*g.IntN(3)))
	}
	if g.options.Varint == varint.VI64 && g.IntN(3) == 0 {
		b = append(b, pick(g, prft(1, 24, g.Uint64(), g.Uint64()), prft(1, 24, 5, g.time), prft(0, 0, g.Uint64(), g.Uint32()))...)
	}
	for range pick(g, 0, 0, 0, 1, 2) {
		b = append(b, emsg(pick(g, 48000, 1000), g.Uint64N(1<<40)+g.time/2)...)
	}
	return b
}

func (g *generator) chunk() []byte {
	if g.IntN(10) == 0 {
		g.time = g.time/2 + g.Uint64N(5000)
	}
	flags := []uint32{0x02000000, 0x01010000, 0x01810000, 0}
	if g.options.Version == codec.V03 {
		flags = append(flags, g.Uint32())
	}
	samples := make([]mt.Sample, pick(g, 0, 1, 1, 1, 2, 3, 9))
	vary, encrypted, mapped := g.Uint32()&g.Uint32(), g.IntN(6) > 0 && g.init.Scheme != "", g.IntN(2) == 0
	start, next := g.time, mt.Sample{Duration: 1024, Size: 20, Flags: pick(g, flags...)}
	for i := range samples {
		if vary&1 != 0 {
			next.Duration = pick[uint32](g, 0, 1023, 1024, 1<<32-1)
		}
		if vary&2 != 0 {
			next.Size = pick[uint32](g, 0, 20, 64, 200)
		}
		if vary&4 != 0 || vary&8 != 0 && i == 1 {
			next.Flags = pick(g, flags...)
		}
		if vary&16 != 0 {
			next.Offset = pick[int32](g, 0, 512, -512, 1<<31-1, -1<<31)
		}
		s := next
		s.Data = g.bytes(int(s.Size))
		if encrypted {
			s.IV = hex.EncodeToString(pick(g, g.bytes(16), make([]byte, 16))[:g.init.IVSize])
		}
		for left := s.Size; encrypted && mapped && left > 0; {
			take := min(left, 16+g.Uint32N(100))
			clearBytes := g.Uint32N(take + 1)
			s.Subsamples, left = append(s.Subsamples, [2]uint32{clearBytes, take - clearBytes}), left-take
		}
		samples[i] = s
		g.time += uint64(s.Duration)
	}
	return append(g.boxes(), mt.Moof(samples, start)...)
}

func TestRandomSequencesSurviveWithLosses(t *testing.T) {
	for name, o := range formats {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(150) {
				g := newGenerator(seed, o)
				o.CMF2 = seed%5 == 0
				init := g.init.Bytes()
				p, broken := newPair(t, init, o), false
				for range 30 {
					if g.IntN(8) == 0 {
						p.enc.Reset()
					}
					chunk := g.chunk()
					payload, _, err := p.in.Parse(p.header, chunk)
					mt.Must(t, err)
					head, kind, err := p.enc.Encode(nil, &p.in)
					mt.Must(t, err)
					if g.IntN(15) == 0 {
						p.dec.Reset()
						broken = true
						continue
					}
					rebuilt, err := p.tryDecode(append(head, payload...))
					broken = broken && kind == codec.Delta
					if broken != errors.Is(err, codec.ErrNoReference) || !broken && err != nil {
						t.Fatalf("seed %d: a %v object gives %v", seed, kind, err)
					}
					if !broken {
						mt.SameChunks(t, mt.Read(t, init, rebuilt).Chunks, mt.Read(t, init, chunk).Chunks)
					}
				}
			}
		})
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	for name, o := range formats {
		for seed := range uint64(10) {
			g := newGenerator(seed, o)
			b := newBench(t, g.init.Bytes(), o)
			for range 50 {
				b.add(g.chunk())
			}
			if n := testing.AllocsPerRun(2, func() {
				for i := range b.chunks {
					b.encodeOne(i)
					b.decodeOne(i)
				}
			}); n > 0 {
				t.Errorf("%s, seed %d: %v allocations", name, seed, n)
			}
		}
	}
}

// fuzzDecoder requires that whatever decodes is a chunk that parses back to the
// same values and encodes again.
func fuzzDecoder(f *testing.F, options ...codec.Options) {
	inits := []mt.Init{plain, cenc, {Scheme: "cenc", IVSize: 8, Size: 20}, {Scheme: "cbcs"}}
	for i := range 4 * len(inits) {
		g := newGenerator(uint64(i), options[i/len(inits)%len(options)])
		g.init = inits[i%len(inits)]
		p := newPair(f, g.init.Bytes(), g.options)
		f.Add(uint8(i), p.encode(g.chunk()), p.encode(g.chunk()), p.encode(g.chunk()))
	}
	var headers [][]byte
	for _, init := range inits {
		headers = append(headers, init.Bytes())
	}
	f.Fuzz(func(t *testing.T, choice uint8, a, b, c []byte) {
		init := headers[int(choice)%len(inits)]
		p := newPair(t, init, options[int(choice)/len(inits)%len(options)])
		again := newPair(t, init, formats["0.3"])
		for _, object := range [][]byte{a, b, c} {
			payload, kind, err := p.dec.Decode(&p.out, object)
			if err != nil || kind == codec.Raw || kind == codec.Unknown || len(p.out.Samples) > 4096 {
				continue
			}
			chunk := append(p.out.AppendCanonical(nil, p.header), payload...)
			payload, _, err = again.dec.Decode(&again.out, again.encode(chunk))
			mt.Must(t, err)
			if got := append(again.out.AppendCanonical(nil, p.header), payload...); string(got) != string(chunk) {
				t.Fatalf("%x\nbecomes\n%x", chunk, got)
			}
		}
	})
}

func FuzzDecoder02(f *testing.F) { fuzzDecoder(f, formats["0.2-vi64"], formats["0.2-quic"]) }
func FuzzDecoder03(f *testing.F) { fuzzDecoder(f, formats["0.3"]) }
