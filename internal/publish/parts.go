package publish

// An MP4 with several tracks. The pad's Source publishes the first, and has a further Source,
// a part, for each of the others.

import (
	"time"

	"gstlocmaf/internal/fmp4"
	"gstlocmaf/internal/media"
)

// forPart leaves out what can be true of only one track.
func (t TrackSettings) forPart() TrackSettings {
	return TrackSettings{Name: t.Name, RenderGroup: t.RenderGroup, Mapping: t.Mapping}
}

// partInput hides a pad's encoder, which only the first track steers.
type partInput struct{ Input }

func (p partInput) Settings() (TrackSettings, error) {
	settings, err := p.Input.Settings()
	return settings.forPart(), err
}

// newPart is the fmp4.Reader's NewTrack.
func (s *Source) newPart(index int) (fmp4.Track, error) {
	part := s
	if index > 0 {
		part = &Source{b: s.b, input: partInput{s.input}, index: s.index, part: index}
		s.parts = append(s.parts, part)
		s.b.addSource(part)
	}
	part.packaging = nil // its writer may have had the start of the whole header
	return partTrack{singleTrack{part}, s}, part.setCaps(media.Caps{})
}

// singleTrack is a Source as an fmp4.Track.
type singleTrack struct{ part *Source }

func (t singleTrack) SetCaps(caps media.Caps) error { return t.part.setCaps(caps) }
func (t singleTrack) SetInput(s media.Segment)      { t.part.setSegment(s) }
func (singleTrack) Gap(_, _ time.Duration) error    { return nil }

func (t singleTrack) Write(b *media.Buffer) error {
	if t.part.writer == nil {
		if err := t.part.setCaps(media.Caps{}); err != nil {
			return err
		}
	}
	return t.part.writer.Write(b)
}

// partTrack is one of several.
type partTrack struct {
	singleTrack
	pad *Source
}

func (t partTrack) Write(b *media.Buffer) error {
	t.part.ctx = t.pad.ctx
	if err := t.part.writer.Write(b); err != nil {
		return err
	}
	if b.Flags&media.Header == 0 {
		return nil
	}
	// All parts come on one thread, so the catalog cannot wait for the first chunk of each.
	return t.part.Gap()
}
