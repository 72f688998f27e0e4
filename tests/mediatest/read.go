package mediatest

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"reflect"
	"testing"

	"github.com/Eyevinn/mp4ff/mp4"
)

// Sample is a sample as mp4ff reads it. The JSON names are those of the
// manifests in the vectors.
type Sample struct {
	DecodeTime uint64      `json:"decodeTime"`
	Duration   uint32      `json:"duration"`
	Size       uint32      `json:"size"`
	Flags      uint32      `json:"flags"`
	Offset     int32       `json:"cto"`
	IV         string      `json:"iv"`
	Subsamples [][2]uint32 `json:"subsamples"`
	Data       []byte      `json:"-"`
}

// Chunk is a CMAF chunk as mp4ff reads it.
type Chunk struct {
	Boxes   [][]byte // styp, prft and emsg, whole
	Samples []Sample
	Bytes   []byte // the whole chunk
}

// Track is a fragmented MP4 as mp4ff reads it.
type Track struct {
	Header    []byte // the last one
	Timescale uint32
	Chunks    []Chunk
}

// Samples returns the samples of all chunks.
func (t *Track) Samples() (all []Sample) {
	for _, c := range t.Chunks {
		all = append(all, c.Samples...)
	}
	return all
}

// Read parses the concatenation of parts. It goes box by box, because mp4ff's
// grouping into fragments loses prft and emsg.
func Read(t testing.TB, parts ...[]byte) *Track {
	t.Helper()
	data := bytes.Join(parts, nil)
	var (
		track Track
		chunk Chunk
		moov  *mp4.MoovBox
		moof  *mp4.MoofBox
	)
	for at, start := 0, 0; at < len(data); {
		decoded, err := mp4.DecodeBox(uint64(at), bytes.NewReader(data[at:]))
		Must(t, err)
		end := at + int(binary.BigEndian.Uint32(data[at:]))
		if end == at+1 {
			end = at + int(binary.BigEndian.Uint64(data[at+8:]))
		}
		switch b := decoded.(type) {
		case *mp4.MoovBox:
			moov, track.Header, track.Timescale, start = b, data[start:end], b.Trak.Mdia.Mdhd.Timescale, end
		case *mp4.StypBox, *mp4.PrftBox, *mp4.EmsgBox:
			chunk.Boxes = append(chunk.Boxes, data[at:end])
		case *mp4.MoofBox:
			moof = b
		case *mp4.MdatBox:
			chunk.Samples, chunk.Bytes = readSamples(t, moov, moof, data), data[start:end]
			track.Chunks, chunk, start = append(track.Chunks, chunk), Chunk{}, end
		}
		at = end
	}
	return &track
}

func readSamples(t testing.TB, moov *mp4.MoovBox, moof *mp4.MoofBox, data []byte) (samples []Sample) {
	t.Helper()
	traf := moof.Traf
	time, base := traf.Tfdt.BaseMediaDecodeTime(), moof.StartPos
	if traf.Tfhd.HasBaseDataOffset() {
		base = traf.Tfhd.BaseDataOffset
	}
	for _, trun := range traf.Truns {
		trun.AddSampleDefaultValues(traf.Tfhd, moov.Mvex.Trex)
		at := base + uint64(trun.DataOffset)
		for _, s := range trun.Samples {
			samples = append(samples, Sample{
				DecodeTime: time, Duration: s.Dur, Size: s.Size, Flags: s.Flags,
				Offset: s.CompositionTimeOffset, Data: data[at : at+uint64(s.Size)],
			})
			time, at = time+uint64(s.Dur), at+uint64(s.Size)
		}
	}
	if traf.Senc == nil {
		return samples
	}
	if _, parsed := traf.ContainsSencBox(); !parsed {
		Must(t, traf.ParseReadSenc(moov.GetSinf(traf.Tfhd.TrackID).Schi.Tenc.DefaultPerSampleIVSize, moof.StartPos))
	}
	for i, iv := range traf.Senc.IVs {
		samples[i].IV = hex.EncodeToString(iv)
	}
	for i, patterns := range traf.Senc.SubSamples {
		for _, p := range patterns {
			samples[i].Subsamples = append(samples[i].Subsamples, [2]uint32{uint32(p.BytesOfClearData), p.BytesOfProtectedData})
		}
	}
	return samples
}

// SameSamples requires equal bytes, times, flags and encryption data.
func SameSamples(t testing.TB, got, want []Sample) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		g, w := got[i], want[i]
		sameData := bytes.Equal(g.Data, w.Data)
		g.Data, w.Data = nil, nil
		if !sameData || !reflect.DeepEqual(g, w) {
			t.Fatalf("sample %d (same data: %v):\n got %+v\nwant %+v", i, sameData, g, w)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d samples, want %d", len(got), len(want))
	}
}

// SameChunks requires equal samples, in equal chunks, after equal boxes.
func SameChunks(t testing.TB, got, want []Chunk) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d chunks, want %d", len(got), len(want))
	}
	for i := range want {
		if g, w := fmt.Sprintf("%q", got[i].Boxes), fmt.Sprintf("%q", want[i].Boxes); g != w {
			t.Fatalf("boxes of chunk %d:\n got %s\nwant %s", i, g, w)
		}
		SameSamples(t, got[i].Samples, want[i].Samples)
	}
}

// KeepCarriedFlags clears the sample flags that LOCMAF 0.2 does not carry.
func (t *Track) KeepCarriedFlags() *Track {
	for _, c := range t.Chunks {
		for i := range c.Samples {
			c.Samples[i].Flags &= 1<<16 | 3<<22 | 3<<24
		}
	}
	return t
}

// Digests returns the MD5 of each sample's bytes.
func Digests(samples []Sample) (all []string) {
	for _, s := range samples {
		all = append(all, fmt.Sprintf("%x", md5.Sum(s.Data)))
	}
	return all
}
