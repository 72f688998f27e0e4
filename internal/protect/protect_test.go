package protect_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
	mt "gstlocmaf/tests/mediatest"
)

var (
	schemes = []string{protect.CENC, protect.CBCS}
	key     = protect.ContentKey{Key: protect.Key{ID: protect.ID(mt.KID), Secret: protect.Secret(mt.Key)}}
)

const perFrame = " -movflags cmaf+frag_every_frame+delay_moov+skip_trailer"

func h264(t *testing.T, params string) *mt.Track {
	return mt.Read(t, mt.FFmpeg(t, "-f lavfi -i testsrc2=s=320x192,noise=alls=30:allf=t -frames:v 10 -c:v libx264 -preset veryfast -x264-params "+params+perFrame))
}

func header(t testing.TB, data []byte) *cmaf.Header {
	t.Helper()
	h, err := cmaf.ParseHeader(data)
	mt.Must(t, err)
	return h
}

type convert func(*cmaf.Chunk, []byte) (*cmaf.Chunk, []byte, error)

// converted returns a track as a file with another header.
func converted(track *mt.Track, to *cmaf.Header, convert convert) ([]byte, error) {
	from, err := cmaf.ParseHeader(track.Header)
	if err != nil {
		return nil, err
	}
	file := slices.Clone(to.Data)
	for _, chunk := range track.Chunks {
		c := new(cmaf.Chunk)
		payload, _, err := c.Parse(from, chunk.Bytes)
		if err == nil {
			c, payload, err = convert(c, payload)
		}
		if err != nil {
			return nil, err
		}
		file = append(c.Append(file, to), payload...)
	}
	return file, nil
}

func encrypter(t *testing.T, clear []byte, scheme string, warnings *[]error) *protect.Encrypter {
	t.Helper()
	e, err := protect.NewEncrypter(header(t, clear), scheme, &media.Once{Report: func(err error) { *warnings = append(*warnings, err) }})
	mt.Must(t, err)
	mt.Must(t, e.SetKey(&key, false))
	return e
}

func encrypt(t *testing.T, track *mt.Track, scheme string) (file []byte, warnings []error) {
	t.Helper()
	e := encrypter(t, track.Header, scheme, &warnings)
	file, err := converted(track, e.Header, e.Encrypt)
	mt.Must(t, err)
	return file, warnings
}

func audioOf(sizes ...int) *mt.Track {
	track := &mt.Track{Header: mt.Init{}.Bytes()}
	for i, size := range sizes {
		sample := mt.Sample{DecodeTime: uint64(i), Duration: 1, Size: uint32(size), Data: bytes.Repeat([]byte{byte(i)}, size)}
		track.Chunks = append(track.Chunks, mt.Chunk{Samples: []mt.Sample{sample}, Bytes: mt.Moof([]mt.Sample{sample}, uint64(i))})
	}
	return track
}

func TestSamplesOfEverySizeAreDecryptedByMp4ff(t *testing.T) {
	track := audioOf(1, 15, 16, 17, 31, 32, 33, 48, 160, 161, 4097, 70000, 3)
	for _, scheme := range schemes {
		file, _ := encrypt(t, track, scheme)
		mt.SameSamples(t, mt.Read(t, mt.Decrypt(t, file, mt.Key)).Samples(), track.Samples())
	}
}

func TestNoIVIsUsedTwice(t *testing.T) {
	seen := map[string]bool{}
	for range 50 { // each is a restart, with the same key
		file, _ := encrypt(t, audioOf(20, 20, 20), protect.CENC)
		for _, s := range mt.Read(t, file).Samples() {
			if seen[s.IV] || len(s.IV) != 2*8 {
				t.Fatalf("the IV %s comes again, or is not of 8 bytes", s.IV)
			}
			seen[s.IV] = true
		}
		constant := string(encrypter(t, mt.Init{}.Bytes(), protect.CBCS, nil).Header.Data)
		if seen[constant] {
			t.Fatal("a constant IV comes again")
		}
		seen[constant] = true
	}
}

func TestOddFramesAreStillHidden(t *testing.T) {
	for _, scheme := range schemes {
		for params, warning := range map[string]string{
			"slice-max-mbs=2": "slices or tiles, so the last are encrypted with their headers",
			// The filler of each frame is more than one subsample can leave clear.
			"nal-hrd=cbr:bitrate=60000:vbv-maxrate=60000:vbv-bufsize=3000:qpmin=30": "",
		} {
			track := h264(t, params)
			file, warnings := encrypt(t, track, scheme)
			if warning != "" {
				mt.WantOneWarning(t, warnings, warning)
			}
			mt.SameSamples(t, mt.Read(t, mt.Decrypt(t, file, mt.Key)).Samples(), track.Samples())
			var odd bool
			for _, s := range mt.Read(t, file).Samples() {
				odd = odd || len(s.Subsamples) >= 40 || slices.Contains(s.Subsamples, [2]uint32{0xffff, 0})
			}
			if !odd {
				t.Errorf("%s gives no such frame", params)
			}
		}
	}
}

