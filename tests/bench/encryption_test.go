//go:build bench

package bench

import (
	"bytes"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/Eyevinn/mp4ff/bits"
	"github.com/Eyevinn/mp4ff/mp4"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/protect"
	mt "gstlocmaf/tests/mediatest"
)

// TestEncryption turns the bytes of clear chunks into those of protected ones, as mp4ff does.
// Load only ever adds time, so it takes the best of many passes in turn.
func TestEncryption(t *testing.T) {
	const picture = "-f lavfi -i testsrc2=s=1280x720:r=30:d=4,noise=alls=12:allf=t -g 60 "
	for _, input := range []struct {
		name        string
		groupLength int
		encoder     string
	}{
		{"AAC", 94, "-f lavfi -i anoisesrc=d=10:r=48000:seed=1 -ac 2 -c:a aac -b:a 128k"},
		{"H.264", 60, picture + "-c:v libx264 -preset veryfast -b:v 6M -bf 2 -sc_threshold 0"},
		{"H.265", 60, picture + "-c:v libx265 -preset ultrafast -b:v 3M -x265-params log-level=none"},
		{"AV1", 60, picture + "-c:v libaom-av1 -usage realtime -cpu-used 8 -b:v 2M"},
		{"VP9", 60, picture + "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -b:v 2M"},
		{"H.264 at 25 Mbit/s", 60, picture + "-c:v libx264 -preset ultrafast -b:v 25M"},
	} {
		track := mt.Read(t, mt.FFmpeg(t, input.encoder+" -movflags cmaf+frag_every_frame+delay_moov+skip_trailer"))
		for _, scheme := range []string{protect.CENC, protect.CBCS} {
			name, e := input.name+" "+scheme, newEncryption(t, track, scheme)
			var out []byte
			ours := func() {
				e.each(func(c *cmaf.Chunk, payload []byte) { out = append(c.Append(out[:0], e.Header), payload...) })
			}
			allocations := testing.AllocsPerRun(5, ours) / float64(len(track.Chunks))
			if allocations > 0 {
				t.Errorf("%s allocates %.2f times for each frame", name, allocations)
			}
			if input.name != "VP9" { // which mp4ff cannot encrypt
				theirs := mp4ffEncryption(t, track, scheme)
				our, their := bestOf(ours, theirs)
				n := time.Duration(len(track.Chunks))
				report(figure{name: name + ", encrypting / mp4ff", value: ratio(our, their), target: 1}, "%v and %.0f allocations; mp4ff %v and %.0f",
					our/n, allocations, their/n, testing.AllocsPerRun(5, theirs)/float64(n))
			}
			fmt.Printf("%s, %.0f allocations, header bytes per object: %s\n", name, allocations, e.headerBytes(input.groupLength))
		}
	}
}

func bestOf(a, b func()) (bestA, bestB time.Duration) {
	bestA, bestB = math.MaxInt64, math.MaxInt64
	for range 100 {
		bestA, bestB = min(bestA, measure(a).wall), min(bestB, measure(b).wall)
	}
	return bestA, bestB
}

type encryption struct {
	*protect.Encrypter
	t     *testing.T
	track *mt.Track
	clear *cmaf.Header
	chunk cmaf.Chunk
}

func newEncryption(t *testing.T, track *mt.Track, scheme string) *encryption {
	h, err := cmaf.ParseHeader(track.Header)
	mt.Must(t, err)
	e, err := protect.NewEncrypter(h, scheme, nil)
	mt.Must(t, err)
	mt.Must(t, e.SetKey(&protect.ContentKey{Key: protect.Key{ID: protect.ID(mt.KID), Secret: protect.Secret(mt.Key)}}, false))
	return &encryption{Encrypter: e, t: t, track: track, clear: h}
}

func (e *encryption) each(use func(*cmaf.Chunk, []byte)) {
	for _, chunk := range e.track.Chunks {
		c := &e.chunk
		payload, _, err := c.Parse(e.clear, chunk.Bytes)
		if err == nil {
			c, payload, err = e.Encrypt(c, payload)
		}
		if err != nil {
			e.t.Fatal(err)
		}
		use(c, payload)
	}
}

func (e *encryption) headerBytes(groupLength int) string {
	mean := func(head func(i int, c *cmaf.Chunk) []byte) float64 {
		var i, total int
		e.each(func(c *cmaf.Chunk, _ []byte) {
			total += len(head(i, c))
			i++
		})
		return float64(total) / float64(i)
	}
	text := fmt.Sprintf("CMAF %.1f", mean(func(_ int, c *cmaf.Chunk) []byte { return c.Append(nil, e.Header) }))
	for _, version := range []codec.Version{codec.V02, codec.V03} {
		encoder, err := codec.NewEncoder(e.Header, codec.Options{Version: version})
		mt.Must(e.t, err)
		text += fmt.Sprintf(", LOCMAF %s %.1f", version, mean(func(i int, c *cmaf.Chunk) []byte {
			if i%groupLength == 0 {
				encoder.Reset()
			}
			head, _, err := encoder.Encode(nil, c)
			mt.Must(e.t, err)
			return head
		}))
	}
	return text
}

// mp4ffEncryption returns a pass over a track. It encrypts in place, so like us it must first copy a buffer that is not its own.
func mp4ffEncryption(t *testing.T, track *mt.Track, scheme string) func() {
	header, err := mp4.DecodeFile(bytes.NewReader(track.Header))
	mt.Must(t, err)
	iv := []byte("an IV...")
	protection, err := mp4.InitProtect(header.Init, mt.Key, iv, scheme, mt.KID, nil)
	mt.Must(t, err)
	encrypter, err := protection.NewFragmentEncryptor(mt.Key, iv)
	mt.Must(t, err)
	var in []byte
	out := make([]byte, 4<<20)
	return func() {
		for _, chunk := range track.Chunks {
			in = append(in[:0], chunk.Bytes...)
			file, err := mp4.DecodeFileSR(bits.NewFixedSliceReader(in))
			if err == nil {
				err = encrypter.EncryptFragment(file.Segments[0].Fragments[0])
			}
			if err == nil {
				err = file.EncodeSW(bits.NewFixedSliceWriterFromSlice(out))
			}
			if err != nil {
				t.Fatal(err)
			}
		}
	}
}
