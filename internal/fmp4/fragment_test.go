package fmp4

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

type recording struct {
	data  []byte
	calls int
}

func (r *recording) SetCaps(media.Caps) error {
	r.calls++
	return nil
}

func (*recording) SetInput(media.Segment) {}

func (*recording) Gap(_, _ time.Duration) error { return nil }

func (r *recording) Write(b *media.Buffer) error {
	r.calls++
	r.data = append(r.data, b.Bytes()...)
	return nil
}

// split feeds data in pieces of up to so many bytes.
func split(data []byte, random *rand.Rand, most int) (tracks []*recording, err error) {
	d := Reader{MaxPayload: 1 << 20, Single: &recording{}, NewTrack: func(int) (Track, error) {
		tracks = append(tracks, &recording{})
		return tracks[len(tracks)-1], nil
	}}
	for len(data) > 0 && err == nil {
		n := min(len(data), 1+random.IntN(most))
		err = d.Write(media.NewBuffer(data[:n], media.Untimed(0)))
		data = data[n:]
	}
	if err == nil {
		err = d.End()
	}
	return tracks, err
}

// interleave has mp4ff write a file whose tracks take turns at random, and returns their samples.
func interleave(t testing.TB, random *rand.Rand) (file []byte, samples [][]mt.Sample) {
	init, ids := mp4.CreateEmptyInit(), []uint32{}
	for i := range 2 + random.IntN(3) {
		mt.Must(t, init.AddEmptyTrack(48000, "audio", "und").SetAACDescriptor(2, 48000))
		ids = append(ids, uint32(i+1))
	}
	var out bytes.Buffer
	mt.Must(t, init.Encode(&out))
	samples = make([][]mt.Sample, len(ids))
	times := make([]uint64, len(ids))
	for n := range 1 + random.IntN(4) {
		fragment, err := mp4.CreateMultiTrackFragment(uint32(n+1), ids)
		mt.Must(t, err)
		for turn := range len(ids) + random.IntN(20) {
			i := turn
			if turn >= len(ids) {
				i = random.IntN(len(ids))
			}
			data := fmt.Append(make([]byte, random.IntN(50)), random.Uint64())
			s := mp4.Sample{Flags: 0x02000000, Dur: 1 + random.Uint32N(2000), Size: uint32(len(data)), CompositionTimeOffset: random.Int32N(100)}
			mt.Must(t, fragment.AddFullSampleToTrack(mp4.FullSample{Sample: s, DecodeTime: times[i], Data: data}, ids[i]))
			samples[i] = append(samples[i], mt.Sample{
				DecodeTime: times[i], Duration: s.Dur, Size: s.Size, Flags: s.Flags, Offset: s.CompositionTimeOffset, Data: data,
			})
			times[i] += uint64(s.Dur)
		}
		mt.Must(t, fragment.Encode(&out))
	}
	return out.Bytes(), samples
}

func TestTracksComeApartHoweverTheyAreInterleavedAndCut(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 12))
		file, samples := interleave(t, random)
		tracks, err := split(file, random, 1+random.IntN(3000))
		mt.Must(t, err)
		if len(tracks) != len(samples) {
			t.Fatalf("seed %d gives %d tracks of %d", seed, len(tracks), len(samples))
		}
		for i, track := range tracks {
			mt.SameSamples(t, mt.Read(t, track.data).Samples(), samples[i])
		}
	}
}

func TestEncryptionDataStaysWithItsTrack(t *testing.T) {
	source := mt.File(t, mt.Shared(t, "corpus", "mp4ff_testdata_cbcs.mp4"))
	tracks, err := split(source, rand.New(rand.NewPCG(1, 1)), 5000)
	mt.Must(t, err)
	read := func(data []byte) (subsamples []string) {
		file, err := mp4.DecodeFile(bytes.NewReader(data))
		mt.Must(t, err)
		for _, segment := range file.Segments {
			for _, fragment := range segment.Fragments {
				subsamples = append(subsamples, fmt.Sprint(fragment.Moof.Trafs[0].Senc.SubSamples))
			}
		}
		return append(subsamples, fmt.Sprint(len(file.Init.Moov.Psshs)))
	}
	if got, want := fmt.Sprint(read(tracks[0].data)), fmt.Sprint(read(source)); got != want || len(want) < 100 {
		t.Errorf("the subsamples are %s, want %s", got, want)
	}
}

func FuzzReader(f *testing.F) {
	for seed := range uint64(3) {
		file, _ := interleave(f, rand.New(rand.NewPCG(seed, 12)))
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		tracks, _ := split(data, rand.New(rand.NewPCG(1, 1)), 1000)
		for _, track := range tracks {
			if len(track.data) > 2*maxTrafs*len(data) {
				t.Fatalf("%d bytes give a track of %d", len(data), len(track.data))
			}
		}
	})
}