func TestAudioThatCBCSLeavesClearIsWarnedOf(t *testing.T) {
	for rate, isClear := range map[string]bool{"6k": true, "64k": false} {
		track := mt.Read(t, mt.FFmpeg(t, "-f lavfi -i sine=d=2 -c:a libopus -vbr off -b:a "+rate+" -movflags cmaf+frag_every_frame+delay_moov"))
		for _, scheme := range schemes {
			_, warnings := encrypt(t, track, scheme)
			if isClear && scheme == protect.CBCS {
				mt.WantOneWarning(t, warnings, "left a second of audio clear")
			} else if warnings != nil {
				t.Errorf("%s at %s gives %v", scheme, rate, warnings)
			}
		}
	}
}

func TestEncryptingTakesNoMemory(t *testing.T) {
	for _, track := range []*mt.Track{h264(t, "slices=2"), audioOf(300, 400)} {
		for _, scheme := range schemes {
			e, h, c := encrypter(t, track.Header, scheme, nil), header(t, track.Header), new(cmaf.Chunk)
			if n := testing.AllocsPerRun(1, func() {
				for _, chunk := range track.Chunks {
					payload, _, _ := c.Parse(h, chunk.Bytes)
					_, _, err := e.Encrypt(c, payload)
					mt.Must(t, err)
				}
			}); n > 0 {
				t.Errorf("%s of %s takes %v allocations", scheme, h.Handler, n)
			}
		}
	}
}

func TestWhatWouldStayClearIsRefused(t *testing.T) {
	for words, init := range map[string]mt.Init{
		"already protected":   {Scheme: "cenc", IVSize: 8},
		`this track is "wvtt`: {Handler: "text"},
		"cannot be encrypted": {Handler: "vide"}, // it has no avcC
	} {
		_, err := protect.NewEncrypter(header(t, init.Bytes()), protect.CBCS, nil)
		mt.WantError(t, err, words)
	}
	pcm := bytes.Replace(mt.Init{}.Bytes(), []byte("mp4a"), []byte("alaw"), 1)
	e := encrypter(t, pcm, protect.CBCS, nil)
	_, _, err := e.Encrypt(&cmaf.Chunk{Samples: []cmaf.Sample{{Size: 2}, {Size: 2}}}, make([]byte, 4))
	mt.WantError(t, err, "would leave all of this audio clear")
}

func TestVectorsAreDecryptedAsMp4ffDoes(t *testing.T) {
	manifests, _ := filepath.Glob(mt.Shared(t, "vectors", "v02", "*", "manifest.json"))
	var count int
	for _, path := range manifests {
		var manifest struct{ Encryption *struct{ Key string } }
		mt.Must(t, json.Unmarshal(mt.File(t, path), &manifest))
		if manifest.Encryption == nil {
			continue
		}
		count++
		folder, secret := filepath.Dir(path), mt.Hex(manifest.Encryption.Key)
		source := mt.File(t, folder, "init.mp4")
		h := header(t, source)
		decoder, err := codec.NewDecoder(h, codec.Options{Varint: varint.QUIC})
		mt.Must(t, err)
		d, err := protect.NewDecrypter(h, func(protect.ID) (protect.Secret, error) { return protect.Secret(secret), nil }, nil)
		mt.Must(t, err)
		file := slices.Clone(d.Header.Data)
		objects, _ := filepath.Glob(filepath.Join(folder, "*.locmafobj"))
		for _, object := range objects {
			source = append(source, mt.File(t, strings.Replace(object, ".locmafobj", ".m4s", 1))...)
			c := new(cmaf.Chunk)
			payload, _, err := decoder.Decode(c, mt.File(t, object))
			mt.Must(t, err)
			c, payload, err = d.Decrypt(c, payload)
			mt.Must(t, err)
			file = append(c.Append(file, d.Header), payload...)
		}
		mt.SameSamples(t, mt.Read(t, file).KeepCarriedFlags().Samples(), mt.Read(t, mt.Decrypt(t, source, secret)).KeepCarriedFlags().Samples())
	}
	if count < 3 {
		t.Errorf("only %d vectors are encrypted", count)
	}
}

