package publish

// A twin serves players that cannot read a track's packaging: LOCMAF as plain CMAF, and LOC in
// hang's legacy container. It costs only a few lines of JSON until somebody subscribes.

import (
	"maps"

	"gstlocmaf/internal/media"
)

// addTwin gives a track that is being declared its twin, if it is to have one. The caller holds b.mu.
func (s *Source) addTwin(d *declaration) error {
	p := s.packaging
	switch {
	case d.NewTranslator == nil:
	case p.Twin.Hang:
		d.legacy = d.track.Twin(d.Name+p.TwinSuffix, d.NewTranslator)
	case s.b.config.CMAFTwins:
		twin := *d
		twin.Name = d.Name + p.TwinSuffix
		twin.Packaging = p.Twin.Name
		twin.LocmafVersion = ""
		twin.Protections = nil // it refers to its track's
		twin.Custom = maps.Clone(d.Custom)
		twin.SetCustom(media.FieldTwinOf, d.Name)
		if s.trackCount > 1 {
			twin.SetCustom(media.FieldReplaces, s.baseName+p.TwinSuffix)
		}
		twin.track = d.track.Twin(twin.Name, d.NewTranslator)
		if err := s.b.checkRoomFor(twin.Name); err != nil {
			return err
		}
		s.declared = append(s.declared, &twin)
	}
	return nil
}
