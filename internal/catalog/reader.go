// Package catalog reads the objects of a catalog track, whether it is MSF's, WARP's or hang's.
package catalog

import (
	"slices"

	"gstlocmaf/codec/msf"
	"gstlocmaf/codec/warp"
	"gstlocmaf/internal/hang"
	"gstlocmaf/internal/moqt/wire"
)

// oldTrack is that of the old common catalog format. Reading it gives an error that says so.
const oldTrack = ".catalog"

// Others are the tracks in which a publisher that has no msf.CatalogTrack may have its catalog.
var Others = []string{hang.CatalogTrack, oldTrack}

// IsWellKnown reports whether a track's name says that it is a catalog.
func IsWellKnown(name string) bool {
	return name == msf.CatalogTrack || name == hang.CompressedCatalogTrack || slices.Contains(Others, name)
}

// Reader has what a group's next delta builds on.
type Reader struct {
	name   wire.Track
	onText func([]byte)
	msf    msf.Reader
	warp   *msf.Catalog
}

// NewReader returns one that substitutes variables. onText, if set, is shown each MSF object before that.
func NewReader(name wire.Track, variables map[string]string, onText func([]byte)) *Reader {
	return &Reader{name: name, onText: onText, msf: msf.Reader{Variables: variables, Namespace: name.Namespace}}
}

// Read takes the objects in order, and returns the whole catalog. The first of a group is independent.
func (r *Reader) Read(payload []byte, independent bool) (*msf.Catalog, error) {
	if independent {
		r.msf.Reset()
		r.warp = &msf.Catalog{}
	}
	switch {
	case r.name.Name == hang.CompressedCatalogTrack:
		text, err := hang.Decompress(payload)
		if err != nil {
			return nil, err
		}
		return hang.Parse(text, r.name.Namespace)
	case warp.Is(payload):
		return r.readWARP(payload)
	case r.name.Name == hang.CatalogTrack && !hang.ResemblesMSF(payload):
		return hang.Parse(payload, r.name.Namespace)
	}
	if r.onText != nil {
		r.onText(payload)
	}
	return r.msf.Read(payload)
}