func TestEachSampleHasTheKeyOfItsGroup(t *testing.T) {
	entry := func(isProtected uint8, id string) []byte { return mt.Pack(uint16(0), isProtected, 8*isProtected, id) }
	sgpd := mt.Box("sgpd", 1<<24, "seig", 20, 2, entry(1, "the second key's"), entry(0, "none at all here"))
	h := header(t, mt.Init{Scheme: protect.CENC, IVSize: 8}.Bytes())
	var asked []string
	d, err := protect.NewDecrypter(h, func(id protect.ID) (protect.Secret, error) {
		asked = append(asked, string(id[:]))
		return protect.Secret{}, nil
	}, nil)
	mt.Must(t, err)
	decrypt := func(sbgp []byte) (*cmaf.Chunk, []byte, error) {
		c := &cmaf.Chunk{Samples: slices.Repeat([]cmaf.Sample{{Size: 1}}, 4), IVSize: 8, IVs: make([]byte, 32), ExtraBoxes: mt.Pack(sbgp, sgpd, mt.Box("sdtp"))}
		return d.Decrypt(c, make([]byte, 4))
	}
	c, payload, err := decrypt(mt.Box("sbgp", 0, "seig", 2, 2, 0x10001, 1, 0x10002))
	mt.Must(t, err)
	// AES of a block of zeros, under a key of zeros, begins with 0x66.
	got := fmt.Sprintf("%q %x %q", asked, payload, c.ExtraBoxes)
	if want := fmt.Sprintf(`["the second key's" %q] 66660066 %q`, mt.KID, mt.Box("sdtp")); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	_, _, err = decrypt(mt.Box("sbgp", 0, "seig", 1, 4, 0x10003))
	mt.WantError(t, err, "seig sample groups are damaged")
}

func TestWhatMayStillBeEncryptedIsNotCalledClearInSilence(t *testing.T) {
	var warnings []error
	d, err := protect.NewDecrypter(header(t, mt.Init{Scheme: protect.CENC, IVSize: 8}.Bytes()), nil,
		&media.Once{Report: func(err error) { warnings = append(warnings, err) }})
	mt.Must(t, err)
	c := &cmaf.Chunk{Samples: []cmaf.Sample{{Size: 1}}}
	_, _, err = d.Decrypt(c, []byte{0})
	mt.Must(t, err)
	mt.WantOneWarning(t, warnings, "has no IVs")
	c.ExtraBoxes = mt.Box("uuid", mt.Hex("a2394f52 5a9b4f14 a2446c42 7c648df4"), 0, 1, "some IV.")
	_, _, err = d.Decrypt(c, []byte{0})
	mt.WantError(t, err, "PIFF")
}

func TestDamagedInputNeverPanicsADecrypter(t *testing.T) {
	file := mt.File(t, mt.Shared(t, "cases", "rotating-keys.mp4"))
	track, random := mt.Read(t, file), rand.New(rand.NewPCG(1, 2))
	damaged := func(data []byte) []byte {
		data = slices.Clone(data)
		data[random.IntN(len(data))] = byte(random.Uint32() >> random.IntN(32))
		return data
	}
	var decrypted int
	for range 30000 {
		h, err := cmaf.ParseHeader(damaged(track.Header))
		if err != nil {
			continue
		}
		d, err := protect.NewDecrypter(h, func(protect.ID) (protect.Secret, error) { return protect.Secret{}, nil }, nil)
		if err != nil {
			continue
		}
		var c cmaf.Chunk
		if payload, _, err := c.Parse(h, damaged(track.Chunks[0].Bytes)); err == nil {
			if _, _, err := d.Decrypt(&c, payload); err == nil {
				decrypted++
			}
		}
	}
	if decrypted < 1000 {
		t.Errorf("only %d got as far as the cipher", decrypted)
	}
}

func TestKeysAreReadAndNeverPrinted(t *testing.T) {
	const id, secret = "00112233445566778899aabbccddeeff", "FEDCBA9876543210fedcba9876543210"
	keys, err := protect.ParseKeys(" 00112233-4455-6677-8899-AABBCCDDEEFF : " + secret + ", " + id + ":" + secret + ",")
	mt.Must(t, err)
	if got := keys[protect.ID(mt.Hex(id))]; len(keys) != 1 || got != protect.Secret(mt.Hex(secret)) {
		t.Errorf("got %d keys", len(keys))
	}
	_, err = protect.ParseKeys(id + ":" + secret + "," + id + ":" + id)
	mt.WantError(t, err, id+" has two keys")
	if printed := fmt.Sprintf("%v %x %#v", key, key.Key, key); strings.Count(printed, "(secret)") != 3 {
		t.Errorf("a key prints as %s", printed)
	}
}
