package depay

import (
	"bytes"
	"testing"
	"time"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	mt "gstlocmaf/tests/mediatest"
)

// fileOf has frames of a second at these decode times, and a group each two. It returns where each begins.
func fileOf(t testing.TB, times ...uint64) (file []byte, offsets []int64) {
	h, err := cmaf.ParseHeader(mt.Init{Handler: "vide", Timescale: 1}.Bytes())
	mt.Must(t, err)
	encoder, err := codec.NewEncoder(h, codec.Options{Version: codec.V03})
	mt.Must(t, err)
	file = varint.VI64.AppendBytes(nil, codec.AppendRaw(nil, h.Data))
	for i, at := range times {
		var c cmaf.Chunk
		payload, _, err := c.Parse(h, mt.Frame(at, 1, i%2 == 0, "frame"))
		mt.Must(t, err)
		if i%2 == 0 {
			encoder.Reset()
		}
		head, _, err := encoder.Encode(nil, &c)
		mt.Must(t, err)
		offsets = append(offsets, int64(len(file)))
		file = varint.VI64.AppendBytes(file, append(head, payload...))
	}
	return file, offsets
}

type quiet struct{ media.Reporter }

func (quiet) Warn(error) {}

func open(file []byte) *Depayloader {
	d := New(Settings{MaxObjectSize: 1 << 20}, nil, quiet{}, &media.Stats{})
	d.Open(bytes.NewReader(file))
	return d
}

func TestIndexCountsFromTheFirstFrameAndOverJumpsBack(t *testing.T) {
	file, offsets := fileOf(t, 100, 101, 102, 103, 7, 8)
	d := open(file)
	if got := d.Duration(); got != 6*time.Second {
		t.Errorf("the duration is %v", got)
	}
	for seconds, frame := range []int{0, 0, 2, 2, 4, 4, 4} {
		offset, err := d.Seek(time.Duration(seconds)*time.Second, media.None, 1, false)
		if mt.Must(t, err); offset != offsets[frame] {
			t.Errorf("a seek to %d s reads from byte %d, want %d", seconds, offset, offsets[frame])
		}
	}
	if got := open(file[:len(file)-1]).Duration(); got != 5*time.Second {
		t.Errorf("cut short, its duration is %v", got)
	}
}

func FuzzIndex(f *testing.F) {
	file, _ := fileOf(f, 100, 101, 102, 7)
	f.Add(file)
	f.Fuzz(func(t *testing.T, file []byte) {
		d := open(file)
		if duration := d.Duration(); duration != media.None {
			if offset, err := d.Seek(duration/2, media.None, 1, true); err != nil || offset >= int64(len(file)) {
				t.Fatalf("a seek gives byte %d and %v", offset, err)
			}
		}
	})
}
