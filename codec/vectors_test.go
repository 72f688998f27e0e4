package codec_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/codec"
	mt "gstlocmaf/tests/mediatest"
)

func vectorCases(t *testing.T, version string, want int, run func(t *testing.T, dir string)) {
	manifests, _ := filepath.Glob(mt.Shared(t, "vectors", version, "*", "manifest.json"))
	if len(manifests) != want {
		t.Fatalf("found %d cases, want %d", len(manifests), want)
	}
	for _, manifest := range manifests {
		dir := filepath.Dir(manifest)
		t.Run(filepath.Base(dir), func(t *testing.T) { run(t, dir) })
	}
}

func TestVectors02(t *testing.T) {
	vectorCases(t, "v02", 10, func(t *testing.T, dir string) {
		var manifest struct {
			GroupStarts []int
			Encryption  struct{ Key string }
			Chunks      []struct{ Samples []mt.Sample }
		}
		mt.Must(t, json.Unmarshal(mt.File(t, dir, "manifest.json"), &manifest))
		init := mt.File(t, dir, "init.mp4")
		theirs, ours := newPair(t, init, formats["0.2-quic"]), newPair(t, init, formats["0.2-quic"])
		source, rebuilt := slices.Clone(init), slices.Clone(init)
		for i, chunk := range manifest.Chunks {
			m4s, object := mt.File(t, dir, fmt.Sprintf("%03d.m4s", i)), mt.File(t, dir, fmt.Sprintf("%03d.locmafobj", i))
			for j, s := range mt.Read(t, init, m4s).Samples() {
				chunk.Samples[j].Data = s.Data
			}
			mt.SameSamples(t, theirs.samples(object), chunk.Samples)

			if slices.Contains(manifest.GroupStarts, i) {
				ours.enc.Reset()
			}
			encoded := ours.encode(m4s)
			if len(encoded) > len(object) {
				t.Errorf("object %d has %d bytes, the reference's %d: %s", i, len(encoded), len(object), ours.enc.Fields())
			}
			decoded := ours.decode(encoded)
			mt.SameSamples(t, mt.Read(t, init, decoded).Samples(), chunk.Samples)
			source, rebuilt = append(source, m4s...), append(rebuilt, decoded...)
		}
		if key := mt.Hex(manifest.Encryption.Key); len(key) > 0 {
			clearSamples := mt.Read(t, mt.Decrypt(t, rebuilt, key)).Samples()
			mt.SameSamples(t, clearSamples, mt.Read(t, mt.Decrypt(t, source, key)).Samples())
			if bytes.Equal(clearSamples[0].Data, manifest.Chunks[0].Samples[0].Data) {
				t.Fatal("decryption changed nothing")
			}
		} else if ours.header.Scheme != "" {
			t.Fatal("the manifest has no key")
		}
	})
}

func TestVectors03(t *testing.T) {
	vectorCases(t, "v03", 14, func(t *testing.T, dir string) {
		p := newPair(t, mt.File(t, dir, "init.mp4"), formats["0.3"])
		objects, _ := filepath.Glob(filepath.Join(dir, "objects", "*"))
		if len(objects) == 0 {
			t.Fatal("the case has no objects")
		}
		for _, path := range objects {
			object := mt.File(t, path)
			canonical := mt.File(t, dir, "canonical", strings.Replace(filepath.Base(path), "locmafobj", "cmfc", 1))
			payload, kind, err := p.dec.Decode(&p.out, object)
			mt.Must(t, err)
			rebuilt, encoded := payload, codec.AppendRaw(nil, canonical)
			if kind != codec.Raw {
				rebuilt, encoded = append(p.out.AppendCanonical(nil, p.header), payload...), p.encode(canonical)
			}
			if !bytes.Equal(rebuilt, canonical) {
				t.Errorf("%s rebuilds as\n%x, want\n%x", filepath.Base(path), rebuilt, canonical)
			}
			if !bytes.Equal(encoded, object) {
				t.Errorf("%s encodes as\n%.40x, want\n%.40x", filepath.Base(path), encoded, object)
			}
		}
	})
}
