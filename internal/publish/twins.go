package publish

// A twin serves players that cannot read a track's packaging: LOCMAF as plain CMAF, LOCMAF 0.2 as 0.3,
// and LOC in hang's legacy container. It costs only a few lines of JSON until somebody subscribes.

import (
	"maps"
	"slices"
	"strings"

	"gstlocmaf/codec"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/packaging"
)

// addTwins gives a track that is being declared those that it is to have. The caller holds b.mu.
func (s *Source) addTwins(d *declaration) error {
	p := s.packaging
	switch {
	case d.NewTranslator == nil:
	case p.Twin.Hang:
		d.legacy = d.track.Twin(d.Name+p.TwinSuffix, d.NewTranslator)
	case s.b.config.CMAFTwins:
		twin := s.twinOf(d, p.TwinSuffix, d.NewTranslator)
		twin.Packaging, twin.LocmafVersion = p.Twin.Name, ""
		if err := s.b.checkRoomFor(twin.Name); err != nil {
			return err
		}
		s.declared = append(s.declared, twin)
	}
	if d.To03 == nil {
		return nil
	}
	in03 := d
	if d.LocmafVersion == string(codec.V02) {
		if !s.b.config.LOCMAFTwins {
			return nil
		}
		in03 = s.addLOCMAFTwin(d)
	}
	in03.track.OnRelay = d.OnRelay
	in03.track.Standalone = d.track.Twin(in03.Name, func() packaging.Translator { return d.To03(true) })
	return nil
}

func (s *Source) twinOf(d *declaration, suffix string, newTranslator func() packaging.Translator) *declaration {
	twin := *d
	twin.Name = d.Name + suffix
	twin.Protections = nil // it refers to its track's
	twin.Custom = maps.Clone(d.Custom)
	twin.SetCustom(media.FieldTwinOf, d.Name)
	if s.trackCount > 1 {
		twin.SetCustom(media.FieldReplaces, s.baseName+suffix)
	}
	twin.track = d.track.Twin(twin.Name, newTranslator)
	return &twin
}

func (s *Source) addLOCMAFTwin(d *declaration) *declaration {
	twin := s.twinOf(d, media.LOCMAFTwinSuffix, func() packaging.Translator { return d.To03(false) })
	twin.LocmafVersion, twin.original = string(codec.V03), d
	// Earlier releases of moqsrc would take the twin for a rendition, and the first, which does not know
	// twinOf, for a track of its own. Both pass over one that continues a track in another language.
	twin.Lang = respelled(d.Lang)
	if d.AltGroup == nil {
		twin.SetCustom(media.FieldReplaces, s.baseName)
	}
	s.locmafTwin = twin
	return twin
}

// respelled returns another string for the same language tag (RFC 5646, 2.1.1).
func respelled(tag string) string {
	switch upper := strings.ToUpper(tag); tag {
	case "":
		return "und"
	case upper:
		return strings.ToLower(tag)
	default:
		return upper
	}
}

// withLOCMAFTwins returns some declarations and then their twins in 0.3. Nobody has asked for those,
// so they give way where they would cost anything: if tracks are pushed, or if their names or places are taken.
func (b *Broadcast) withLOCMAFTwins(declared []*declaration) []*declaration {
	all := slices.Clip(declared)
	for _, s := range b.sources {
		if s.locmafTwin == nil || b.pushes || len(all) >= msf.MaxTracks-1 {
			continue
		}
		name := s.locmafTwin.Name
		if name != b.config.CatalogName && !slices.ContainsFunc(declared, func(d *declaration) bool { return d.Name == name }) {
			all = append(all, s.locmafTwin)
		}
	}
	return all
}

// withTwinsNames adds those of the twins in 0.3 to the names of some tracks, since one timeline serves both.
func withTwinsNames(names []string, all []*declaration) []string {
	for _, d := range all {
		if d.original != nil && slices.Contains(names, d.original.Name) {
			names = append(slices.Clip(names), d.Name)
		}
	}
	return names
}
