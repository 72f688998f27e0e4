package packaging

import (
	"slices"

	"gstlocmaf/internal/media"
)

// Packaging is one way to put a track into objects. Other packages go by its traits, and not by its name.
type Packaging struct {
	Name string // in the catalog
	// input has the caps that its Writer takes. It has neither if it is only read.
	input     []media.Caps
	newWriter func(*Settings, Output) Writer
	newReader func(*Track) (Reader, error)

	// Chunks says that its frames are CMAF chunks, which the CMAF header must precede.
	Chunks bool
	// Elementary says that its frames are those of a codec, with no container.
	Elementary bool
	// Records says that its objects are those of a timeline, and not media.
	Records bool
	// Indexes says that its records say where the groups of other tracks are.
	Indexes bool
	// Deltas says that an object builds on the one before, so a group needs one stream.
	Deltas bool
	// Layers says that the tracks which one depends on are its lower layers.
	Layers bool
	// Secure says that its objects can be encrypted whole.
	Secure bool
	// Hang says that only the catalog of hang lists it.
	Hang bool
	// Twin is the packaging for players that cannot read this one, and TwinSuffix follows the track's name.
	Twin       *Packaging
	TwinSuffix string
}

// all has a row for each packaging.
var all = []*Packaging{locmafPackaging, cmafPackaging, locPackaging, eventTimeline, mediaTimeline, legacyPackaging, chunkPerObject}

// Named returns a packaging with no traits if the name is unknown.
func Named(name string) *Packaging {
	if i := slices.IndexFunc(all, func(p *Packaging) bool { return p.Name == name }); i >= 0 {
		return all[i]
	}
	return &Packaging{Name: name}
}

// For returns the packaging that takes some caps.
func For(caps media.Caps) *Packaging {
	if caps.IsMP4() {
		return cmafPackaging
	}
	for _, p := range all {
		if slices.ContainsFunc(p.input, func(c media.Caps) bool { return c.Type == caps.Type }) {
			return p
		}
	}
	return locPackaging // which says why it does not
}

// Input returns all the caps that have a packaging.
func Input() (caps []media.Caps) {
	for _, p := range all {
		caps = append(caps, p.input...)
	}
	return caps
}

// NewWriter is for a packaging from For. The settings may change between calls to the Writer.
func (p *Packaging) NewWriter(settings *Settings, out Output) Writer {
	return p.newWriter(settings, out)
}
